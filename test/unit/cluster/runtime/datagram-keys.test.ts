import { randomBytes } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DatagramKeys } from '../../../../cluster/runtime/datagram-keys.ts';

const at = (host: string, port = 7800) => ({ host, port });

/** Members on a network that loses nothing, where a handshake takes a turn. */
function network() {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const members = new Map();
  const wire: { to: string; bytes: Buffer }[] = [];
  const dialled: string[] = [];

  /** It listens at each of its hosts, and sends from the first. It takes the place of whoever was there. */
  const start = (...hosts: string[]) => {
    const heard: string[] = [];
    const keys = new DatagramKeys({
      transmit(to, bytes) {
        wire.push({ to: to.host, bytes: Buffer.from(bytes) });
        queueMicrotask(() => members.get(to.host)?.receive(at(hosts[0]), Buffer.from(bytes)));
      },
      async exchange(to, agreed) {
        dialled.push(to.host);
        await Promise.resolve();
        if (!members.has(to.host)) return;
        const material = randomBytes(128);
        const socket = {
          exportKeyingMaterial: (length) => Buffer.from(material.subarray(0, length)),
          getPeerCertificate: () => ({}),
        };
        members.get(to.host).keys.accepted(socket);
        agreed(socket);
      },
      heardInTheClear() {},
    });
    const receive = (from, datagram: Buffer) => {
      const bytes = keys.open(from, datagram);
      if (bytes) heard.push(`${bytes}`);
    };
    /** Then a tick of gossip passes. */
    const send = async (host: string, text: string) => {
      keys.send(at(host), Buffer.from(text));
      await turn();
      now += 300;
    };
    const member = { keys, heard, receive, send };
    for (const host of hosts) members.set(host, member);
    return member;
  };
  const pass = (ms: number) => {
    now += ms;
  };
  return { start, wire, dialled, pass };
}

test('a member that restarts is reached again, though it answers from another address than it is written to', async () => {
  const { start } = network();
  const a = start('a');
  start('b-outgoing', 'b');
  await a.send('b', 'before');
  const b = start('b-outgoing', 'b');
  await a.send('b', 'under the old key');
  await a.send('b', 'after');
  expect(b.heard).toEqual(['after']);
});

test('members that dial each other at once hear each other, then and through every renewal', async () => {
  const { start, pass } = network();
  const [a, b] = [start('a'), start('b')];
  const texts = ['0', '1', '2', '3', '4', '5'];
  for (const [round, text] of texts.entries()) {
    await Promise.all([a.send('b', text), b.send('a', text)]);
    pass(round * 3 * 60_000);
  }
  expect([a.heard, b.heard]).toEqual([texts, texts]);
});

test("a copy of one member's datagram, from another's address, does not spoil the key for that other", async () => {
  const { start, wire } = network();
  const [a, b, c] = [start('a'), start('b'), start('c')];
  await a.send('b', 'before');
  await c.send('a', 'recorded');
  a.receive(at('b'), wire.at(-1).bytes);
  await a.send('b', 'after');
  expect(b.heard).toEqual(['before', 'after']);
  expect(a.heard).toEqual(['recorded']);
});

test('copies of a datagram from many ports cost no member its key', async () => {
  const { start, wire, dialled } = network();
  const [a, b] = [start('a'), start('b')];
  await b.send('a', 'recorded');
  const { bytes } = wire.at(-1);
  for (let port = 1; port <= 4000; port++) a.receive(at('stranger', port), bytes);
  await a.send('b', 'answer');
  expect([dialled, b.heard]).toEqual([['a'], ['answer']]);
});

test('a datagram that was overtaken is still heard', async () => {
  const { start, wire } = network();
  const [a, b] = [start('a'), start('b')];
  await a.send('b', 'first');
  const { receive } = b;
  b.receive = () => {};
  await a.send('b', 'slow');
  const slow = wire.at(-1).bytes;
  b.receive = receive;
  await a.send('b', 'quick');
  b.receive(at('a'), slow);
  expect(b.heard).toEqual(['first', 'quick', 'slow']);
});
