import type { FieldStatistics } from './statistics.ts';

const K1 = 1.2;
const B = 0.75;

/** Scores one term or phrase as Lucene 9 does, but from the exact length of a text. */
export class Bm25 {
  readonly #weight: number;
  /** The frequency that earns half the weight is `#base + #slope × length`. */
  readonly #base: number;
  readonly #slope: number;

  /** Each of `words` lists the alternatives at one position, which count as their most common. */
  constructor(words: readonly (readonly string[])[], statistics: FieldStatistics, boost: number, norms: boolean) {
    const { entries, tokens, frequencies } = statistics;
    let idf = 0;
    for (const terms of words) {
      const holders = Math.max(...terms.map((term) => frequencies.get(term) ?? 0));
      // The counts are not taken at one instant, so they may contradict each other.
      idf += Math.log(1 + (Math.max(entries - holders, 0) + 0.5) / (holders + 0.5));
    }
    const perToken = (K1 * B) / (entries > 0 && tokens > 0 ? tokens / entries : 1);
    this.#weight = boost * idf;
    // Without norms, every text counts as one token long.
    this.#base = K1 * (1 - B) + (norms ? 0 : perToken);
    this.#slope = norms ? perToken : 0;
  }

  /** Whether every match scores more than 0. A boost may be 0, or so near it that scores are rounded to that. */
  get isPositive(): boolean {
    return this.score(1, Number.MAX_SAFE_INTEGER) > 0;
  }

  score(frequency: number, length: number): number {
    return (this.#weight * frequency) / (frequency + this.#base + this.#slope * length);
  }
}
