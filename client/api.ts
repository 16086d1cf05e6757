/// <reference lib="esnext.disposable" preserve="true" />
import type { CacheSettings } from '../proto/cache-settings.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import type { GridEvents, Member } from '../proto/events.ts';

/** A data grid, reached over the network by `connect` or embedded by `startNode`. */
export interface Grid extends AsyncDisposable {
  readonly schemas: Schemas;

  /** Rejects with `CacheNotFoundError` if there is no such cache. */
  getCache<K = unknown, V = unknown>(name: string): Promise<Cache<K, V>>;
  /** Rejects with `CacheExistsError` if the name is taken. */
  createCache<K = unknown, V = unknown>(name: string, settings?: CacheSettings): Promise<Cache<K, V>>;
  /** Rejects with `CacheExistsError` only if the cache exists and contradicts a setting given here. */
  getOrCreateCache<K = unknown, V = unknown>(name: string, settings?: CacheSettings): Promise<Cache<K, V>>;
  /** Removes a cache and its entries. Resolves to false if there was none. */
  dropCache(name: string): Promise<boolean>;
  cacheNames(): Promise<string[]>;

  /** The members that the cluster has agreed are up. */
  members(): Promise<Member[]>;
  /** Reports cluster events as one node sees them: the embedded one, or one that the client is connected to. */
  on<Name extends keyof GridEvents>(event: Name, listener: (detail: GridEvents[Name]) => void): Promise<Subscription>;

  /** Lets the calls under way finish, then disconnects. An embedded node first hands its data to the others. */
  close(): Promise<void>;
}

export interface Subscription extends Disposable {
  close(): void;
}

/** The cluster's Protobuf schemas. A message type must be registered before it is stored or queried. */
export interface Schemas {
  /** Adds or replaces the schema with that file name, such as `books.proto`. */
  register(name: string, text: string): Promise<void>;
  /** The schema's text, or undefined. */
  get(name: string): Promise<string | undefined>;
  /** Resolves to false if there was no such schema. */
  remove(name: string): Promise<boolean>;
  names(): Promise<string[]>;
  /** The full names of the message types that the schemas define. */
  types(): Promise<string[]>;
}

/**
 * A map shared by the cluster. Every operation on one key is linearizable.
 *
 * A write that resolves is on every in-sync owner. One that rejects with `NotAppliedError` never takes effect. One that
 * rejects with `OutcomeUnknownError` takes effect at most once. Calls that overlap in time may apply in either order.
 */
export interface Cache<K = unknown, V = unknown> extends AsyncIterable<[K, V]> {
  readonly name: string;

  /** Resolves to undefined when the key is absent. */
  get(key: K, options?: CallOptions): Promise<V | undefined>;
  /** The value with the version that `replaceWithVersion` and `removeWithVersion` take. */
  getWithMetadata(key: K, options?: CallOptions): Promise<ValueWithMetadata<V> | undefined>;
  put(key: K, value: V, options?: CallOptions): Promise<void>;
  /** Resolves to whether the key was present. */
  remove(key: K, options?: CallOptions): Promise<boolean>;

  /** Resolves to whether the value was stored. */
  putIfAbsent(key: K, value: V, options?: CallOptions): Promise<boolean>;
  /** Stores `next` if the present value equals `expected`, and resolves to whether it did. */
  replace(key: K, expected: V, next: V, options?: CallOptions): Promise<boolean>;
  /** Stores the value if the key is present, and resolves to whether it did. */
  replaceIfPresent(key: K, value: V, options?: CallOptions): Promise<boolean>;
  /** Stores the value if the entry still has that version, and resolves to whether it did. */
  replaceWithVersion(key: K, value: V, version: number, options?: CallOptions): Promise<boolean>;
  /** Removes the entry if it still has that version, and resolves to whether it did. */
  removeWithVersion(key: K, version: number, options?: CallOptions): Promise<boolean>;

  /** The entries that are present, under the very keys that were passed. */
  getAll(keys: Iterable<K>, options?: CallOptions): Promise<Map<K, V>>;
  /** Each entry is written atomically, but not all together. */
  putAll(entries: Iterable<readonly [K, V]>, options?: CallOptions): Promise<void>;
  size(options?: CallOptions): Promise<number>;
  clear(options?: CallOptions): Promise<void>;

  /** In no particular order. An entry that is present throughout comes exactly once, even while segments move. */
  entries(options?: CallOptions): AsyncIterableIterator<[K, V]>;
  keys(options?: CallOptions): AsyncIterableIterator<K>;
  values(options?: CallOptions): AsyncIterableIterator<V>;

  /** Answers an Ickle query. A hit is a value, or for a `SELECT` of columns an object with one property each. */
  query<Hit = V>(text: string, options?: QueryOptions): Promise<QueryResult<Hit>>;
}

export interface ValueWithMetadata<V> {
  readonly value: V;
  /** Changes with every write to the key. */
  readonly version: number;
}

export interface QueryOptions extends CallOptions {
  /** Values for the query's `:name` parameters. An array fills `IN (:name)`. */
  readonly params?: Readonly<Record<string, unknown>>;
  /** How many rows to skip. */
  readonly offset?: number;
  /** 100 by default. */
  readonly maxResults?: number;
}

export interface QueryResult<Hit> {
  readonly hits: Hit[];
  /** How many rows there are before `offset` and `maxResults`. */
  readonly hitCount: number;
  readonly hitCountExact: boolean;
  /** Whether `maxResults` cut rows off the end. */
  readonly truncated: boolean;
}

export interface ConnectOptions {
  /** The `host:port` of one or more members. The client learns the others from them. */
  readonly servers: readonly string[];
  /** The deadline of a call that gives none, and of connecting. 15,000 by default. */
  readonly timeoutMs?: number;
  /** Hears of trouble that the client works around, such as an unreachable member. `process.emitWarning` by default. */
  readonly onWarning?: (message: string) => void;
}
