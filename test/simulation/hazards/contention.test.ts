import { expect, test } from 'vitest';
import { Steps } from '../../../node/transactions/steps.ts';
import { Kind } from '../../../proto/calls/operation.ts';
import { Coordinator } from '../../../proto/transactions/coordinator.ts';
import { TRANSACTION_OPTIONS, termsOf } from '../../../proto/transactions/options.ts';
import { SHARED } from '../grid.ts';
import { bytes, scenario } from './scenario.ts';

function transactionsOf(client) {
  const coordinator = new Coordinator(client.pool.dispatcher, client.process.runtime.clock);
  return (work, options = {}) =>
    client.begin((cache) =>
      coordinator.run(termsOf(options, TRANSACTION_OPTIONS), (transaction) => work(cache.through(() => transaction))),
    );
}

test.each(['home', 'other segment'])(
  'when the only owner of the %s restarts over a shared store, the outcome is reported as unknown',
  async (victim) => {
    const store = { type: SHARED, mode: 'write-through' };
    const grid = await scenario({ nodes: 3, seed: 1, cache: { owners: 1, segments: 8, store } });
    const first = grid.ownerships.findIndex(({ primary }) => primary !== grid.leader.id);
    const a = grid.keyWhere((key) => grid.segmentOf(key) === first);
    const b = grid.keyWhere(
      (key) => grid.segmentOf(key) > first && ![grid.primaryOf(a), grid.leader].includes(grid.primaryOf(key)),
    );
    let struck = false;
    const strike = () => {
      struck = true;
    };
    grid.patches.around(Steps, 'take', (_, take, primary, operation, respond) => {
      if (!struck && victim === 'home' && operation.kind === Kind.commit) return take(primary, operation, strike);
      if (!struck && operation.kind === Kind.finish) return strike();
      return take(primary, operation, respond);
    });
    let runs = 0;
    const outcome = transactionsOf(grid.client)((cache) => {
      runs++;
      return cache.putAll([a, b].map((key) => [bytes(key), bytes('new')]));
    }).catch(({ code }) => code);
    await grid.world.until(() => struck, 5000);
    await grid.world.settle(grid.restart(grid.primaryOf(victim === 'home' ? a : b)));
    expect([await grid.world.settle(outcome), runs]).toEqual(['OUTCOME_UNKNOWN', 1]);
  },
);

test('transactions that keep reading a key do not starve its writers', async () => {
  const grid = await scenario({ nodes: 3, seed: 2 });
  const rate = bytes('rate');
  await grid.put('rate', '1');
  let running = true;
  const readers = Array.from({ length: 16 }, async (_, n) => {
    const transaction = transactionsOf(grid.addClient());
    const own = grid.keyWhere((key) => key.endsWith(`${n}`) && grid.segmentOf(key) !== grid.segmentOf('rate'));
    while (running) await transaction(async (cache) => cache.put(bytes(own), (await cache.get(rate)).value));
  });
  await grid.world.run(50);
  await grid.client.run((cache) => cache.put(rate, bytes('2'), undefined, { timeoutMs: 500 }));
  for (const locking of ['pessimistic', 'optimistic']) {
    await grid.world.run(50);
    const both = (cache) => cache.putAll([rate, bytes('history')].map((key) => [key, bytes(locking)]));
    await grid.world.settle(transactionsOf(grid.client)(both, { locking, timeoutMs: 1000 }));
  }
  running = false;
  await grid.world.settle(Promise.all(readers));
  expect(await grid.get('rate')).toBe('optimistic');
});

test('writes behind a long uncommitted log are judged by what it holds', async () => {
  const grid = await scenario({ nodes: 2, seed: 3, cache: { segments: 1 } });
  const keys = Array.from({ length: 200 }, (_, n) => bytes(`k${n}`));
  await grid.put('k0', 'old');
  const [backup] = grid.backupsOf('k0');
  backup.pause();
  const answers = grid.client.begin((cache) => {
    const claimAll = () => Promise.all(keys.map(async (key) => !!(await cache.put(key, key, 'absent'))));
    return Promise.all([claimAll(), claimAll()]);
  });
  await grid.world.run(50);
  backup.resume();
  expect(await grid.world.settle(answers)).toEqual([keys.map((_, n) => n > 0), keys.map(() => false)]);
});
