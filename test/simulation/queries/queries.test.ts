import { expect, test } from 'vitest';
import type { Report } from '../run.ts';
import { runQuerySeed } from './run.ts';

const reports = new Map<number, Report>();

// `npm run simulate -- --queries` runs seeds at full length, and .ci/run has it run a few dozen.
test.each([3, 4])('one node and three, indexed or not, answer as a naive evaluator does (seed %d)', async (seed) => {
  reports.set(seed, await runQuerySeed(seed, { brief: true }));
  const { failure, counters } = reports.get(seed);
  expect(failure).toBeUndefined();
  expect(counters['answers compared exactly that had rows']).toBeGreaterThan(0);
  expect(counters['search met an entry that had changed']).toBeGreaterThan(0);
});

test('a seed replays to the same trace, however long the engine takes to load', async () => {
  const first = reports.get(3) ?? (await runQuerySeed(3, { brief: true }));
  expect(await runQuerySeed(3, { brief: true })).toEqual(first);
});
