import { limits } from '../../proto/limits.ts';

/** Time is counted in ticks, so that the node's own stall is not held against its clients. */
export const TICK_MS = 1000;

/** Tells a transfer that has stopped, or trickles, from one that is merely long. */
export class Pace {
  #behindMs = 0;

  /** The transfer is over, or it is not the client that holds it up. */
  reset(): void {
    this.#behindMs = 0;
  }

  /** `bytes` have moved since the last tick. Time runs faster while others are short of the room that this one holds. */
  lags(bytes: number, crowded: boolean): boolean {
    const passedMs = crowded ? TICK_MS * limits.crowdedHaste : TICK_MS;
    this.#behindMs = Math.max(0, this.#behindMs + passedMs - (1000 * bytes) / limits.slowestBytesPerSecond);
    return this.#behindMs > limits.stalledMs;
  }
}
