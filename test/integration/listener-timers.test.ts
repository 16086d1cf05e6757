import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../index.ts';
import { systemClock } from '../../proto/clock.ts';
import { startLoneNode } from '../contract/cluster.ts';

/** The delays of the timers that have been set and not cancelled. Those of a second or more never fire. */
function longTimers() {
  const pending = new Map<object, number>();
  const { after } = systemClock;
  const spy = vi.spyOn(systemClock, 'after').mockImplementation((delayMs, callback) => {
    if (delayMs < 1000) return after(delayMs, callback);
    const timer = { cancel: () => void pending.delete(timer) };
    pending.set(timer, delayMs);
    return timer;
  });
  onTestFinished(() => spy.mockRestore());
  return () => [...pending.values()];
}

test('subscriptions, even stuck ones, leave no timer to keep the process alive once their grids are closed', async () => {
  const node = await startLoneNode();
  const client = await connect({ servers: [node.address], caches: { '*': { nearCache: { maxCount: 1 } } } });
  const embedded = await node.createCache('cache', { segments: 2 });
  const remote = await client.getCache('cache');
  await embedded.put('k', 1);
  const pending = longTimers();
  const stuck = vi.fn(() => new Promise(() => {}));
  await remote.get('k');
  await remote.on('created', stuck, { includeCurrentState: true });
  await embedded.on('created', stuck, { includeCurrentState: true, sync: true });
  await expect.poll(() => stuck.mock.calls.length, { timeout: 10_000 }).toBe(2);

  await client.close();
  await node.close();
  await turn();
  expect(pending()).toEqual([]);
});
