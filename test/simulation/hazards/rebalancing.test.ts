import { describe, expect, test } from 'vitest';
import { ownersOf } from '../../../cluster/topology/topology.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

test.each([1, 2])('restarting every node in turn, with %d owners, gives no client an error', async (owners) => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { owners } });
  const wrongKeys = await grid.fill();
  const load = grid.load({ embedded: [], timeoutsMs: [15_000] });
  for (const node of grid.nodes) {
    node.terminate();
    await grid.world.until(() => !node.process.alive);
    await grid.world.settle(grid.restart(node));
    await grid.untilSafe();
  }
  await load.finish();
  expect(load.calls().filter(({ end }) => end === Infinity)).toEqual([]);

  const copies = grid.nodes.flatMap((node) => grid.ownerships.flatMap((_, segment) => node.copyOf(segment) ?? []));
  expect(copies.filter((line) => line.startsWith('cold'))).toHaveLength(200 * owners);
  expect(await wrongKeys()).toEqual([]);
});

test.each([0, 1, 2, 3, 4])(
  'when all of five nodes but number %d get SIGTERM at once, it holds all data and leads',
  async (kept) => {
    const grid = await scenario({ nodes: 5, seed: 2 });
    const wrongKeys = await grid.fill();
    const last = grid.nodes[kept];
    for (const node of grid.nodes) if (node !== last) node.terminate();
    await grid.world.until(() => grid.nodes.length === 1, 10_000);

    expect(await wrongKeys()).toEqual([]);
    await grid.world.settle(last.node.createCache('another', {}, false));
    await grid.world.settle(grid.boot());
    await grid.untilSafe();
    expect(grid.topology.members).toHaveLength(2);
  },
);

test('a node that gets SIGTERM while the only other is still joining waits to hand off', async () => {
  const grid = await scenario({ nodes: 1, seed: 5 });
  const wrongKeys = await grid.fill();
  const [first] = grid.nodes;
  const heir = await grid.world.settle(grid.boot());
  await grid.world.until(() => first.node.cluster.gossip.member(heir.id));
  first.terminate();
  await grid.world.until(() => !first.process.alive);
  expect(await wrongKeys()).toEqual([]);
});

test('a quiet segment gets its turn on a link that busy ones have filled', async () => {
  const grid = await scenario({ nodes: 2, seed: 6, cache: { segments: 32 } });
  const [source, target] = grid.nodes;
  grid.world.internet.bandwidth.set(target.host, 20_000);
  const quiet = grid.keyWhere((key) => grid.primaryOf(key) === source);
  const busy = Array.from({ length: 200 }, (_, index) => `busy ${index}`).filter(
    (key) => grid.primaryOf(key) === source && grid.segmentOf(key) !== grid.segmentOf(quiet),
  );
  let written = 0;
  const keepWriting = (key: string) =>
    source.begin((cache) => cache.put(bytes(key), bytes(`b${written++}`.padEnd(100_000)))).then(() => keepWriting(key));
  for (const key of busy) void keepWriting(key);
  await grid.world.run(500);

  for (let count = 0; count < 3; count++) {
    await source.run((cache) => cache.put(bytes(quiet), bytes(`q${count}`), undefined, { timeoutMs: 400 }));
  }
  expect(written).toBeGreaterThan(2 * busy.length);
});

test('a voter that gets SIGTERM just after another has died leaves a majority behind', async () => {
  const grid = await scenario({ nodes: 3, seed: 7, cache: { mode: 'replicated' } });
  const last = grid.leader!;
  const [dead, leaver] = grid.nodes.filter((node) => node !== last);
  dead.kill();
  leaver.terminate();
  await grid.world.until(() => !leaver.process.alive, 5000);
  expect(last.raft.committedConfiguration.voters).toEqual([last.id]);
});

async function ballast(grid: Scenario, key: (index: number) => string, count: number): Promise<void> {
  const entries = Array.from(
    { length: count },
    (_, index) => [bytes(key(index)), bytes(`b${index}`.padEnd(100_000))] as const,
  );
  await grid.nodes[0].run((cache) => cache.putAll(entries));
}

describe('a transfer converges while other segments serve', () => {
  const phases = {
    invited: ({ ownership, target }) => ownership.joiners.some(({ member }) => member === target.id),
    'half copied': ({ role }) => role?.following === false && role.replica.entries.size > 0,
    copied: ({ role }) => role?.following === true,
    admitted: ({ ownership, target }) => ownership.backups.includes(target.id),
    promoted: ({ ownership, target }) => ownership.primary === target.id,
  };
  const upsets = {
    'another node joins': ({ grid }) => void grid.boot(),
    'the source dies': ({ source }) => source.kill(),
    'the target dies': ({ target }) => target.kill(),
    'the leader dies': ({ grid }) => grid.leader.kill(),
  };
  const cases = Object.keys(phases).flatMap((phase) => Object.keys(upsets).map((upset) => [phase, upset]));

  test.each(cases)('when a segment is %s and %s', async (phase, upset) => {
    const grid = await scenario({ nodes: 4, seed: 3, cache: { segments: 10 } });
    await ballast(grid, (index) => `ballast ${index}`, 80);
    const wrongKeys = await grid.fill();
    const load = grid.load({ embedded: [], timeoutsMs: [15_000] });
    const before = grid.ownerships;
    const target = await grid.world.settle(grid.boot());
    const reached = () =>
      grid.ownerships.findIndex((ownership, segment) =>
        phases[phase]({ ownership, target, role: target.node.replicator.copiesOf('cache')?.roles[segment] }),
      );
    await grid.world.until(() => reached() >= 0);
    upsets[upset]({ grid, target, source: grid.nodeOf(before[reached()].primary) });

    const calm = grid.keyWhere((key) => {
      const ownership = grid.ownerships[grid.segmentOf(key)];
      return (
        !ownersOf(ownership).includes(target.id) &&
        ownersOf(ownership).every((id) => grid.nodeOf(id).process.alive) &&
        ownership.joiners.length === 0
      );
    });
    await grid.client.run((cache) => cache.put(bytes(calm), bytes('served'), undefined, { timeoutMs: 50 }));

    await load.finish();
    expect(load.calls().filter(({ end }) => end === Infinity)).toEqual([]);
    expect(grid.ownerships.map(({ backups }) => backups.length)).toEqual(Array(10).fill(1));
    expect(await wrongKeys()).toEqual([]);
  });
});

test('a large segment goes to a slow peer in bounded memory, with heartbeats on time', async () => {
  const grid = await scenario({ nodes: 3, seed: 4, cache: { mode: 'replicated', segments: 1 } });
  await ballast(grid, (index) => `ballast ${index}`, 300);
  const source = grid.primaryOf('any');
  const { leader } = grid;
  const { term } = leader!.raft;
  grid.world.internet.bandwidth.set('n4', 1000);
  const slow = await grid.world.settle(grid.boot());
  await grid.world.until(() => grid.ownerships[0].joiners.length > 0);
  const { membersVersion } = grid.topology;
  const startedAt = grid.world.now;

  let [mostInFlight, longestSilenceMs] = [0, 0];
  while (grid.ownerships[0].joiners.length > 0) {
    await grid.put('k', `at ${grid.world.now.toFixed(2)}`);
    await grid.world.run(100);
    const sockets = [...grid.world.internet.sockets].filter(({ owner }) => owner === source.process);
    mostInFlight = Math.max(mostInFlight, ...sockets.map(({ buffered }) => buffered));
    longestSilenceMs = Math.max(longestSilenceMs, leader!.raft.contact(slow.id)!.silentMs);
    expect(source.node.cluster.messenger.congested(slow.id, 'transfer')).toBe(false);
  }
  expect(grid.world.now - startedAt).toBeGreaterThan(25_000);
  expect(mostInFlight).toBeLessThan(2 ** 20);
  expect(longestSilenceMs).toBeLessThanOrEqual(300);
  expect([grid.topology.membersVersion, leader!.raft.term]).toEqual([membersVersion, term]);
  await grid.untilSafe();
  await grid.world.run(500);
  grid.referee.checkCopies();
});
