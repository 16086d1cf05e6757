export const NO_SLOT = -1;

const PAGE_BITS = 10;
const PAGE_SLOTS = 1 << PAGE_BITS;

const Column = { previous: 0, next: 1, shard: 2, node: 3 } as const;
const COLUMNS = 4;
/** In place of the previous slot. */
const UNLISTED = -2;

/** A node of a shard. */
export interface Place {
  readonly shard: number;
  readonly node: number;
}

/**
 * Doubly linked lists of the slots that have equal vectors. Only the first slot of a list knows the place of the
 * vector, so a list of any length moves at once. Kept in pages, so that growing copies nothing.
 */
export class SlotLists {
  readonly #pages = new Map<number, Int32Array>();

  get bytes(): number {
    return this.#pages.size * PAGE_SLOTS * COLUMNS * Int32Array.BYTES_PER_ELEMENT;
  }

  has(slot: number): boolean {
    return this.#get(slot, Column.previous) !== UNLISTED;
  }

  next(slot: number): number {
    return this.#get(slot, Column.next);
  }

  /** Puts the slot before the first of a list, which may be `NO_SLOT`. It has yet to be given a place. */
  prepend(slot: number, first: number): void {
    this.#set(slot, Column.previous, NO_SLOT);
    this.#set(slot, Column.next, first);
    if (first !== NO_SLOT) this.#set(first, Column.previous, slot);
  }

  setPlace(first: number, shard: number, node: number): void {
    this.#set(first, Column.shard, shard);
    this.#set(first, Column.node, node);
  }

  /** If the slot was the first of its list, returns the place, which `next(slot)` has yet to be given. */
  unlink(slot: number): Place | undefined {
    const previous = this.#get(slot, Column.previous);
    const next = this.next(slot);
    this.#set(slot, Column.previous, UNLISTED);
    if (next !== NO_SLOT) this.#set(next, Column.previous, previous);
    if (previous === NO_SLOT) return { shard: this.#get(slot, Column.shard), node: this.#get(slot, Column.node) };
    this.#set(previous, Column.next, next);
    return undefined;
  }

  clear(): void {
    this.#pages.clear();
  }

  #get(slot: number, column: number): number {
    return this.#pages.get(slot >>> PAGE_BITS)?.[(slot % PAGE_SLOTS) * COLUMNS + column] ?? UNLISTED;
  }

  #set(slot: number, column: number, value: number): void {
    let page = this.#pages.get(slot >>> PAGE_BITS);
    if (page === undefined) {
      page = new Int32Array(PAGE_SLOTS * COLUMNS).fill(UNLISTED);
      this.#pages.set(slot >>> PAGE_BITS, page);
    }
    page[(slot % PAGE_SLOTS) * COLUMNS + column] = value;
  }
}
