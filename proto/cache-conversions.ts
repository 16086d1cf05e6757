import type { MessageInitShape } from '@bufbuild/protobuf';
import type {
  Bounds,
  CacheDefinition,
  CacheMode,
  CacheSettings,
  EvictionPolicy,
  IndexingSettings,
  QuerySettings,
  StoreMode,
} from './cache-settings.ts';
import { defineCache } from './define-cache.ts';
import { InvalidArgumentError } from './errors.ts';
import * as wire from './generated/tessera/grid/v1/topology_pb.ts';
import { inertPart } from './inert-settings.ts';
import { parseDuration, parseSize } from './units.ts';
import { parseJson } from './values/exact-json.ts';

// Between a cache's settings and their message. A setting that was not given stays absent both ways.

const WIRE_MODES: Readonly<Record<CacheMode, wire.CacheMode>> = {
  distributed: wire.CacheMode.DISTRIBUTED,
  replicated: wire.CacheMode.REPLICATED,
  invalidation: wire.CacheMode.INVALIDATION,
  local: wire.CacheMode.LOCAL,
};

/** The settings must have been checked. */
export function settingsToWire(
  name: string,
  {
    mode,
    replication,
    owners,
    segments,
    keyGroups,
    lifespan,
    maxIdle,
    eviction,
    store,
    indexing,
    query,
  }: CacheSettings,
): MessageInitShape<typeof wire.CacheDefinitionSchema> {
  return {
    name,
    mode: mode && WIRE_MODES[mode],
    asynchronous: given(replication, (it) => it === 'async'),
    owners,
    segments,
    keyGroups,
    lifespanMs: given(lifespan, (it) => BigInt(parseDuration(it, 'lifespan'))),
    maxIdleMs: given(maxIdle, (it) => BigInt(parseDuration(it, 'maxIdle'))),
    eviction: eviction && {
      bounds: boundsToWire(eviction),
      refuse: eviction.whenFull === 'refuse',
      regions: eviction.regions?.map((region) => ({ prefix: region.prefix, bounds: boundsToWire(region) })),
    },
    store: store && { ...store },
    indexing: indexing && indexingToWire(indexing),
    query: query && queryingToWire(query),
  };
}

/** The result has yet to be checked. */
export function settingsFromWire(cache: wire.CacheDefinition): CacheSettings {
  const { eviction, store, indexing, query } = cache;
  const mode = (Object.keys(WIRE_MODES) as CacheMode[]).find((known) => WIRE_MODES[known] === cache.mode);
  if (mode === undefined && cache.mode !== wire.CacheMode.UNSPECIFIED) {
    throw new InvalidArgumentError(`Unknown cache mode ${cache.mode}.`);
  }
  return {
    mode,
    replication: given(cache.asynchronous, (it) => (it ? 'async' : 'sync')),
    owners: cache.owners || undefined,
    segments: cache.segments || undefined,
    keyGroups: cache.keyGroups,
    lifespan: given(cache.lifespanMs, Number),
    maxIdle: given(cache.maxIdleMs, Number),
    eviction: eviction && {
      ...boundsFromWire(eviction.bounds),
      whenFull: eviction.refuse ? 'refuse' : 'evict',
      regions: eviction.regions.map(({ prefix, bounds }) => ({ prefix, ...boundsFromWire(bounds) })),
    },
    store: store && {
      type: store.type,
      mode: (store.mode as StoreMode) || undefined,
      preload: store.preload,
      table: store.table || undefined,
    },
    indexing: indexing && indexingFromWire(indexing),
    query: query && queryingFromWire(query),
  };
}

export function definitionFromWire(cache: wire.CacheDefinition): CacheDefinition {
  return defineCache(cache.name, settingsFromWire(cache));
}

function boundsToWire({ maxCount, maxBytes, policy }: Bounds): MessageInitShape<typeof wire.BoundsSchema> {
  return {
    maxCount: given(maxCount, BigInt),
    maxBytes: given(maxBytes, (it) => BigInt(parseSize(it, 'maxBytes'))),
    policy,
  };
}

function boundsFromWire(bounds: wire.Bounds | undefined): Bounds {
  return {
    maxCount: given(bounds?.maxCount, Number),
    maxBytes: given(bounds?.maxBytes, Number),
    policy: (bounds?.policy as EvictionPolicy) || undefined,
  };
}

function indexingToWire(indexing: IndexingSettings): MessageInitShape<typeof wire.IndexingSchema> {
  const { entities, storage, path, startupMode, mode, refreshInterval, commitInterval } = indexing;
  return {
    entities: entities && [...entities],
    storage,
    path,
    startupMode,
    mode,
    refreshIntervalMs: given(refreshInterval || undefined, (it) => BigInt(parseDuration(it, 'refreshInterval'))),
    commitIntervalMs: given(commitInterval, (it) => BigInt(parseDuration(it, 'commitInterval'))),
    inertJson: objectToWire(inertPart(indexing)),
  };
}

function indexingFromWire(indexing: wire.Indexing): IndexingSettings {
  return {
    ...objectFromWire(indexing.inertJson, 'inert_json'),
    entities: indexing.entities.length > 0 ? indexing.entities : undefined,
    storage: (indexing.storage || undefined) as IndexingSettings['storage'],
    path: indexing.path || undefined,
    startupMode: (indexing.startupMode || undefined) as IndexingSettings['startupMode'],
    mode: (indexing.mode || undefined) as IndexingSettings['mode'],
    refreshInterval: Number(indexing.refreshIntervalMs),
    commitInterval: Number(indexing.commitIntervalMs) || undefined,
  };
}

function queryingToWire(query: QuerySettings): MessageInitShape<typeof wire.QuerySettingsSchema> {
  return {
    defaultMaxResults: query.defaultMaxResults,
    hitCountAccuracy: given(query.hitCountAccuracy, BigInt),
    analyzersJson: given(query.analyzers, objectToWire),
  };
}

function queryingFromWire(query: wire.QuerySettings): QuerySettings {
  return {
    defaultMaxResults: query.defaultMaxResults,
    hitCountAccuracy: given(query.hitCountAccuracy, Number),
    analyzers: objectFromWire(query.analyzersJson, 'analyzers_json') as QuerySettings['analyzers'],
  };
}

function objectToWire(object: object): string {
  return Object.keys(object).length > 0 ? JSON.stringify(object) : '';
}

function objectFromWire(json: string, field: string): object | undefined {
  if (json === '') return undefined;
  const parsed = parseJson(json);
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return parsed;
  throw new InvalidArgumentError(`'${field}' must hold a JSON object.`);
}

function given<From, To>(value: From | undefined, convert: (value: From) => To): To | undefined {
  return value === undefined ? undefined : convert(value);
}
