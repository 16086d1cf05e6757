import type { Accumulator } from './accumulators.ts';
import { LARGE, roundingError } from './exact-sum.ts';

// The words of a group. The sum is in two, as in `ExactSum`, and one is padding.
const COUNT = 0;
const HIGH = 1;
const MIDDLE = 2;
const WORDS = 4;

/** The counts and sums of one aggregate by group, side by side, where they are quicker to add to than in accumulators. */
export class Subtotals {
  #words = new Float64Array(0);

  /** Makes room for the groups with numbers below this. */
  reserve(groups: number): void {
    if (WORDS * groups <= this.#words.length) return;
    const larger = new Float64Array(2 * WORDS * groups);
    larger.set(this.#words);
    this.#words = larger;
  }

  /** Counts one for each of the first `count` of the groups. */
  countAll(groups: Int32Array, count: number): void {
    const words = this.#words;
    for (let i = 0; i < count; i++) words[WORDS * groups[i]! + COUNT]!++;
  }

  uncount(group: number): void {
    this.#words[WORDS * group + COUNT]!--;
  }

  /** Counts and adds each number to its group. It stops at one that it cannot add exactly, and returns where it stopped. */
  addAll(groups: Int32Array, addends: Float64Array, from: number, to: number): number {
    const words = this.#words;
    for (let i = from; i < to; i++) {
      const at = WORDS * groups[i]!;
      const addend = addends[i]!;
      if (!(Math.abs(addend) < LARGE)) return i;
      const before = words[at + HIGH]!;
      const high = before + addend;
      const error = roundingError(before, addend, high);
      if (error !== 0) {
        const middle = words[at + MIDDLE]! + error;
        if (roundingError(words[at + MIDDLE]!, error, middle) !== 0) return i;
        words[at + MIDDLE] = middle;
      }
      words[at + HIGH] = high;
      words[at + COUNT]!++;
    }
    return to;
  }

  /** Hands a group's subtotal over to its accumulator. */
  settle(group: number, accumulator: Accumulator): void {
    const words = this.#words;
    const at = WORDS * group;
    if (at >= words.length) return;
    accumulator.addSubtotal!(words[at + COUNT]!, words[at + HIGH]!, words[at + MIDDLE]!);
    words.fill(0, at, at + WORDS);
  }
}
