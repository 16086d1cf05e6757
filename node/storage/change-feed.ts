import type { Unsubscribe } from '../../proto/signal.ts';
import type { Slot } from './slabs.ts';

/** Whether a committed write made the change, or a segment arriving on or leaving this node. */
export type Cause = 'write' | 'rebalance';

/** The byte arrays are valid only while the change is being published. */
export type Change = { readonly cache: string; readonly segment: number; readonly cause: Cause } & (
  | {
      readonly type: 'put';
      readonly slot: Slot;
      readonly key: Uint8Array;
      readonly value: Uint8Array;
      readonly version: number;
      readonly previous: Uint8Array | undefined;
    }
  | { readonly type: 'remove'; readonly slot: Slot; readonly key: Uint8Array; readonly previous: Uint8Array }
  | { readonly type: 'clear' }
);

/**
 * Every change to this node's copies, primary or backup, in the order of each segment's log. Whatever follows the data
 * reads it here. A subscriber runs just after the change, and must not change the store before it returns.
 */
export class ChangeFeed {
  #subscribers: readonly ((change: Change) => void)[] = [];

  /** Lets the store skip building changes that nobody would read. */
  get followed(): boolean {
    return this.#subscribers.length > 0;
  }

  subscribe(subscriber: (change: Change) => void): Unsubscribe {
    this.#subscribers = [...this.#subscribers, subscriber];
    return () => {
      this.#subscribers = this.#subscribers.filter((other) => other !== subscriber);
    };
  }

  publish(change: Change): void {
    for (const subscriber of this.#subscribers) subscriber(change);
  }
}
