/// <reference lib="esnext.disposable" preserve="true" />
import type { TesseraError } from '../../proto/errors.ts';
import type { EntryEventType, Gap } from '../../proto/listening.ts';
import type { Size } from '../../proto/units.ts';
import type { BuiltQuery } from '../query-api.ts';

/** Something that has happened to an entry, or in the phase `before` is about to. */
export interface EntryEvent<K = unknown, V = unknown, Type extends EntryEventType = EntryEventType> {
  readonly type: Type;
  readonly cache: string;
  readonly key: K;
  /** Undefined for an entry that has gone or left memory. */
  readonly value: V | undefined;
  /** The value that was replaced, has gone or has left memory. */
  readonly previous: V | undefined;
  /** The entry's new version, or the one that has gone. 0 for a change that is not committed yet. */
  readonly version: number;
  /** It is part of the state that `includeCurrentState` asks for, and no news. */
  readonly initial: boolean;
  /** The id of the transaction that makes the change. Undefined for any other, and in the phase `before`. */
  readonly transaction: string | undefined;
}

/** Stands in for events that a listener will never get. To be sure of these segments' entries, read them again. */
export interface GapEvent extends Gap {
  readonly cache: string;
}

/** A transaction of this grid has read or written its first key of the cache. Each attempt is a transaction of its own. */
export interface TransactionRegisteredEvent {
  readonly type: 'transactionRegistered';
  readonly cache: string;
  /** Its id, as in `TransactionAttempt`. */
  readonly transaction: string;
}

/** A transaction of this grid that the cache took part in has ended. */
export interface TransactionCompletedEvent {
  readonly type: 'transactionCompleted';
  readonly cache: string;
  readonly transaction: string;
  /** Whether it is known to have committed. */
  readonly successful: boolean;
  /** After `unknown`, whatever it did commit comes as entry events. */
  readonly outcome: 'committed' | 'rolledBack' | 'unknown';
}

export type CacheEventType = EntryEventType | 'gap' | 'transactionRegistered' | 'transactionCompleted';

/** What a listener of these types of event is given. */
export type CacheEvent<K = unknown, V = unknown, Type extends CacheEventType = CacheEventType> =
  | (Type extends EntryEventType ? EntryEvent<K, V, Type> : never)
  | Extract<GapEvent | TransactionRegisteredEvent | TransactionCompletedEvent, { type: Type }>;

export type Params = Readonly<Record<string, unknown>>;

/** Runs on the node. An event has to pass every part that is given. */
export interface EventFilter<K = unknown> {
  /** Matches string keys that begin with it. */
  readonly keyPrefix?: string;
  readonly keys?: Iterable<K>;
  /** Ickle with only `FROM` and `WHERE`. It tests the value, or the previous value of an entry that has gone. */
  readonly query?: string | BuiltQuery;
  /** A filter that the nodes were given with `defineFilter`. */
  readonly name?: string;
  /** For the query and for the named filter. */
  readonly params?: Params;
}

/** Which events to hear of, and how much of each. */
export interface EventOptions<K = unknown, V = unknown> {
  /**
   * `cluster`, the default, hears each change once, wherever it is made. On an embedded node, `local` hears of all of
   * that node's copies, and `primary` of the segments that it leads. Only those two have `visited`, `activated` and
   * `passivated`.
   */
  readonly scope?: 'cluster' | 'local' | 'primary';
  /** Reports each present entry as `created`, before any other event of its key. */
  readonly includeCurrentState?: boolean;
  /** `all` by default. `value` leaves out the previous value, and `key` both. */
  readonly payload?: 'all' | 'value' | 'key';
  /** A function only on an embedded node. */
  readonly filter?: EventFilter<K> | ((event: EntryEvent<K, V>) => boolean);
  /** One that the nodes were given with `defineConverter`. Its result is the event's value, and there is no previous one. */
  readonly converter?: { readonly name: string; readonly params?: Params };
}

export interface ListenerOptions<K = unknown, V = unknown> extends EventOptions<K, V> {
  /** For how many keys an asynchronous listener's promises may be pending at once. 1 by default. */
  readonly concurrency?: number;
  /**
   * On an embedded node: the call that caused an event, wherever it was made, returns only when the listener and its
   * promise are done. The listener is called in order, but without waiting for its earlier promises.
   */
  readonly sync?: boolean;
  /** How long a call waits for a synchronous listener. 5,000 by default. */
  readonly syncTimeoutMs?: number;
  /**
   * `before`, on an embedded node, calls the listener ahead of each change that this node decides on. Throwing vetoes a
   * put, a remove or an eviction. A promise is not waited for. It implies `sync`, and by default the scope `local`.
   */
  readonly phase?: 'before' | 'after';
  /**
   * On an embedded node, a listener hears the writes of that grid's own transactions as they are made, even those that
   * are then rolled back. With this it hears them once they are committed, like anyone else's.
   */
  readonly committedOnly?: boolean;
}

/** Closing it stops the listener at once, even if events are waiting. */
export interface CacheSubscription extends Disposable {
  /** Resolves when the listener has had the current state, if it asked for that, or the subscription has ended. */
  readonly caughtUp: Promise<void>;
  /** Resolves to undefined when it or its grid is closed, and otherwise to what ended it, such as a dropped cache. */
  readonly ended: Promise<TesseraError | undefined>;
  close(): void;
}

/** Leaving a `for await` loop closes it. It throws whatever else ends it. */
export interface EventIterator<Event> extends AsyncIterableIterator<Event>, Disposable {
  close(): void;
}

/** The events of one key come in order, and each once. Where that cannot be kept up, a `gap` says so. */
export interface Listenable<K = unknown, V = unknown> {
  /**
   * Resolves once no later write can be missed. A listener that does not hear `gap` has its gaps reported as warnings,
   * and so are its exceptions.
   */
  on<Type extends CacheEventType>(
    events: Type | readonly Type[],
    listener: (event: CacheEvent<K, V, Type>) => unknown,
    options?: ListenerOptions<K, V>,
  ): Promise<CacheSubscription>;
  /** Like `on`, but events are fetched as they are read. Gaps are always among them, and changes come once committed. */
  events<Type extends EntryEventType | 'gap'>(
    events: Type | readonly Type[],
    options?: EventOptions<K, V>,
  ): Promise<EventIterator<CacheEvent<K, V, Type | 'gap'>>>;
  /** Attaches an instance of a class that is decorated with `@Listener`. It hears no grid event about another cache. */
  addListener(listener: object): Promise<CacheSubscription>;
}

/** Keeps recently read values in the client. It needs `maxCount`, `maxBytes` or both. */
export interface NearCacheOptions {
  readonly maxCount?: number;
  /** Counts marshalled keys and values, and about 200 bytes for each entry. */
  readonly maxBytes?: Size;
  /** A read never gives a value that was replaced or removed longer ago than this. 2,000 by default, and at least 200. */
  readonly maxStalenessMs?: number;
}
