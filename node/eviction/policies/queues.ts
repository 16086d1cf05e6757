import assert from 'node:assert/strict';
import type { Slot } from '../../storage/slabs.ts';
import { type Links, UNQUEUED } from './links.ts';
import { NO_SLOT } from './policy.ts';

/** A doubly linked list of slots. They join at the tail, so the head has waited longest. */
export class Queue {
  head = NO_SLOT;
  size = 0;
  weight = 0;
  #tail = NO_SLOT;
  readonly #links: Links;
  readonly #tag: number;

  constructor(links: Links, tag: number) {
    this.#links = links;
    this.#tag = tag;
  }

  push(slot: Slot): void {
    this.#link(slot);
    this.#links.setTag(slot, this.#tag);
    this.size++;
    this.weight += this.#links.weight(slot);
  }

  remove(slot: Slot): void {
    this.#unlink(slot);
    this.#links.setTag(slot, UNQUEUED);
    this.size--;
    this.weight -= this.#links.weight(slot);
  }

  /** Removes and returns the head, or `NO_SLOT`. */
  shift(): Slot {
    const slot = this.head;
    if (slot !== NO_SLOT) this.remove(slot);
    return slot;
  }

  moveToTail(slot: Slot): void {
    if (slot === this.#tail) return;
    this.#unlink(slot);
    this.#link(slot);
  }

  #link(slot: Slot): void {
    this.#join(this.#tail, slot);
    this.#join(slot, NO_SLOT);
  }

  #unlink(slot: Slot): void {
    this.#join(this.#links.previous(slot), this.#links.next(slot));
  }

  #join(previous: Slot, next: Slot): void {
    if (previous === NO_SLOT) this.head = next;
    else this.#links.setNext(previous, next);
    if (next === NO_SLOT) this.#tail = previous;
    else this.#links.setPrevious(next, previous);
  }
}

/** The queues of one policy, and the bookkeeping that is the same whatever their order means. */
export class Queues {
  /** Of all the queues together. */
  size = 0;
  weight = 0;
  readonly #links: Links;
  readonly #byTag: Queue[] = [];

  constructor(links: Links) {
    this.#links = links;
  }

  create(): Queue {
    assert(this.#byTag.length < UNQUEUED);
    const queue = new Queue(this.#links, this.#byTag.length);
    this.#byTag.push(queue);
    return queue;
  }

  /** Undefined for a taken victim. */
  of(slot: Slot): Queue | undefined {
    const tag = this.#links.tag(slot);
    return tag === UNQUEUED ? undefined : this.#byTag[tag];
  }

  add(queue: Queue, slot: Slot, hash: number, weight: number): void {
    this.#links.claim(slot, hash, weight);
    this.restore(queue, slot);
  }

  reweigh(slot: Slot, weight: number): void {
    const queue = this.of(slot);
    const gain = weight - this.#links.weight(slot);
    this.#links.setWeight(slot, weight);
    if (queue === undefined) return;
    queue.weight += gain;
    this.weight += gain;
  }

  remove(slot: Slot): void {
    const queue = this.of(slot);
    if (queue !== undefined) this.#dequeue(queue, slot);
    this.#links.release(slot);
  }

  /** Takes the head of `queue` as a victim, or returns `NO_SLOT`. */
  take(queue: Queue): Slot {
    const slot = queue.head;
    if (slot !== NO_SLOT) this.#dequeue(queue, slot);
    return slot;
  }

  restore(queue: Queue, slot: Slot): void {
    assert(this.#links.tag(slot) === UNQUEUED, 'Only a taken victim can be restored');
    queue.push(slot);
    this.size++;
    this.weight += this.#links.weight(slot);
  }

  #dequeue(queue: Queue, slot: Slot): void {
    queue.remove(slot);
    this.size--;
    this.weight -= this.#links.weight(slot);
  }
}
