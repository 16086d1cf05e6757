/** Random pauses between attempts. Rivals need only differ, and the simulator needs them to repeat. */
export class Jitter {
  #state: number;

  constructor(seed: number) {
    this.#state = seed | 1;
  }

  /** Below a bound that doubles with each conflict, from 1 ms up to `maxMs`. */
  backoffMs(conflicts: number, maxMs: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return ((this.#state >>> 0) / 2 ** 32) * Math.min(2 ** conflicts, maxMs);
  }
}
