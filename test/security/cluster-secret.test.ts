import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Gossip } from '../../cluster/gossip/gossip.ts';
import { StoredIdentity } from '../../cluster/identity.ts';
import { ClusterKey, Keyring } from '../../cluster/keyring.ts';
import { MemoryDisk } from '../../cluster/runtime/memory-disk.ts';
import { systemRandom } from '../../cluster/runtime/random.ts';
import { openSystemNetwork } from '../../cluster/runtime/system-network.ts';
import { Peers } from '../../cluster/transport/peers.ts';
import { resolveSettings } from '../../node/config/settings.ts';
import { ClusterKeys } from '../../node/security/cluster-keys.ts';
import { systemClock } from '../../proto/clock.ts';

const HOST = '127.0.0.1';
const PATIENCE = { timeout: 15_000, interval: 20 };

/** Gossip and the peer transport on real sockets. */
async function member(name: string, keyring: Keyring, seeds = [], clusterId?: string) {
  const network = await openSystemNetwork({ host: HOST, port: 0 });
  const warnings: string[] = [];
  const log = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
  const runtime = { clock: systemClock, random: systemRandom, disk: new MemoryDisk(), network, log };
  const address = { host: HOST, port: network.port };
  const details = {
    name,
    zone: 'north-zone',
    machine: 'rack-machine',
    clusterAddress: address,
    clientAddress: address,
  };
  const identity = await StoredIdentity.open(runtime, details);
  if (clusterId) await identity.adopt(clusterId);
  const gossip = new Gossip(identity, runtime, { seeds, keyring });
  const told = new Map();
  const peers = new Peers(identity, runtime, { keyring, addressOf: (id) => told.get(id) });
  const heard: string[] = [];
  peers.receive('replication', (_, payload) => heard.push(Buffer.from(payload).toString()));
  gossip.start();
  peers.start();
  onTestFinished(() => {
    gossip.stop();
    peers.stop();
    return network.close();
  });
  const send = (to, text: string) => {
    told.set(to.identity.self.id, to.address);
    peers.send(to.identity.self.id, 'replication', Buffer.from(text));
  };
  return { address, identity, warnings, heard, send, view: () => gossip.view.map((it) => it.name).sort() };
}

const keyringFor = async (secret: string) => new Keyring([await ClusterKey.stretch(secret)]);

test('a node with the wrong secret or none cannot join, learn a view, or exchange a message', async () => {
  const keyring = await keyringFor('right');
  const a = await member('a', keyring, [], 'blue');
  const b = await member('b', keyring, [a.address]);
  await expect.poll(a.view, PATIENCE).toEqual(['a', 'b']);
  for (const other of [await keyringFor('wrong'), new Keyring()]) {
    const stranger = await member('stranger', other, [a.address, b.address]);
    stranger.send(a, 'let me in');
    b.send(stranger, 'for members');
    const logged = (pattern) => stranger.warnings.filter((warning) => pattern.test(warning)).length;
    await expect.poll(() => [logged(/another cluster secret/), logged(/different cluster/)], PATIENCE).toEqual([2, 2]);
    expect([stranger.view(), stranger.identity.clusterId, stranger.heard]).toEqual([['stranger'], undefined, []]);
  }
  expect([a.view(), b.view(), a.heard]).toEqual([['a', 'b'], ['a', 'b'], []]);
});

test('a relay that carries a whole introduction sees no name, id or address', async () => {
  const keyring = await keyringFor('right');
  const a = await member('first-member', keyring, [], 'blue-cluster');
  const relay = createSocket('udp4').bind(0, HOST);
  onTestFinished(() => void relay.close());
  await once(relay, 'listening');
  const captured: Buffer[] = [];
  let caller = 0;
  relay.on('message', (bytes, { port }) => {
    captured.push(bytes);
    if (port !== a.address.port) caller = port;
    relay.send(bytes, port === a.address.port ? caller : a.address.port, HOST);
  });
  const b = await member('second-member', keyring, [{ host: HOST, port: relay.address().port }]);
  await expect.poll(() => [a.view().length, b.view().length], PATIENCE).toEqual([2, 2]);
  const words = ['-member', '-zone', '-machine', '-cluster', HOST, a.identity.self.id, b.identity.self.id];
  expect(captured.length).toBeGreaterThan(3);
  expect(words.filter((word) => Buffer.concat(captured).includes(word))).toEqual([]);
});

test('a running node takes up a secret that is added to its file', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const clusterSecretFile = join(folder, 'secret');
  writeFileSync(clusterSecretFile, 'old\n');
  const silent = { debug() {}, info() {}, warn() {}, error() {} };
  const keys = await ClusterKeys.open(resolveSettings({ clusterSecretFile }), silent);
  onTestFinished(() => keys.close());
  const a = await member('a', keys.keyring, [], 'blue');
  const b = await member('b', await keyringFor('new'), [a.address]);
  await expect.poll(() => b.warnings, PATIENCE).toHaveLength(1);
  writeFileSync(clusterSecretFile, 'new\nold\n');
  await expect.poll(b.view, PATIENCE).toEqual(['a', 'b']);
  b.send(a, 'hello');
  await expect.poll(() => a.heard, PATIENCE).toEqual(['hello']);
});
