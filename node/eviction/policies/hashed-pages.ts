export const PAGE_WORDS = 2048;

/** A small table never shrinks: a batch of arrivals would otherwise have it grow and forget over and over. */
const SLACK_PAGES = 16;

/**
 * Memory for a table of hints about keys, which grows and shrinks a page at a time by linear hashing.
 *
 * A page splits by being copied, so each key still finds what was recorded about it. Shrinking forgets.
 */
export class HashedPages {
  readonly #pages = [new Int32Array(PAGE_WORDS)];
  /** One less than the least power of two that can number the pages. */
  #mask = 0;

  get count(): number {
    return this.#pages.length;
  }

  at(index: number): Int32Array {
    return this.#pages[index]!;
  }

  /** Uses the low bits of the hash. Places within the page come from `scramble`. */
  pageOf(hash: number): Int32Array {
    const index = hash & this.#mask;
    return this.#pages[index < this.#pages.length ? index : index & (this.#mask >>> 1)]!;
  }

  /** Moves at most one page towards holding `words`. */
  approach(words: number): void {
    const count = this.#pages.length;
    if (count * PAGE_WORDS < words) {
      if (count > this.#mask) this.#mask = 2 * this.#mask + 1;
      this.#pages.push(this.#pages[count & (this.#mask >>> 1)]!.slice());
    } else if ((count - SLACK_PAGES) * PAGE_WORDS > 2 * words) {
      this.#pages.pop();
      if (count - 2 === this.#mask >>> 1) this.#mask >>>= 1;
    }
  }
}

/** 32 bits that differ among the keys of one page, though their hashes end alike. */
export function scramble(hash: number): number {
  const product = Math.imul(hash ^ (hash >>> 15), 0x9e3779b1);
  return product ^ (product >>> 16);
}
