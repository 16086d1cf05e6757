import { expect, test } from 'vitest';
import { suspicionTicks } from '../../../../cluster/gossip/suspicion.ts';
import { World } from '../../../simulation/world/world.ts';
import { agree, forSeeds, startCluster } from './cluster.ts';

const lossesOf = (members) => members.flatMap(({ events }) => events.lost);

test('a frozen or blackholed member is dead everywhere within 3.8 s, and no other is', () =>
  forSeeds(20, async (world, seed) => {
    const [victim, ...others] = await startCluster(world, 3 + (seed % 5));
    const hosts = others.map(({ host }) => host);
    if (seed % 2) victim.process.pause();
    else world.internet.partition(['a'], hosts);
    await world.until(() => agree(others), 3800);
    for (const { gossip, events } of others) {
      expect(events.lost).toEqual(['a']);
      expect(gossip.isLost(victim.self)).toBe(true);
    }
  }));

test('members that stall for a second again and again are never lost, and lose nobody', () =>
  forSeeds(10, async (world, seed) => {
    const members = await startCluster(world, 3 + (seed % 5));
    const stall = (process) => {
      process.pause();
      world.schedule(1000, () => {
        process.resume();
        world.schedule(world.random.pick([1, 20, 300]), () => stall(process));
      });
    };
    for (const { process } of members.slice(0, 1 + (seed % 3))) {
      world.schedule(world.random.between(0, 1000), () => stall(process));
    }
    await world.run(12_000);
    expect(lossesOf(members)).toEqual([]);
  }));

test('a member that wakes from a long freeze blames nobody and is taken back', () =>
  forSeeds(3, async (world) => {
    const members = await startCluster(world, 3);
    members[0].process.pause();
    await world.run(10_000);
    members[0].process.resume();
    await world.until(() => agree(members), 100);
    await world.run(3000);
    expect(lossesOf(members)).toEqual(['a', 'a']);
  }));

test('after one report of a refused connection, a killed member is dead everywhere within 400 ms', () =>
  forSeeds(10, async (world, seed) => {
    const [victim, ...others] = await startCluster(world, 3 + (seed % 5));
    victim.process.kill();
    others[0].gossip.reportRefused(victim.self.id);
    await world.until(() => agree(others), 400);
  }));

test('a refusal removes no member that answers, and a witness with a cut link misleads nobody', () =>
  forSeeds(3, async (world) => {
    const [a, b, c] = await startCluster(world, 3);
    a.gossip.reportRefused(b.self.id);
    await world.run(1000);
    expect(lossesOf([a, b, c])).toEqual([]);

    world.internet.partition(['a'], ['b']);
    a.gossip.reportRefused(b.self.id);
    await world.run(3000);
    expect(lossesOf([b, c])).toEqual([]);
    expect(agree([a, b, c])).toBe(true);
  }));

test.each([
  ['one link is cut', (internet) => internet.partition(['a'], ['b'])],
  ['one link is cut one way', (internet) => internet.cutOneWay('a', 'b')],
  ['a member keeps a single peer', (internet) => internet.partition(['a'], ['b', 'c', 'd'])],
  ['a fifth of all packets is lost', (internet) => Object.assign(internet, { loss: 0.2, duplication: 0.1 })],
  ['a round trip takes 300 ms', (internet) => Object.assign(internet, { latencyMs: [140, 160] })],
])('nobody is lost when %s', (_, harm) =>
  forSeeds(2, async (world) => {
    const members = await startCluster(world, 5);
    harm(world.internet);
    await world.run(12_000);
    expect(lossesOf(members)).toEqual([]);
  }),
);

test('each confirmation shortens a suspicion, and a larger cluster lengthens it', () => {
  expect([0, 1, 2].map((confirmations) => Math.round(suspicionTicks(5, confirmations, 2)))).toEqual([30, 14, 5]);
  expect(suspicionTicks(2, 0, 0)).toBe(5);
  expect(suspicionTicks(100, 2, 2)).toBe(10);
});

test('an idle member sends about a dozen datagrams a second, and a stopped one none', async () => {
  const world = new World(1);
  const members = await startCluster(world, 5);
  const { sent } = world.internet;
  sent.datagrams = 0;
  await world.run(10_000);
  expect(sent.datagrams / 5 / 10).toBeLessThan(12);

  for (const { gossip } of members) gossip.stop();
  sent.datagrams = 0;
  await world.run(2000);
  expect(sent.datagrams).toBe(0);
});
