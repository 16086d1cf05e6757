import type { Pace } from '../../query/results/pace.ts';
import { NO_MATCH, type TermSelector } from '../../query/text/term-selectors.ts';
import type { Dictionary } from '../dictionary.ts';

const NS_PER_PACE_UNIT = 100;
const POSTINGS_PER_PACE_UNIT = 32;

/** Is told of a term that matches, and returns about how many postings it read. */
type Visitor = (ordinal: number, closeness: number) => number;

/** Finds the terms that a selector picks, leaping over those that begin in a way that it has ruled out. */
export class DictionaryWalk {
  readonly #dictionary: Dictionary;
  readonly #selector: TermSelector;
  readonly #pace: Pace;
  readonly #visit: Visitor;
  readonly #end: number;
  #next: number;

  constructor(dictionary: Dictionary, selector: TermSelector, pace: Pace, visit: Visitor) {
    this.#dictionary = dictionary;
    this.#selector = selector;
    this.#pace = pace;
    this.#visit = visit;
    this.#next = dictionary.from(selector.low);
    this.#end = dictionary.from(selector.high);
  }

  /** Returns whether there may be more to do. */
  slice(): boolean {
    const { bytes, starts } = this.#dictionary;
    const selector = this.#selector;
    while (this.#next < this.#end) {
      const ordinal = this.#next++;
      const start = starts[ordinal]!;
      const end = starts[ordinal + 1]!;
      const closeness = selector.takesAll ? 1 : selector.closeness(bytes, start, end);
      let work = 1 + ((selector.deadEnd || end - start) * selector.weight) / NS_PER_PACE_UNIT;
      if (closeness !== NO_MATCH) work += this.#visit(ordinal, closeness) / POSTINGS_PER_PACE_UNIT;
      else if (selector.deadEnd > 0) this.#next = this.#pastPrefix(ordinal, selector.deadEnd);
      if (this.#pace.due(work)) return true;
    }
    return false;
  }

  /** The first term that does not begin with `length` bytes of this one. It is usually near, so the search gallops. */
  #pastPrefix(ordinal: number, length: number): number {
    let sharing = ordinal;
    let step = 1;
    for (; sharing + step < this.#end && this.#share(ordinal, sharing + step, length); step *= 2) sharing += step;
    for (step >>= 1; step > 0; step >>= 1) {
      if (sharing + step < this.#end && this.#share(ordinal, sharing + step, length)) sharing += step;
    }
    return sharing + 1;
  }

  #share(a: number, b: number, length: number): boolean {
    const { bytes, starts } = this.#dictionary;
    const left = starts[a]!;
    const right = starts[b]!;
    if (starts[b + 1]! - right < length) return false;
    for (let i = length - 1; i >= 0; i--) if (bytes[left + i] !== bytes[right + i]) return false;
    return true;
  }
}
