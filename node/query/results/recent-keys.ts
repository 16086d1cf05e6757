import type { TupleWriter } from './tuples.ts';

const SLOT_BITS = 13;
const WORDS_PER_KEY = 8;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/**
 * A direct-mapped cache in front of a look-up by tuple, so that a short key that was seen lately is found without
 * making a string of it. Keys that collide only miss, so no choice of data makes it slow.
 */
export class RecentKeys<T> {
  readonly #lookUp: (key: string) => T;
  readonly #keys = new Int32Array(WORDS_PER_KEY << SLOT_BITS);
  readonly #values: (T | undefined)[] = new Array(1 << SLOT_BITS).fill(undefined);

  constructor(lookUp: (key: string) => T) {
    this.#lookUp = lookUp;
  }

  /** All keys must hold equally many values. None is then the beginning of another, and lengths need no comparing. */
  get(key: TupleWriter): T {
    const count = (key.length + 3) >> 2;
    if (count > WORDS_PER_KEY) return this.#lookUp(key.toText());
    const words = key.words();
    let hash = 0;
    for (let i = 0; i < count; i++) hash = Math.imul(hash ^ (hash >>> 15) ^ words.getInt32(4 * i), GOLDEN_RATIO);
    const slot = hash >>> (32 - SLOT_BITS);
    const keys = this.#keys;
    const first = slot * WORDS_PER_KEY;
    let same = 0;
    while (same < count && keys[first + same] === words.getInt32(4 * same)) same++;
    const known = this.#values[slot];
    if (known !== undefined && same === count) return known;

    const value = this.#lookUp(key.toText());
    for (let i = 0; i < count; i++) keys[first + i] = words.getInt32(4 * i);
    this.#values[slot] = value;
    return value;
  }
}
