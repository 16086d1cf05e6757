import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createSecureContext } from 'node:tls';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { openSystemNetwork } from '../../../../cluster/runtime/system-network.ts';
import { Signal } from '../../../../proto/signal.ts';
import { credentialsOf } from '../../../../proto/tls/credentials.ts';
import { EXPIRED, memoryLog, testCertificates } from '../../../support/certificates.ts';

const HOST = '127.0.0.1';
const [ours, theirs] = [await testCertificates(), await testCertificates()];
const member = await ours.issue();
afterAll(() => [ours, theirs].forEach((it) => void it.remove()));

/** Without the checks that a node makes of its own certificate, which an impostor would not. */
function unchecked({ cert, key }: { cert?: string; key?: string }, ca = ours.ca) {
  const trusting = credentialsOf({ ca: { name: 'the CA', content: ca }, passwordName: '' });
  const options = { ...trusting.options, cert, key };
  return { ...trusting, options, context: createSecureContext(options) };
}

/** Keeps all that reaches it, and echoes frames. */
async function open(pair: { cert?: string; key?: string } | undefined, port = 0) {
  const [log, heard] = [memoryLog(), [] as string[]];
  const tls = pair && { current: unchecked(pair), distrusted: new Signal() };
  const network = await openSystemNetwork({ host: HOST, port }, { tls, log });
  onTestFinished(() => network.close());
  network.onDatagram((_from, bytes) => heard.push(`${Buffer.from(bytes)}`));
  network.onConnection((connection) => ({
    received: (frame) => void [heard.push(`${Buffer.from(frame)}`), connection.send(frame)],
    drained() {},
    closed() {},
  }));
  const send = (to: { port: number }, text: string) =>
    network.sendDatagram({ host: HOST, port: to.port }, Buffer.from(text));
  /** The echo, or how the connection ended. */
  const call = (to: { port: number }, events: string[] = []) =>
    new Promise<string>((resolve) => {
      const note = (event: string) => void [events.push(event), resolve(event)];
      const handler = { received: (frame) => note(`${Buffer.from(frame)}`), drained() {}, closed: note };
      network.dial({ host: HOST, port: to.port }, handler).send(Buffer.from('frame'));
    });
  const logged = (text: string) => eventually(() => expect(log.lines.join('\n')).toContain(text));
  return { port: network.port, network, tls, log, heard, send, call, logged };
}

const eventually = (check: () => void) => vi.waitFor(check, { interval: 5, timeout: 20_000 });

test('members exchange frames and datagrams, and log nothing', async () => {
  const [a, b] = [await open(member), await open(await ours.issue({ hosts: [] }))];
  a.send(b, 'one');
  a.send(b, 'two');
  await eventually(() => expect(b.heard).toEqual(['one', 'two']));
  b.send(a, 'three');
  await eventually(() => expect(a.heard).toEqual(['three']));
  expect(await a.call(b)).toBe('frame');
  expect([...a.log.lines, ...b.log.lines]).toEqual([]);
});

test('a member that is its own seed hears itself', async () => {
  const a = await open(member);
  a.send(a, 'who is there?');
  await eventually(() => expect(a.heard).toEqual(['who is there?']));
});

test('a port that has closed is reported as refused, and one that reopens gets datagrams again', async () => {
  const [a, b] = [await open(member), await open(member)];
  a.send(b, 'before');
  await eventually(() => expect(b.heard).toEqual(['before']));
  await b.network.close();
  expect(await a.call(b)).toBe('refused');
  const again = await open(member, b.port);
  await eventually(() => {
    a.send(again, 'after');
    expect(again.heard).toContain('after');
  });
});

test.each([
  ["another CA's certificate", await theirs.issue(), 'not signed by a trusted CA'],
  ['an expired one', await ours.issue(EXPIRED), 'has expired'],
  ["a client's", await ours.issue({ use: 'client' }), 'lacks the DNS name member.tessera.internal'],
  ["a server's", await ours.issue({ use: 'server', hosts: ['member.tessera.internal'] }), 'extended key usage'],
  ['a wildcard', await ours.issue({ use: 'client', hosts: ['*.tessera.internal'] }), 'lacks the DNS name'],
  ['the name as a CN', await ours.issue({ use: 'client', name: 'member.tessera.internal' }), 'lacks the DNS name'],
  ['no certificate', {}, 'showed no certificate'],
])('nothing passes to or from a peer with %s, and both logs say why', async (_, pair, why) => {
  const [a, impostor] = [await open(member), await open(pair)];
  impostor.send(a, 'rumour');
  await Promise.all([a.logged(why), impostor.logged(why)]);
  a.send(impostor, 'secret');
  await a.logged(`${HOST}:${impostor.port}`);
  expect([await impostor.call(a), await a.call(impostor)]).toEqual(['broken', 'broken']);
  expect([...a.heard, ...impostor.heard]).toEqual([]);
});

test('a member with TLS and one without each log what the other does', async () => {
  const [a, plain] = [await open(member), await open(undefined)];
  plain.send(a, 'a rumour of the usual length, in the clear');
  await Promise.all([a.logged(`${plain.port}: it does not use TLS`), plain.logged('requires TLS')]);
  const b = await open(member);
  b.send(plain, 'secret');
  await b.logged(`${plain.port}: it does not use TLS`);
  expect([await plain.call(b), await b.call(plain)]).toEqual(['broken', 'broken']);
  await b.logged(`${HOST}: it does not use TLS`);
  expect([...a.heard, ...b.heard, ...plain.heard]).toEqual([]);
});

test('a datagram is unreadable on the way, and is dropped if it is altered or sent back', async () => {
  const [a, b] = [await open(member), await open(member)];
  const wire = createSocket('udp4');
  onTestFinished(() => void wire.close());
  await once(wire.bind(0, HOST), 'listening');
  const sent = vi.spyOn(Object.getPrototypeOf(wire), 'send');
  onTestFinished(() => sent.mockRestore());
  a.send(b, 'confidential');
  await eventually(() => expect(b.heard).toEqual(['confidential']));
  const sealed = sent.mock.calls.find(([, port]) => port === b.port)![0] as Buffer;
  expect(sealed.includes('confidential')).toBe(false);

  for (let at = 0; at < sealed.length; at++) {
    wire.send(sealed.with(at, sealed[at]! ^ 1), b.port, HOST);
    wire.send(sealed.subarray(0, at), b.port, HOST);
  }
  await new Promise((resolve) => wire.send(sealed, a.port, HOST, resolve));
  a.send(b, 'last');
  b.send(a, 'last');
  await eventually(() => expect([a.heard, b.heard]).toEqual([['last'], ['confidential', 'last']]));
});

test('keys are renewed before they run out', async () => {
  const [a, b] = [await open(member), await open(member)];
  a.send(b, 'first');
  await eventually(() => expect(b.heard).toEqual(['first']));
  // Only a new handshake would look at the certificate.
  a.tls!.current = unchecked(await ours.issue(EXPIRED));
  const [now, clock] = [performance.now(), vi.spyOn(performance, 'now')];
  onTestFinished(() => clock.mockRestore());
  clock.mockReturnValue(now + 6 * 60_000);
  await eventually(() => {
    a.send(b, 'still');
    clock.mockReturnValue(performance.now() + 1);
    expect([b.heard.at(-1), b.log.lines.join()]).toEqual(['still', expect.stringContaining('has expired')]);
  });
  clock.mockReturnValue(now + 11 * 60_000);
  a.send(b, 'too late');
  (await open(member)).send(b, 'last');
  await eventually(() => expect(b.heard).toContain('last'));
  expect(b.heard).not.toContain('too late');
});

test('taking a CA out ends the connections and the gossip of the members that it vouched for', async () => {
  const [a, b] = [await open(member), await open(member)];
  const [fromA, fromB] = [[], []];
  b.send(a, 'before');
  await Promise.all([a.call(b, fromA), b.call(a, fromB), eventually(() => expect(a.heard).toContain('before'))]);
  a.tls!.current = unchecked(member, theirs.ca);
  a.tls!.distrusted.emit();
  await eventually(() => {
    b.send(a, 'after');
    expect([fromA.at(-1), fromB.at(-1)]).toEqual(['broken', 'broken']);
    expect(b.log.lines.join()).toContain('refuses this node');
  });
  expect(a.heard).not.toContain('after');
});

test('taking out a CA that vouches for neither member loses none of their datagrams, nor waits for a handshake', async () => {
  const [a, b] = [await open(member), await open(member)];
  b.send(a, 'before');
  await eventually(() => expect(a.heard).toEqual(['before']));
  // With this, no new handshake can succeed.
  a.tls!.current = unchecked(await ours.issue(EXPIRED));
  a.tls!.distrusted.emit();
  b.send(a, 'after');
  a.send(b, 'answer');
  await eventually(() => expect([a.heard, b.heard]).toEqual([['before', 'after'], ['answer']]));
});
