import type { TesseraError } from '../../proto/errors.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { SegmentEntries } from './segment-entries.ts';
import type { Slot } from './slabs.ts';

/** `rebalance` is a copy arriving on or leaving this node, or being read from its data folder at the start. */
export type Cause = 'write' | 'load' | 'expiry' | 'eviction' | 'invalidation' | 'rebalance';

/** Where a change comes from. */
export interface Origin {
  readonly cause: Cause;
  /** Its index in the segment's log, which is the same on every owner. 0 for what happens to this copy alone. */
  readonly index: number;
  /** The caller asked that no listener be told. */
  readonly quiet: boolean;
  /** The id of the transaction whose commit it is part of. Valid only while the change is being published. */
  readonly transaction?: Uint8Array;
}

export const REBALANCE: Origin = { cause: 'rebalance', index: 0, quiet: true };

/**
 * With a local store, an entry that is evicted keeps its slot, key and times, and only its value leaves memory:
 * that is `unload`, and `reload` is its return.
 */
export type ChangeType = 'put' | 'remove' | 'pin' | 'unload' | 'reload';

/** The byte arrays are valid only while the change is being published. */
export interface Change extends Origin {
  readonly type: ChangeType;
  readonly entries: SegmentEntries;
  /** After a `remove`, it is free already. */
  readonly slot: Slot;
  readonly key: Uint8Array;
  /** For a `put` or a `reload`. */
  readonly value: Uint8Array | undefined;
  /** For a `remove`, the version that went. */
  readonly version: number;
  /** The value that left memory or was replaced, if an observer `wantsPrevious`. */
  readonly previous: Uint8Array | undefined;
  /** The entry's footprint before and after; 0 where it does not exist. */
  readonly bytesBefore: number;
  readonly bytesAfter: number;
}

/** What a primary is about to do, or any owner about to unload. A write may still be lost before it is committed. */
export interface Intent extends Pick<Change, 'entries' | 'cause' | 'quiet' | 'key' | 'value' | 'previous'> {
  readonly type: Exclude<ChangeType, 'pin'> | 'visit';
}

/** Follows one cache on this node. It is called in the middle of a change, and must not itself make one there. */
export interface Observer {
  readonly wantsPrevious?: boolean;
  changed?(change: Change): void;
  /** Every entry of the segment is about to go at once. */
  clearing?(entries: SegmentEntries, origin: Origin): void;
  /** The slot of an entry that went in a `clearing` is about to be freed, which may be many turns later. */
  freeing?(slot: Slot): void;
  /** A caller has read the entry. */
  visited?(entries: SegmentEntries, slot: Slot, quiet: boolean): void;
  /** An error vetoes a caller's put or remove, or an eviction. Against anything else it has no effect. */
  intended?(intent: Intent): TesseraError | undefined;
  /** A call on the segment has its result. If this returns a promise, the caller is answered once that resolves. */
  answering?(entries: SegmentEntries): Promise<void> | undefined;
}

/**
 * Every change to this node's copies of one cache, primary or backup, in the order of each segment's log. Whatever
 * follows the data reads it here. The flags spare the hot path what no observer would look at.
 */
export class ChangeFeed {
  wantsChanges = false;
  wantsPrevious = false;
  wantsIntents = false;
  holdsAnswers = false;
  #observers: readonly Observer[] = [];

  observe(observer: Observer): Unsubscribe {
    this.#set([...this.#observers, observer]);
    return () => this.#set(this.#observers.filter((other) => other !== observer));
  }

  changed(change: Change): void {
    for (const observer of this.#observers) observer.changed?.(change);
  }

  clearing(entries: SegmentEntries, origin: Origin): void {
    for (const observer of this.#observers) observer.clearing?.(entries, origin);
  }

  freeing(slot: Slot): void {
    for (const observer of this.#observers) observer.freeing?.(slot);
  }

  visited(entries: SegmentEntries, slot: Slot, quiet: boolean): void {
    for (const observer of this.#observers) observer.visited?.(entries, slot, quiet);
  }

  /** Returns the first veto. */
  intended(intent: Intent): TesseraError | undefined {
    for (const observer of this.#observers) {
      const veto = observer.intended?.(intent);
      if (veto) return veto;
    }
    return undefined;
  }

  answering(entries: SegmentEntries): Promise<unknown> | undefined {
    const holds = this.#observers.flatMap((observer) => observer.answering?.(entries) ?? []);
    return holds.length === 0 ? undefined : Promise.allSettled(holds);
  }

  #set(observers: readonly Observer[]): void {
    this.#observers = observers;
    this.wantsChanges = observers.some(({ changed }) => changed);
    this.wantsPrevious = observers.some(({ wantsPrevious }) => wantsPrevious);
    this.wantsIntents = observers.some(({ intended }) => intended);
    this.holdsAnswers = observers.some(({ answering }) => answering);
  }
}
