import { expect, test } from 'vitest';
import { hasJoined, isOwner, ownersOf } from '../../../cluster/topology/topology.ts';
import type { StoreMode } from '../../../proto/cache-settings.ts';
import { StoreError } from '../../../proto/errors.ts';
import type { SimulatedNode } from '../grid.ts';
import { checkStores } from '../stores.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const MODES = ['write-through', 'write-behind', 'passivation'] as const;
const NO_SPACE = new Error('no space left on device');

const stored = (mode: StoreMode, nodes = 3, segments = 8) =>
  scenario({ nodes, seed: 1, cache: { segments, store: { type: 'local', mode } } });
const lossesIn = (grid: Scenario) =>
  grid.boots.flatMap(({ events }) => events.filter(({ name }) => name === 'dataLost'));
const keysOnDisk = ({ process }: SimulatedNode) => [...process.runtime.entryDisk!.range('')].map(([key]) => key);

test('with write-through, a crash of every node under load loses no write, repeats none and reports no loss', async () => {
  const grid = await stored('write-through');
  const wrongKeys = await grid.fill();
  const load = grid.load({ embedded: [] });
  for (let crashes = 0; crashes < 3; crashes++) {
    await grid.world.run(300);
    await grid.restartAll((node) => node.kill());
  }
  await load.finish();
  expect(await wrongKeys()).toEqual([]);
  expect(lossesIn(grid)).toEqual([]);
});

test.each(MODES)('with %s, SIGTERM to every node under load loses no write and reports no loss', async (mode) => {
  const grid = await stored(mode);
  const wrongKeys = await grid.fill();
  const load = grid.load({ embedded: [], evictShare: 0.1 });
  await grid.world.run(500);
  await grid.restartAll((node) => node.terminate());
  await load.finish();
  expect(await wrongKeys()).toEqual([]);
  expect(lossesIn(grid)).toEqual([]);
});

test.each(['write-behind', 'passivation'] as const)(
  'with %s, the last copy goes on from its disk after a crash, and says that writes may be lost',
  async (mode) => {
    const grid = await stored(mode);
    await grid.put('k', 'saved');
    await grid.restartAll((node) => node.terminate());
    await grid.restartAll((node) => node.kill());
    expect(await grid.get('k')).toBe('saved');
    expect(grid.ownerships.every(({ rolledBack }) => rolledBack !== undefined)).toBe(true);
    expect(lossesIn(grid)).not.toEqual([]);
  },
);

test('with write-behind, a member that crashed is refilled by one that did not', async () => {
  const grid = await stored('write-behind');
  await grid.put('k', 'old');
  await grid.world.run(500);
  await grid.put('k', 'not flushed');
  await grid.world.settle(grid.restart(grid.primaryOf('k')));
  await grid.untilSafe();
  expect(await grid.get('k')).toBe('not flushed');
  expect(lossesIn(grid)).toEqual([]);
});

test.each(MODES)('with %s, nothing old comes back when a stopped node returns and becomes primary', async (mode) => {
  const grid = await scenario({
    nodes: 3,
    seed: 2,
    cache: { mode: 'replicated', segments: 4, store: { type: 'local', mode } },
  });
  const keys = Array.from({ length: 20 }, (_, index) => `k${index}`);
  for (const key of keys) await grid.put(key, 'old');
  const [away, ...others] = grid.nodes;
  // It stops without a hand-off, so its disk keeps whole copies.
  await grid.world.settle(away.node.stop());
  away.stoppedCleanly = true;
  away.kill();
  for (const key of keys.slice(0, 10)) await grid.put(key, 'new');
  for (const key of keys.slice(10)) await grid.client.run((cache) => cache.remove(bytes(key)));

  const back = await grid.world.settle(grid.restart(away));
  await grid.untilSafe();
  for (const node of others) node.terminate();
  await grid.world.until(() => grid.nodes.length === 1);
  for (const [index, key] of keys.entries()) expect(await back.get(key)).toBe(index < 10 ? 'new' : undefined);
  await grid.world.run(500);
  checkStores(grid);
});

test.each(MODES)('with %s, a key that is evicted and removed stays gone when its primary dies', async (mode) => {
  const grid = await stored(mode);
  await grid.put('k', 'v');
  expect(await grid.client.run((cache) => cache.evict(bytes('k')))).toBe(true);
  await grid.world.run(500);
  expect(await grid.client.run((cache) => cache.remove(bytes('k')))).toBe(true);
  const primary = grid.primaryOf('k').kill();
  expect(await grid.get('k')).toBeUndefined();
  await grid.world.settle(grid.restart(primary));
  await grid.untilSafe();
  await grid.restartAll((node) => node.terminate());
  expect(await grid.get('k')).toBeUndefined();
});

test.each(MODES)(
  'with %s, an evicted value leaves memory, and its key of 4 KB is still counted and read',
  async (mode) => {
    const grid = await stored(mode, 1);
    const [key, value] = ['k'.repeat(4096), 'v'.repeat(50_000)];
    await grid.put(key, value);
    await grid.client.run((cache) => cache.evict(bytes(key)));
    expect(grid.nodes[0].node.memory.bytes).toBeLessThan(10_000);
    expect(await grid.client.run((cache) => cache.size())).toBe(1);
    expect(await grid.client.run((cache) => cache.get(bytes(key), { skipLoad: true }))).toBeUndefined();
    expect(await grid.get(key)).toBe(value);
    await grid.restartAll((node) => node.terminate());
    expect(await grid.get(key)).toBe(value);
  },
);

test('the records of a cleared or dropped cache are deleted, even if the node crashes first', async () => {
  const grid = await stored('write-through', 1);
  await grid.fill();
  await grid.client.run((cache) => cache.clear());
  await grid.restartAll((node) => node.kill());
  await grid.world.run(500);
  checkStores(grid);

  await grid.fill();
  await grid.world.settle(grid.nodes[0].node.dropCache('cache'));
  await grid.world.run(500);
  expect(keysOnDisk(grid.nodes[0]).filter((key) => !key.startsWith('c/'))).toEqual([]);
});

test('a pin lasts through a restart, and one that was taken away leaves nothing to unpin another entry', async () => {
  const grid = await stored('write-through', 1, 1);
  const pin = (key: string, timeout?: string) => grid.client.run((cache) => cache.pin(bytes(key), timeout));
  await grid.put('pinned', 'v');
  await grid.put('released', 'v');
  await pin('pinned', '1h');
  await pin('released', '1h');
  await pin('released');
  await grid.world.run(500);
  await grid.restartAll((node) => node.kill());
  await grid.client.run((cache) => cache.remove(bytes('released')));
  await grid.restartAll((node) => node.terminate());
  await grid.get('pinned');
  expect(await grid.client.run((cache) => cache.evict(bytes('pinned')))).toBe(false);
  await grid.world.run(500);
  checkStores(grid);
});

test.each(MODES)('with %s, a full disk refuses writes by name, serves reads, and recovers', async (mode) => {
  const grid = await stored(mode);
  await grid.put('k', 'before');
  const { entries } = grid.primaryOf('k').process.disk;
  entries.failure = NO_SPACE;
  const put = () => grid.client.run((cache) => cache.put(bytes('k'), bytes('before'), undefined, { timeoutMs: 500 }));
  // The write that finds the disk full is already in the log.
  await put().catch((error) => expect(error.message).toMatch(/no space left/));
  await grid.world.run(200);
  await expect(put()).rejects.toThrow(StoreError);
  await expect(put()).rejects.toThrow(/no space left/);
  expect(await grid.get('k')).toBe('before');

  entries.failure = undefined;
  await grid.world.run(1100);
  await grid.put('k', 'after');
  await grid.restartAll((node) => node.terminate());
  expect(await grid.get('k')).toBe('after');
});

test.each(MODES)('with %s, a backup whose disk is full is expelled, and returns when there is space', async (mode) => {
  const grid = await stored(mode, 3, 1);
  const [backup] = grid.backupsOf('k');
  backup.process.disk.entries.failure = NO_SPACE;
  for (let count = 0; count < 10; count++) {
    await grid.put('k', `v${count}`);
    await grid.world.run(100);
  }
  expect(ownersOf(grid.ownerships[0])).not.toContain(backup.id);
  backup.process.disk.entries.failure = undefined;
  await grid.untilSafe();
  await grid.world.run(3000);
  grid.referee.checkCopies();
  checkStores(grid);
});

test('a node whose disk has stopped answering can still be stopped', async () => {
  const grid = await stored('write-behind', 1);
  const [{ node, process }] = grid.nodes;
  process.disk.flushMs = [3_600_000, 3_600_000];
  await grid.put('k', 'v');
  await grid.world.settle(node.stop(), 30_000);
  expect(process.errors).toContain('Stopping although the local store lacks some writes');
});

test('a node that is stopped just after space has returned saves what it could not', async () => {
  const grid = await stored('write-behind', 1);
  const { entries } = grid.nodes[0].process.disk;
  entries.failure = NO_SPACE;
  await grid.put('k', 'v');
  await grid.world.run(200);
  entries.failure = undefined;
  await grid.restartAll((node) => node.terminate());
  expect(await grid.get('k')).toBe('v');
});

test('an owner that comes back without its copies is refilled, and empties nobody', async () => {
  const grid = await stored('write-through');
  const wrongKeys = await grid.fill();
  await grid.world.run(500);
  const victim = grid.nodes[1].kill();
  victim.process.disk.entries.erase();
  await grid.world.settle(grid.restart(victim));
  await grid.world.run(2000);
  await grid.untilSafe();
  expect(await wrongKeys()).toEqual([]);
  await grid.world.run(500);
  grid.referee.checkCopies();
});

test.each([1, 2])(
  'a survivor that misses a forced recovery, and restarts, loses no copy that is the last (owners: %d)',
  async (owners) => {
    const grid = await scenario({ nodes: 5, seed: 1, cache: { owners, segments: 16, store: { type: 'local' } } });
    const wrongKeys = await grid.fill();
    const [first, second, ...majority] = grid.nodes;
    const { ownerships } = grid;
    // The operator is about to make two clusters, against advice, so for a while no invariant holds.
    grid.referee.watching = false;
    grid.partition([first, second]);
    await grid.world.run(10_000);
    const consent = { memberIds: majority.map(({ id }) => id), lostSegments: grid.segments };
    const { term } = first.raft;
    let [rescuer, absent] = [first, second];
    first.node.rescue.recover(consent).catch(() => {});
    await grid.world.until(() => first.raft.term > term || second.raft.term > term);
    if (first.raft.term === term) [rescuer, absent] = [second, first];

    // The old majority admits the survivor's next boot, of which the recovered cluster knows nothing.
    absent.kill();
    grid.heal();
    grid.partition([rescuer]);
    const back = await grid.world.settle(grid.restart(absent));
    await grid.world.until(() => hasJoined(back.topology, back.node.cluster.self));
    for (const node of majority) node.kill();
    grid.heal();
    await grid.world.run(5000);
    await grid.untilSafe();
    const keeper = owners === 1 ? absent : rescuer;
    expect((await wrongKeys()).filter((key) => isOwner(ownerships[grid.segmentOf(key)], keeper.id))).toEqual([]);
  },
);

test('a node that is stopped while it reads its store stays stopped, and keeps its entries', async () => {
  const grid = await scenario({ nodes: 1, seed: 1, cache: { store: { type: 'local' } } });
  await grid.put('k', 'v');
  const unsubscribe = grid.booted.on((node) => queueMicrotask(() => void node.node.stop()));
  const stopped = await grid.world.settle(grid.restart(grid.nodes[0]));
  expect(stopped.raft.stopped).toBe(true);
  unsubscribe();
  await grid.world.settle(grid.restart(stopped));
  expect(await grid.get('k')).toBe('v');
});
