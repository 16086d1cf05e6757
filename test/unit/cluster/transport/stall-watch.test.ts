import { expect, test } from 'vitest';
import type { SimulatedProcess } from '../../../simulation/world/process.ts';
import { MiB, Stage } from './stage.ts';

/**
 * The simulator's connections recover as soon as their path does. This makes those dialled so far carry nothing more,
 * like a TCP connection whose next retransmission is minutes away.
 */
function wedge(stage: Stage, dialler: SimulatedProcess) {
  for (const socket of stage.world.internet.sockets) if (socket.owner === dialler) socket.send = () => true;
}

test.each([2100, 3600, 5000, 60_000, 61_300])('traffic resumes within 2 s of a %i ms blackhole', async (outageMs) => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  stage.world.internet.partition(['a'], ['b']);
  wedge(stage, a.process);
  a.send('b', 'lost');
  a.process.runtime.clock.every(50, () => a.send('b', 'tick'));
  await stage.world.run(outageMs);
  stage.world.internet.heal();
  await stage.world.until(() => b.inbox.length > 0, 2000);
  expect([a.broken, a.refused]).toEqual([['b'], []]);
});

test('a large frame in flight does not put off recovery from a blackhole', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  wedge(stage, a.process);
  a.send('b', new Uint8Array(16 * MiB));
  await stage.world.run(5000);
  stage.world.internet.partition(['a'], ['b']);
  await stage.world.run(30_000);
  stage.world.internet.heal();
  a.process.runtime.clock.every(50, () => a.send('b', 'tick'));
  await stage.world.until(() => b.inbox.length > 0, 2000);
});

test('a connection that alone is stuck, on a healthy path, is replaced', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  wedge(stage, a.process);
  a.process.runtime.clock.every(50, () => a.send('b', 'tick'));
  await stage.world.until(() => b.inbox.length > 0, 5000);
});

test('a silent connection to a process that has since died ends in a refusal', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  wedge(stage, a.process);
  for (const socket of stage.world.internet.sockets) if (socket.owner === b.process) socket.close = () => {};
  b.process.kill();
  a.send('b', 'anyone there?');
  await stage.world.until(() => a.refused.length > 0, 1100);
});

test.each([
  ['receiver', 1000],
  ['receiver', 8000],
  ['sender', 1000],
  ['sender', 8000],
])('a %s that stalls for %i ms, again and again, keeps its connection', async (who, stallMs) => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  const { process } = who === 'sender' ? a : b;
  let sent = 0;
  const ticks = a.process.runtime.clock.every(20, () => a.send('b', `${sent++}`));
  for (let i = 0; i < 20; i++) {
    process.pause();
    await stage.world.run(stallMs);
    process.resume();
    await stage.world.run(stage.world.random.between(5, 300));
  }
  ticks.cancel();
  await stage.world.run(100);
  expect([a.broken, b.broken, b.inbox.length]).toEqual([[], [], sent]);
});

test('a slow link keeps its connection through a frame that takes minutes, while control traffic passes', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  stage.world.internet.bandwidth.set('b', 100);
  a.send('b', new Uint8Array(16 * MiB));
  a.send('b', 'heartbeat', 'raft');
  await stage.world.run(50);
  expect(b.heard()).toEqual(['heartbeat']);
  b.process.pause();
  await stage.world.run(1500);
  b.process.resume();
  await stage.world.until(() => b.inbox.length === 2, 200_000);
  expect([a.broken, b.broken]).toEqual([[], []]);
});
