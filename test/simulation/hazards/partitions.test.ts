import { describe, expect, test } from 'vitest';
import { NotAppliedError } from '../../../proto/errors.ts';
import { bytes, scenario } from './scenario.ts';

test('five nodes split 2/3 under compare-and-set stay linearizable, and each gets one merge', async () => {
  const grid = await scenario({ nodes: 5, seed: 1, cache: { segments: 32 } });
  const load = grid.load({ timeoutsMs: [300, 1500] });
  await grid.world.run(500);
  const [small, large] = [grid.nodes.slice(0, 2), grid.nodes.slice(2)];
  grid.partition(small);
  const splitAt = grid.world.now;
  await grid.world.run(12_000);
  const swaps = load.calls().filter(({ start, kind }) => start > splitAt && kind === 'replace');
  const from = (side) => swaps.filter(({ caller }) => side.some(({ host }) => host === caller));
  expect(from(small).some(({ end }) => end === Infinity)).toBe(true);
  expect(from(large).some(({ result }) => result === true)).toBe(true);

  grid.heal();
  await grid.world.run(5000);
  await load.finish();
  expect(grid.referee.losses.size).toBe(0);
  for (const node of grid.nodes) {
    const merges = node.events.filter(({ name }) => name === 'merge');
    expect(merges.map(({ detail }) => detail.mergedViews.map((view) => view.length).sort())).toEqual([[2, 3]]);
  }
});

test('a write that is reported as not applied never appears later', async () => {
  const grid = await scenario({ nodes: 5, seed: 2 });
  await grid.put('k', 'old');
  const owners = [grid.primaryOf('k').pause(), grid.backupsOf('k')[0].pause()];
  await grid.world.until(() => grid.topology.members.filter(({ up }) => !up).length === 2);
  await grid.world.run(100);
  for (const caller of [grid.client, grid.nodes.find((node) => !owners.includes(node))!]) {
    const write = caller.run((cache) => cache.put(bytes('k'), bytes('refused'), undefined, { timeoutMs: 2000 }));
    await expect(write).rejects.toThrow(NotAppliedError);
  }

  for (const owner of owners) owner.resume();
  await grid.untilSafe();
  await grid.world.run(5000);
  expect(await grid.get('k')).toBe('old');
});

test('a cut link between two owners costs no copies, and does not stop a hand-off', async () => {
  const grid = await scenario({ nodes: 3, seed: 7 });
  const wrongKeys = await grid.fill();
  const [a, b] = grid.nodes.filter((node) => node !== grid.leader);
  grid.world.internet.partition([a.host], [b.host]);
  expect(await wrongKeys()).toEqual([]);
  expect(grid.ownerships.some(({ backups }) => backups.length === 0)).toBe(true);
  await grid.world.until(() => grid.ownerships.every(({ backups }) => backups.length > 0), 10_000);

  a.terminate();
  await grid.world.until(() => !a.process.alive, 30_000);
  expect(grid.ownerships.filter(({ primary, backups }) => [primary, ...backups].includes(a.id))).toEqual([]);
  await grid.untilSafe();
  expect(await wrongKeys()).toEqual([]);
});

test('a segment finds a second copy even when the first stand-in is out of reach too', async () => {
  const grid = await scenario({ nodes: 5, seed: 8, cache: { segments: 1 } });
  const primary = grid.primaryOf('k');
  const [backup] = grid.backupsOf('k');
  grid.world.internet.partition([primary.host], [backup.host]);
  await grid.put('k', 'v');
  const standIn = () => grid.ownerships[0].joiners.find(({ member }) => member !== backup.id)?.member;
  await grid.world.until(standIn);
  grid.world.internet.partition([primary.host], [grid.nodeOf(standIn()!).host]);
  await grid.world.until(() => grid.ownerships[0].backups.length > 0, 30_000);
  expect(await grid.get('k')).toBe('v');
});

describe('a leader settles, terms stop rising and writes resume', () => {
  const cuts = {
    'when one link is cut': (leader, [a]) => [
      [leader, a],
      [a, leader],
    ],
    'when a link between followers is cut': (_, [a, b]) => [
      [a, b],
      [b, a],
    ],
    'when a link to the leader is cut one way': (leader, [a]) => [[a, leader]],
    'when a link from the leader is cut one way': (leader, [a]) => [[leader, a]],
    'when the leader keeps a single peer': (leader, [, ...rest]) =>
      rest.flatMap((it) => [
        [leader, it],
        [it, leader],
      ]),
  };
  test.each(Object.keys(cuts))('%s', async (name) => {
    const grid = await scenario({ nodes: 5, seed: 3, cache: { segments: 32 } });
    const followers = grid.nodes.filter((node) => node !== grid.leader);
    const load = grid.load({ embedded: [], clients: 1 });
    for (const [from, to] of cuts[name](grid.leader, followers)) grid.cut(from, to);
    await grid.world.run(8000);

    const { leader } = grid;
    const terms = () => grid.nodes.map(({ raft }) => raft.term);
    const settled = terms();
    await grid.world.run(10_000);
    const keys = Array.from({ length: 200 }, (_, index) => bytes(`fresh ${index}`));
    await grid.client.run((cache) =>
      cache.putAll(
        keys.map((key) => [key, key]),
        { timeoutMs: 5000 },
      ),
    );
    expect(leader).toBeDefined();
    expect(grid.leader).toBe(leader);
    expect(terms()).toEqual(settled);
    grid.heal();
    await load.finish();
  });
});

test('a node that drops all packets slows no other segment, and queues stay bounded', async () => {
  const grid = await scenario({ nodes: 4, seed: 4 });
  const hole = grid.nodes.find((node) => node !== grid.leader)!;
  const untouched = grid.keyWhere((key) => ![grid.primaryOf(key), ...grid.backupsOf(key)].includes(hole));
  const stuck = grid.keyWhere((key) => grid.backupsOf(key).includes(hole));
  await grid.put(untouched, 'first');
  grid.partition([hole]);
  grid.world.internet.partition([hole.host], [grid.client.process.host]);

  const value = Buffer.alloc(10_000, 'x');
  const flood = Array.from({ length: 2000 }, (_, index) =>
    grid.client.begin((cache) => cache.put(bytes(stuck), Buffer.concat([bytes(`f${index}`.padEnd(16)), value]))),
  );
  const { replica } = grid.primaryOf(stuck).node.replicator.copiesOf('cache')!.roles[grid.segmentOf(stuck)]!;
  let [slowestMs, mostBytes] = [0, 0];
  for (let count = 0; count < 100; count++) {
    const start = grid.world.now;
    await grid.put(untouched, `value ${count}`);
    slowestMs = Math.max(slowestMs, grid.world.now - start);
    mostBytes = Math.max(mostBytes, replica.loggedBytes);
    await grid.world.run(25);
  }
  expect(slowestMs).toBeLessThan(50);
  expect(mostBytes).toBeLessThan(2.1 * 2 ** 20);
  expect(await grid.world.settle(Promise.all(flood))).toHaveLength(2000);
});

test('a node that restarts while cut off rejoins unaided', async () => {
  const grid = await scenario({ nodes: 3, seed: 5 });
  const wrongKeys = await grid.fill();
  grid.partition([grid.nodes[0]]);
  await grid.world.run(6000);
  const reborn = await grid.world.settle(grid.restart(grid.nodes[0]));
  await grid.world.run(30_000);
  expect(reborn.node.cluster.notReady).toMatch(/waiting for a majority/);

  grid.heal();
  await grid.untilSafe(10_000);
  expect(grid.ownerships.some(({ primary }) => primary === reborn.id)).toBe(true);
  expect(await wrongKeys()).toEqual([]);
});

test.each(['killed', 'cut off'])('traffic to a peer that was %s for minutes resumes within 2 s', async (how) => {
  const grid = await scenario({ nodes: 3, seed: 6 });
  await grid.put('k', 'v');
  let peer = grid.nodes[2];
  if (how === 'killed') peer.kill();
  else grid.partition([peer]);
  await grid.world.run(3 * 60_000);

  const returnedAt = grid.world.now;
  grid.heal();
  if (how === 'killed') peer = await grid.world.settle(grid.restart(peer));
  await grid.world.until(() => grid.ownerships.some(({ primary }) => primary === peer.id));
  const key = grid.keyWhere((key) => grid.primaryOf(key) === peer);
  await grid.put(key, 'back');
  await grid.world.until(
    () => grid.client.pool.routeOf({ cache: 'cache', hasKey: true, key: bytes(key) }).member === peer.id,
  );
  expect(grid.world.now - returnedAt).toBeLessThan(2000);
});
