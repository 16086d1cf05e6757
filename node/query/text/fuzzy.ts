import { ABOVE_ALL, BELOW_ALL, NO_MATCH, type TermSelector } from './term-selectors.ts';
import { codePointAt, widthOf } from './utf8.ts';

export const MAX_EDITS = 2;
const TOO_FAR = MAX_EDITS + 1;
/** Only cells this near the diagonal can be within the distance. One more on each side stays `TOO_FAR`. */
const ROW = 2 * MAX_EDITS + 3;
const DIAGONAL = MAX_EDITS + 1;

/**
 * The terms within a few edits of a word. An edit adds, drops or changes a character, or swaps two neighbours.
 * The table of distances has a row for each character of the term, and rows are kept for the next term to share.
 */
export class FuzzySelector implements TermSelector {
  readonly low = BELOW_ALL;
  readonly high = ABOVE_ALL;
  readonly takesAll = false;
  readonly weight = 40;
  deadEnd = 0;
  readonly #word: Int32Array;
  readonly #edits: number;
  /** `[ROW × d + DIAGONAL + j − d]` is the distance between d characters of the term and j of the word. */
  readonly #table: Uint8Array;
  /** The characters for which the table has rows, all of which can still lead to a match. */
  readonly #path: Int32Array;
  #depth = 0;

  constructor(word: string, edits: number) {
    this.#word = Int32Array.from(word, (character) => character.codePointAt(0)!);
    this.#edits = edits;
    this.#path = new Int32Array(this.#word.length + TOO_FAR);
    this.#table = new Uint8Array(ROW * (this.#path.length + 1)).fill(TOO_FAR);
    for (let j = 0; j <= Math.min(edits, this.#word.length); j++) this.#table[DIAGONAL + j] = j;
  }

  closeness(bytes: Buffer, start: number, end: number): number {
    const { length } = this.#word;
    this.deadEnd = 0;
    if (end - start < length - this.#edits) return NO_MATCH;
    let depth = 0;
    for (let at = start; at < end; depth++) {
      const character = codePointAt(bytes, at);
      at += widthOf(bytes[at]!);
      if (depth < this.#depth && this.#path[depth] === character) continue;
      this.#depth = depth;
      if (!this.#extend(character)) {
        this.deadEnd = at - start;
        return NO_MATCH;
      }
    }
    if (length - depth > this.#edits) return NO_MATCH;
    const edits = this.#table[ROW * depth + DIAGONAL + length - depth]!;
    if (edits > this.#edits) return NO_MATCH;
    return edits === 0 ? 1 : Math.max(0, 1 - edits / Math.min(length, depth));
  }

  /** Adds a row, unless no term that goes on with this character can match. */
  #extend(character: number): boolean {
    const word = this.#word;
    const table = this.#table;
    const depth = this.#depth + 1;
    const previous = depth > 1 ? this.#path[depth - 2]! : -1;
    const last = Math.min(depth + this.#edits, word.length);
    let least = TOO_FAR;
    for (let j = Math.max(depth - this.#edits, 0); j <= last; j++) {
      const cell = ROW * depth + DIAGONAL + j - depth;
      let distance = Math.min(table[cell - ROW + 1]!, table[cell - 1]!) + 1;
      if (j > 0) distance = Math.min(distance, table[cell - ROW]! + (word[j - 1] === character ? 0 : 1));
      if (j > 1 && word[j - 1] === previous && word[j - 2] === character) {
        distance = Math.min(distance, table[cell - 2 * ROW]! + 1);
      }
      table[cell] = distance;
      least = Math.min(least, distance);
    }
    if (least > this.#edits) return false;
    this.#path[this.#depth++] = character;
    return true;
  }
}
