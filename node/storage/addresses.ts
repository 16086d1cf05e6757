const CHUNK_BITS = 12;
const CHUNK_SLOTS = 1 << CHUNK_BITS;
const CHUNK_MASK = CHUNK_SLOTS - 1;

/**
 * Hands out slots, and keeps the page and offset of each, in chunks so that growth copies nothing.
 *
 * A slot is taken from the lowest chunk that has one. So once a node has shrunk, its entries gather there as they are
 * replaced, and the higher chunks are given back: here, and in every other column that is addressed by slot.
 */
export class Addresses {
  /** Pairs of page and offset. In place of its offset, a free slot holds the next free one of its chunk. */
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

  pageOf(slot: number): number {
    return this.#chunks[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK)]!;
  }

  offsetOf(slot: number): number {
    return this.#chunks[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK) + 1]!;
  }

  set(slot: number, page: number, offset: number): void {
    const chunk = this.#chunks[slot >>> CHUNK_BITS]!;
    chunk[2 * (slot & CHUNK_MASK)] = page;
    chunk[2 * (slot & CHUNK_MASK) + 1] = offset;
  }

  take(): number {
    while (this.#used[this.#lowestOpen] === CHUNK_SLOTS) this.#lowestOpen++;
    const index = this.#lowestOpen;
    if (this.#chunks[index] === undefined) this.#allocate(index);
    const slot = this.#firstFree[index]!;
    this.#firstFree[index] = this.offsetOf(slot);
    this.#used[index]!++;
    return slot;
  }

  free(slot: number): void {
    const index = slot >>> CHUNK_BITS;
    this.set(slot, -1, this.#firstFree[index]!);
    this.#firstFree[index] = slot;
    this.#lowestOpen = Math.min(this.#lowestOpen, index);
    if (--this.#used[index]! > 0 || index === this.#spare) return;
    if (this.#spare >= 0 && this.#used[this.#spare] === 0) this.#chunks[this.#spare] = undefined;
    this.#spare = index;
  }

  #allocate(index: number): void {
    const first = index << CHUNK_BITS;
    this.#chunks[index] = new Int32Array(2 * CHUNK_SLOTS);
    this.#used[index] = 0;
    this.#firstFree[index] = first;
    for (let slot = first; slot < first + CHUNK_SLOTS; slot++) this.set(slot, -1, slot + 1);
  }
}
