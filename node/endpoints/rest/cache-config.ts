// Translates between Infinispan's cache configuration and ours. `defineCache` checks the values.
import {
  type Bounds,
  type BoundsDefinition,
  CACHE_MODES,
  type CacheDefinition,
  type CacheMode,
  type CacheSettings,
  type EvictionDefinition,
  type EvictionSettings,
  type StoreDefinition,
  type StoreMode,
  type StoreSettings,
} from '../../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { checkObject } from './call.ts';
import { ConfigElement } from './config-element.ts';
import { quoted } from './failures.ts';
import { indexingConfig, indexingOf, queryConfig, queryingOf } from './indexing-config.ts';
import { PROTOSTREAM } from './media-type.ts';

type Document = Readonly<Record<string, unknown>>;

const ELEMENTS = new Map(CACHE_MODES.map((mode) => [`${mode}-cache`, mode]));

const TEMPLATES = new Map<string, CacheSettings>([
  ['org.infinispan.DIST_SYNC', { mode: 'distributed', replication: 'sync' }],
  ['org.infinispan.DIST_ASYNC', { mode: 'distributed', replication: 'async' }],
  ['org.infinispan.REPL_SYNC', { mode: 'replicated', replication: 'sync' }],
  ['org.infinispan.REPL_ASYNC', { mode: 'replicated', replication: 'async' }],
  ['org.infinispan.INVALIDATION_SYNC', { mode: 'invalidation', replication: 'sync' }],
  ['org.infinispan.INVALIDATION_ASYNC', { mode: 'invalidation', replication: 'async' }],
  ['org.infinispan.LOCAL', { mode: 'local' }],
]);

const CACHE = [
  ...['name', 'mode', 'owners', 'segments', 'groups', 'encoding', 'statistics'],
  ...['expiration', 'memory', 'persistence', 'indexing', 'query'],
];
/** The flat settings that are objects. */
const GROUPS = ['eviction', 'store', 'indexing', 'query'];
/** `policy` and `regions` are ours: Infinispan has neither. */
const BOUNDS = ['max-count', 'max-size', 'policy'];
const MEMORY = [...BOUNDS, 'when-full', 'regions', 'storage'];
const STORE = ['preload', 'read-only', 'write-behind', 'shared', 'purge', 'segmented'];

export function settingsOfTemplate(template: string): CacheSettings {
  const settings = TEMPLATES.get(template);
  if (settings !== undefined) return settings;
  const known = [...TEMPLATES.keys()].join(', ');
  throw new InvalidArgumentError(`The template ${quoted(template)} is not supported. Use one of ${known}.`);
}

/** Reads our flat settings, or Infinispan's one element, bare or under the cache's name. */
export function settingsOfDocument(cache: string, document: Document): CacheSettings {
  const [only, ...others] = Object.keys(document);
  if (only === undefined || others.length > 0) return document;
  const content = document[only];
  const mode = ELEMENTS.get(only);
  if (mode !== undefined) return settingsOf(cache, mode, new ConfigElement(only, content, CACHE));
  if (only === cache && typeof content === 'object') {
    const inner = checkObject(content, `'${only}'`);
    // A cache may be named after a group of settings.
    const isFlat = GROUPS.includes(only) && !Object.keys(inner).some((name) => ELEMENTS.has(name));
    return isFlat ? document : settingsOfDocument(cache, inner);
  }
  if (!only.endsWith('-cache')) return document;
  throw new InvalidArgumentError(`${quoted(only)} is not supported. Use ${[...ELEMENTS.keys()].join(', ')}.`);
}

function settingsOf(name: string, mode: CacheMode, cache: ConfigElement): CacheSettings {
  cache.checkFixed('name', name);
  cache.checkFixed('statistics', 'false');
  const encoding = cache.child('encoding', ['media-type', 'key', 'value']);
  for (const part of [encoding, encoding?.child('key', ['media-type']), encoding?.child('value', ['media-type'])]) {
    part?.checkFixed('media-type', PROTOSTREAM);
  }
  const replication = cache.choice('mode', ['SYNC', 'ASYNC']);
  const expiration = cache.child('expiration', ['lifespan', 'max-idle']);
  const memory = cache.child('memory', MEMORY);
  const persistence = cache.child('persistence', ['passivation', 'file-store', 'store']);
  return {
    mode,
    replication: replication && (replication === 'SYNC' ? 'sync' : 'async'),
    owners: cache.amount('owners'),
    segments: cache.amount('segments'),
    keyGroups: cache.child('groups', ['enabled'])?.isTrue('enabled'),
    lifespan: expiration?.amount('lifespan'),
    maxIdle: expiration?.amount('max-idle'),
    eviction: memory && evictionOf(memory),
    store: persistence && storeOf(persistence),
    indexing: indexingOf(cache),
    query: queryingOf(cache),
  };
}

function evictionOf(memory: ConfigElement): EvictionSettings | undefined {
  memory.checkFixed('storage', 'OFF_HEAP');
  const strategy = memory.choice('when-full', ['REMOVE', 'EXCEPTION', 'NONE', 'MANUAL']);
  const regions = memory
    .children('regions', ['prefix', ...BOUNDS])
    ?.map((region) => ({ prefix: region.raw<string>('prefix')!, ...boundsOf(region) }));
  const eviction = { ...boundsOf(memory), regions };
  if (strategy === 'REMOVE') return eviction;
  if (strategy === 'EXCEPTION') return { ...eviction, whenFull: 'refuse' };
  if (Object.values(eviction).every((setting) => setting === undefined)) return undefined;
  if (strategy === undefined) return eviction;
  throw new InvalidArgumentError(`With 'when-full' ${strategy}, 'memory' takes no bounds. Use REMOVE or EXCEPTION.`);
}

function boundsOf(element: ConfigElement): Bounds {
  const bound = (name: string): number | undefined => (element.amount(name) === -1 ? undefined : element.amount(name));
  return { maxCount: bound('max-count'), maxBytes: bound('max-size'), policy: element.raw('policy') };
}

/** A `file-store` is our local store. A custom `store` is a shared one, and its `class` is our type. */
function storeOf(persistence: ConfigElement): StoreSettings | undefined {
  const passivation = persistence.isTrue('passivation');
  const local = persistence.child('file-store', STORE);
  const shared = persistence.child('store', [...STORE, 'class', 'properties']);
  const store = local ?? shared;
  if (store === undefined && !passivation) return undefined;
  if (store === undefined || (local && shared)) {
    throw new InvalidArgumentError("'persistence' takes either a 'file-store' or a 'store'.");
  }
  const type = shared ? shared.raw<string>('class') : 'local';
  if (type === undefined) throw new InvalidArgumentError("A 'store' needs a 'class', such as 'postgres'.");
  store.checkFixed('shared', `${type !== 'local'}`);
  store.checkFixed('purge', 'false');
  store.checkFixed('segmented', 'true');
  const modes: StoreMode[] = [];
  if (passivation) modes.push('passivation');
  if (store.isTrue('read-only')) modes.push('read-only');
  if (store.child('write-behind', [])) modes.push('write-behind');
  if (modes.length > 1) throw new InvalidArgumentError(`A store cannot have both ${modes[0]} and ${modes[1]}.`);
  const table = shared?.child('properties', ['table'])?.raw<string>('table');
  return { type, mode: modes[0], preload: store.isTrue('preload'), table };
}

/** Shows every setting: each `satisfies` stops compiling when one is added. JSON leaves out what is undefined. */
export function configOf(definition: CacheDefinition): object {
  const { name: _, mode, replication, owners, segments, keyGroups, lifespan, maxIdle, ...groups } = definition;
  const { eviction, store, indexing, query, ...rest } = groups;
  rest satisfies Record<string, never>;
  return {
    [`${mode}-cache`]: {
      mode: mode === 'local' ? undefined : (replication ?? 'sync').toUpperCase(),
      owners,
      segments,
      groups: keyGroups && { enabled: true },
      encoding: { 'media-type': PROTOSTREAM },
      expiration: (lifespan ?? maxIdle) && { lifespan, 'max-idle': maxIdle },
      memory: eviction && memoryConfig(eviction),
      persistence: store && persistenceConfig(store),
      indexing: indexing && indexingConfig(indexing),
      query: query && queryConfig(query),
    },
  };
}

function memoryConfig({ whenFull, regions, ...bounds }: EvictionDefinition): object {
  const shown = regions.map(({ prefix, ...region }) => ({ prefix, ...boundsConfig(region) }));
  return {
    ...boundsConfig(bounds),
    'when-full': whenFull === 'evict' ? 'REMOVE' : 'EXCEPTION',
    regions: shown.length > 0 ? shown : undefined,
  };
}

function boundsConfig({ maxCount, maxBytes, policy, ...rest }: BoundsDefinition): object {
  rest satisfies Record<string, never>;
  return { 'max-count': maxCount, 'max-size': maxBytes?.toString(), policy };
}

function persistenceConfig({ type, mode, preload, table, ...rest }: StoreDefinition): object {
  rest satisfies Record<string, never>;
  const store = {
    preload,
    'read-only': mode === 'read-only',
    'write-behind': mode === 'write-behind' ? {} : undefined,
  };
  if (type === 'local') return { passivation: mode === 'passivation', 'file-store': store };
  return { passivation: false, store: { class: type, shared: true, ...store, properties: table && { table } } };
}
