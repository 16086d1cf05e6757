import type { Slot } from '../../storage/slabs.ts';
import type { Links } from './links.ts';
import type { Policy } from './policy.ts';
import { type Queue, Queues } from './queues.ts';

/** LRU and FIFO, which differ only in whether a visit sends an entry to the back of the line. */
export class SingleQueue implements Policy {
  readonly #queues: Queues;
  readonly #line: Queue;
  readonly #requeueOnVisit: boolean;

  constructor(links: Links, { requeueOnVisit }: { requeueOnVisit: boolean }) {
    this.#queues = new Queues(links);
    this.#line = this.#queues.create();
    this.#requeueOnVisit = requeueOnVisit;
  }

  get size(): number {
    return this.#queues.size;
  }

  get weight(): number {
    return this.#queues.weight;
  }

  add(slot: Slot, hash: number, weight: number): void {
    this.#queues.add(this.#line, slot, hash, weight);
  }

  visit(slot: Slot): void {
    if (this.#requeueOnVisit) this.#queues.of(slot)?.moveToTail(slot);
  }

  reweigh(slot: Slot, weight: number): void {
    this.#queues.reweigh(slot, weight);
  }

  remove(slot: Slot): void {
    this.#queues.remove(slot);
  }

  takeVictim(): Slot {
    return this.#queues.take(this.#line);
  }

  restore(slot: Slot): void {
    this.#queues.restore(this.#line, slot);
  }
}
