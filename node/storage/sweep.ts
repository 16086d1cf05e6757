import { type Addresses, NO_TAG } from './addresses.ts';
import type { SegmentEntries } from './segment-entries.ts';
import type { Slot } from './slabs.ts';

/** Passing over this many slots of others costs about as much as finding one entry through its hash table. */
const SLOTS_PER_ENTRY = 64;

/**
 * Goes through the entries of many segments in the order of their slots. That is roughly the order in memory, so it is
 * several times quicker than going through their hash tables. An entry that is there throughout comes exactly once.
 */
export class Sweep {
  readonly #addresses: Addresses;
  readonly #byTag: (SegmentEntries | undefined)[];
  readonly #end: number;
  /** A bit for each slot ahead that has been taken since it began. One may hold a key that it has met in another. */
  #newcomers: Int32Array | undefined;
  #next = 0;

  /** Undefined if their hash tables are the better way. It has to be closed. */
  static over(segments: readonly SegmentEntries[]): Sweep | undefined {
    const filled = segments.filter(({ size }) => size > 0);
    if (filled.length === 0 || filled.some(({ tag }) => tag === NO_TAG)) return undefined;
    const { addresses } = filled[0]!.slabs;
    const entries = filled.reduce((sum, { size }) => sum + size, 0);
    return entries * SLOTS_PER_ENTRY < addresses.end ? undefined : new Sweep(addresses, filled);
  }

  private constructor(addresses: Addresses, segments: readonly SegmentEntries[]) {
    this.#addresses = addresses;
    this.#end = addresses.end;
    this.#byTag = new Array(1 + Math.max(...segments.map(({ tag }) => tag))).fill(undefined);
    for (const entries of segments) this.#byTag[entries.tag] = entries;
    addresses.watchers.add(this);
  }

  get done(): boolean {
    return this.#next === this.#end;
  }

  /** Goes on until `visit` returns false, and for no more than so many slots. `visit` must change no entry. */
  advance(slots: number, visit: (entries: SegmentEntries, slot: Slot) => boolean): void {
    const addresses = this.#addresses;
    const byTag = this.#byTag;
    const newcomers = this.#newcomers;
    const end = Math.min(this.#next + slots, this.#end);
    let slot = this.#next;
    for (let more = true; more && slot < end; slot++) {
      const tag = addresses.tagOf(slot);
      const entries = tag < byTag.length ? byTag[tag] : undefined;
      // A segment that has been cleared has given up its tag.
      if (entries?.tag !== tag) continue;
      if (newcomers === undefined || (newcomers[slot >>> 5]! & (1 << slot)) === 0) more = visit(entries, slot as Slot);
    }
    this.#next = slot;
  }

  taken(slot: number): void {
    if (slot < this.#next || slot >= this.#end) return;
    this.#newcomers ??= new Int32Array((this.#end + 31) >>> 5);
    this.#newcomers[slot >>> 5]! |= 1 << slot;
  }

  close(): void {
    this.#addresses.watchers.delete(this);
  }
}
