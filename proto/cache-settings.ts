import type { AnalyzerSettings } from './analyzer-settings.ts';
import type { Duration, Size } from './units.ts';

export const CACHE_MODES = ['distributed', 'replicated', 'invalidation', 'local'] as const;
export const REPLICATIONS = ['sync', 'async'] as const;
export const EVICTION_POLICIES = ['w-tinylfu', '2q', 'lru', 'fifo'] as const;
export const WHEN_FULL = ['evict', 'refuse'] as const;
export const STORE_MODES = ['write-through', 'write-behind', 'passivation', 'read-only'] as const;
export const INDEX_STORAGES = ['heap', 'filesystem'] as const;
export const INDEX_STARTUP_MODES = ['auto', 'none', 'purge', 'reindex'] as const;
export const INDEXING_MODES = ['auto', 'manual'] as const;

export type CacheMode = (typeof CACHE_MODES)[number];
export type EvictionPolicy = (typeof EVICTION_POLICIES)[number];
export type StoreMode = (typeof STORE_MODES)[number];

/** What a cache is like. Fixed when the cache is created. */
export interface CacheSettings {
  /**
   * `distributed` (the default) keeps each entry on `owners` members, and `replicated` on every member. A `local` cache
   * has separate contents on each member. So has an `invalidation` cache, but a write removes the key from the others.
   */
  readonly mode?: CacheMode;
  /** `async` answers a write before the other members have it, so a crash can lose the latest. `sync` by default. */
  readonly replication?: (typeof REPLICATIONS)[number];
  /** Copies of each entry in a distributed cache; 2 by default. The cache survives the loss of one member fewer. */
  readonly owners?: number;
  /** How many parts the keys are divided into; 256 by default. More balance a large cluster better. */
  readonly segments?: number;
  /** Puts a string key that holds `{group}` in the segment of the key `group`. A transaction on one segment is quicker. */
  readonly keyGroups?: boolean;
  /** How long an entry lives after it was written, unless the write says otherwise. */
  readonly lifespan?: Duration;
  /** How long an entry lives after it was last read or written, unless the write says otherwise. */
  readonly maxIdle?: Duration;
  /** Without it or a local store, nothing is evicted, and writes are refused once a node's memory is full. */
  readonly eviction?: EvictionSettings;
  readonly store?: StoreSettings;
  /** Indexes the fields that the schemas annotate. It changes how fast queries are answered, and not the answers. */
  readonly indexing?: IndexingSettings;
  readonly query?: QuerySettings;
}

/** Bounds are for each node, and count its backup copies too. With none, the cache yields only to a node's own limit. */
export interface EvictionSettings extends Bounds {
  /** `evict` by default. */
  readonly whenFull?: (typeof WHEN_FULL)[number];
  /** Keys with bounds of their own. They do not count against the cache's. The longest matching prefix applies. */
  readonly regions?: readonly RegionSettings[];
}

export interface Bounds {
  readonly maxCount?: number;
  /** Counts keys, values and what the node keeps about each entry. */
  readonly maxBytes?: Size;
  /** `w-tinylfu` by default. A region's default is the cache's. */
  readonly policy?: EvictionPolicy;
}

export interface RegionSettings extends Bounds {
  /** Matches string keys that begin with it. */
  readonly prefix: string;
}

export interface StoreSettings {
  /** `local` is each owner's data folder. `postgres`, or a store given to `startNode`, is shared by all members. */
  readonly type: string;
  /**
   * `write-through` (the default) answers a write once the store has it, and `write-behind` before. `passivation`, for a
   * local store, writes an entry only when it is evicted. `read-only`, for a shared store, only loads.
   */
  readonly mode?: StoreMode;
  /** Fills memory from the store at the start, and not key by key as they are asked for. */
  readonly preload?: boolean;
  /** Where a shared store keeps the cache. By default the store derives it from the cache's name. */
  readonly table?: string;
}

export interface IndexingSettings extends InertIndexingSettings {
  /** The full names of the messages to index. By default, every one that is `@Indexed`. */
  readonly entities?: readonly string[];
  /** `heap` by default. `filesystem` also keeps a copy on disk, so that a cache with a local store starts indexed. */
  readonly storage?: (typeof INDEX_STORAGES)[number];
  /** The folder of a `filesystem` index, relative to each node's data folder. By default it follows from the cache. */
  readonly path?: string;
  /**
   * What a node that starts does with the index on its disk. `auto` (the default) and `none` take it up, while `purge`
   * and `reindex` discard it. With `auto` and `reindex`, even a `manual` index then takes in the entries that it lacks.
   */
  readonly startupMode?: (typeof INDEX_STARTUP_MODES)[number];
  /** `auto` (the default) follows writes. With `manual`, queries scan what was written since the last `reindex`. */
  readonly mode?: (typeof INDEXING_MODES)[number];
  /** How long writes gather before they are indexed; queries scan them meanwhile. By default, until queries need it. */
  readonly refreshInterval?: Duration;
  /** How often a `filesystem` index writes its changes to disk. 1 s by default. */
  readonly commitInterval?: Duration;
}

/** Infinispan's settings for Lucene and Java. They have no effect, draw a warning, and are not kept. */
export interface InertIndexingSettings {
  readonly indexWriter?: {
    readonly lowLevelTrace?: boolean;
    readonly maxBufferedEntries?: number;
    readonly queueCount?: number;
    readonly queueSize?: number;
    readonly ramBufferSize?: number;
    readonly threadPoolSize?: number;
  };
  readonly indexMerge?: {
    readonly calibrateByDeletes?: boolean;
    readonly factor?: number;
    readonly maxEntries?: number;
    readonly maxForcedSize?: number;
    readonly maxSize?: number;
    readonly minSize?: number;
  };
  readonly indexSharding?: { readonly shards?: number };
  readonly keyTransformers?: readonly { readonly key: string; readonly transformer: string }[];
  readonly useJavaEmbeddedEntities?: boolean;
}

export interface QuerySettings {
  /** The `maxResults` of a query that gives none. 100 by default. */
  readonly defaultMaxResults?: number;
  /** Counting hits may stop past this many, unless the query says otherwise. By default the count is exact. */
  readonly hitCountAccuracy?: number;
  /** Analyzers that `@Text` and `@Keyword` may name, beside the built-in ones. */
  readonly analyzers?: Readonly<Record<string, AnalyzerSettings>>;
}

/** A cache's settings, checked, in milliseconds and bytes, and with the defaults filled in. */
export interface CacheDefinition extends CacheSettings {
  readonly name: string;
  readonly mode: CacheMode;
  readonly segments: number;
  readonly lifespan?: number;
  readonly maxIdle?: number;
  readonly eviction?: EvictionDefinition;
  readonly store?: StoreDefinition;
  readonly indexing?: IndexingDefinition;
}

export interface IndexingDefinition extends Omit<IndexingSettings, keyof InertIndexingSettings> {
  readonly storage: (typeof INDEX_STORAGES)[number];
  readonly startupMode: (typeof INDEX_STARTUP_MODES)[number];
  readonly mode: (typeof INDEXING_MODES)[number];
  /** Absent for 0. */
  readonly refreshInterval?: number;
  /** Present with `filesystem`. */
  readonly commitInterval?: number;
}

export interface EvictionDefinition extends BoundsDefinition {
  readonly whenFull: (typeof WHEN_FULL)[number];
  readonly regions: readonly (BoundsDefinition & { readonly prefix: string })[];
}

export interface BoundsDefinition extends Bounds {
  readonly maxBytes?: number;
  readonly policy: EvictionPolicy;
}

export interface StoreDefinition extends StoreSettings {
  readonly mode: StoreMode;
  readonly preload: boolean;
}

/** Whether each member has contents of its own, so that no segment has an owner in the topology. */
export function isPerMember({ mode }: Pick<CacheDefinition, 'mode'>): boolean {
  return mode === 'local' || mode === 'invalidation';
}

/** Whether its keys can take part in transactions, which takes one order of writes that no failover undoes. */
export function isTransactional(definition: Pick<CacheDefinition, 'mode' | 'replication'>): boolean {
  return !isPerMember(definition) && definition.replication !== 'async';
}

export function hasLocalStore({ store }: CacheDefinition): boolean {
  return store?.type === 'local';
}

export function hasSharedStore({ store }: CacheDefinition): boolean {
  return store !== undefined && store.type !== 'local';
}
