import { describe, expect, test } from 'vitest';
import { SeededRandom } from '../../../../simulation/world/random.ts';
import { hashOf, range, ToyCache } from './toy-cache.ts';

function repeat(keys: readonly number[], times: number) {
  return range(0, times).flatMap(() => keys);
}

/** Each key is used a few times soon after it appears, and never again. */
function fleeting(from: number, accesses: number) {
  const random = new SeededRandom(1);
  return range(0, accesses).map((i) => from + (i >> 2) + random.int(0, 120));
}

describe.each([
  { when: 'after each access', bound: 500, driving: {} },
  { when: 'after a batch', bound: 500, driving: { batch: 2000 } },
  { when: 'before an insertion', bound: 50_000, driving: { weigh: () => 100 } },
  { when: 'for uneven weights', bound: 50_000, driving: { weigh: (key: number) => (hashOf(key) % 10 ? 10 : 910) } },
])('evicting $when', ({ bound, driving }) => {
  test('popular keys outlast a scan', () => {
    const cache = new ToyCache('w-tinylfu', bound, driving);
    const hot = range(0, 250);
    cache.replay([...repeat(hot, 5), ...range(1000, 6000)]);
    expect(cache.holds(hot)).toBeGreaterThan(0.95);
  });

  test('a loop over twice the capacity keeps hitting the part that fits', () => {
    const cache = new ToyCache('w-tinylfu', bound, driving);
    cache.replay(repeat(range(0, 1000), 2));
    expect(cache.replay(repeat(range(0, 1000), 6))).toBeGreaterThan(0.3);
  });

  test('keys that were once popular give way to those that are now', () => {
    const cache = new ToyCache('w-tinylfu', bound, driving);
    const random = new SeededRandom(2);
    const hot = range(1000, 350);
    cache.replay(repeat(range(0, 500), 20));
    cache.replay(repeat(hot, 30).flatMap((key) => [key, random.int(10_000, 1e9)]));
    expect(cache.holds(hot)).toBeGreaterThan(0.9);
  });
});

test('the window grows while recency pays, and shrinks when frequency does again', () => {
  const cache = new ToyCache('w-tinylfu', 200);
  cache.replay(fleeting(0, 10_000));
  expect(cache.replay(fleeting(10_000, 10_000))).toBeGreaterThan(0.7);

  const random = new SeededRandom(3);
  const skewed = () => range(0, 40_000).map(() => 100_000 + Math.floor(20_000 ** random.next()));
  cache.replay(skewed());
  const keys = skewed();
  expect(cache.replay(keys)).toBeGreaterThan(new ToyCache('lru', 200).replay(keys) + 0.07);
});

test('a loop just longer than the capacity does not lure the window into growing', () => {
  const cache = new ToyCache('w-tinylfu', 500);
  cache.replay(repeat(range(0, 520), 50));
  expect(cache.replay(repeat(range(0, 520), 50))).toBeGreaterThan(0.75);
});

test('a large cache that fills without evicting still knows its popular keys', () => {
  const cache = new ToyCache('w-tinylfu', 30_000);
  const hot = range(0, 1000);
  cache.replay([...repeat(hot, 3), ...range(1000, 90_000)]);
  expect(cache.holds(hot)).toBeGreaterThan(0.95);
});
