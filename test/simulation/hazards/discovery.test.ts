import { expect, onTestFinished, test, vi } from 'vitest';
import { simulate } from '../grid.ts';
import { scenario, unformed } from './scenario.ts';

test.each([1, 2, 3, 4, 5, 6, 7, 8])(
  'a cold start with partial and stale DNS answers forms one cluster (seed %d)',
  async (seed) => {
    const grid = unformed({ nodes: 3, seed, seeds: ['grid.test'] });
    const { random, internet } = grid.world;
    const hosts = ['n1', 'n2', 'n3', 'n4', 'n5'];
    internet.dns.set('grid.test', () =>
      [...hosts, 'gone1', 'gone2'].filter(() => random.chance(grid.world.now < 4000 ? 0.15 : 1)),
    );
    for (const host of hosts) grid.world.schedule(random.between(0, 300), () => void grid.boot(host, undefined, 3));
    await grid.world.run(400);
    await grid.untilSafe();
    expect(grid.nodes).toHaveLength(5);
    expect(new Set(grid.nodes.map(({ topology }) => topology.clusterId)).size).toBe(1);
  },
);

test.each([
  ['new', ['m1', 'm2', 'm3']],
  ['swapped', ['n2', 'n3', 'n1']],
])('when all nodes return on %s addresses, the cluster and its clients recover', async (_, hosts) => {
  const grid = unformed({ nodes: 3, seed: 2, seeds: ['grid.test'] });
  grid.world.internet.dns.set('grid.test', () => grid.nodes.map(({ host }) => host));
  await grid.form();
  const client = grid.addClient(['grid.test']);
  await client.put('k', 'before');
  const { clusterId, members } = grid.topology;

  for (const [index, node] of grid.nodes.map((node) => node.kill()).entries()) void grid.restart(node, hosts[index]);
  await grid.untilSafe();
  expect(grid.topology.clusterId).toBe(clusterId);
  expect(grid.topology.members.map(({ id }) => id).sort()).toEqual(members.map(({ id }) => id).sort());
  await client.put('k', 'after');
  expect(await grid.nodes[0].get('k')).toBe('after');
  await grid.world.run(1000);
  expect(client.pool.topology!.members.map(({ address }) => address).sort()).toEqual(
    hosts.map((host) => `${host}:11222`).sort(),
  );
});

async function expectRefusal(grid, stranger, cause: RegExp) {
  const warnings: string[] = [];
  grid.world.onTrace = (line: string) => cause.test(line) && warnings.push(line.trim().split(' ')[1]);
  await grid.world.run(5000);
  expect(warnings).toEqual(expect.arrayContaining(['n1', 'stranger']));
  expect(stranger.cluster.gossip.view).toHaveLength(1);
  expect(grid.nodes[0].node.cluster.gossip.view.map(({ name }) => name)).not.toContain('stranger');
}

test('a seed of another cluster is refused, naming both, and neither view changes', async () => {
  const [grid, other] = [await simulate({ nodes: 2, seed: 4 }), await simulate({ nodes: 1, seed: 5 })];
  const [ours, theirs] = [grid.topology.clusterId, other.topology.clusterId];
  const { node } = await grid.world.settle(grid.boot('stranger', other.nodes[0].kill().process.disk));
  await expectRefusal(grid, node, new RegExp(`${ours}.*${theirs}|${theirs}.*${ours}`));
});

test('a seed of an incompatible version is refused, naming both, and neither view changes', async () => {
  const grid = await simulate({ nodes: 2, seed: 6 });
  vi.resetModules();
  vi.doMock('../../../cluster/member.ts', () => ({ PROTOCOL_VERSION: 2 }));
  onTestFinished(() => vi.doUnmock('../../../cluster/member.ts'));
  const future = new (await import('../grid.ts')).SimulatedGrid({ nodes: 2, seed: 6 });
  Object.assign(future, { world: grid.world });
  const { node } = await grid.world.settle(future.boot('stranger'));
  await expectRefusal(grid, node, /version 1\b.*\b2\b|version 2\b.*\b1\b/);
});

test('a client that cannot reach the advertised addresses works through its seed, and says why', async () => {
  const grid = await scenario({ nodes: 3, seed: 3, advertise: (host) => `internal-${host}` });
  const client = grid.addClient(['n1']);
  for (let index = 0; index < 40; index++) await client.put(`k${index}`, `v${index}`);
  expect(await client.get('k39')).toBe('v39');

  await grid.world.run(30_000);
  expect(client.warnings).toEqual([
    expect.stringMatching(/'n[23]' advertises internal-n[23]:11222, but nothing listens there.*--advertise-host/),
    expect.stringMatching(/'n[23]' advertises/),
  ]);
});
