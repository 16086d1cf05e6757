import type { Slot } from '../storage/slabs.ts';
import type { Policy } from './policies/policy.ts';

const CAPACITY = 1024;
/** Type, slot, hash and weight. */
const EVENT_WORDS = 4;

export const EventType = { add: 0, visit: 1, reweigh: 2, restore: 3, remove: 4 } as const;
export type EventType = (typeof EventType)[keyof typeof EventType];

/**
 * What has happened to entries that their policies have yet to hear of. A full queue is drained, so nothing is dropped.
 * There is one for the whole node, because a slot that one cache frees may be another's in the same turn.
 */
export class EventQueue {
  size = 0;
  readonly #words = new Int32Array(CAPACITY * EVENT_WORDS);
  readonly #policies = new Array<Policy | undefined>(CAPACITY).fill(undefined);

  push(policy: Policy, type: EventType, slot: Slot, hash = 0, weight = 0): void {
    if (this.size === CAPACITY) this.drain();
    const words = this.#words;
    const at = this.size * EVENT_WORDS;
    words[at] = type;
    words[at + 1] = slot;
    words[at + 2] = hash;
    words[at + 3] = weight;
    this.#policies[this.size++] = policy;
  }

  drain(): void {
    const words = this.#words;
    for (let index = 0, at = 0; index < this.size; index++, at += EVENT_WORDS) {
      const policy = this.#policies[index]!;
      const type = words[at];
      const slot = words[at + 1] as Slot;
      this.#policies[index] = undefined;
      if (type === EventType.visit) policy.visit(slot);
      else if (type === EventType.add) policy.add(slot, words[at + 2]!, words[at + 3]!);
      else if (type === EventType.remove) policy.remove(slot);
      else if (type === EventType.reweigh) policy.reweigh(slot, words[at + 3]!);
      else policy.restore(slot);
    }
    this.size = 0;
  }
}
