import { expect, test } from 'vitest';
import { Codec } from '../../../../cluster/gossip/codec.ts';
import { Courier } from '../../../../cluster/gossip/courier.ts';
import { PROTOCOL_VERSION } from '../../../../cluster/member.ts';
import { StartupError } from '../../../../proto/errors.ts';
import { World } from '../../../simulation/world/world.ts';
import { keyringOf } from '../../../support/keys.ts';
import { agree, at, detailsOf, forSeeds, namesOf, startCluster, startMember } from './cluster.ts';

function pingBody(host) {
  const member = { ...detailsOf(host), id: '0123456789abcdef', boot: 7 };
  const sender = { member, incarnation: 0, status: 'alive', leaving: false, formed: true, accusers: [] };
  const rumors = [{ ...sender, member: { ...member, id: 'fedcba9876543210' }, accusers: [member.id] }];
  return new Codec(() => undefined).encode({ message: { kind: 'ping' }, sender, rumors }).body;
}

/** A host that holds the secret, and sends whatever it likes under it. */
function insider(world, host, onEnvelope = (_) => {}) {
  const { runtime } = world.spawn(host);
  const courier = new Courier(runtime, keyringOf('secret'));
  runtime.network.onDatagram((from, datagram) => {
    const envelope = courier.receive(from, datagram);
    if (envelope) onEnvelope(envelope);
  });
  return { courier, network: runtime.network };
}

test.each([
  ['of another cluster', { clusterId: 'green' }, /cluster (green.*blue|blue.*green)/],
  ['with no secret', { secret: '', clusterId: null }, /another cluster secret/],
  ['with another secret', { secret: 'other', clusterId: null }, /another cluster secret/],
])('a seed %s is refused, both sides say why once, and neither view changes', async (_, options, reason) => {
  const world = new World(1);
  const a = await startMember(world, 'a');
  const b = await startMember(world, 'b', options);
  await world.run(5000);
  for (const { warnings, gossip, host } of [a, b]) {
    expect(warnings).toEqual([expect.stringMatching(reason)]);
    expect(namesOf(gossip.view)).toBe(host);
  }
  expect(b.identity.clusterId).not.toBe('blue');
});

test('another protocol version is refused by name, and a refusal is not answered', async () => {
  const world = new World(1);
  const a = await startMember(world, 'a', { clusterId: null });
  const send = (body) => courier.send(at('a'), { version: 99, clusterId: 'blue', body });
  const answers = [];
  const { courier } = insider(world, 'b', (envelope) => {
    answers.push(envelope);
    send(new Uint8Array());
  });
  send(pingBody('b'));
  await world.run(1000);
  expect(answers).toMatchObject([{ version: PROTOCOL_VERSION }]);
  expect(a.warnings).toEqual([expect.stringContaining(`version 99 and this node version ${PROTOCOL_VERSION}`)]);
  expect([namesOf(a.gossip.view), a.identity.clusterId]).toEqual(['a', undefined]);
});

test('an empty secret works', async () => {
  const world = new World(1);
  const members = [await startMember(world, 'a', { secret: '' }), await startMember(world, 'b', { secret: '' })];
  await world.until(() => agree(members), 100);
});

test('new nodes between two clusters join one each and never bridge their views', () =>
  forSeeds(10, async (world, seed) => {
    const blue = await startMember(world, 'a', { seeds: [] });
    const green = await startMember(world, 'b', { seeds: [], clusterId: 'green' });
    world.internet.partition(['a', 'b'], ['x', 'y', 'z']);
    const newcomers = [
      await startMember(world, 'x', { seeds: ['a', 'y'], clusterId: null }),
      await startMember(world, 'y', { seeds: ['b', 'z'], clusterId: null }),
      await startMember(world, 'z', { seeds: ['a', 'b'], clusterId: null }),
    ];
    await world.until(() => agree(newcomers), 500);
    const all = [blue, green, ...newcomers];
    const clusterOf = ({ id }) => all.find(({ self }) => self.id === id).identity.clusterId;
    const seesOnlyItsOwn = ({ gossip, self }) => gossip.view.every((member) => clusterOf(member) === clusterOf(self));
    let bridged = false;
    for (const old of [blue, green]) old.gossip.changed.on(() => (bridged ||= !seesOnlyItsOwn(old)));
    world.internet.latencyMs = [1, seed % 2 ? 5 : 150];
    world.internet.heal();
    await world.run(3000);
    expect(bridged).toBe(false);
    for (const id of ['blue', 'green']) expect(agree(all.filter(({ self }) => clusterOf(self) === id))).toBe(true);
    expect(all.map(({ self }) => clusterOf(self))).not.toContain(undefined);
  }));

function mutate(random, bytes) {
  const copy = Buffer.from(bytes);
  const where = random.int(0, copy.length - 1);
  return random.pick([
    () => copy.subarray(0, where),
    () => copy.fill(copy[where] ^ random.int(1, 255), where, where + 1),
    () => copy.fill(0xff, where),
    () => Buffer.concat([copy, random.bytes(random.int(1, 2000))]),
    () => random.bytes(random.int(0, 100)),
  ])();
}

test('damaged, truncated and oversized datagrams change nothing and do not flood the log', () =>
  forSeeds(1, async (world) => {
    const members = await startCluster(world, 2);
    const { network, courier } = insider(world, 'x');
    const { sendDatagram } = network;
    let genuine = new Uint8Array();
    network.sendDatagram = (_, datagram) => (genuine = datagram);
    courier.send(at('a'), { version: PROTOCOL_VERSION, clusterId: 'blue', body: pingBody('x') });
    network.sendDatagram = sendDatagram;
    for (let i = 0; i < 2000; i++) {
      const damaged = mutate(world.random, genuine);
      if (Buffer.compare(damaged, genuine) !== 0) network.sendDatagram(at('a'), damaged);
    }
    await world.run(100);
    expect(agree(members)).toBe(true);
    expect(members[0].warnings).toHaveLength(1);
  }));

test('well-sealed nonsense never throws, and the members that it made up die', () =>
  forSeeds(1, async (world) => {
    const members = await startCluster(world, 2);
    const { courier } = insider(world, 'x');
    const genuine = pingBody('x');
    for (let i = 0; i < 1000; i++) {
      const body = mutate(world.random, genuine);
      courier.send(at('a'), { version: PROTOCOL_VERSION, clusterId: 'blue', body });
    }
    await world.run(100);
    expect(agree(members)).toBe(false);
    await world.until(() => agree(members));
  }));

test('a node whose details would not fit a datagram does not start', async () => {
  await expect(startMember(new World(1), 'a', { name: 'n'.repeat(600) })).rejects.toThrow(StartupError);
});
