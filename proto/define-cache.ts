import { isDeepStrictEqual } from 'node:util';
import {
  type Bounds,
  type BoundsDefinition,
  CACHE_MODES,
  type CacheDefinition,
  type CacheMode,
  type CacheSettings,
  EVICTION_POLICIES,
  type EvictionDefinition,
  type EvictionPolicy,
  type EvictionSettings,
  REPLICATIONS,
  STORE_MODES,
  type StoreDefinition,
  type StoreSettings,
  WHEN_FULL,
} from './cache-settings.ts';
import { defineIndexing, defineQuerying } from './define-indexing.ts';
import { InvalidArgumentError, LimitExceededError } from './errors.ts';
import { limits } from './limits.ts';
import { checkChoice, checkOptionNames, checkWholeNumber, withoutUndefined } from './options.ts';
import { refuseMetadataCache } from './schema/metadata-cache.ts';
import { type Duration, NEVER, parseDuration, parseSize } from './units.ts';

const SETTINGS = [
  'mode',
  'replication',
  'owners',
  'segments',
  'keyGroups',
  'lifespan',
  'maxIdle',
  'eviction',
  'store',
  'indexing',
  'query',
] as const;
/** About the smallest entry. */
const MIN_BYTES = 100;
const BOUNDS = ['maxCount', 'maxBytes', 'policy'];

/** Checks the settings and fills in the defaults. A definition leaves out what does not apply, and is plain JSON. */
export function defineCache(name: string, settings: CacheSettings): CacheDefinition {
  checkCacheName(name);
  refuseMetadataCache(name, 'cannot be created or configured');
  checkOptionNames(settings, 'cache setting', SETTINGS);
  const {
    replication = 'sync',
    owners,
    segments = 256,
    keyGroups = false,
    eviction,
    store,
    indexing,
    query,
  } = settings;
  const mode = checkChoice(settings.mode ?? 'distributed', 'cache mode', CACHE_MODES);
  if (mode !== 'distributed' && owners !== undefined) throw misfit(mode, "'owners'");
  if (checkChoice(replication, 'replication', REPLICATIONS) === 'async' && mode === 'local') {
    throw misfit(mode, "'replication'");
  }
  if (typeof keyGroups !== 'boolean') throw new InvalidArgumentError("'keyGroups' must be true or false.");
  const definition = withoutUndefined({
    name,
    mode,
    replication: replication === 'async' ? replication : undefined,
    owners: mode === 'distributed' ? checkWholeNumber(owners ?? 2, 'owners', 1, limits.owners) : undefined,
    segments: checkWholeNumber(segments, 'segments', 1, limits.segments),
    keyGroups: keyGroups || undefined,
    lifespan: finite(settings.lifespan, 'lifespan'),
    maxIdle: finite(settings.maxIdle, 'maxIdle'),
    eviction: eviction === undefined ? undefined : defineEviction(eviction),
    store: store === undefined ? undefined : defineStore(store, mode),
    indexing: indexing === undefined ? undefined : defineIndexing(indexing),
    query: query === undefined ? undefined : defineQuerying(query),
  });
  if (definition.replication === 'async' && mode !== 'invalidation' && definition.store?.mode === 'write-through') {
    throw new InvalidArgumentError(
      "An async cache answers before a write is stored, so its store cannot be write-through. Use 'write-behind'.",
    );
  }
  return definition;
}

/** The first of the given settings that an existing cache does not have, in words. */
export function contradiction(existing: CacheDefinition, settings: CacheSettings): string | undefined {
  const wanted = defineCache(existing.name, settings);
  const differing = SETTINGS.find((it) => settings[it] !== undefined && !isDeepStrictEqual(wanted[it], existing[it]));
  if (differing === undefined) return undefined;
  const show = ({ [differing]: value }: CacheDefinition): string => {
    if (value === undefined) return differing === 'replication' ? 'replication sync' : `no ${differing}`;
    return `${differing} ${typeof value === 'object' ? JSON.stringify(value) : value}`;
  };
  const has = differing === 'owners' && existing.owners === undefined ? `mode ${existing.mode}` : show(existing);
  return `The cache '${existing.name}' exists with ${has}, not ${show(wanted)}.`;
}

export function checkCacheName(name: string): void {
  if (typeof name !== 'string' || name.length === 0 || name.length > limits.cacheNameLength) {
    throw new InvalidArgumentError(`A cache name is a string of 1 to ${limits.cacheNameLength} characters.`);
  }
  if (/[\p{Cc}\p{Cs}]/u.test(name)) {
    throw new InvalidArgumentError(`The cache name ${JSON.stringify(name)} holds a control or broken character.`);
  }
}

function defineEviction(settings: EvictionSettings): EvictionDefinition {
  checkOptionNames(settings, 'eviction setting', [...BOUNDS, 'whenFull', 'regions']);
  const { whenFull = 'evict', regions = [] } = settings;
  const bounds = defineBounds(settings, 'w-tinylfu');
  if (!Array.isArray(regions)) throw new InvalidArgumentError("'regions' must be a list.");
  if (regions.length > limits.regions) throw new LimitExceededError(`A cache has at most ${limits.regions} regions.`);
  const prefixes = new Set<string>();
  return {
    ...bounds,
    whenFull: checkChoice(whenFull, 'whenFull', WHEN_FULL),
    regions: regions.map((region) => {
      checkOptionNames(region, 'region setting', ['prefix', ...BOUNDS]);
      const prefix = checkText(region.prefix, "A region's 'prefix'", limits.regionPrefixLength);
      if (prefixes.has(prefix)) throw new InvalidArgumentError(`Two regions have the prefix '${prefix}'.`);
      prefixes.add(prefix);
      return { prefix, ...defineBounds(region, bounds.policy) };
    }),
  };
}

function defineBounds({ maxCount, maxBytes, policy }: Bounds, defaultPolicy: EvictionPolicy): BoundsDefinition {
  return withoutUndefined({
    maxCount: maxCount === undefined ? undefined : checkWholeNumber(maxCount, 'maxCount', 1, 2 ** 31 - 1),
    maxBytes: maxBytes === undefined ? undefined : parseSize(maxBytes, 'maxBytes', MIN_BYTES),
    policy: checkChoice(policy ?? defaultPolicy, 'eviction policy', EVICTION_POLICIES),
  });
}

function defineStore(settings: StoreSettings, cacheMode: CacheMode): StoreDefinition {
  checkOptionNames(settings, 'store setting', ['type', 'mode', 'preload', 'table']);
  const { preload = false, table } = settings;
  const type = checkText(settings.type, "A store's 'type', such as 'local' or 'postgres',", limits.cacheNameLength);
  const mode = checkChoice(settings.mode ?? 'write-through', 'store mode', STORE_MODES);
  if (typeof preload !== 'boolean') throw new InvalidArgumentError("'preload' must be true or false.");
  if (table !== undefined) checkText(table, "A store's 'table'", limits.cacheNameLength);
  const objection = type === 'local' ? localMisfit(settings, cacheMode) : sharedMisfit(settings, cacheMode);
  if (objection) throw new InvalidArgumentError(objection);
  return withoutUndefined({ type, mode, preload, table });
}

function localMisfit({ mode, table }: StoreSettings, cacheMode: CacheMode): string | undefined {
  if (table !== undefined) return "A local store takes no 'table'. Leave it out.";
  if (mode === 'read-only') return 'A local store cannot be read-only: nothing else would fill it.';
  if (cacheMode !== 'invalidation') return undefined;
  return 'An invalidation cache cannot have a local store, which would miss invalidations while its node is down.';
}

function sharedMisfit({ mode }: StoreSettings, cacheMode: CacheMode): string | undefined {
  if (mode === 'passivation') return "Passivation needs a store of type 'local'.";
  if (mode !== 'write-behind' || cacheMode !== 'invalidation') return undefined;
  return 'An invalidation cache cannot be write-behind: the other members would load the old value again.';
}

function finite(duration: Duration | undefined, name: string): number | undefined {
  const ms = duration === undefined ? NEVER : parseDuration(duration, name);
  return ms === NEVER ? undefined : ms;
}

function checkText(text: unknown, what: string, maxLength: number): string {
  if (typeof text === 'string' && text.length > 0 && text.length <= maxLength && !/[\0\p{Cs}]/u.test(text)) return text;
  throw new InvalidArgumentError(`${what} must be text of 1 to ${maxLength} characters.`);
}

function misfit(mode: CacheMode, setting: string): InvalidArgumentError {
  return new InvalidArgumentError(
    `${mode === 'invalidation' ? 'An' : 'A'} ${mode} cache takes no ${setting}. Leave it out.`,
  );
}
