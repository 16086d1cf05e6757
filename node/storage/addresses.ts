const CHUNK_BITS = 12;
export const CHUNK_SLOTS = 1 << CHUNK_BITS;
const CHUNK_MASK = CHUNK_SLOTS - 1;

// An offset is a multiple of 8 within a page of 256 KiB, which leaves the rest of its word for a tag.
const ALIGNMENT_BITS = 3;
const OFFSET_BITS = 15;
const OFFSET_MASK = (1 << OFFSET_BITS) - 1;

/** Pages are told apart by their last bits, which is enough to put most slots in order. */
const PAGE_BUCKETS = 256;

/** Says whose entry a slot holds. */
export type Tag = number;
export const NO_TAG: Tag = 0;
export const TAGS = 2 ** (32 - OFFSET_BITS);

/**
 * Hands out slots, and keeps the page, offset and tag of each, in chunks so that growth copies nothing.
 *
 * A slot is taken from the lowest chunk that has one. So once a node has shrunk, its entries gather there as they are
 * replaced, and the higher chunks are given back: here, and in every other column that is addressed by slot.
 */
export class Addresses {
  /** Each is told of every slot that is taken. */
  readonly watchers = new Set<{ taken(slot: number): void }>();
  /** Two words a slot: its page, and its tag and offset. In place of a page, a free slot holds the next of its chunk. */
  readonly #chunks: (Int32Array | undefined)[] = [];
  readonly #used: number[] = [];
  readonly #firstFree: number[] = [];
  /** Every chunk below this one is full. */
  #lowestOpen = 0;
  /** The chunk that was emptied last. It is kept, in case its only slot comes and goes. */
  #spare = -1;

  get bytes(): number {
    return this.#chunks.reduce((sum, chunk) => sum + (chunk?.byteLength ?? 0), 0);
  }

  /** Every slot in use is below this. */
  get end(): number {
    return (this.#chunks.findLastIndex((chunk) => chunk !== undefined) + 1) << CHUNK_BITS;
  }

  pageOf(slot: number): number {
    return this.#chunks[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK)]!;
  }

  offsetOf(slot: number): number {
    return (this.#chunks[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK) + 1]! & OFFSET_MASK) << ALIGNMENT_BITS;
  }

  /** Of any slot below `end`. A free one has `NO_TAG`. */
  tagOf(slot: number): Tag {
    const chunk = this.#chunks[slot >>> CHUNK_BITS];
    return chunk === undefined ? NO_TAG : chunk[2 * (slot & CHUNK_MASK) + 1]! >>> OFFSET_BITS;
  }

  /**
   * Lists page by page the slots of the chunk that begins at `first`, if `wanted` is not 0 at their tag. Returns how
   * many there are.
   */
  listByPage(first: number, wanted: Uint8Array, into: Int32Array): number {
    const chunk = this.#chunks[first >>> CHUNK_BITS];
    if (chunk === undefined) return 0;
    // A counting sort. Shifted by one, the counts add up to where each bucket starts.
    const starts = new Int32Array(PAGE_BUCKETS + 1);
    sweepChunk(chunk, first, wanted, starts.subarray(1), undefined);
    for (let bucket = 1; bucket <= PAGE_BUCKETS; bucket++) starts[bucket]! += starts[bucket - 1]!;
    sweepChunk(chunk, first, wanted, starts, into);
    return starts[PAGE_BUCKETS]!;
  }

  set(slot: number, page: number, offset: number): void {
    const chunk = this.#chunks[slot >>> CHUNK_BITS]!;
    const at = 2 * (slot & CHUNK_MASK);
    chunk[at] = page;
    chunk[at + 1] = (chunk[at + 1]! & ~OFFSET_MASK) | (offset >>> ALIGNMENT_BITS);
  }

  take(tag: Tag): number {
    while (this.#used[this.#lowestOpen] === CHUNK_SLOTS) this.#lowestOpen++;
    const index = this.#lowestOpen;
    if (this.#chunks[index] === undefined) this.#allocate(index);
    const slot = this.#firstFree[index]!;
    this.#firstFree[index] = this.pageOf(slot);
    this.#retag(slot, tag);
    this.#used[index]!++;
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.taken(slot);
    return slot;
  }

  free(slot: number): void {
    const index = slot >>> CHUNK_BITS;
    this.set(slot, this.#firstFree[index]!, 0);
    this.#retag(slot, NO_TAG);
    this.#firstFree[index] = slot;
    this.#lowestOpen = Math.min(this.#lowestOpen, index);
    if (--this.#used[index]! > 0 || index === this.#spare) return;
    if (this.#spare >= 0 && this.#used[this.#spare] === 0) this.#chunks[this.#spare] = undefined;
    this.#spare = index;
  }

  #retag(slot: number, tag: Tag): void {
    this.#chunks[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK) + 1] = tag << OFFSET_BITS;
  }

  #allocate(index: number): void {
    const first = index << CHUNK_BITS;
    this.#chunks[index] = new Int32Array(2 * CHUNK_SLOTS);
    this.#used[index] = 0;
    this.#firstFree[index] = first;
    for (let slot = first; slot < first + CHUNK_SLOTS; slot++) this.set(slot, slot + 1, 0);
  }
}

/** Moves each bucket's place on by its wanted slots, and writes those `into` the list if there is one. */
function sweepChunk(
  chunk: Int32Array,
  first: number,
  wanted: Uint8Array,
  places: Int32Array,
  into: Int32Array | undefined,
): void {
  for (let index = 0; index < CHUNK_SLOTS; index++) {
    const tag = chunk[2 * index + 1]! >>> OFFSET_BITS;
    if (tag >= wanted.length || wanted[tag] === 0) continue;
    const place = places[chunk[2 * index]! & (PAGE_BUCKETS - 1)]!++;
    if (into !== undefined) into[place] = first + index;
  }
}
