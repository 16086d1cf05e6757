import type { Accumulator } from './accumulators.ts';
import { LARGE, roundingError } from './exact-sum.ts';

// The words of a group. The last two are as in `ExactSum`.
const COUNT = 0;
const HIGH = 1;
const MIDDLE = 2;
const WORDS = 3;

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

  count(group: number): void {
    this.#words[WORDS * group + COUNT]!++;
  }

  /** Counts the number and adds it, unless the sum would no longer be exact. Returns whether it did. */
  add(group: number, addend: number): boolean {
    const words = this.#words;
    const at = WORDS * group;
    const high = words[at + HIGH]! + addend;
    const error = roundingError(words[at + HIGH]!, addend, high);
    const middle = words[at + MIDDLE]! + error;
    if (!(Math.abs(addend) < LARGE) || roundingError(words[at + MIDDLE]!, error, middle) !== 0) return false;
    words[at + COUNT]!++;
    words[at + HIGH] = high;
    words[at + MIDDLE] = middle;
    return true;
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
