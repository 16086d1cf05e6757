import { expect, test } from 'vitest';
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
