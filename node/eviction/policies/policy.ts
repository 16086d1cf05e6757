import type { Slot } from '../../storage/slabs.ts';

export const NO_SLOT = -1 as Slot;

/**
 * Decides the order in which the entries of one cache or region are evicted.
 *
 * A policy is not told its bound, which may be a count, a size, or a changing share of the node's memory. It sizes its
 * parts from what it holds. Victims may be taken just before an `add`, or after a few thousand of them. Every call
 * does a bounded amount of work.
 *
 * A slot belongs to its policy from `add` until `remove`, even while it is a taken victim, and must be removed before
 * it is used for another entry.
 */
export interface Policy {
  /** Entries in line for eviction. Taken victims count neither here nor in `weight`. */
  readonly size: number;
  readonly weight: number;

  /** `hash` has 31 bits, and is the same whenever the key returns. `weight` is 1 under a count, and otherwise bytes. */
  add(slot: Slot, hash: number, weight: number): void;

  /** The entry was read or overwritten. A taken victim stays taken. */
  visit(slot: Slot): void;

  reweigh(slot: Slot, weight: number): void;

  /** The entry is gone. It is remembered as evicted only if it had been taken as a victim. */
  remove(slot: Slot): void;

  /** Takes the next entry to evict out of line, until `remove` or `restore`. `NO_SLOT` if the line is empty. */
  takeVictim(): Slot;

  /**
   * Puts a taken victim back, as if just used. It may be chosen again before some other entries are, so a search for an
   * entry that can be evicted restores the others only when it is over.
   */
  restore(slot: Slot): void;
}
