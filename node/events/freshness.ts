import type { Monotonic } from '../../proto/clock.ts';
import type { Proof } from '../../proto/listening.ts';

/** Works out as of when a subscriber has heard of every acknowledged write. */
export class Freshness {
  readonly #provenAt: Float64Array;
  /** By segment: a primary's word that will count once the subscriber has read that far. */
  readonly #pending = new Map<number, { readonly due: number; readonly at: Monotonic }>();
  /** By segment: the most by which its primary's wall clock is ahead of our monotonic one. */
  readonly #wallLead: Float64Array;

  constructor(segments: number) {
    this.#provenAt = new Float64Array(segments).fill(-Infinity);
    this.#wallLead = new Float64Array(segments);
  }

  get proof(): Proof | undefined {
    const at = Math.min(...this.#provenAt);
    return at === -Infinity ? undefined : { at, wall: at + Math.max(...this.#wallLead) };
  }

  /** The subscriber has read through `index`, and no write past `due` had been acknowledged at `word.at`. */
  note(segment: number, index: number, due: number, word: Proof): void {
    const pending = this.#pending.get(segment);
    const met = index >= due ? word : pending && index >= pending.due ? pending : undefined;
    if (met) {
      this.#provenAt[segment] = met.at;
      this.#pending.delete(segment);
    }
    // Under load the newest word is always a little ahead, so an older one is kept until it is met.
    if (index < due && !this.#pending.has(segment)) this.#pending.set(segment, { due, at: word.at });
    this.#wallLead[segment] = word.wall - word.at;
  }
}
