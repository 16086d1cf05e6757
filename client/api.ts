/// <reference lib="esnext.disposable" preserve="true" />

import type { CacheSettings } from '../proto/cache-settings.ts';
import type { GridEvents, Member } from '../proto/events.ts';
import type { TypeMarshaller } from '../proto/values/type-marshaller.ts';
import type { Roles, Users } from './accounts/account-api.ts';
import type { BackupOptions, BackupSummary, RestoreOptions, RestoreSummary } from './backup/backup-api.ts';
import type { Cache, Formats } from './cache-api.ts';
import type { Counters } from './counters/counter-api.ts';
import type { MessageClass } from './entities/entity-api.ts';
import type { NearCacheOptions } from './events/listener-api.ts';
import type { AuthOptions } from './login/auth-api.ts';
import type { Tasks } from './tasks/task-api.ts';
import type { Transactions } from './transactions/transaction-api.ts';
import type { Tree } from './tree/tree-api.ts';

/** A data grid, reached over the network by `connect` or embedded by `startNode`. */
export interface Grid extends Transactions, Tasks, Counters, AsyncDisposable {
  readonly schemas: Schemas;
  readonly users: Users;
  readonly roles: Roles;

  /**
   * Rejects with `CacheNotFoundError` if there is no such cache, unless it is to be created on first access. Each of the
   * options overrules what `connect` was told for this name.
   */
  getCache<K = unknown, V = unknown>(name: string, options?: CacheOptions): Promise<Cache<K, V>>;
  /** Rejects with `CacheExistsError` if the name is taken. */
  createCache<K = unknown, V = unknown>(name: string, settings?: CacheSettings): Promise<Cache<K, V>>;
  /** Rejects with `CacheExistsError` only if the cache exists and contradicts a setting given here. */
  getOrCreateCache<K = unknown, V = unknown>(name: string, settings?: CacheSettings): Promise<Cache<K, V>>;
  /** Removes a cache and its entries. Resolves to false if there was none. */
  dropCache(name: string): Promise<boolean>;
  cacheNames(): Promise<string[]>;
  /** A tree whose nodes keep their data in that cache. Its structure goes in the cache `NAME.tree`, which this creates. */
  getTree<Data extends object = Record<string, unknown>>(name: string): Promise<Tree<Data>>;

  /** The members that the cluster has agreed are up. */
  members(): Promise<Member[]>;
  /** Reports cluster events as one node sees them: the embedded one, or one that the client is connected to. */
  on<Name extends keyof GridEvents>(event: Name, listener: (detail: GridEvents[Name]) => void): Promise<Subscription>;
  /** Attaches an instance of a `@Listener` class whose methods hear only grid events. */
  addListener(listener: object): Promise<Subscription>;

  /** Saves schemas, caches and entries to a file on this machine, while the cluster goes on serving. */
  backup(path: string, options?: BackupOptions): Promise<BackupSummary>;
  /** Adds a backup to this cluster, whatever its size. The whole file is checked before anything changes. */
  restore(path: string, options?: RestoreOptions): Promise<RestoreSummary>;
  /**
   * Has every member finish its writes and stop, without moving any data, so that the cluster can start again from its
   * stores. It resolves once that is agreed. Then `close` an embedded grid to wait for its own node.
   */
  shutdown(): Promise<void>;

  /** Lets the calls under way finish, then disconnects. An embedded node first hands its data to the others. */
  close(): Promise<void>;
}

/** A grid that is reached over the network. */
export interface RemoteGrid extends Grid {
  /** The cluster in use: a name among `clusters`, or `'default'` for that of `servers`. */
  readonly cluster: string;
  /**
   * Sends all further calls to that cluster, once the writes under way have had a second to finish. If none of its
   * servers answers, rejects with `NotAppliedError` and stays where it is.
   */
  switchToCluster(name: string): Promise<void>;
}

/** How this program uses a cache. Other users of the cache are not affected. */
export interface CacheOptions {
  /** Makes `getCache` create the cache with these settings if there is none. One that exists is taken as it is. */
  readonly create?: CacheSettings;
  /** As for `Cache#withFormat`. */
  readonly format?: Formats;
  /** Counts and times calls for `Cache#clientStatistics`. */
  readonly statistics?: boolean;
}

export interface Subscription extends Disposable {
  close(): void;
}

export interface RegisterSchemaOptions {
  /** Allows an incompatible change. Entries that were written before it may then be misread, or unreadable. */
  readonly force?: boolean;
}

/** The cluster's Protobuf schemas. A message type must be registered before it is stored or queried. */
export interface Schemas {
  /**
   * Adds or replaces the schema with that file name, such as `books.proto`. Rejects with `InvalidSchemaError` if it is
   * faulty, or changes a type so that stored entries could be misread.
   */
  register(name: string, text: string, options?: RegisterSchemaOptions): Promise<void>;
  /**
   * Registers the schema of these `@Message` classes under that file name, and has this grid store their instances and
   * give instances back. The classes that they refer to are included, or imported if another file declares them.
   */
  registerClasses(name: string, classes: readonly MessageClass[], options?: RegisterSchemaOptions): Promise<void>;
  /** Has this grid store the instances of a class as messages, and give instances back. Other clients are not affected. */
  use<T extends object, Fields = Record<string, unknown>>(marshaller: TypeMarshaller<T, Fields>): void;
  /** The schema's text, or undefined. */
  get(name: string): Promise<string | undefined>;
  /** Resolves to false if there was no such schema. */
  remove(name: string): Promise<boolean>;
  names(): Promise<string[]>;
  /** The full names of the message types that the schemas define. */
  types(): Promise<string[]>;
}

export interface ConnectOptions {
  /** The `host:port` of one or more members. The client learns the others from them. */
  readonly servers: readonly string[];
  /** Encrypts every connection, and checks each member's certificate. `true` trusts the CAs that Node trusts. */
  readonly tls?: boolean | TlsOptions;
  /** Credentials, for a cluster that asks for a login. */
  readonly auth?: AuthOptions;
  /** The deadline of a call that gives none, and of connecting. 15,000 by default. */
  readonly timeoutMs?: number;
  /** Hears of trouble that the client works around, such as an unreachable member, and of listeners that fail. `process.emitWarning` by default. */
  readonly onWarning?: (message: string) => void;
  /** `hash-aware` by default. */
  readonly routing?: RoutingMode;
  /** Round robin by default. */
  readonly balancer?: Balancer;
  /** The servers of other clusters, by name. When no server of the one in use answers, the client moves to the next. */
  readonly clusters?: Readonly<Record<string, readonly string[]>>;
  /** How long the client goes without any server before it tries the other `clusters`. 2,000 by default. */
  readonly failoverAfterMs?: number;
  /** By cache name, in which `*` stands for any text. Of those that match, only the most specific applies. */
  readonly caches?: Readonly<Record<string, CacheOptions & { readonly nearCache?: NearCacheOptions }>>;
}

/** Certificates and keys are the contents of their files, and not paths. */
export interface TlsOptions {
  /** The CAs to trust, in PEM, in place of Node's. */
  readonly ca?: string | Uint8Array;
  /** This client's certificate and any intermediates, in PEM. */
  readonly cert?: string | Uint8Array;
  /** Its private key, unless `cert` holds that too. */
  readonly key?: string | Uint8Array;
  /** Both in PKCS#12, in place of `cert` and `key`. */
  readonly pfx?: Uint8Array;
  /** Opens `key` or `pfx`. */
  readonly passphrase?: string;
  /** The name that every member's certificate must carry. By default, the host that it is dialled at. */
  readonly servername?: string;
}

/**
 * Where calls go. `hash-aware` sends each key to its owner. `topology-aware` balances calls over all members, and
 * `basic` over the given servers alone; the node that gets a call forwards it to the owner.
 */
export type RoutingMode = 'basic' | 'topology-aware' | 'hash-aware';

/**
 * Returns one of `servers`, the addresses that answer just now, for an operation that is not sent to its owner. If it
 * throws or returns anything else, the client warns once and uses round robin for that operation.
 */
export type Balancer = (servers: readonly string[], cache: string) => string;
