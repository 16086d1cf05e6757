import { GhostQueue } from './ghost-queue.ts';

const MIN_SHARE = 0.01;
/** The main space never vanishes, or nothing would show that frequency has begun to pay again. */
const MAX_SHARE = 0.9;
/** How far past the end of each space we look. */
const GHOSTS_PER_ENTRY = 0.1;

/**
 * Finds the share of a W-TinyLFU cache that its window should have, by hill climbing on the hit ratio.
 *
 * The slope is observed, as ARC and Cliffhanger do, and not found by trial steps, each of which would take many times
 * the cache's size in accesses to judge. A miss on a key that the window has just lost would have been a hit with a
 * larger window, and likewise for the main space. Each such miss moves the boundary by one entry, so it comes to rest
 * where both would gain the same.
 */
export class WindowClimber {
  windowShare = MIN_SHARE;
  readonly #rejected = new GhostQueue();
  readonly #displaced = new GhostQueue();
  #entries = 0;

  /** To be called whenever the cache gains or loses an entry. */
  fit(entries: number): void {
    const ghosts = Math.ceil(GHOSTS_PER_ENTRY * entries);
    this.#entries = entries;
    this.#rejected.fit(ghosts);
    this.#displaced.fit(ghosts);
  }

  arrived(hash: number): void {
    if (this.#rejected.delete(hash)) this.#climb(1);
    else if (this.#displaced.delete(hash)) this.#climb(-1);
  }

  /** The key was evicted without reaching the main space. */
  rejected(hash: number): void {
    this.#rejected.push(hash);
  }

  /** The key was evicted from the main space. */
  displaced(hash: number): void {
    this.#displaced.push(hash);
  }

  /** The key was not evicted after all. */
  spared(hash: number): void {
    this.#rejected.delete(hash);
    this.#displaced.delete(hash);
  }

  #climb(entries: number): void {
    this.windowShare = Math.min(Math.max(this.windowShare + entries / this.#entries, MIN_SHARE), MAX_SHARE);
  }
}
