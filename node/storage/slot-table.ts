import type { Slabs, Slot } from './slabs.ts';

export const NO_SLOT = -1 as Slot;

const MAX_LOAD = 0.85;
const MIN_LOAD = 0.2;
const LOAD_AFTER_RESIZE = 0.6;
const MIN_CAPACITY = 4;
/** Buckets past the last home, for runs that spill over the end. The very last one stays empty, and stops every loop. */
const TAIL = 4;

/**
 * Finds slots by key: linear probing, with the buckets kept in order of hash.
 *
 * The order makes a miss stop early and a resize a single pass. It also makes a hash a cursor for scans, which stays
 * valid through any change to the table, and on any node that hashes with the same seed.
 */
export class SlotTable {
  size = 0;
  readonly #slabs: Slabs;
  /** Pairs of hash and slot + 1. An empty bucket has 0 for the latter. */
  #buckets = new Int32Array(2 * (MIN_CAPACITY + TAIL));
  #capacity = MIN_CAPACITY;

  constructor(slabs: Slabs) {
    this.#slabs = slabs;
  }

  find(hash: number, key: Uint8Array): Slot {
    const buckets = this.#buckets;
    for (let at = this.#seek(hash); buckets[at + 1] !== 0 && buckets[at] === hash; at += 2) {
      const slot = (buckets[at + 1]! - 1) as Slot;
      if (this.#slabs.hasKey(slot, key)) return slot;
    }
    return NO_SLOT;
  }

  /** The slot's key must not be in the table. */
  insert(hash: number, slot: Slot): void {
    if (++this.size > this.#capacity * MAX_LOAD) this.#resize(this.size);
    const buckets = this.#buckets;
    const at = this.#seek(hash);
    let end = at;
    while (buckets[end + 1] !== 0) end += 2;
    for (let i = end + 1; i > at + 1; i--) buckets[i] = buckets[i - 2]!;
    buckets[at] = hash;
    buckets[at + 1] = slot + 1;
    this.#keepSentinel(end);
  }

  /** The slot must be in the table. */
  remove(hash: number, slot: Slot): void {
    const buckets = this.#buckets;
    let at = this.#seek(hash);
    while (buckets[at + 1] !== slot + 1) at += 2;
    for (; buckets[at + 3] !== 0 && this.#home(buckets[at + 2]!) <= at; at += 2) {
      buckets[at] = buckets[at + 2]!;
      buckets[at + 1] = buckets[at + 3]!;
    }
    buckets[at + 1] = 0;
    if (--this.size < this.#capacity * MIN_LOAD && this.#capacity > MIN_CAPACITY) this.#resize(this.size);
  }

  /** Makes room ahead. Without it, entries that arrive in order of hash would pile up at the start of a small table. */
  reserve(entries: number): void {
    if (entries > this.#capacity * MAX_LOAD) this.#resize(entries);
  }

  /**
   * Visits slots in order of hash from `cursor` on, until `visit` returns false. Returns the cursor to go on from, or
   * 0 at the end. `visit` must not change the table.
   */
  scan(cursor: number, visit: (slot: Slot) => boolean): number {
    const buckets = this.#buckets;
    // A cursor cannot stand between two equal hashes, so we stop only where the hash changes.
    let stopAfter = -1;
    for (let at = this.#seek(cursor); at < buckets.length; at += 2) {
      if (buckets[at + 1] === 0) continue;
      const hash = buckets[at]!;
      if (stopAfter >= 0 && hash !== stopAfter) return hash;
      if (!visit((buckets[at + 1]! - 1) as Slot)) stopAfter = hash;
    }
    return 0;
  }

  #home(hash: number): number {
    return 2 * ((hash * 2 ** -31 * this.#capacity) | 0);
  }

  /** The first bucket that is empty or holds this hash or a greater one. */
  #seek(hash: number): number {
    const buckets = this.#buckets;
    let at = this.#home(hash);
    while (buckets[at + 1] !== 0 && buckets[at]! < hash) at += 2;
    return at;
  }

  #resize(entries: number): void {
    const old = this.#buckets;
    this.#capacity = Math.max(MIN_CAPACITY, Math.ceil(entries / LOAD_AFTER_RESIZE));
    this.#buckets = new Int32Array(2 * (this.#capacity + TAIL + (this.#capacity >>> 6)));
    let to = -2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      to = Math.max(to + 2, this.#home(old[from]!));
      this.#buckets[to] = old[from]!;
      this.#buckets[to + 1] = old[from + 1]!;
      this.#keepSentinel(to);
    }
  }

  #keepSentinel(filled: number): void {
    const { length } = this.#buckets;
    if (filled < length - 2) return;
    const longer = new Int32Array(2 * length - 2 * this.#capacity);
    longer.set(this.#buckets);
    this.#buckets = longer;
  }
}
