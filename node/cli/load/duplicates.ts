import { keyName } from '../../../proto/key-name.ts';

/** So many shared fingerprints cannot all be chance, so there is no need to keep more. */
const SUSPECTS = 1000;

/**
 * Finds a repeated key in 8 bytes a row. The first reading keeps only fingerprints; if any is shared, a second reading
 * compares the keys that have it.
 */
export class DuplicateSearch {
  readonly #fingerprints: Float64Array;
  #count = 0;
  readonly #suspects = new Set<number>();
  readonly #lineByKey = new Map<string, number>();

  constructor(rows: number) {
    this.#fingerprints = new Float64Array(rows);
  }

  add(key: Uint8Array): void {
    this.#fingerprints[this.#count++] = fingerprint(key);
  }

  /** Ends the first reading, and returns whether a second is needed. */
  findSuspects(): boolean {
    const sorted = this.#fingerprints.sort();
    for (let index = 1; index < sorted.length && this.#suspects.size < SUSPECTS; index++) {
      if (sorted[index] === sorted[index - 1]) this.#suspects.add(sorted[index]!);
    }
    return this.#suspects.size > 0;
  }

  /** In the second reading: the line on which this very key has been seen before, if any. */
  earlierLine(key: Uint8Array, line: number): number | undefined {
    if (!this.#suspects.has(fingerprint(key))) return undefined;
    const name = keyName(key);
    const earlier = this.#lineByKey.get(name);
    this.#lineByKey.set(name, line);
    return earlier;
  }
}

/** 53 bits, as many as a double holds, from two multiplicative hashes. */
function fingerprint(key: Uint8Array): number {
  let high = 1;
  let low = 1;
  for (const byte of key) {
    high = Math.imul(high ^ byte, 0x9e3779b1);
    high ^= high >>> 15;
    low = Math.imul(low ^ byte, 0x85ebca6b);
    low ^= low >>> 13;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}
