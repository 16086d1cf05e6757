import type { Slot } from '../../storage/slabs.ts';
import { FrequencySketch } from './frequency-sketch.ts';
import type { Links } from './links.ts';
import { NO_SLOT, type Policy } from './policy.ts';
import { type Queue, Queues } from './queues.ts';
import { WindowClimber } from './window-climber.ts';

/** Of the main space, which is all but the window. */
const PROTECTED_SHARE = 0.8;
/** When more candidates than this are waiting, the cache is taken to be growing and not about to evict. */
const MAX_CANDIDATES = 8192;
/** Of the whole. See `#slack`. */
const MAX_SLACK_SHARE = 0.1;
/** A call moves at most this many entries out of a queue that is over its share. Later calls move the rest. */
const MAX_MOVES = 16;

/**
 * Einziger, Friedman and Manes's W-TinyLFU. New entries stay for a while in an LRU window. Those that leave it are
 * candidates for the main space, a segmented LRU, and must have been used more often than the entry they would displace.
 *
 *     window ─► candidates ─► probation ⇄ protected
 *
 * A candidate is judged only when a victim is wanted. Those still waiting when evictions stop have evidently found room.
 */
export class WTinyLfu implements Policy {
  readonly #links: Links;
  readonly #queues: Queues;
  readonly #window: Queue;
  readonly #candidates: Queue;
  readonly #probation: Queue;
  readonly #protected: Queue;
  readonly #sketch = new FrequencySketch();
  readonly #climber = new WindowClimber();
  /** Whether a victim has been taken since the last arrival. */
  #evicted = false;
  /** The greatest weight among recent arrivals. It fades as the cache turns over. */
  #heaviest = 0;
  /** The weight displaced since a candidate was last admitted or rejected. */
  #roomWon = 0;

  constructor(links: Links) {
    this.#links = links;
    this.#queues = new Queues(links);
    this.#window = this.#queues.create();
    this.#candidates = this.#queues.create();
    this.#probation = this.#queues.create();
    this.#protected = this.#queues.create();
  }

  get size(): number {
    return this.#queues.size;
  }

  get weight(): number {
    return this.#queues.weight;
  }

  add(slot: Slot, hash: number, weight: number): void {
    this.#queues.add(this.#window, slot, hash, weight);
    this.#heaviest = Math.max(weight, this.#heaviest * (1 - 1 / this.size));
    this.#admitCandidatesWithRoom();
    this.#fit();
    this.#sketch.increment(hash);
    this.#climber.arrived(hash);
    this.#trimWindow();
  }

  visit(slot: Slot): void {
    const queue = this.#queues.of(slot);
    this.#sketch.increment(this.#links.hash(slot));
    if (queue === this.#window || queue === this.#protected) {
      queue.moveToTail(slot);
    } else if (queue !== undefined) {
      if (queue === this.#probation) this.#climber.hitInProbation((1 - PROTECTED_SHARE) * this.#mainShare());
      queue.remove(slot);
      this.#protected.push(slot);
    }
  }

  reweigh(slot: Slot, weight: number): void {
    this.#queues.reweigh(slot, weight);
  }

  remove(slot: Slot): void {
    this.#queues.remove(slot);
    this.#fit();
  }

  takeVictim(): Slot {
    if (this.size === 0) return NO_SLOT;
    this.#evicted = true;
    this.#trimWindow();
    // Only now, since a cache that is still filling has no reason to demote anything.
    this.#trim(this.#protected, PROTECTED_SHARE * this.#mainShare(), this.#probation);
    const main = this.#probation.size > 0 ? this.#probation : this.#protected;
    if (this.#candidates.size === 0) return main.size > 0 ? this.#queues.take(main) : this.#reject(this.#window);
    if (main.size === 0 || this.#frequency(this.#candidates.head) <= this.#frequency(main.head)) {
      return this.#reject(this.#candidates);
    }
    const victim = this.#queues.take(main);
    // A heavy candidate must beat as many victims as it takes to make its room.
    this.#roomWon += this.#links.weight(victim);
    if (this.#roomWon >= this.#links.weight(this.#candidates.head)) this.#admit();
    return victim;
  }

  restore(slot: Slot): void {
    this.#queues.restore(this.#protected, slot);
    this.#climber.spared(this.#links.hash(slot));
  }

  #admit(): void {
    this.#roomWon = 0;
    this.#probation.push(this.#candidates.shift());
  }

  #reject(queue: Queue): Slot {
    this.#roomWon = 0;
    this.#climber.rejected(this.#links.hash(queue.head));
    return this.#queues.take(queue);
  }

  #frequency(slot: Slot): number {
    return this.#sketch.frequency(this.#links.hash(slot));
  }

  #mainShare(): number {
    return 1 - this.#climber.windowShare;
  }

  #fit(): void {
    this.#sketch.fit(this.size);
    this.#climber.fit(this.size);
  }

  #admitCandidatesWithRoom(): void {
    const candidates = this.#candidates;
    const slack = this.#evicted ? this.#slack() : Number.POSITIVE_INFINITY;
    this.#evicted = false;
    while (candidates.size > MAX_CANDIDATES || candidates.weight > slack) this.#admit();
  }

  /**
   * The weight of candidates that go on waiting when evictions stop. With uneven weights, the cache and the window each
   * fall short of their bounds by up to an entry, and the next arrival may need as much again. If that passing room
   * admitted candidates, a scan would seep into the main space.
   */
  #slack(): number {
    const unevenness = Math.max(0, this.#heaviest - this.weight / this.size);
    return Math.min(3 * unevenness, MAX_SLACK_SHARE * this.weight);
  }

  #trimWindow(): void {
    this.#trim(this.#window, this.#climber.windowShare, this.#candidates);
  }

  /** The last entry stays whatever it weighs, so that a write survives its own arrival. */
  #trim(queue: Queue, share: number, overflow: Queue): void {
    const limit = share * this.weight;
    for (let moves = 0; moves < MAX_MOVES && queue.weight > limit && queue.size > 1; moves++) {
      overflow.push(queue.shift());
    }
  }
}
