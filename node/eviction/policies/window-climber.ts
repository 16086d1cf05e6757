import { GhostQueue } from './ghost-queue.ts';

const MIN_SHARE = 0.01;
/** The main space never vanishes, or nothing would show that frequency has begun to pay again. */
const MAX_SHARE = 0.9;
/** How far past the end of the window we look, as a share of the cache. */
const GHOST_SHARE = 0.1;
/** Hits thin out towards the end of an LRU queue, and it is the end that would be lost. */
const MARGINAL_TO_MEAN = 0.5;

/**
 * Finds the share of a W-TinyLFU cache that its window should have, by hill climbing on the hit ratio.
 *
 * The slope is observed, and not found by trial steps, each of which would take many times the cache's size in accesses
 * to judge. A miss on a key that was just rejected is what a larger window would gain, and a hit in probation is what it
 * would put at risk. Each nudges the boundary, which comes to rest where an entry's room earns the same on both sides.
 */
export class WindowClimber {
  windowShare = MIN_SHARE;
  readonly #rejected = new GhostQueue();
  #entries = 0;

  /** To be called whenever the cache gains or loses an entry. */
  fit(entries: number): void {
    this.#entries = entries;
    this.#rejected.fit(Math.ceil(GHOST_SHARE * entries));
  }

  /** The key was evicted without reaching the main space. */
  rejected(hash: number): void {
    this.#rejected.push(hash);
  }

  /** The key was not evicted after all. */
  spared(hash: number): void {
    this.#rejected.delete(hash);
  }

  arrived(hash: number): void {
    if (this.#rejected.delete(hash)) this.#climb(1);
  }

  /** `share` is probation's share of the cache. */
  hitInProbation(share: number): void {
    this.#climb((-MARGINAL_TO_MEAN * GHOST_SHARE) / share);
  }

  #climb(entries: number): void {
    this.windowShare = Math.min(Math.max(this.windowShare + entries / this.#entries, MIN_SHARE), MAX_SHARE);
  }
}
