import { HashedPages, PAGE_WORDS, scramble } from './hashed-pages.ts';

// A key has one counter in each of the four rows of one block, which is the size of a cache line.
const ROWS = 4;
const ROW_WORDS = 4;
const BLOCK_WORDS = ROWS * ROW_WORDS;
/** Enough to choose one of a row's 32 counters. */
const BITS_PER_ROW = 5;
const MAX_COUNT = 15;

/** Sixteen counters. */
const WORDS_PER_ENTRY = 2;
/** Counts are halved after this many increments for each entry of the cache. */
const PERIOD_PER_ENTRY = 10;
/** While counts are being halved, one page is done in this many increments. */
const AGING_PACE = 16;

function blockOf(bits: number): number {
  return ((bits >>> (ROWS * BITS_PER_ROW)) * BLOCK_WORDS) & (PAGE_WORDS - 1);
}

/** Estimates how often each key was used of late: a count-min sketch of 4-bit counters that are halved as time passes. */
export class FrequencySketch {
  readonly #pages = new HashedPages();
  #period = PERIOD_PER_ENTRY;
  #increments = 0;
  #pagesToHalve = 0;

  /** To be called whenever the cache gains or loses an entry. */
  fit(entries: number): void {
    this.#pages.approach(entries * WORDS_PER_ENTRY);
    this.#period = Math.max(entries * PERIOD_PER_ENTRY, 2 * AGING_PACE);
  }

  frequency(hash: number): number {
    const page = this.#pages.pageOf(hash);
    let bits = scramble(hash);
    let least = MAX_COUNT;
    for (let row = blockOf(bits), end = row + BLOCK_WORDS; row < end; row += ROW_WORDS, bits >>>= BITS_PER_ROW) {
      least = Math.min(least, (page[row + (bits & 3)]! >>> (bits & 0b11100)) & MAX_COUNT);
    }
    return least;
  }

  increment(hash: number): void {
    const least = this.frequency(hash);
    if (least === MAX_COUNT) return;
    const page = this.#pages.pageOf(hash);
    let bits = scramble(hash);
    // Conservative update: a counter above the least is inflated by other keys already.
    for (let row = blockOf(bits), end = row + BLOCK_WORDS; row < end; row += ROW_WORDS, bits >>>= BITS_PER_ROW) {
      const at = row + (bits & 3);
      const shift = bits & 0b11100;
      if (((page[at]! >>> shift) & MAX_COUNT) === least) page[at]! += 1 << shift;
    }
    if (++this.#increments % AGING_PACE === 0) this.#age();
  }

  #age(): void {
    if (this.#pagesToHalve === 0) {
      if (this.#increments < this.#period) return;
      this.#increments >>>= 1;
      this.#pagesToHalve = this.#pages.count;
    }
    this.#pagesToHalve = Math.min(this.#pagesToHalve, this.#pages.count) - 1;
    const page = this.#pages.at(this.#pagesToHalve);
    for (let at = 0; at < PAGE_WORDS; at++) page[at] = (page[at]! >>> 1) & 0x77777777;
  }
}
