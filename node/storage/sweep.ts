import { type Addresses, CHUNK_SLOTS, NO_TAG } from './addresses.ts';
import type { SegmentEntries } from './segment-entries.ts';
import type { Slabs, Slot } from './slabs.ts';
import { BATCH_ROWS, type ValueBatch } from './value-batch.ts';

/** Passing over this many slots of others costs about as much as finding one entry through its hash table. */
const SLOTS_PER_ENTRY = 64;

/**
 * Goes through the entries of many segments in windows of their slots, and through each window page by page. That is
 * roughly the order in memory, which the processor reads ahead in, so it is many times quicker than going through their
 * hash tables. An entry that is there throughout comes exactly once.
 */
export class Sweep {
  readonly #addresses: Addresses;
  readonly #byTag: (SegmentEntries | undefined)[];
  /** Not 0 where `#byTag` has a segment. */
  readonly #tags: Uint8Array;
  readonly #slabs: Slabs;
  readonly #end: number;
  /** A bit for each slot ahead that has been taken since it began. One may hold a key that it has met in another. */
  #newcomers: Int32Array | undefined;
  /** The first slot of the window, and of the next one. */
  #first = 0;
  #next = 0;
  /** The slots of the window that were in use when it was opened. Those from `#at` to `#count` are still to come. */
  readonly #window = new Int32Array(CHUNK_SLOTS);
  #at = 0;
  #count = 0;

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
    this.#tags = new Uint8Array(this.#byTag.length);
    for (const { tag } of segments) this.#tags[tag] = 1;
    this.#slabs = segments[0]!.slabs;
    addresses.watchers.add(this);
  }

  get done(): boolean {
    return this.#next === this.#end && this.#at === this.#count;
  }

  /** Fills the batch with the next entries that have not expired by `wall`, and stops short once it has `maxBytes`. */
  advance(batch: ValueBatch, maxBytes: number, wall: number): void {
    if (this.#at === this.#count) this.#openWindow();
    const window = this.#window;
    const end = Math.min(this.#at + BATCH_ROWS, this.#count);
    let at = this.#at;
    batch.clear();
    while (at < end && batch.bytes < maxBytes) {
      const slot = window[at++] as Slot;
      if (!this.#remains(slot) || !this.#slabs.listValue(slot, batch)) continue;
      if (hasExpired(this.#byTag[this.#addresses.tagOf(slot)]!, slot, wall)) batch.pop();
    }
    this.#at = at;
  }

  /** Where to read a slot of the latest batch, even in a later turn. Undefined once its entry has gone. */
  entriesOf(slot: Slot): SegmentEntries | undefined {
    if (!this.#remains(slot)) return undefined;
    const tag = this.#addresses.tagOf(slot);
    const entries = this.#byTag[tag]!;
    // A segment that has been cleared has given up its tag.
    return entries.tag === tag ? entries : undefined;
  }

  taken(slot: number): void {
    if (slot < this.#first || slot >= this.#end) return;
    this.#newcomers ??= new Int32Array((this.#end + 31) >>> 5);
    this.#newcomers[slot >>> 5]! |= 1 << slot;
  }

  close(): void {
    this.#addresses.watchers.delete(this);
  }

  /** Whether a slot of the window still holds the entry that it held when the sweep began. */
  #remains(slot: Slot): boolean {
    const newcomers = this.#newcomers;
    if (newcomers !== undefined && (newcomers[slot >>> 5]! & (1 << slot)) !== 0) return false;
    return this.#addresses.tagOf(slot) !== NO_TAG;
  }

  #openWindow(): void {
    this.#first = this.#next;
    this.#next += CHUNK_SLOTS;
    this.#at = 0;
    this.#count = this.#addresses.listByPage(this.#first, this.#tags, this.#window);
  }
}

function hasExpired({ times }: SegmentEntries, slot: Slot, wall: number): boolean {
  return times.earliest <= wall && times.expiresAt(slot) <= wall;
}
