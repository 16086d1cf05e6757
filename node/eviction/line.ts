import type { EvictionPolicy } from '../../proto/cache-settings.ts';
import { type Slot, Time } from '../storage/slabs.ts';
import type { Commons } from './commons.ts';
import { EventType } from './event-queue.ts';
import type { Obstacle } from './evict.ts';
import { Standing } from './markers.ts';
import { createPolicy } from './policies/create-policy.ts';
import { UNQUEUED } from './policies/links.ts';
import { NO_SLOT, type Policy } from './policies/policy.ts';
import { Queue } from './policies/queues.ts';

/** Entries of one retry queue that are looked at in one go. */
const RETRY_BATCH = 4096;

/**
 * The entries of one region that this node may evict, in the order in which they are to go.
 *
 *     events ─► policy ─► marked ─► leaving
 *                 ▲         │
 *                 └─────────┴─ reprieved, locked, vetoed, pinned
 *
 * The policy hears of changes late, through the event queue. An entry's standing changes at once, so whatever happens
 * between the choice of a victim and its eviction counts.
 */
export class Line {
  readonly #commons: Commons;
  readonly #policy: Policy;
  readonly #marked: Queue;
  readonly #reprieved: Queue;
  readonly #locked: Queue;
  readonly #vetoed: Queue;
  readonly #pinned: Queue;
  readonly #byStanding: readonly (Queue | undefined)[];
  /** No pin in the retry queue ends before this wall time, but for those at its head that are still `#unreviewed`. */
  #firstPinEnd = Infinity;
  #unreviewed = 0;

  constructor(policy: EvictionPolicy, commons: Commons) {
    // A policy has no use for the links of a victim that it has given up.
    const queue = (): Queue => new Queue(commons.links, UNQUEUED);
    this.#commons = commons;
    this.#policy = createPolicy(policy, commons.links);
    this.#marked = queue();
    this.#reprieved = queue();
    this.#locked = queue();
    this.#vetoed = queue();
    this.#pinned = queue();
    const aside = [this.#marked, this.#reprieved, this.#locked, this.#vetoed, this.#pinned];
    this.#byStanding = [undefined, undefined, ...aside, undefined];
  }

  /** Whether some entry is held up by what should soon pass. */
  get hasLocked(): boolean {
    return this.#locked.size > 0;
  }

  add(slot: Slot, hash: number, weight: number): void {
    this.#commons.events.push(this.#policy, EventType.add, slot, hash, weight);
  }

  /** The entry was read or written. That clears its mark under every policy, FIFO too. */
  visit(slot: Slot): void {
    const standing = this.#commons.markers.standing(slot);
    if (standing === Standing.marked) this.#move(slot, Standing.reprieved);
    this.#commons.events.push(this.#policy, EventType.visit, slot);
  }

  /** The entry was written, pinned or unpinned, so whatever stood in the way of its eviction may have gone. */
  revise(slot: Slot, weight: number): void {
    const { markers, events } = this.#commons;
    if (markers.standing(slot) === Standing.inLine) {
      events.push(this.#policy, EventType.reweigh, slot, 0, weight);
      return;
    }
    // Its weight may change only while it is in no queue of ours. The policy is not behind on a victim.
    this.#move(slot, Standing.leaving);
    this.#policy.reweigh(slot, weight);
    this.#move(slot, Standing.reprieved);
  }

  remove(slot: Slot): void {
    const { markers, events } = this.#commons;
    this.#byStanding[markers.standing(slot)]?.remove(slot);
    events.push(this.#policy, EventType.remove, slot);
  }

  /** Marks entries until those that are marked come to this number and weight. Returns whether there were enough. */
  mark(count: number, weight: number): boolean {
    while (this.#marked.size < count || this.#marked.weight < weight) if (this.#markOne() === NO_SLOT) return false;
    return true;
  }

  /** The marked entry after this one, or with `NO_SLOT` the first. It marks another if need be, and if it can. */
  next(after: Slot): Slot {
    const slot = after === NO_SLOT ? this.#marked.head : this.#commons.links.next(after);
    return slot === NO_SLOT ? this.#markOne() : slot;
  }

  /** The marked entry's eviction is about to be ordered. */
  depart(slot: Slot): void {
    this.#move(slot, Standing.leaving);
  }

  /** Puts a marked entry in a retry queue. */
  defer(slot: Slot, obstacle: Obstacle): void {
    this.#move(slot, Standing[obstacle]);
    if (obstacle === 'pinned') this.#firstPinEnd = Math.min(this.#firstPinEnd, this.#pinEnd(slot));
  }

  restore(slot: Slot): void {
    this.#move(slot, Standing.inLine);
    this.#commons.events.push(this.#policy, EventType.restore, slot);
  }

  unmarkAll(): void {
    this.#restoreFrom(this.#marked, RETRY_BATCH);
  }

  endTurn(): void {
    this.#restoreFrom(this.#reprieved, Infinity);
  }

  /** Gives the entries in the retry queues another chance. */
  retry(): void {
    this.#restoreFrom(this.#locked, RETRY_BATCH);
    this.#restoreFrom(this.#vetoed, RETRY_BATCH);
    this.#reviewPins();
  }

  #markOne(): Slot {
    const commons = this.#commons;
    while (commons.budget > 0) {
      commons.events.drain();
      if (this.#policy.size === 0) {
        // A reprieve does not outrank the bound.
        this.endTurn();
        this.#reviewPins();
        if (commons.events.size === 0) break;
        continue;
      }
      commons.budget--;
      const slot = this.#policy.takeVictim();
      this.#move(slot, Standing.marked);
      const pinEnd = this.#pinEnd(slot);
      if (pinEnd === 0 || pinEnd <= commons.clock.wall()) return slot;
      this.defer(slot, 'pinned');
    }
    return NO_SLOT;
  }

  #reviewPins(): void {
    const pinned = this.#pinned;
    if (pinned.size === 0) return;
    const now = this.#commons.clock.wall();
    if (this.#unreviewed === 0 && this.#firstPinEnd <= now)
      [this.#unreviewed, this.#firstPinEnd] = [pinned.size, Infinity];
    this.#unreviewed = Math.min(this.#unreviewed, pinned.size);
    for (let left = RETRY_BATCH; left > 0 && this.#unreviewed > 0; left--, this.#unreviewed--) {
      if (this.#pinEnd(pinned.head) <= now) this.restore(pinned.head);
      else this.defer(pinned.head, 'pinned');
    }
  }

  #pinEnd(slot: Slot): number {
    const { slabs } = this.#commons;
    return slabs.isTimed(slot) ? slabs.time(slot, Time.pinnedUntil) : 0;
  }

  #restoreFrom(queue: Queue, atMost: number): void {
    for (let left = atMost; left > 0 && queue.size > 0; left--) this.restore(queue.head);
  }

  #move(slot: Slot, to: Standing): void {
    const { markers } = this.#commons;
    this.#byStanding[markers.standing(slot)]?.remove(slot);
    markers.set(slot, to);
    this.#byStanding[to]?.push(slot);
  }
}
