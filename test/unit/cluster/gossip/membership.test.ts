import { expect, test } from 'vitest';
import { Codec } from '../../../../cluster/gossip/codec.ts';
import { Membership } from '../../../../cluster/gossip/membership.ts';
import { MAX_INCARNATION } from '../../../../cluster/gossip/rumor.ts';
import { limits } from '../../../../proto/limits.ts';
import { World } from '../../../simulation/world/world.ts';
import { agree, at, detailsOf, forSeeds, namesOf, startCluster, startMember } from './cluster.ts';

test('a joiner has the whole view within a few round trips, and everyone gets one event', () =>
  forSeeds(10, async (world) => {
    const members = await startCluster(world, 3);
    const d = await startMember(world, 'd', { clusterId: null });
    await world.until(() => d.gossip.view.length === 4, 10);
    await world.until(() => agree([...members, d]), 50);
    await world.run(1000);
    expect(d.identity.clusterId).toBe('blue');
    expect(d.events).toEqual({ views: ['d>abcd'], merges: [], lost: [] });
    for (const { events } of members) expect(events).toEqual({ views: ['abc>abcd'], merges: [], lost: [] });
  }));

test('a seed that starts later, under a name that resolves later, is found within 250 ms', () =>
  forSeeds(5, async (world) => {
    world.internet.dns.set('grid', () => []);
    const b = await startMember(world, 'b', { seeds: ['grid'] });
    await world.run(world.random.between(0, 3000));
    const a = await startMember(world, 'a', { seeds: [] });
    world.internet.dns.set('grid', () => ['gone', 'b', 'a']);
    await world.until(() => agree([a, b]), 250);
  }));

test('a leaving member stays in view with its flag, and is gone at once when it has left', () =>
  forSeeds(5, async (world) => {
    const [leaver, ...others] = await startCluster(world, 7);
    let changes = 0;
    others[0].gossip.changed.on(() => changes++);
    leaver.gossip.announceLeaving();
    await world.until(() => [leaver, ...others].every(({ gossip }) => gossip.member(leaver.self.id).leaving), 50);
    expect(changes).toBe(1);

    leaver.gossip.announceLeft();
    leaver.gossip.stop();
    await world.until(() => agree(others), 10);
    await world.run(500);
    for (const { events } of others) expect(events).toEqual({ views: ['abcdefg>bcdefg'], merges: [], lost: ['a'] });
  }));

test.each([0, 5000])('a restart after %i ms replaces the earlier boot and is no merge', (downMs) =>
  forSeeds(3, async (world) => {
    const [a, b, c] = await startCluster(world, 3);
    b.process.kill();
    await world.run(downMs);
    const reborn = await startMember(world, 'b', { disk: b.process.disk });
    await world.until(() => agree([a, reborn, c]), 100);
    await world.run(2000);
    expect(namesOf(c.gossip.view)).toBe('acb');
    expect([b.self, reborn.self].map((peer) => c.gossip.isLost(peer))).toEqual([true, false]);
    expect(c.gossip.isLost({ id: 'ffffffffffffffff', boot: 1 })).toBe(false);
    expect(c.events.lost).toEqual(['b']);
    expect([a, reborn, c].flatMap(({ events }) => events.merges)).toEqual([]);
  }),
);

test('when a 2/3 split heals, every node gets one merge and nobody is lost to a stale notice', () =>
  forSeeds(9, async (world, seed) => {
    const members = await startCluster(world, 5);
    world.internet.partition(['a', 'b'], ['c', 'd', 'e']);
    await world.until(() => agree(members.slice(0, 2)) && agree(members.slice(2)), 10_000);
    // Healing at once catches the death notices while they are still going round.
    await world.run(seed % 2 ? 0 : world.random.between(0, 4000));
    for (const { events } of members) events.lost = [];
    world.internet.loss = seed % 3 ? 0 : 0.1;
    world.internet.heal();
    await world.run(4000);
    expect(agree(members)).toBe(true);
    for (const { events } of members) expect(events).toMatchObject({ merges: ['ab+cde'], lost: [] });
  }));

test('a peer that was away for minutes is seen within a second of its return, with no seed to help', () =>
  forSeeds(1, async (world) => {
    const [a, b, c] = await startCluster(world, 3);
    a.process.kill();
    world.internet.partition(['b'], ['c']);
    await world.run(world.random.between(180_000, 181_000));
    world.internet.heal();
    await world.until(() => agree([b, c]), 1000);
  }));

test('a node that restarts while cut off rejoins unaided', () =>
  forSeeds(3, async (world) => {
    const [a, b, c] = await startCluster(world, 3);
    world.internet.partition(['a'], ['b', 'c']);
    a.process.kill();
    const reborn = await startMember(world, 'a', { disk: a.process.disk });
    await world.run(12_000);
    world.internet.heal();
    await world.until(() => agree([reborn, b, c]), 1000);
  }));

test.each([
  ['new addresses, through a name', ['x', 'y', 'z'], { seeds: ['grid'] }],
  ['swapped addresses, through those they knew', ['b', 'c', 'a'], { seeds: [], knownAddresses: () => [at('b')] }],
])('all nodes return on %s', (_, hosts, options) =>
  forSeeds(3, async (world) => {
    const before = await startCluster(world, 3);
    world.internet.dns.set('grid', () => ['a', 'b', 'c']);
    for (const { process } of before) process.kill();
    const after = [];
    for (const [i, { process }] of before.entries()) {
      after.push(await startMember(world, hosts[i], { ...options, disk: process.disk }));
    }
    await world.run(11_000);
    world.internet.dns.set('grid', () => hosts);
    await world.until(() => agree(after), 1000);
    expect(before.map(({ self }) => after[0].gossip.member(self.id).clusterAddress.host)).toEqual(hosts);
  }),
);

test('a hundred members converge in datagrams of at most 1400 bytes, and notice a death', async () => {
  const world = new World(1);
  const members = [];
  for (let i = 1; i <= 100; i++) members.push(await startMember(world, `10.0.0.${i}`, { seeds: ['10.0.0.1'] }));
  let largest = 0;
  const { network } = members[0].process.runtime;
  const { sendDatagram } = network;
  network.sendDatagram = (to, bytes) => {
    largest = Math.max(largest, bytes.length);
    sendDatagram(to, bytes);
  };
  await world.run(1000);
  expect(agree(members)).toBe(true);

  const joiner = await startMember(world, '10.0.1.1', { seeds: ['10.0.0.1'], clusterId: null });
  await world.until(() => joiner.gossip.view.length === 101, 10);
  joiner.process.kill();
  await world.run(5000);
  expect(agree(members)).toBe(true);
  expect(largest).toBeGreaterThan(1000);
  expect(largest).toBeLessThanOrEqual(1400);
});

test('only the latest of the lost are remembered', () => {
  const memberOf = (n) => ({ ...detailsOf('a'), id: n.toString(16).padStart(16, '0'), boot: 1 });
  const membership = new Membership(memberOf(0), true);
  for (let n = 1; n <= limits.lostMembers + 1; n++) {
    membership.learn([{ ...membership.own, member: memberOf(n) }]);
    membership.declareDead(memberOf(n));
  }
  membership.learn([{ ...membership.own, member: memberOf(1), status: 'dead' }]);
  expect(membership.deadPeers()).toHaveLength(limits.lostMembers);
  expect([1, 2].map((n) => membership.isLost(memberOf(n)))).toEqual([false, true]);
});

test('a member that is suspected at the highest incarnation still sends packets that others can read', () => {
  const self = { ...detailsOf('a'), id: 'a'.repeat(16), boot: 1 };
  const membership = new Membership(self, true);
  membership.learn([{ ...membership.own, status: 'suspect', incarnation: MAX_INCARNATION }]);
  membership.announce({ leaving: true });
  const codec = new Codec(() => undefined);
  const { body } = codec.encode({ message: { kind: 'ping' }, sender: membership.own, rumors: [] });
  expect(codec.decode(body)?.sender).toMatchObject({ status: 'alive', leaving: true, incarnation: MAX_INCARNATION });
});
