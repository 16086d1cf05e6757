import { lastWordMask } from '../scan/byte-pattern.ts';

const SLOT_BITS = 12;
/** Those of the key, and then one more than its number. */
const SLOT_WORDS = 8;
const KEY_WORDS = SLOT_WORDS - 1;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/**
 * A direct-mapped cache of numbers by bytes, so that a short key that was seen lately is found without making a string
 * of it. Keys that collide only miss, so no choice of data makes it slow. No key may be the beginning of another.
 */
export class RecentKeys {
  readonly #slots = new Int32Array(SLOT_WORDS << SLOT_BITS);
  /** Where the number of the key that missed last belongs, or -1. */
  #vacancy = -1;

  /** The key's number, or -1. It reads up to three bytes past `end`. */
  get(view: DataView, start: number, end: number): number {
    const last = (end - start - 1) >> 2;
    if (last < 0 || last >= KEY_WORDS) return this.#miss(-1);
    const tail = view.getInt32(start + 4 * last, true) & lastWordMask(end - start);
    let hash = Math.imul(tail, GOLDEN_RATIO);
    for (let n = 0; n < last; n++) {
      hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(start + 4 * n, true), GOLDEN_RATIO);
    }
    const slots = this.#slots;
    const first = (hash >>> (32 - SLOT_BITS)) * SLOT_WORDS;
    let same = 0;
    while (same < last && slots[first + same] === view.getInt32(start + 4 * same, true)) same++;
    const known = slots[first + KEY_WORDS]!;
    if (same === last && slots[first + last] === tail && known > 0) return known - 1;

    slots.fill(0, first, first + SLOT_WORDS);
    for (let n = 0; n < last; n++) slots[first + n] = view.getInt32(start + 4 * n, true);
    slots[first + last] = tail;
    return this.#miss(first + KEY_WORDS);
  }

  /** Gives the key that has just missed a number from 0, and returns that. */
  learn(number: number): number {
    if (this.#vacancy >= 0) this.#slots[this.#vacancy] = number + 1;
    return number;
  }

  #miss(vacancy: number): number {
    this.#vacancy = vacancy;
    return -1;
  }
}
