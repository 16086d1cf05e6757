// biome-ignore-all lint/suspicious/noTsIgnore: the import fails only in a project that lacks @types/node
/** @ts-ignore Without @types/node a stream is untyped, and all the rest still checks. */
import type { Readable } from 'node:stream';
import type { CacheMode, CacheSettings } from '../proto/cache-settings.ts';
import type {
  CallOptions,
  IterateOptions,
  ReadOptions,
  RemoveOptions,
  WriteOptions,
} from '../proto/calls/call-options.ts';
import type { CacheStatistics, CacheStatus } from '../proto/control.ts';
import type { Duration } from '../proto/units.ts';
import type { ContinuouslyQueryable } from './continuous/continuous-api.ts';
import type { Listenable } from './events/listener-api.ts';
import type { IndexAdministration, Queryable, QueryFilter } from './query-api.ts';
import type { TransactionalCache } from './transactions/transaction-api.ts';

/**
 * A map shared by the cluster. In a distributed or replicated cache that is not `async`, every operation on one key is
 * linearizable, and a write that resolves is on every in-sync owner.
 *
 * A write that rejects with `NotAppliedError` never takes effect. One that rejects with `OutcomeUnknownError` takes
 * effect at most once. Calls that overlap in time may apply in either order.
 */
export interface Cache<K = unknown, V = unknown>
  extends CacheLifecycle,
    IndexAdministration,
    Queryable<V>,
    ContinuouslyQueryable<K, V>,
    Listenable<K, V>,
    TransactionalCache<K>,
    AsyncIterable<[K, V]> {
  readonly name: string;

  /** Resolves to undefined when the key is absent. */
  get(key: K, options?: ReadOptions): Promise<V | undefined>;
  /** The value with its expiry, and the version that `replaceWithVersion` and `removeWithVersion` take. */
  getWithMetadata(key: K, options?: ReadOptions): Promise<ValueWithMetadata<V> | undefined>;
  /** Counts as a read of the entry, but does not fetch the value. */
  containsKey(key: K, options?: ReadOptions): Promise<boolean>;
  put(key: K, value: V, options?: WriteOptions): Promise<void>;
  /** Resolves to whether the key was present. */
  remove(key: K, options?: RemoveOptions): Promise<boolean>;

  /** Resolves to whether the value was stored. */
  putIfAbsent(key: K, value: V, options?: WriteOptions): Promise<boolean>;
  /** Stores `next` if the present value equals `expected`, and resolves to whether it did. */
  replace(key: K, expected: V, next: V, options?: WriteOptions): Promise<boolean>;
  /** Stores the value if the key is present, and resolves to whether it did. */
  replaceIfPresent(key: K, value: V, options?: WriteOptions): Promise<boolean>;
  /** Stores the value if the entry still has that version, and resolves to whether it did. */
  replaceWithVersion(key: K, value: V, version: number, options?: WriteOptions): Promise<boolean>;
  /** Removes the entry if its value equals `expected`, and resolves to whether it did. */
  removeIfEquals(key: K, expected: V, options?: RemoveOptions): Promise<boolean>;
  /** Removes the entry if it still has that version, and resolves to whether it did. */
  removeWithVersion(key: K, version: number, options?: RemoveOptions): Promise<boolean>;
  /**
   * Caches a value that was just read from its real source: only if the key is absent, without waiting for backups, and
   * without invalidating it elsewhere. It gives up after 500 ms by default, and resolves whether or not it worked. It
   * rejects only for a bad argument, a closed grid, or a cache that is stopped or dropped.
   */
  putForExternalRead(key: K, value: V, options?: WriteOptions): Promise<void>;

  /** Stores the value, and resolves to the one that it replaced. */
  getAndPut(key: K, value: V, options?: WriteOptions): Promise<V | undefined>;
  /** Stores the value if the key is present, and resolves to the one that it replaced. */
  getAndReplace(key: K, value: V, options?: WriteOptions): Promise<V | undefined>;
  /** Resolves to the value that was removed. */
  getAndRemove(key: K, options?: RemoveOptions): Promise<V | undefined>;

  /**
   * Atomically replaces the value by what `remap` makes of it, and resolves to that. `undefined` or `null` removes the
   * entry. `remap` runs in this process, and again whenever another writer comes first, so it should have no side
   * effects. If it throws, so does the call, and nothing changes. The timeout covers all of its runs.
   */
  compute(key: K, remap: (value: V | undefined, key: K) => Computed<V>, options?: WriteOptions): Promise<V | undefined>;
  /** Resolves to the present value, or else stores and resolves to what `create` gives. See `compute`. */
  computeIfAbsent(key: K, create: (key: K) => Computed<V>, options?: WriteOptions): Promise<V | undefined>;
  /** Like `compute`, but leaves an absent key alone. */
  computeIfPresent(key: K, remap: (value: V, key: K) => Computed<V>, options?: WriteOptions): Promise<V | undefined>;
  /** Stores `value` if the key is absent, and otherwise what `combine` makes of the two. See `compute`. */
  merge(
    key: K,
    value: V,
    combine: (present: V, given: V) => Computed<V>,
    options?: WriteOptions,
  ): Promise<V | undefined>;

  /**
   * Runs the compute function that the nodes know by that name on the entry, atomically and in one round trip, and
   * resolves to its result. If it throws, the call rejects with `PluginError` and nothing changes. A value that it
   * sets gets a new lifespan, as with `put`.
   */
  invoke<Result = unknown>(key: K, name: string, params?: object, options?: WriteOptions): Promise<Result>;

  /** Drops the entry from memory, but not from a store. Resolves to false if it is absent, pinned or being written. */
  evict(key: K, options?: CallOptions & Pick<ReadOptions, 'skipListeners'>): Promise<boolean>;
  /** Keeps the entry from eviction for that long. It can still expire or be removed. Resolves to false if it is absent. */
  pin(key: K, timeout: Duration, options?: CallOptions): Promise<boolean>;
  /** Ends a pin. Resolves to false if the entry is absent. */
  unpin(key: K, options?: CallOptions): Promise<boolean>;

  /**
   * A value of bytes, fetched piece by piece as the stream is read. If the entry changes before the end, the stream
   * fails with `NotAppliedError`. Resolves to undefined when the key is absent.
   */
  getStream(key: K, options?: ReadOptions): Promise<ValueStream | undefined>;
  /**
   * Stores all that the source gives as one value of bytes, once it has ended well. The timeout starts then. Resolves
   * to false if `onlyIf` did not hold.
   */
  putStream(key: K, source: ValueSource, options?: PutStreamOptions): Promise<boolean>;

  /** The entries that are present, under the very keys that were passed. */
  getAll(keys: Iterable<K>, options?: ReadOptions): Promise<Map<K, V>>;
  /** Each entry is written atomically, but not all together. */
  putAll(entries: Iterable<readonly [K, V]>, options?: WriteOptions): Promise<void>;
  size(options?: ReadOptions): Promise<number>;
  isEmpty(options?: ReadOptions): Promise<boolean>;
  /** Fetches entries until one has an equal value, so it may read the whole cache. */
  containsValue(value: V, options?: IterateOptions): Promise<boolean>;
  clear(options?: RemoveOptions): Promise<void>;

  /**
   * In no particular order. An entry that is present throughout comes exactly once, even while segments move. With a
   * `query`, only those that it finds, as `queryStream` would.
   */
  entries<Value = V>(options?: SieveOptions | QueryFilter): AsyncIterableIterator<[K, Value]>;
  entriesWithMetadata(options?: IterateOptions): AsyncIterableIterator<[K, ValueWithMetadata<V>]>;
  /** Fetches no values, unless it has a `query`. */
  keys(options?: Omit<SieveOptions, 'converter'> | QueryFilter): AsyncIterableIterator<K>;
  values<Value = V>(options?: SieveOptions | QueryFilter): AsyncIterableIterator<Value>;

  /** A view of the same entries with keys or values in another format. It is cheap enough to make for one call. */
  withFormat<Key extends Format | undefined = undefined, Value extends Format | undefined = undefined>(formats: {
    readonly key?: Key;
    readonly value?: Value;
  }): Cache<Formatted<Key, K>, Formatted<Value, V>>;

  /** What this grid has done with the cache. Throws unless the cache was opened with `statistics: true`. */
  clientStatistics(): ClientStatistics;
}

/** A value, or none, now or later. */
type Computed<V> = V | undefined | null | PromiseLike<V | undefined | null>;

export interface CacheLifecycle {
  /** As the cluster has them, with the defaults filled in, in milliseconds and bytes. They can create a like cache. */
  settings(): Promise<CacheSettings & { readonly mode: CacheMode; readonly segments: number }>;
  /** On the member given, or the embedded one. Otherwise as the cluster has it. */
  status(options?: MemberOptions): Promise<CacheStatus>;
  /**
   * Stops the cache on the member given, or the embedded one. That member hands its copies to the others, and refuses
   * its own callers with `CacheStoppedError` until `start`, or until it restarts.
   */
  stop(options?: MemberOptions): Promise<void>;
  /** Has every member refuse calls with `CacheStoppedError` until `start`. The entries stay. */
  shutdown(): Promise<void>;
  /** Undoes `stop` on the member given. Without one, it undoes `shutdown` and every `stop`. */
  start(options?: MemberOptions): Promise<void>;
  /** The members' own figures, and their sums. */
  statistics(): Promise<CacheStatistics>;
}

export interface MemberOptions {
  /** A member's name or id. */
  readonly member?: string;
}

/** A property that does not apply to the entry is absent. */
export interface ValueWithMetadata<V> {
  readonly value: V;
  /** Changes with every write to the key. */
  readonly version: number;
  /** When it was last written. Known only for an entry with a lifespan or a max-idle. */
  readonly created?: Date;
  readonly lifespanMs?: number;
  /** Known only for an entry with a max-idle. */
  readonly lastUsed?: Date;
  readonly maxIdleMs?: number;
  readonly pinnedUntil?: Date;
}

/** The bytes of a value, with their number and the entry's version. */
export type ValueStream = Readable & { readonly size: number; readonly version: number };

/** A `Readable`, a web stream or an async generator. Text is taken as UTF-8. */
export type ValueSource = AsyncIterable<Uint8Array | string>;

export interface PutStreamOptions extends WriteOptions {
  /** What must hold of the entry when the source has ended. */
  readonly onlyIf?: 'absent' | 'present' | { readonly version: number };
}

/**
 * The form in which keys or values are given and returned: `protobuf` (the default) for JavaScript values, `json` for
 * JSON text as REST has it, `raw` for the bytes of the stored WrappedMessage, or that of a marshaller.
 */
export type Format = 'protobuf' | 'json' | 'raw' | Marshaller;

export interface Formats {
  readonly key?: Format;
  readonly value?: Format;
}

/** An encoding of your own. Other readers see its output as plain bytes. Equal keys must give equal bytes. */
export interface Marshaller<T = unknown> {
  marshal(value: T): Uint8Array;
  unmarshal(bytes: Uint8Array): T;
}

/** What a format makes of the type `T`. */
export type Formatted<F, T> = F extends undefined
  ? T
  : F extends 'json'
    ? string
    : F extends 'raw'
      ? Uint8Array
      : F extends Marshaller<infer Own>
        ? Own
        : unknown;

/** Counts the answered operations on single keys. `getAll` makes one for each key, and `compute` a read and a write. */
export interface ClientStatistics {
  readonly hits: number;
  readonly misses: number;
  /** Values that were stored, and entries that `invoke` changed. */
  readonly writes: number;
  /** Entries that were removed, other than by `clear`. */
  readonly removes: number;
  /** From the call to its answer, whatever that was. 0 before the first. */
  readonly averageReadMs: number;
  readonly averageWriteMs: number;
  readonly averageRemoveMs: number;
  /** For a cache that has one. Its hits are among those above, and `invalidations` are by other writers. */
  readonly nearCache?: Readonly<Record<'hits' | 'misses' | 'invalidations' | 'size', number>>;
}

/** Passes an iteration through functions that the nodes have by name. They see each entry as an `initial` event. */
export interface SieveOptions extends IterateOptions {
  readonly filter?: { readonly name: string; readonly params?: Readonly<Record<string, unknown>> };
  /** Its result stands for the value, or null if it gives none. */
  readonly converter?: SieveOptions['filter'];
}
