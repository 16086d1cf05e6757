import { expect, test, vi } from 'vitest';
import { MAX_APPENDS_IN_FLIGHT, MAX_COMMAND_LENGTH, MAX_PAYLOAD_LENGTH } from '../../../../cluster/raft/tuning.ts';
import { LimitExceededError } from '../../../../proto/errors.ts';
import { Group } from './group.ts';

const numbered = (count: number, padding = '') => Array.from({ length: count }, (_, i) => `${i}${padding}`);

test("a follower's proposal is applied everywhere without waiting for a heartbeat", async () => {
  const group = await Group.of('abc');
  group.get('b').raft.propose('x');
  await group.world.run(20);
  expect(group.alive.map(({ journal }) => journal.commands)).toEqual([['x'], ['x'], ['x']]);
});

test('an idle group writes nothing and sends only heartbeats', async () => {
  const group = await Group.of('abc');
  await group.world.run(500);
  const writes = group.alive.map(({ process }) => vi.spyOn(process.runtime.disk, 'write'));
  const filter = vi.fn(() => true);
  group.filter = filter;
  await group.world.run(10_000);
  expect(filter).toHaveBeenCalledTimes(50 * 2 * 2);
  for (const write of writes) expect(write).not.toHaveBeenCalled();
});

test("a deposed leader's uncommitted entries are replaced, on its disk too", async () => {
  const group = await Group.of('abc');
  group.partition('a', 'bc');
  for (const command of numbered(10)) group.get('a').raft.propose(command);
  await group.elected('bc');
  await group.commit('kept');
  group.heal();
  await group.world.run(1000);
  const { journal, process } = group.start('a');
  expect(journal.commands).toEqual(['kept']);
  expect([...process.runtime.disk.range('raft/log/')]).toHaveLength(3);
});

test('a power cut of every member at any moment loses nothing that was applied', async () => {
  for (let afterMs = 0; afterMs < 10; afterMs += 0.5) {
    const group = await Group.of('abc', { seed: afterMs * 2 });
    group.get('a').raft.propose('x');
    await group.world.run(afterMs);
    const applied = [...group.history];
    for (const name of 'abc') group.start(name);
    const { journal } = await group.elected();
    expect(journal.lines.slice(0, applied.length)).toEqual(applied);
  }
});

test('a restart brings back the snapshot and the committed entries after it, with no leader', async () => {
  const group = await Group.of('abc', { snapshotEvery: 10 });
  await group.commit(...numbered(20));
  await group.commit('x');
  await group.world.run(200);
  const { journal, process } = group.start('b');
  expect(journal.commands).toEqual([...numbered(20), 'x']);
  expect([...process.runtime.disk.range('raft/log/')]).toHaveLength(1);
});

test('a silent follower is sent a bounded number of bounded appends', async () => {
  const group = await Group.of('abc');
  const lengths: number[] = [];
  group.filter = (_from, to, message) => {
    if (to === 'c' && message.type === 'append' && message.entries.length) lengths.push(JSON.stringify(message).length);
    return to !== 'c';
  };
  await group.commit(...numbered(200, '.'.repeat(10_000)));
  await group.world.run(1000);
  expect(lengths).toHaveLength(MAX_APPENDS_IN_FLIGHT);
  expect(Math.max(...lengths)).toBeLessThan(MAX_PAYLOAD_LENGTH + 200);
  group.filter = () => true;
  await group.converged();
});

async function groupWithLargeSnapshot() {
  const group = await Group.of('abc', { snapshotEvery: 10 });
  group.get('c').process.kill();
  await group.commit(...numbered(10, 'é😀'.repeat(40_000)));
  await group.world.run(1000);
  return group;
}

test('a large snapshot crosses a slow link once, and its receiver stays in contact', async () => {
  const group = await groupWithLargeSnapshot();
  const offsets: number[] = [];
  group.filter = (_from, _to, message) => void (message.type === 'snapshot-chunk' && offsets.push(message.offset));
  group.world.internet.bandwidth.set('c', 500);
  const c = group.start('c');
  await group.world.until(() => offsets.length > 0);
  await group.world.until(() => {
    expect(group.get('a').raft.contact(c.id)?.silentMs).toBeLessThan(1000);
    return c.journal.lines.length === 10;
  });
  expect(offsets.length).toBeGreaterThan(5);
  expect(offsets).toEqual(offsets.map((_, chunk) => chunk * MAX_PAYLOAD_LENGTH));
});

test('a snapshot arrives despite lost chunks and a restart of its receiver', async () => {
  const group = await groupWithLargeSnapshot();
  let chunks = 0;
  group.filter = (_from, _to, { type }) => type !== 'snapshot-chunk' || ++chunks % 3 > 0;
  group.start('c');
  await group.world.until(() => chunks === 5);
  group.start('c');
  await group.converged();
  expect(group.get('c').journal.lines).toHaveLength(10);
});

test('a member whose disk fails reports it and answers no more', async () => {
  const group = await Group.of('abc');
  await group.world.run(500);
  const { process, raft } = group.get('b');
  const [error, failed] = [new Error('disk full'), vi.fn()];
  raft.failed.on(failed);
  process.runtime.disk.write = () => Promise.reject(error);
  const senders = new Set<string>();
  group.filter = (from) => void senders.add(from);
  await group.commit('x');
  await group.world.run(5000);
  expect(failed.mock.calls).toEqual([[error]]);
  expect(senders).toEqual(new Set('ac'));
  expect(await raft.catchUp(1000)).toBe(false);
});

test('an oversized command is refused', async () => {
  const { raft } = (await Group.of('a')).get('a');
  expect(() => raft.propose('.'.repeat(MAX_COMMAND_LENGTH))).toThrow(LimitExceededError);
});

test('catching up waits for what was committed, through lost requests', async () => {
  const group = await Group.of('abc');
  const { raft, journal } = group.get('c');
  group.partition('c', 'ab');
  await group.commit('x');
  const caughtUp = raft.catchUp(5000);
  await group.world.run(3000);
  group.heal();
  expect(await group.world.settle(caughtUp)).toBe(true);
  expect(journal.commands).toEqual(['x']);
});

test('a leader that was deposed in its sleep cannot claim to have caught up', async () => {
  const group = await Group.of('abc');
  const { raft, process } = group.get('a');
  group.partition('a', 'bc');
  process.pause();
  await group.elected('bc');
  process.resume();
  expect(raft.isLeader).toBe(true);
  expect(await group.world.settle(raft.catchUp(1000))).toBe(false);
});

test('concurrent calls to catch up share rounds, but not one that began before them', async () => {
  const group = await Group.of('abc');
  const { raft } = group.get('b');
  const rounds = new Set<string>();
  group.filter = (_from, _to, message) => void (message.type === 'read' && rounds.add(message.id));
  const early = numbered(50).map(() => raft.catchUp(50));
  await group.world.until(() => rounds.size === 1);
  const late = numbered(50).map(() => raft.catchUp(50));
  expect(await group.world.settle(Promise.all([...early, ...late]))).not.toContain(false);
  expect(rounds.size).toBe(2);
});
