import { expect, test } from 'vitest';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { encodeCall } from '../../../proto/calls/compute-call.ts';
import { ByteCounter } from '../../../proto/counters/byte-counter.ts';
import { defineCounter } from '../../../proto/counters/settings.ts';
import { PluginError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { SHARED } from '../grid.ts';
import { bytes, type Scenario, unformed } from './scenario.ts';

/** Its function `append` adds a stroke and returns all of them, but refuses the value `closed`. */
function gridWith(cache: CacheSettings = {}): Promise<Scenario> {
  const grid = unformed({ nodes: 3, seed: 1, cache: { segments: 4, ...cache } });
  grid.booted.on(({ node }) => {
    node.functions.define('append', ({ value = bytes('') }) => {
      if (String(Buffer.from(value)) === 'closed') throw new PluginError('It is closed.');
      const longer = Buffer.concat([value, bytes('|')]);
      return { change: longer, reply: longer };
    });
    node.functions.define('ramble', () => ({ change: 'keep', reply: Buffer.alloc(limits.replyBytes, 1) }));
  });
  return grid.form();
}

const append = (cache: ByteCache) =>
  cache.invoke(bytes('k'), encodeCall('append'), { timeoutMs: 120_000 }).then(String, (error) => error.code);

/** Makes a call that is committed, but whose answer never arrives. */
async function unanswered(grid: Scenario, value: string) {
  await grid.put('k', value);
  const primary = grid.primaryOf('k');
  grid.cut(primary, grid.client);
  const answer = grid.client.begin(append);
  await grid.world.run(100);
  // A second run would meet this value.
  await primary.put('k', 'other');
  return { primary, answer };
}

const CASES = [
  ['result', 'a', 'a|'],
  ['failure', 'closed', 'PLUGIN_FAILED'],
];

test.each(CASES)('a retry after a failover gets the first %s', async (_, value, first) => {
  const grid = await gridWith();
  const { primary, answer } = await unanswered(grid, value);
  primary.kill();
  expect(await grid.world.settle(answer)).toBe(first);
  expect(await grid.get('k')).toBe('other');
});

test.each(CASES)(
  'a retry after a crash of every node gets the first %s from a local store',
  async (_, value, first) => {
    const grid = await gridWith({ store: { type: 'local' } });
    const { answer } = await unanswered(grid, value);
    await grid.restartAll((node) => {
      node.kill();
      if (grid.nodes.length === 0) grid.heal();
    });
    expect(await grid.world.settle(answer)).toBe(first);
    expect(await grid.get('k')).toBe('other');
  },
);

test('a primary that has been replaced reports no failure from its stale value', async () => {
  const grid = await gridWith();
  await grid.put('k', 'closed');
  const sleeper = grid.primaryOf('k').pause();
  await grid.put('k', 'open');
  const answer = sleeper.begin(append);
  grid.partition([sleeper]);
  sleeper.resume();
  await grid.world.run(3000);
  grid.heal();
  expect(await grid.world.settle(answer)).toBe('open|');
});

test('a function sees a value that only a shared store has, and its change is stored', async () => {
  const grid = await gridWith({ store: { type: SHARED } });
  const evict = () => grid.client.run((cache) => cache.evict(bytes('k')));
  await grid.put('k', 'a');
  expect([await evict(), await grid.client.run(append), await evict()]).toEqual([true, 'a|', true]);
  expect(await grid.get('k')).toBe('a|');
});

test('a client that falls silent after a burst of large results does not shut out the others', async () => {
  const grid = await gridWith();
  const burst = Array.from({ length: limits.replyBytesPerSegment / limits.replyBytes });
  await grid.client.run((cache) => Promise.all(burst.map(() => cache.invoke(bytes('k'), encodeCall('ramble')))));
  const other = grid.addClient();
  expect([await other.run(append), await other.run(append)]).toEqual(['|', '||']);
});

test('a persistent counter hands out each number once, through crashes of one node and of all', async () => {
  const grid = await gridWith({ store: { type: 'local' } });
  await grid.client.run((cache) => new ByteCounter(cache, 'ids').create(defineCounter({})));
  const numbers: number[] = [];
  let running = true;
  const callers = [grid.client, grid.addClient(), grid.addClient()].map((client) =>
    client.begin(async (cache) => {
      const counter = new ByteCounter(cache, 'ids');
      while (running) numbers.push(Number((await counter.add(1n, { timeoutMs: 120_000 })).value));
    }),
  );
  for (const node of grid.nodes) {
    await grid.world.run(50);
    await grid.world.settle(grid.restart(node));
    await grid.untilSafe();
  }
  await grid.restartAll((node) => node.kill());
  await grid.world.run(50);
  running = false;
  await grid.world.settle(Promise.all(callers));
  expect(numbers.length).toBeGreaterThan(20);
  expect(numbers.sort((a, b) => a - b)).toEqual(numbers.map((_, index) => index + 1));
});
