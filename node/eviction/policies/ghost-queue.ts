import { HashedPages, PAGE_WORDS, scramble } from './hashed-pages.ts';

// A cell holds a hash, inverted so that it is never 0, and the number of its push. A bucket is a cache line of cells.
const CELL_WORDS = 2;
const BUCKET_WORDS = 16;
/** Buckets are half full on average, so few overflow. */
const WORDS_PER_GHOST = 2 * CELL_WORDS;

function bucketOf(hash: number): number {
  return (scramble(hash) * BUCKET_WORDS) & (PAGE_WORDS - 1);
}

/**
 * The hashes of the keys that were evicted last.
 *
 * Nothing is ever dequeued: a ghost has left once enough others have been pushed after it. It leaves early if it is the
 * oldest of a full bucket.
 */
export class GhostQueue {
  readonly #pages = new HashedPages();
  #length = 0;
  /** Wraps around. */
  #pushes = 0;

  /** To be called whenever the cache gains or loses an entry. */
  fit(length: number): void {
    this.#length = length;
    this.#pages.approach(length * WORDS_PER_GHOST);
  }

  push(hash: number): void {
    const page = this.#pages.pageOf(hash);
    const bucket = bucketOf(hash);
    let oldest = bucket;
    for (let cell = bucket; cell < bucket + BUCKET_WORDS; cell += CELL_WORDS) {
      if (page[cell] === 0) {
        oldest = cell;
        break;
      }
      if (this.#age(page, cell) > this.#age(page, oldest)) oldest = cell;
    }
    this.#pushes = (this.#pushes + 1) | 0;
    page[oldest] = ~hash;
    page[oldest + 1] = this.#pushes;
  }

  /** Tells whether the hash was in the queue. */
  delete(hash: number): boolean {
    const page = this.#pages.pageOf(hash);
    const bucket = bucketOf(hash);
    for (let cell = bucket; cell < bucket + BUCKET_WORDS; cell += CELL_WORDS) {
      if (page[cell] !== ~hash) continue;
      page[cell] = 0;
      return this.#age(page, cell) < this.#length;
    }
    return false;
  }

  #age(page: Int32Array, cell: number): number {
    return (this.#pushes - page[cell + 1]!) >>> 0;
  }
}
