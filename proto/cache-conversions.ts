import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Bounds, CacheDefinition, CacheMode, CacheSettings, EvictionPolicy, StoreMode } from './cache-settings.ts';
import { defineCache } from './define-cache.ts';
import { InvalidArgumentError } from './errors.ts';
import * as wire from './generated/tessera/grid/v1/topology_pb.ts';
import { parseDuration, parseSize } from './units.ts';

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
  { mode, replication, owners, segments, lifespan, maxIdle, eviction, store }: CacheSettings,
): MessageInitShape<typeof wire.CacheDefinitionSchema> {
  return {
    name,
    mode: mode && WIRE_MODES[mode],
    asynchronous: given(replication, (it) => it === 'async'),
    owners,
    segments,
    lifespanMs: given(lifespan, (it) => BigInt(parseDuration(it, 'lifespan'))),
    maxIdleMs: given(maxIdle, (it) => BigInt(parseDuration(it, 'maxIdle'))),
    eviction: eviction && {
      bounds: boundsToWire(eviction),
      refuse: eviction.whenFull === 'refuse',
      regions: eviction.regions?.map((region) => ({ prefix: region.prefix, bounds: boundsToWire(region) })),
    },
    store: store && { ...store },
  };
}

/** The result has yet to be checked. */
export function settingsFromWire(cache: wire.CacheDefinition): CacheSettings {
  const { eviction, store } = cache;
  const mode = (Object.keys(WIRE_MODES) as CacheMode[]).find((known) => WIRE_MODES[known] === cache.mode);
  if (mode === undefined && cache.mode !== wire.CacheMode.UNSPECIFIED) {
    throw new InvalidArgumentError(`Unknown cache mode ${cache.mode}.`);
  }
  return {
    mode,
    replication: given(cache.asynchronous, (it) => (it ? 'async' : 'sync')),
    owners: cache.owners || undefined,
    segments: cache.segments || undefined,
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

function given<From, To>(value: From | undefined, convert: (value: From) => To): To | undefined {
  return value === undefined ? undefined : convert(value);
}
