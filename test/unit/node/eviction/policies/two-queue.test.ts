import { expect, test } from 'vitest';
import type { Slot } from '../../../../../node/storage/slabs.ts';
import { range, ToyCache } from './toy-cache.ts';

test.each([1, 2000])('keys that returned after eviction outlast a scan, evicting every %i accesses', (batch) => {
  const cache = new ToyCache('2q', 1000, { batch });
  const hot = range(0, 300);
  cache.replay([...hot, ...range(1000, 1000)]);
  expect(cache.holds(hot)).toBe(0);
  cache.replay([...hot, ...range(10_000, 10_000)]);
  expect(cache.holds(hot)).toBeGreaterThan(0.99);
});

test('a burst of reads just after a key arrives does not make it last', () => {
  const cache = new ToyCache('2q', 100);
  cache.replay([0, 0, 0, 0, ...range(1, 100)]);
  expect(cache.has(0)).toBe(false);
});

test('a key that was removed, and not evicted, returns as a stranger', () => {
  const { policy } = new ToyCache('2q', 100);
  const first = 0 as Slot;
  policy.add(first, 0, 1);
  policy.remove(first);
  for (const slot of range(0, 10)) policy.add(slot as Slot, slot, 1);
  expect(policy.takeVictim()).toBe(first);
});
