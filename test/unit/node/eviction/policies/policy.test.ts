import { describe, expect, test } from 'vitest';
import { createPolicy } from '../../../../../node/eviction/policies/create-policy.ts';
import { Links, MAX_WEIGHT } from '../../../../../node/eviction/policies/links.ts';
import { NO_SLOT, type Policy } from '../../../../../node/eviction/policies/policy.ts';
import type { Slot } from '../../../../../node/storage/slabs.ts';
import { EVICTION_POLICIES, type EvictionPolicy } from '../../../../../proto/cache-settings.ts';
import { SeededRandom } from '../../../../simulation/world/random.ts';
import { hashOf, range, ToyCache } from './toy-cache.ts';

const A = 0 as Slot;
const B = 1 as Slot;
const C = 2 as Slot;

function holding(name: EvictionPolicy, slots: readonly number[], links = new Links()) {
  const policy = createPolicy(name, links);
  for (const slot of slots) policy.add(slot as Slot, hashOf(slot), 1);
  return policy;
}

function takeAll(policy: Policy) {
  const victims = [];
  for (let slot = policy.takeVictim(); slot !== NO_SLOT; slot = policy.takeVictim()) victims.push(slot);
  return victims;
}

describe.each(EVICTION_POLICIES)('%s', (name) => {
  test('accounts for every entry under random calls, beside another policy on the same links', () => {
    const random = new SeededRandom(1);
    const links = new Links();
    const policies = [createPolicy(name, links), createPolicy('w-tinylfu', links)];
    const model = new Map<Slot, { policy: Policy; weight: number; taken: boolean }>();
    const inLine = (policy: Policy) => [...model].filter(([, entry]) => entry.policy === policy && !entry.taken);

    for (let step = 0; step < 4000; step++) {
      const slot = (200 * random.int(0, 60)) as Slot;
      const entry = model.get(slot);
      const policy = entry?.policy ?? random.pick(policies);
      const weight = random.pick([1, 100, MAX_WEIGHT]);
      if (entry === undefined) {
        policy.add(slot, hashOf(random.int(0, 50)), weight);
        model.set(slot, { policy, weight, taken: false });
      } else if (random.chance(0.35)) {
        policy.visit(slot);
      } else if (random.chance(0.2)) {
        policy.reweigh(slot, weight);
        entry.weight = weight;
      } else if (random.chance(0.3)) {
        policy.remove(slot);
        model.delete(slot);
      } else if (entry.taken) {
        policy.restore(slot);
        entry.taken = false;
      } else {
        model.get(policy.takeVictim())!.taken = true;
      }
      const line = inLine(policy);
      expect([policy.size, policy.weight]).toEqual([line.length, line.reduce((sum, [, e]) => sum + e.weight, 0)]);
    }
    for (const policy of policies) {
      const slots = inLine(policy).map(([slot]) => slot);
      expect(takeAll(policy).sort()).toEqual(slots.sort());
    }
  });

  test.each([1, 2, 50])('keeps the entry just written, at a capacity of %i', (capacity) => {
    const random = new SeededRandom(capacity);
    const cache = new ToyCache(name, capacity);
    for (let step = 0; step < 2000; step++) {
      const key = random.int(0, random.int(0, 4 * capacity));
      cache.replay([key]);
      expect(cache.has(key)).toBe(true);
    }
    expect(cache.policy.size).toBe(capacity);
  });

  test('does not offer a restored victim again at once', () => {
    const policy = holding(name, range(0, 10));
    const victim = policy.takeVictim();
    policy.restore(victim);
    expect(policy.takeVictim()).not.toBe(victim);
  });

  test('refuses a slot that is in another policy, gone, or not taken', () => {
    const links = new Links();
    const policy = holding(name, [A, B], links);
    policy.remove(B);
    expect(() => holding(name, [A], links)).toThrow('one policy at a time');
    expect(() => policy.remove(B)).toThrow('no policy');
    expect(() => policy.restore(A)).toThrow('taken victim');
  });
});

test('a read saves an entry under LRU, and not under FIFO', () => {
  const [lru, fifo] = [holding('lru', [A, B, C]), holding('fifo', [A, B, C])];
  lru.visit(A);
  fifo.visit(A);
  expect(takeAll(lru)).toEqual([B, C, A]);
  expect(takeAll(fifo)).toEqual([A, B, C]);
});

test('links take 16 bytes a slot, and are given back as slots are removed', () => {
  const links = new Links();
  const slots = range(0, 2 ** 16) as Slot[];
  const policy = holding('lru', slots, links);
  expect(links.bytes).toBe(16 * slots.length);
  for (const slot of slots.slice(1)) policy.remove(slot);
  expect(links.bytes).toBeLessThanOrEqual(2 * slots.length);
  expect([links.has(A), links.has(B), links.has(slots.at(-1)!)]).toEqual([true, false, false]);
});
