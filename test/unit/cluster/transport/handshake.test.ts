import { expect, test } from 'vitest';
import { PROTOCOL_VERSION } from '../../../../cluster/member.ts';
import { Gate } from '../../../../cluster/transport/handshake.ts';
import { decodeJson, encodeJson } from '../../../../cluster/transport/json.ts';
import { limits } from '../../../../proto/limits.ts';
import { CLUSTER_PORT } from '../../../simulation/world/process.ts';
import { keysOf } from '../../../support/keys.ts';
import { Stage } from './stage.ts';

const greeting = { version: PROTOCOL_VERSION, id: 'a', boot: 1, to: 'b', lane: 'data', nonce: '00' };

/** Dials b with no transport behind it. */
function stranger(stage: Stage, ...frames: Uint8Array[]) {
  const seen = { answers: [] as object[], closed: false };
  const connection = stage.world.spawn('stranger').runtime.network.dial(
    { host: 'b', port: CLUSTER_PORT },
    {
      received: (frame) => seen.answers.push(decodeJson(frame)),
      drained() {},
      closed() {
        seen.closed = true;
      },
    },
  );
  for (const frame of frames) connection.send(frame);
  return seen;
}

function expectLoggedOnce(stage: Stage, hosts: string[], cause: RegExp) {
  for (const host of hosts) expect(stage.logOf(host)).toEqual([expect.stringMatching(cause)]);
}

test('a member with another secret is refused, and both say so once however often it tries', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a', { secret: 'hunter2' }), stage.start('b')];
  a.process.runtime.clock.every(50, () => a.send('b', 'let me in'));
  await stage.world.run(10_000);
  expect([b.heard(), a.refused]).toEqual([[], []]);
  expectLoggedOnce(stage, ['a', 'b'], /members a and b have different cluster secrets/);
});

test('a member of another cluster is refused, naming both clusters', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a', { clusterId: 'red' }), stage.start('b', { clusterId: 'blue' })];
  a.send('b', 'hello');
  await stage.world.run(50);
  expect([b.heard(), a.broken]).toEqual([[], ['b']]);
  expectLoggedOnce(stage, ['a', 'b'], /cluster red .* cluster blue/);
});

test('a member with no cluster yet talks to one that has, and goes on after joining it', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a'), stage.start('b', { clusterId: 'blue' })];
  a.send('b', 'before');
  b.send('a', 'welcome');
  await stage.world.run(50);
  a.identity.clusterId = 'blue';
  a.send('b', 'after');
  await stage.world.run(50);
  expect([a.heard(), b.heard(), a.broken]).toEqual([['welcome'], ['before', 'after'], []]);
});

test('a member takes no part in the Raft group of a cluster until it has chosen that cluster', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a'), stage.start('b', { clusterId: 'blue' })];
  b.send('a', 'too early', 'raft');
  b.send('a', 'formed', 'formation');
  await stage.world.run(50);
  a.identity.clusterId = 'blue';
  b.send('a', 'in time', 'raft');
  await stage.world.run(50);
  expect(a.heard()).toEqual(['formed', 'in time']);
});

test.each([
  ['neither side', undefined, undefined],
  ['only the dialler', 'red', undefined],
  ['only the acceptor', undefined, 'blue'],
])('a connection made when %s had a cluster does not go on to join two', async (_, ofA, ofB) => {
  const stage = new Stage();
  const [a, b] = [stage.start('a', { clusterId: ofA }), stage.start('b', { clusterId: ofB })];
  a.send('b', 'before');
  await stage.world.run(50);
  a.identity.clusterId = 'red';
  b.identity.clusterId = 'blue';
  a.send('b', 'after');
  await stage.world.run(50);
  expect(b.heard()).toEqual(['before']);
  for (const host of ['a', 'b']) expect(stage.logOf(host).join()).toMatch(/cluster red .* cluster blue/);
});

test('a message does not reach the member that has taken over its address', async () => {
  const stage = new Stage();
  const [a, c] = [stage.start('a'), stage.start('c')];
  stage.hosts.set('b', 'c');
  a.send('b', 'for b alone');
  await stage.world.run(50);
  expect(c.heard()).toEqual([]);
  expectLoggedOnce(stage, ['a', 'c'], /meant to reach member b but reached member c/);
});

test('another protocol version is refused, naming both versions', async () => {
  const stage = new Stage();
  stage.start('b');
  const seen = stranger(stage, encodeJson({ version: 99 }));
  await stage.world.run(50);
  const cause = new RegExp(`version ${PROTOCOL_VERSION} .* version 99`);
  expect(seen).toEqual({ answers: [{ refusal: expect.stringMatching(cause) }], closed: true });
  expectLoggedOnce(stage, ['b'], cause);
});

test('a recorded handshake is no good a second time', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a'), stage.start('b')];
  const { network } = a.process.runtime;
  const { dial } = network;
  const recorded: Uint8Array[] = [];
  network.dial = (to, handler) => {
    const connection = dial(to, handler);
    return { send: (frame) => recorded.push(frame) > 0 && connection.send(frame), close: () => connection.close() };
  };
  a.send('b', 'once');
  await stage.world.run(50);
  const seen = stranger(stage, ...recorded);
  await stage.world.run(50);
  expect([b.heard(), b.broken, seen.closed]).toEqual([['once'], [], true]);
  expect(JSON.stringify(seen.answers)).not.toContain('proof');
});

test("a listener without the secret cannot pass the dialler's proof off as its own", async () => {
  const stage = new Stage();
  const a = stage.start('a');
  const frames: Uint8Array[] = [];
  stage.hosts.set('b', 'b');
  stage.world.spawn('b').runtime.network.onConnection((connection) => ({
    received: (frame) =>
      connection.send(frames.push(frame) === 1 ? encodeJson({ ...greeting, id: 'b', to: 'a' }) : frame),
    drained() {},
    closed() {},
  }));
  a.send('b', 'confidential');
  await stage.world.run(50);
  expect(Buffer.concat(frames).includes('confidential')).toBe(false);
  expect(a.broken).toEqual(['b']);
});

test.each([
  ['noise', Buffer.from([0xff, 0, 1])],
  ['null', encodeJson(null)],
  ['an unknown lane', encodeJson({ ...greeting, lane: '__proto__' })],
  ['an oversized greeting', encodeJson({ ...greeting, nonce: '0'.repeat(limits.handshakeFrameBytes) })],
])('a connection that opens with %s is closed', async (_, frame) => {
  const stage = new Stage();
  stage.start('b');
  const seen = stranger(stage, frame);
  await stage.world.run(50);
  expect(seen.closed).toBe(true);
});

test('a connection that never finishes its handshake is closed, and its claims count for nothing', async () => {
  const stage = new Stage();
  const { a, b } = await stage.connectedPair();
  const seen = stranger(stage, encodeJson({ ...greeting, boot: 1000 }));
  await stage.world.run(5100);
  a.send('b', 'still me', 'raft');
  await stage.world.run(50);
  expect([seen.closed, b.heard(), b.broken]).toEqual([true, ['still me'], []]);
});

test('members that use different secrets talk if each accepts the secret of the other, and not if only one does', async () => {
  const stage = new Stage();
  const a = stage.start('a', { secret: 'old,new' });
  const [b, c] = [stage.start('b', { secret: 'new,old' }), stage.start('c', { secret: 'old' })];
  for (const from of [a, b, c]) for (const to of [a, b, c]) if (from !== to) from.send(to.id, from.id);
  await stage.world.run(50);
  expect([a, b, c].map(({ heard }) => heard().sort().join(''))).toEqual(['bc', 'a', 'a']);
});

test.each(['a', 'b'])('a connection outlives a change of secrets until %s withdraws the one it proved', async (who) => {
  const stage = new Stage();
  const pair = await stage.connectedPair();
  const { a, b } = pair;
  pair[who].keyring.replace(keysOf('new,secret'));
  a.send('b', 'still accepted');
  await stage.world.run(50);
  expect([a.broken, b.broken]).toEqual([[], []]);
  pair[who].keyring.replace(keysOf('new'));
  a.send('b', 'withdrawn');
  await stage.world.run(1000);
  expect([b.heard(), a.broken[0], b.broken[0]]).toEqual([['still accepted'], 'b', 'a']);
});

test('strangers that hold every place for a handshake do not keep a member out', async () => {
  const stage = new Stage();
  const [a, b] = [stage.start('a'), stage.start('b')];
  const strangers = Array.from({ length: limits.pendingHandshakes }, () => stranger(stage));
  await stage.world.run(50);
  expect(strangers.filter(({ closed }) => closed)).toHaveLength(0);
  a.send('b', 'hello');
  await stage.world.run(50);
  expect([b.heard(), strangers.filter(({ closed }) => closed).length]).toEqual([['hello'], 1]);
});

test('the latest boots of members are remembered, and of others only so many', () => {
  const { identity, process, keyring } = new Stage().start('a');
  const gate = new Gate(identity, process.runtime, keyring, (id) => id === 'member');
  const gone = Array.from({ length: limits.members + limits.lostMembers }, (_, index) => `gone ${index}`);
  for (const id of ['member', ...gone]) gate.admit({ id, boot: 2 });
  expect(['member', gone[1], gone[0]].map((id) => gate.admit({ id, boot: 1 }))).toEqual([false, false, true]);
});
