import { expect, test } from 'vitest';
import { GhostQueue } from '../../../../../node/eviction/policies/ghost-queue.ts';
import { hashOf, range } from './toy-cache.ts';

test('remembers nearly all of the last hashes while it grows, and none before them', () => {
  const ghosts = new GhostQueue();
  for (const key of range(0, 30_000)) {
    ghosts.fit(Math.min(key + 1, 20_000));
    ghosts.push(hashOf(key));
  }
  const remembered = range(0, 30_000).filter((key) => ghosts.delete(hashOf(key)));
  expect(remembered[0]).toBeGreaterThanOrEqual(10_000);
  expect(remembered.length).toBeGreaterThan(0.9 * 20_000);
});

test('a ghost is found once, even that of hash 0', () => {
  const ghosts = new GhostQueue();
  ghosts.fit(1);
  expect(ghosts.delete(0)).toBe(false);
  ghosts.push(0);
  expect([ghosts.delete(0), ghosts.delete(0)]).toEqual([true, false]);
});
