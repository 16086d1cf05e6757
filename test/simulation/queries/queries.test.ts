import { expect, test } from 'vitest';
import { runQuerySeed } from './run.ts';

const brief = { brief: true };

// `npm run simulate -- --queries` runs seeds at full length, and .ci/run has it run a few dozen.
test.each([1, 2])('one node and three, indexed or not, answer as a naive evaluator does (seed %d)', async (seed) => {
  const { failure, counters } = await runQuerySeed(seed, brief);
  expect(failure).toBeUndefined();
  expect(counters['answers compared exactly that had rows']).toBeGreaterThan(0);
  expect(counters['search met an entry that had changed']).toBeGreaterThan(0);
});

test('a seed replays to the same trace, however long the engine takes to load', async () => {
  const first = await runQuerySeed(3, brief);
  expect(first.failure).toBeUndefined();
  expect(await runQuerySeed(3, brief)).toEqual(first);
});
