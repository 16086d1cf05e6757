import { expect, test } from 'vitest';
import { Courier, FRESH_MS } from '../../../../cluster/gossip/courier.ts';
import { Seal } from '../../../../cluster/gossip/seal.ts';
import { limits } from '../../../../proto/limits.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';
import { World } from '../../../simulation/world/world.ts';
import { keyringOf, keysOf } from '../../../support/keys.ts';
import { agree, at, forSeeds, namesOf, startCluster, startMember } from './cluster.ts';

/** Records what a process sends. While `withheld`, nothing of it reaches the network. */
function tap({ runtime: { network } }) {
  const { sendDatagram } = network;
  const wire = { withheld: false, sent: [] as { to: { host: string }; bytes: Uint8Array }[] };
  network.sendDatagram = (to, bytes) => {
    wire.sent.push({ to, bytes });
    if (!wire.withheld) sendDatagram(to, bytes);
  };
  return wire;
}

/** Hands a datagram to a host as if it came from another. */
const inject = (world, from, to, bytes) => world.internet.portAt(at(to))?.datagram(at(from), bytes);

/** A host with nothing but a courier. */
function post(world, host) {
  const process = world.spawn(host);
  const courier = new Courier(process.runtime, keyringOf('secret'));
  const heard: string[] = [];
  process.runtime.network.onDatagram((from, datagram) => {
    const envelope = courier.receive(from, datagram);
    if (typeof envelope === 'object') heard.push(Buffer.from(envelope.body).toString());
  });
  const send = (to, text) => courier.send(at(to), { version: 1, clusterId: undefined, body: Buffer.from(text) });
  return { process, heard, send, wire: tap(process) };
}

/** Hosts a and b that have met, and a genuine datagram from a that b has not had yet. */
async function intercepted() {
  const world = new World(1);
  const [a, b] = [post(world, 'a'), post(world, 'b')];
  a.send('b', 'hello');
  await world.run(10);
  expect(b.heard.splice(0)).toEqual(['hello']);
  a.wire.withheld = true;
  a.send('b', 'once');
  return { world, a, b, datagram: a.wire.sent.at(-1)!.bytes };
}

test('a datagram counts once, and its copy is not even answered', async () => {
  const { world, b, datagram } = await intercepted();
  b.wire.sent.length = 0;
  for (const from of ['a', 'a', 'x']) inject(world, from, 'b', datagram);
  expect([b.heard, b.wire.sent]).toEqual([['once'], []]);
});

test.each([
  ['from another address', async ({ b }) => ({ from: 'x', target: b })],
  ['at another member', async ({ world }) => ({ from: 'a', target: post(world, 'c') })],
  ['after a restart', async ({ world, b }) => b.process.kill() ?? { from: 'a', target: post(world, 'b') }],
  ['once it is stale', async ({ world, b }) => world.run(FRESH_MS + 1).then(() => ({ from: 'a', target: b }))],
])('even a datagram that never arrived is worthless %s, and gets one shorter answer', async (_, arrange) => {
  const scene = await intercepted();
  const { from, target } = await arrange(scene);
  target.wire.sent.length = 0;
  inject(scene.world, from, target.process.host, scene.datagram);
  await scene.world.run(100);
  expect([target.heard, target.wire.sent.length]).toEqual([[], 1]);
  expect(target.wire.sent[0].bytes.length).toBeLessThan(scene.datagram.length);
});

test('datagrams may overtake each other, and none counts twice however many follow', async () => {
  const { world, a, b } = await intercepted();
  const texts = Array.from({ length: 300 }, (_, index) => `${index}`);
  for (const text of texts) a.send('b', text);
  const sent = a.wire.sent.slice(-texts.length);
  for (let round = 0; round < 2; round++) {
    for (const index of texts.keys()) inject(world, 'a', 'b', sent[index ^ 1].bytes);
  }
  expect(b.heard.sort()).toEqual(texts.sort());
});

test('a recorded challenge makes nobody repeat anything, in that run or the next', async () => {
  const { world, a, b } = await intercepted();
  const challenge = b.wire.sent[0].bytes;
  a.wire.sent.length = 0;
  inject(world, 'b', 'a', challenge);
  expect(a.wire.sent).toEqual([]);

  a.process.kill();
  const reborn = post(world, 'a');
  reborn.send('b', 'with the same serial');
  inject(world, 'b', 'a', challenge);
  expect(reborn.wire.sent).toHaveLength(1);
});

test('two hosts that have met need no further challenge either way, even after an hour of silence', async () => {
  const { world, a, b } = await intercepted();
  a.wire.withheld = false;
  world.wallOffsetsMs.set('b', -1e10);
  await world.run(3_600_000);
  world.internet.sent.datagrams = 0;
  a.send('b', 'there');
  b.send('a', 'back');
  await world.run(10);
  expect([b.heard, a.heard, world.internet.sent.datagrams]).toEqual([['there'], ['back'], 2]);

  b.process.setClockRate(2);
  await world.run(60_000);
  a.send('b', 'despite the drift');
  await world.run(10);
  expect(b.heard.at(-1)).toBe('despite the drift');
});

test('a crowd of new senders waits for room rather than make a fresh datagram count twice', async () => {
  const { world, b, datagram } = await intercepted();
  inject(world, 'a', 'b', datagram);
  const { runtime } = world.spawn('x');
  const keyring = keyringOf('secret');
  runtime.network.sendDatagram = (_, bytes) => inject(world, 'x', 'b', bytes);
  b.wire.withheld = true;
  const meet = () => {
    const courier = new Courier(runtime, keyring);
    courier.send(at('b'), { version: 1, clusterId: undefined, body: Buffer.from('new') });
    courier.receive(at('b'), b.wire.sent.pop()!.bytes);
  };
  for (let i = 0; i < limits.gossipContacts; i++) meet();
  inject(world, 'a', 'b', datagram);
  expect(b.heard).toEqual(['once', ...Array(limits.gossipContacts - 1).fill('new')]);

  await world.run(FRESH_MS);
  b.heard.length = 0;
  meet();
  inject(world, 'a', 'b', datagram);
  expect(b.heard).toEqual(['new']);
});

test('no two datagrams share a key stream, across runs or when a secret comes back into use', () => {
  const random = new SeededRandom(1);
  const streams = new Set<string>();
  for (let run = 0; run < 3; run++) {
    const keyring = keyringOf('old');
    const seal = new Seal(keyring, random);
    for (const secrets of ['old', 'old', 'new,old', 'old']) {
      keyring.replace(keysOf(secrets));
      streams.add(Buffer.from(seal.close(new Uint8Array(16)).subarray(-32, -16)).toString('hex'));
    }
  }
  expect(streams.size).toBe(12);
});

test('a change to any byte of a datagram keeps it from opening', () => {
  const seal = new Seal(keyringOf('secret'), new SeededRandom(1));
  const datagram = seal.close(Buffer.from('content'));
  expect(seal.open(datagram)).toMatchObject({ content: Buffer.from('content') });
  for (const index of datagram.keys()) {
    expect(seal.open(datagram.map((byte, at) => (at === index ? byte ^ 1 : byte)))).not.toBeTypeOf('object');
  }
});

test("playing a dead member's datagrams again does not put off its death", () =>
  forSeeds(3, async (world) => {
    const [victim, ...others] = await startCluster(world, 3);
    const wire = tap(victim.process);
    await world.run(1000);
    victim.process.kill();
    others[0].process.runtime.clock.every(100, () => {
      for (const { bytes } of wire.sent) for (const to of 'bc') inject(world, 'a', to, bytes);
    });
    await world.until(() => agree(others), 3800);
  }));

test("a whole cluster's recorded life brings nobody back, and gives no cluster to a node that has none", async () => {
  const world = new World(1);
  const members = [await startMember(world, 'a'), await startMember(world, 'b'), await startMember(world, 'c')];
  const wires = members.map(({ process }) => tap(process));
  await world.until(() => agree(members), 1000);
  await world.run(2500);
  for (const { process } of members) process.kill();
  const reborn = await startMember(world, 'a', { disk: members[0].process.disk, seeds: [] });
  const fresh = await startMember(world, 'b', { clusterId: null, seeds: [] });
  for (const [index, { sent }] of wires.entries()) {
    for (const { bytes } of sent) for (const to of 'ab') inject(world, members[index].host, to, bytes);
  }
  await world.run(1000);
  expect(wires.flatMap(({ sent }) => sent).length).toBeGreaterThan(50);
  expect([namesOf(reborn.gossip.view), namesOf(fresh.gossip.view)]).toEqual(['a', 'b']);
  expect(fresh.identity.clusterId).toBeUndefined();
});
