import { expect, test } from 'vitest';
import { runTransactionSeed } from './run.ts';

// `npm run simulate -- --transactions` runs many more seeds.
test('transactions and counters keep their promises under faults, and a seed replays to the same trace', async () => {
  const { failure, counters, digest } = await runTransactionSeed(1);
  expect(failure).toBeUndefined();
  expect(counters['results judged in list histories']).toBeGreaterThan(0);
  expect((await runTransactionSeed(1)).digest).toBe(digest);
});
