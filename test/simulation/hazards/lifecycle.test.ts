import { describe, expect, test } from 'vitest';
import { lostSegments } from '../../../cluster/topology/losses.ts';
import { isOwner, ownersOf } from '../../../cluster/topology/topology.ts';
import { CacheStoppedError } from '../../../proto/errors.ts';
import { CACHE, SHARED, type SimulatedNode } from '../grid.ts';
import { type Scenario, scenario } from './scenario.ts';

const heard = ({ events }: SimulatedNode, name: string) =>
  events.filter((event) => event.name === name).map(({ detail }) => detail);

function ask<T>(grid: Scenario, node: SimulatedNode, call: (control: SimulatedNode['node']['control']) => Promise<T>) {
  return grid.world.settle(new Promise<T>((resolve) => node.process.enter(() => resolve(call(node.node.control)))));
}

async function shutDown(grid: Scenario): Promise<SimulatedNode[]> {
  const { nodes } = grid;
  for (const node of nodes) node.node.shutdown.due.on(() => node.terminate());
  await ask(grid, nodes[0], (control) => control.shutDownCluster());
  while (grid.nodes.length > 0) await grid.world.run(100);
  return nodes;
}

test.each(['write-through', 'write-behind', 'passivation'])(
  'a cluster with a %s store that is shut down under load, and restarts slowly, moves and loses nothing',
  async (mode) => {
    const grid = await scenario({ nodes: 3, seed: 1, cache: { store: { type: 'local', mode } } });
    const wrongKeys = await grid.fill();
    const load = grid.load({ embedded: [] });
    await grid.world.run(300);
    const placement = grid.ownerships.map(ownersOf);

    for (const node of await shutDown(grid)) {
      await grid.world.settle(grid.restart(node));
      await grid.world.run(5000);
      expect(grid.ownerships.map(ownersOf)).toEqual(placement);
    }
    await load.finish();
    expect(await wrongKeys()).toEqual([]);
    expect(grid.nodes.flatMap((node) => heard(node, 'dataLost'))).toEqual([]);
  },
);

test('a restarting cluster says whom it waits for, and goes on without them after a minute', async () => {
  const grid = await scenario({ nodes: 3, seed: 2, cache: { store: { type: 'local' } } });
  const wrongKeys = await grid.fill();
  const [first, second, third] = await shutDown(grid);
  const [node] = [await grid.world.settle(grid.restart(first)), await grid.world.settle(grid.restart(second))];
  await grid.world.run(5000);
  expect((await grid.world.settle(node.node.health())).reasons.join()).toContain(`for '${third.host}' to return`);

  await grid.world.run(60_000);
  expect(await wrongKeys()).toEqual([]);
  await grid.put('k', 'v');
  await grid.world.settle(grid.restart(third));
  await grid.untilSafe();
  expect(await grid.get('k')).toBe('v');
});

test('a member that dies during a shutdown does not keep the others running', async () => {
  const grid = await scenario({ nodes: 3, seed: 3, cache: { store: { type: 'local' } } });
  const wrongKeys = await grid.fill();
  const victim = grid.nodes.find(({ raft }) => !raft.isLeader)!;
  victim.node.cluster.agreement.changed.on(() => victim.topology.halt && victim.kill());
  const others = grid.nodes.filter((node) => node !== victim);
  for (const node of others) node.node.shutdown.due.on(() => node.terminate());
  await ask(grid, others[0], (control) => control.shutDownCluster());
  await grid.world.run(25_000);
  expect(grid.nodes).toEqual([]);

  for (const node of [victim, ...others]) await grid.world.settle(grid.restart(node));
  await grid.untilSafe();
  expect(await wrongKeys()).toEqual([]);
});

describe('write-behind to a shared store', () => {
  const cache = { store: { type: SHARED, mode: 'write-behind' } };
  const lost = (grid: Scenario) => lostSegments(grid.topology.caches[0]);

  async function restart(grid: Scenario, nodes: SimulatedNode[]) {
    const booted = await grid.world.settle(Promise.all(nodes.map((node) => grid.restart(node))));
    await grid.world.until(() => booted.every(({ node }) => node.cluster.notReady === undefined));
    return booted;
  }

  test('reports the loss of a member that had crashed before a shutdown, and returns during the restart', async () => {
    const grid = await scenario({ nodes: 3, seed: 9, cache: { ...cache, owners: 1 } });
    await grid.put('k', 'v');
    const victim = grid.primaryOf('k').kill();
    await grid.world.run(5000);
    const [first, second] = await shutDown(grid);
    await restart(grid, [victim, first]);
    await restart(grid, [second]);
    expect(await grid.get('k')).toBeUndefined();
    expect(lost(grid)).toContain(grid.segmentOf('k'));
    expect(lost(grid).length).toBeLessThan(grid.segments);
  });

  test('reports no loss after a second shutdown in the middle of the restart, which waits for nobody absent', async () => {
    const grid = await scenario({ nodes: 3, seed: 10, cache });
    const wrongKeys = await grid.fill(50);
    const [absent, ...others] = await shutDown(grid);
    await restart(grid, others);
    const again = await shutDown(grid);
    expect(again.map(({ topology }) => topology.halt?.drained.length)).toEqual([3, 3]);
    await restart(grid, [...again, absent]);
    expect([await wrongKeys(), lost(grid)]).toEqual([[], []]);
  });

  test('reports no loss when the members that do not return from a shutdown are given up', async () => {
    const grid = await scenario({ nodes: 3, seed: 11, cache });
    const wrongKeys = await grid.fill(50);
    const [first, ...gone] = await shutDown(grid);
    const { node } = await grid.world.settle(grid.restart(first));
    await grid.world.settle(node.rescue.recover({ memberIds: gone.map(({ id }) => id), lostSegments: 0 }));
    await grid.untilSafe();
    expect([await wrongKeys(), lost(grid)]).toEqual([[], []]);
  });
});

test('a cache that is stopped on one member moves off it, goes on for the others, and comes back', async () => {
  const grid = await scenario({ nodes: 3, seed: 4 });
  const [stopper, other] = grid.nodes;
  const load = grid.load({ embedded: [other] });
  const copies = () => grid.ownerships.filter((ownership) => isOwner(ownership, stopper.id)).length;

  await ask(grid, other, (control) => control.stop(CACHE, stopper.host));
  await grid.untilSafe();
  expect([copies(), stopper.node.memory.bytes]).toEqual([0, 0]);
  expect(await ask(grid, other, (control) => control.status(CACHE, stopper.id))).toBe('stopped');
  expect(await ask(grid, other, (control) => control.status(CACHE, undefined))).toBe('running');
  await expect(stopper.get('k')).rejects.toThrow(CacheStoppedError);

  await ask(grid, other, (control) => control.start(CACHE, stopper.id));
  await load.finish();
  expect(copies()).toBeGreaterThan(0);
  expect(load.calls().filter(({ notApplied, end }) => notApplied || end === Infinity)).toEqual([]);
  expect([heard(stopper, 'cacheStopped'), heard(other, 'cacheStopped')]).toEqual([[{ cache: CACHE }], []]);
});

test('a cache that is shut down refuses every caller, through a restart of a member, and keeps its entries', async () => {
  const grid = await scenario({ nodes: 3, seed: 5 });
  const wrongKeys = await grid.fill();
  await grid.put('k', 'v');
  await ask(grid, grid.nodes[0], (control) => control.stop(CACHE, undefined));
  await grid.world.settle(grid.restart(grid.nodes[1]));
  await grid.untilSafe();
  for (const caller of [grid.client, ...grid.nodes])
    await expect(caller.put('k', 'v')).rejects.toThrow(CacheStoppedError);
  await ask(grid, grid.nodes[0], (control) => control.start(CACHE, undefined));
  expect(await wrongKeys()).toEqual([]);
});

test('a join is reported as a new topology, and a rehash whose changes of owners add up to the new placement', async () => {
  const grid = await scenario({ nodes: 2, seed: 6 });
  const [watcher] = grid.nodes;
  const placement = grid.ownerships.map(ownersOf);
  watcher.events.length = 0;
  await grid.world.settle(grid.boot());
  await grid.untilSafe();

  expect(heard(watcher, 'topologyChanged')).toMatchObject([{ oldMembers: { length: 2 }, newMembers: { length: 3 } }]);
  expect(heard(watcher, 'dataRehashed').map(({ phase }) => phase)).toEqual(['before', 'after']);
  for (const { segments } of heard(watcher, 'ownersChanged'))
    for (const { segment, owners } of segments) placement[segment] = owners;
  expect(placement).toEqual(grid.ownerships.map(ownersOf));
});

test('segments whose only owner is cut off are reported blocked, and unblocked when it returns', async () => {
  const grid = await scenario({ nodes: 3, seed: 7, cache: { owners: 1 } });
  const [loner, watcher] = grid.nodes;
  const segments = [...grid.ownerships.keys()].filter((segment) => grid.ownerships[segment].primary === loner.id);
  grid.partition([loner]);
  await grid.world.run(8000);
  expect(heard(watcher, 'blocked')).toEqual([{ cache: CACHE, segments }]);
  expect(await ask(grid, watcher, (control) => control.status(CACHE, undefined))).toBe('unavailable');
  grid.heal();
  await grid.untilSafe();
  expect(heard(watcher, 'unblocked')).toEqual([{ cache: CACHE, segments }]);
});

test('statistics count a call once however many copies there are, and name a member that does not answer', async () => {
  const grid = await scenario({ nodes: 3, seed: 8 });
  await grid.fill(50);
  await grid.nodes[0].get('cold 1');
  await grid.nodes[0].get('absent');
  await grid.world.run(500);
  const statistics = () => ask(grid, grid.nodes[0], (control) => control.statistics(CACHE));
  expect(await statistics()).toMatchObject({
    entries: 50,
    copiesInMemory: 100,
    puts: 50,
    hits: 1,
    misses: 1,
    missing: [],
  });
  const sleeper = grid.nodes[1].pause();
  expect(await statistics()).toMatchObject({ members: { length: 2 }, missing: [sleeper.host] });
});
