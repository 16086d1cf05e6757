import type { Slot } from '../../storage/slabs.ts';
import { GhostQueue } from './ghost-queue.ts';
import type { Links } from './links.ts';
import { NO_SLOT, type Policy } from './policy.ts';
import { type Queue, Queues } from './queues.ts';

const ARRIVALS_SHARE = 0.25;
const GHOSTS_PER_ENTRY = 0.5;

/**
 * Johnson and Shasha's 2Q. A new key passes through a FIFO (A1in) and leaves a ghost (A1out). Only a key that returns
 * while its ghost lasts enters the main LRU (Am), so neither a scan nor a short burst of reads displaces anything there.
 */
export class TwoQueue implements Policy {
  readonly #links: Links;
  readonly #queues: Queues;
  readonly #arrivals: Queue;
  readonly #main: Queue;
  readonly #ghosts = new GhostQueue();
  #newest = NO_SLOT;

  constructor(links: Links) {
    this.#links = links;
    this.#queues = new Queues(links);
    this.#arrivals = this.#queues.create();
    this.#main = this.#queues.create();
  }

  get size(): number {
    return this.#queues.size;
  }

  get weight(): number {
    return this.#queues.weight;
  }

  add(slot: Slot, hash: number, weight: number): void {
    this.#queues.add(this.#ghosts.delete(hash) ? this.#main : this.#arrivals, slot, hash, weight);
    this.#newest = slot;
    this.#fitGhosts();
  }

  visit(slot: Slot): void {
    if (this.#queues.of(slot) === this.#main) this.#main.moveToTail(slot);
  }

  reweigh(slot: Slot, weight: number): void {
    this.#queues.reweigh(slot, weight);
  }

  remove(slot: Slot): void {
    this.#queues.remove(slot);
    this.#fitGhosts();
  }

  takeVictim(): Slot {
    if (!this.#arrivalsMustYield()) return this.#queues.take(this.#main);
    this.#ghosts.push(this.#links.hash(this.#arrivals.head));
    return this.#queues.take(this.#arrivals);
  }

  restore(slot: Slot): void {
    this.#queues.restore(this.#main, slot);
    this.#ghosts.delete(this.#links.hash(slot));
  }

  #arrivalsMustYield(): boolean {
    if (this.#arrivals.size === 0) return false;
    // Shares alone would have a tiny cache, or a heavy entry, evict what was just written.
    if (this.#main.size === 0 || this.#main.head === this.#newest) return true;
    return this.#arrivals.head !== this.#newest && this.#arrivals.weight > ARRIVALS_SHARE * this.weight;
  }

  #fitGhosts(): void {
    this.#ghosts.fit(Math.ceil(GHOSTS_PER_ENTRY * this.size));
  }
}
