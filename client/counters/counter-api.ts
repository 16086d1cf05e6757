import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { CounterSettings, CounterStorage } from '../../proto/counters/settings.ts';
import type { Gap } from '../../proto/listening.ts';
import type { CacheSubscription } from '../events/listener-api.ts';

/** A 64-bit integer. It is given as a safe integer or a bigint, and comes back as a number wherever that is exact. */
export type CounterValue = number | bigint;

/** The part of a grid that has counters. */
export interface Counters {
  /** Rejects with `CounterNotFoundError` if there is no such counter. */
  getCounter(name: string): Promise<Counter>;
  /** Rejects with `CounterExistsError` only if the counter exists and contradicts a setting given here. */
  getOrCreateCounter(name: string, settings?: CounterSettings): Promise<Counter>;
  /** Removes a counter and its settings. Resolves to false if there was none. */
  dropCounter(name: string): Promise<boolean>;
  counterNames(): Promise<string[]>;
}

/**
 * An integer shared by the cluster. Each call is linearizable and takes effect at most once. It takes no part in a
 * transaction that it is made in.
 */
export interface Counter {
  readonly name: string;

  get(options?: CallOptions): Promise<CounterValue>;
  /** Resolves to the new value. A sum that would pass a bound stops there, and rejects with `CounterBoundError`. */
  add(delta: CounterValue, options?: CallOptions): Promise<CounterValue>;
  increment(options?: CallOptions): Promise<CounterValue>;
  decrement(options?: CallOptions): Promise<CounterValue>;
  /**
   * Sets `next` if the value is `expected`, and resolves to whether it was. If it was and `next` is out of bounds, it
   * changes nothing and rejects with `CounterBoundError`.
   */
  compareAndSet(expected: CounterValue, next: CounterValue, options?: CallOptions): Promise<boolean>;
  /** Like `compareAndSet`, but resolves to the value that it met. */
  compareAndSwap(expected: CounterValue, next: CounterValue, options?: CallOptions): Promise<CounterValue>;
  /** Like `compareAndSwap`, whatever the value is. */
  getAndSet(next: CounterValue, options?: CallOptions): Promise<CounterValue>;
  /** Goes back to the initial value. */
  reset(options?: CallOptions): Promise<void>;

  /** With the defaults filled in. They can create a like counter. */
  settings(): Promise<CounterSettings & { readonly initialValue: CounterValue; readonly storage: CounterStorage }>;
  /** Resolves once no later change can be missed. Events come in order. Unless it hears `gap`, gaps are warnings. */
  on<Type extends CounterEvent['type']>(
    events: Type | readonly Type[],
    listener: (event: Extract<CounterEvent, { type: Type }>) => unknown,
  ): Promise<CacheSubscription>;
}

/** What has happened to a counter. A `gap` stands in for events that the listener will never get. */
export type CounterEvent = { readonly counter: string } & (
  | { readonly type: 'changed'; readonly previous: CounterValue; readonly value: CounterValue }
  | { readonly type: 'dropped'; readonly previous: CounterValue }
  | { readonly type: 'gap'; readonly reason: Gap['reason'] }
);
