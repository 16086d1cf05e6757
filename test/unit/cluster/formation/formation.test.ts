import { expect, test } from 'vitest';
import { Formation } from '../../../../cluster/formation/formation.ts';
import { Gossip } from '../../../../cluster/gossip/gossip.ts';
import { StoredIdentity } from '../../../../cluster/identity.ts';
import { Keyring } from '../../../../cluster/keyring.ts';
import { Peers } from '../../../../cluster/transport/peers.ts';
import { World } from '../../../simulation/world/world.ts';
import { at, detailsOf, forSeeds } from '../gossip/cluster.ts';

/** A node that forms or finds a cluster. It keeps its disk, and its record of `found` calls, across restarts. */
class Node {
  foundings = [];
  adopted = new Set();

  constructor(world, host, expected, seeds) {
    Object.assign(this, { world, host, options: { expect: expected, seeds: seeds.map(at) } });
    void this.start();
  }

  get clusterId() {
    return this.identity?.clusterId;
  }

  async start() {
    this.process?.kill();
    this.identity = undefined;
    this.process = this.world.spawn(this.host, this.process?.disk);
    const { runtime } = this.process;
    const identity = await StoredIdentity.open(runtime, detailsOf(this.host));
    const gossip = new Gossip(identity, runtime, { seeds: this.options.seeds, keyring: new Keyring() });
    const peers = new Peers(identity, runtime, {
      keyring: new Keyring(),
      addressOf: (id) => gossip.member(id)?.clusterAddress,
    });
    const formation = new Formation(identity, runtime, gossip, peers, this.options, (ids) => this.foundings.push(ids));
    identity.adopted.on(() => this.adopted.add(identity.clusterId));
    Object.assign(this, { identity, gossip, formation });
    for (const part of [peers, gossip, formation]) part.start();
  }
}

const startNodes = (world, hosts, expected, seeds = hosts) =>
  hosts.map((host) => new Node(world, host, expected, seeds));
const foundersOf = (nodes) => nodes.filter(({ foundings }) => foundings.length > 0);

/** Returns the founder. No node has ever had another cluster's id, not even in a boot that crashed. */
async function expectOneCluster(world, nodes, withinMs) {
  await world.until(() => nodes.every(({ clusterId }) => clusterId) && foundersOf(nodes).length > 0, withinMs);
  await world.run(200);
  expect(new Set(nodes.flatMap(({ adopted }) => [...adopted])).size).toBe(1);
  expect(foundersOf(nodes)).toHaveLength(1);
  return foundersOf(nodes)[0];
}

test('a lone node founds at once, and is reminded of it at each later start', async () => {
  const world = new World(1);
  const [a] = startNodes(world, ['a'], 1, []);
  await expectOneCluster(world, [a], 15);
  void a.start();
  await world.run(15);
  expect(a.foundings).toEqual([[a.identity.self.id], [a.identity.self.id]]);
  expect([a.adopted.size, a.formation.waitingFor]).toEqual([1, undefined]);
});

test('three nodes wait for each other, say why, and form within 300 ms of the last start', () =>
  forSeeds(10, async (world, seed) => {
    const seeds = seed % 2 ? ['a', 'b', 'c'] : ['c'];
    const lines = [];
    world.onTrace = (line) => lines.push(line);
    const nodes = startNodes(world, ['a', 'b'], 3, seeds);
    await world.run(world.random.between(2100, 2500));
    expect(nodes[0].formation.waitingFor).toMatch(/^3 members to form the cluster; it sees/);
    expect(lines.filter((line) => line.includes('Waiting for 3 members'))).toHaveLength(2);

    nodes.push(new Node(world, 'c', 3, seeds));
    const { foundings, identity } = await expectOneCluster(world, nodes, 300);
    expect(foundings[0][0]).toBe(identity.self.id);
    expect(foundings[0].toSorted()).toEqual(nodes.map((node) => node.identity.self.id).sort());
    expect(nodes.flatMap(({ gossip }) => gossip.view)).toHaveLength(9);
  }));

test('five nodes that expect three form one cluster despite partial DNS, cuts, loss and crashes', () =>
  forSeeds(15, async (world) => {
    const { random, internet } = world;
    const hosts = ['a', 'b', 'c', 'd', 'e'];
    const answers = new Map(hosts.map((host) => [host, ['gone', ...hosts.filter(() => random.chance(0.4))]]));
    internet.dns.set('grid', (asker) => answers.get(asker));
    Object.assign(internet, { loss: 0.1, duplication: 0.1, breakage: 0.1, latencyMs: [1, 20] });
    const nodes = startNodes(world, hosts, 3, ['grid']);
    for (const { process } of nodes) process.disk.flushMs = [1, 60];
    for (let step = 0; step < 30; step++) {
      if (random.chance(0.4)) void random.pick(nodes).start();
      if (random.chance(0.4)) internet.cutOneWay(random.pick(hosts), random.pick(hosts));
      if (random.chance(0.1)) internet.heal();
      await world.run(random.between(0, 120));
    }
    Object.assign(internet, { loss: 0, breakage: 0 });
    internet.heal();
    internet.dns.set('grid', () => hosts);
    await expectOneCluster(world, nodes, 10_000);
  }));

test('a crash of any node at any moment of forming neither loses nor doubles the cluster', () =>
  forSeeds(40, async (world, seed) => {
    const nodes = startNodes(world, ['a', 'b', 'c'], 3);
    await world.run(seed % 40);
    void world.random.pick(nodes).start();
    await expectOneCluster(world, nodes, 3000);
  }));

test('a pledge outlives a restart, and only its proposer releases it', async () => {
  const world = new World(1);
  const nodes = startNodes(world, ['a', 'b', 'c'], 3, ['a', 'b', 'c', 'd', 'e']);
  const pledgers = () => nodes.filter(({ process }) => process.runtime.disk.get('formation'));
  await world.until(() => pledgers().length === 2);
  const bound = pledgers();
  const proposer = nodes.find((node) => !bound.includes(node));
  proposer.process.kill();
  for (const node of bound) void node.start();
  nodes.push(...startNodes(world, ['d', 'e'], 3, ['a', 'b', 'c']));
  await world.run(5000);
  expect(nodes.filter(({ clusterId }) => clusterId)).toEqual([]);
  expect(bound[0].formation.waitingFor).toMatch(new RegExp(`^${proposer.host} .*start it again`));

  void proposer.start();
  await expectOneCluster(world, nodes, 5000);
});

test('a joiner whose seed is down founds nothing, alone or with other joiners', async () => {
  const world = new World(1);
  const joiners = [new Node(world, 'b', 1, ['a']), new Node(world, 'c', 1, ['b'])];
  await world.run(8000);
  expect(joiners.map(({ clusterId }) => clusterId)).toEqual([undefined, undefined]);
  expect(joiners[0].formation.waitingFor).toContain('the node that advertises a:7800');

  const a = new Node(world, 'a', 1, []);
  expect(await expectOneCluster(world, [a, ...joiners], 300)).toBe(a);
});

test('an early joiner does not talk a seed that expects three into a cluster of two', () =>
  forSeeds(3, async (world) => {
    const nodes = [new Node(world, 'a', 3, ['a']), new Node(world, 'd', 1, ['a'])];
    await world.run(5000);
    expect(nodes.map(({ clusterId }) => clusterId)).toEqual([undefined, undefined]);
    nodes.push(new Node(world, 'b', 3, ['a']));
    expect((await expectOneCluster(world, nodes, 4000)).foundings[0]).toHaveLength(3);
  }));

test('with one expected, the node at the lowest address of the first seed founds after a second', () =>
  forSeeds(3, async (world) => {
    const hosts = ['10.0.0.10', '10.0.0.9', '10.0.0.11'];
    world.internet.dns.set('grid', () => hosts);
    const nodes = startNodes(world, hosts, 1, ['grid']);
    await world.run(900);
    expect(foundersOf(nodes)).toEqual([]);
    const founder = await expectOneCluster(world, nodes, 400);
    expect([founder.host, founder.foundings[0].length]).toEqual(['10.0.0.9', 1]);
  }));

test('a node that is its own only seed does not wait', async () => {
  const world = new World(1);
  await expectOneCluster(world, startNodes(world, ['a'], 1), 20);
});

test('the first seed, back with an empty disk, joins the cluster that the others kept', async () => {
  const world = new World(1);
  const [a, b] = startNodes(world, ['a', 'b'], 1);
  await expectOneCluster(world, [a, b], 2000);
  a.process.kill();
  const wiped = new Node(world, 'a', 1, ['a', 'b']);
  await world.run(2000);
  expect([wiped.clusterId, wiped.foundings]).toEqual([b.clusterId, []]);
});

test.each([
  ['itself', ['a', 'b'], ['b', 'a']],
  ['the other', ['b'], ['a']],
])('two nodes that each name %s first still form one cluster', (_, seedsOfA, seedsOfB) =>
  forSeeds(3, async (world) => {
    await expectOneCluster(world, [new Node(world, 'a', 1, seedsOfA), new Node(world, 'b', 1, seedsOfB)], 3000);
  }),
);

test('three newcomers that expect three join the cluster at their other seeds, although it stalls for a second', () =>
  forSeeds(4, async (world, seed) => {
    const hosts = ['10.0.0.1', '10.0.0.2', '10.0.0.3', '10.0.0.4', '10.0.0.5', '10.0.0.6'];
    world.internet.dns.set('grid', () => hosts);
    const old = startNodes(world, hosts.slice(0, 3), 3);
    await expectOneCluster(world, old, 1000);
    for (const { process } of old) process.pause();
    const newcomers = startNodes(world, hosts.slice(3), 3, seed % 2 ? hosts : ['grid']);
    await world.run(1000);
    for (const { process } of old) process.resume();
    await expectOneCluster(world, [...old, ...newcomers], 1000);
  }));

test('a seed name whose addresses are all in view delays nothing, and a silent seed only briefly', async () => {
  const world = new World(1);
  const hosts = ['10.0.0.1', '10.0.0.2'];
  world.internet.dns.set('grid', () => [...hosts, '::1']);
  await expectOneCluster(world, startNodes(world, hosts, 2, ['grid']), 500);
  await expectOneCluster(world, startNodes(world, ['a', 'b'], 2, ['a', 'b', 'gone']), 3000);
});
