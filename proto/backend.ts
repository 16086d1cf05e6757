import type { CacheDefinition, CacheSettings } from './cache-settings.ts';
import type { ByteCache } from './calls/byte-cache.ts';
import type { CallOptions } from './calls/call-options.ts';
import type { ContinuousRequest, ResultBatch } from './continuous.ts';
import type { Control } from './control.ts';
import type { GridEvent, Member } from './events.ts';
import type { Attachment, EventStream, Interest, SyncListener } from './listening.ts';
import type { QueryAnswer, QueryRequest } from './query.ts';
import type { SchemaSet } from './schema/schema-set.ts';
import type { SearchControl } from './search-control.ts';
import type { AccountControl } from './security/accounts.ts';
import type { SievedPage, SieveRequest } from './sieve.ts';
import type { Unsubscribe } from './signal.ts';
import type { TaskControl } from './tasks.ts';
import type { Coordinator } from './transactions/coordinator.ts';

/**
 * The grid in terms of marshalled bytes. A node implements it directly and the client over gRPC. The typed API and
 * every endpoint are written against it, and so behave alike. Methods reject with a `TesseraError`.
 */
export interface Backend {
  /** Cheap, and does not check that the cache exists: its operations do. */
  cache(name: string): ByteCache;
  /** A DELETE that is cut off after it may have begun rejects with `OutcomeUnknownError`. */
  query(cache: string, request: QueryRequest, options?: CallOptions): Promise<QueryAnswer>;

  /** In order of name. */
  listCaches(): Promise<CacheDefinition[]>;
  /** With `ifAbsent`, an existing cache is no error unless it contradicts a setting given here. */
  createCache(name: string, settings: CacheSettings, ifAbsent: boolean): Promise<void>;
  /** Resolves to false if there was no such cache. */
  dropCache(name: string): Promise<boolean>;

  readonly transactions: Coordinator;
  readonly control: Control;
  readonly search: SearchControl;
  readonly tasks: TaskControl;
  readonly accounts: AccountControl;

  /** The schemas at hand, which may lack recent ones. On an `UnknownTypeError`, refresh them and try once more. */
  readonly schemas: SchemaSet;
  refreshSchemas(): Promise<SchemaSet>;
  /** Refuses a faulty text, and without `force` one that is incompatible with the text in force. */
  registerSchema(name: string, text: string, force?: boolean): Promise<void>;
  /** Resolves to false if there was no such schema. */
  removeSchema(name: string): Promise<boolean>;

  /** The members that the cluster has agreed are up. */
  members(): Promise<Member[]>;
  /** Resolves once events are flowing. */
  watch(listener: (event: GridEvent) => void): Promise<Unsubscribe>;

  /** Subscribes to a cache's entry events. Resolves once no later write can be missed. */
  listen(cache: string, interest: Interest): Promise<EventStream>;
  /** Likewise for a listener that calls wait for. Only a node has this. */
  attach?(cache: string, interest: Interest, listener: SyncListener): Promise<Attachment>;
  /** One page of an iteration, through named functions. */
  sieve(request: SieveRequest, options?: CallOptions): Promise<SievedPage>;
  /** Streams a query's answer, and then the changes to it. */
  continuousQuery(cache: string, request: ContinuousRequest): Promise<EventStream<ResultBatch>>;
}
