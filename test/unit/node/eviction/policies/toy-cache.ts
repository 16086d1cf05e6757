import { createPolicy } from '../../../../../node/eviction/policies/create-policy.ts';
import { Links } from '../../../../../node/eviction/policies/links.ts';
import type { Policy } from '../../../../../node/eviction/policies/policy.ts';
import { seededHash } from '../../../../../node/storage/seeded-hash.ts';
import type { Slot } from '../../../../../node/storage/slabs.ts';
import type { EvictionPolicy } from '../../../../../proto/cache-settings.ts';

const word = Buffer.alloc(4);

export function hashOf(key: number) {
  word.writeInt32LE(key);
  return seededHash([1, 2], word);
}

export function range(from: number, count: number) {
  return Array.from({ length: count }, (_, i) => from + i);
}

/** Evicts after every `batch` accesses, as under a count, or with `weigh` before each insertion, as under a size. */
export interface Driving {
  readonly batch?: number;
  readonly weigh?: (key: number) => number;
}

/** A cache of integer keys without values. */
export class ToyCache {
  readonly policy: Policy;
  readonly #bound: number;
  readonly #driving: Driving;
  readonly #slots = new Map<number, Slot>();
  readonly #keys: number[] = [];
  readonly #freeSlots: Slot[] = [];
  #accesses = 0;

  constructor(name: EvictionPolicy, bound: number, driving: Driving = {}) {
    this.policy = createPolicy(name, new Links());
    this.#bound = bound;
    this.#driving = driving;
  }

  has(key: number) {
    return this.#slots.has(key);
  }

  /** The share of the keys that are present. */
  holds(keys: readonly number[]) {
    return keys.filter((key) => this.has(key)).length / keys.length;
  }

  /** Reads each key, inserting it on a miss, and returns the hit ratio. */
  replay(keys: readonly number[]) {
    let hits = 0;
    for (const key of keys) {
      if (this.has(key)) {
        this.policy.visit(this.#slots.get(key)!);
        hits++;
      } else {
        this.#insert(key);
      }
      if (++this.#accesses % (this.#driving.batch ?? 1) === 0) this.#evictDownTo(this.#bound);
    }
    this.#evictDownTo(this.#bound);
    return hits / keys.length;
  }

  #insert(key: number) {
    const weight = this.#driving.weigh?.(key) ?? 1;
    if (this.#driving.weigh) this.#evictDownTo(this.#bound - weight);
    const slot = this.#freeSlots.pop() ?? (this.#keys.length as Slot);
    this.#keys[slot] = key;
    this.#slots.set(key, slot);
    this.policy.add(slot, hashOf(key), weight);
  }

  #evictDownTo(weight: number) {
    while (this.policy.weight > weight) {
      const slot = this.policy.takeVictim();
      this.policy.remove(slot);
      this.#slots.delete(this.#keys[slot]);
      this.#freeSlots.push(slot);
    }
  }
}
