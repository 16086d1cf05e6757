import { createSocket } from 'node:dgram';
import { EventEmitter, on, once } from 'node:events';
import * as http2 from 'node:http2';
import { type AddressInfo, connect, createServer, Server, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectMethod } from '../../../../cluster/runtime/peer-service.ts';
import { openSystemNetwork } from '../../../../cluster/runtime/system-network.ts';
import type { Connection } from '../../../../proto/connection.ts';
import { limits } from '../../../../proto/limits.ts';

const HOST = '127.0.0.1';
const loopbacks = Object.values(networkInterfaces())
  .flatMap((addresses) => addresses ?? [])
  .map(({ address }) => address)
  .filter((address) => address === HOST || address === '::1');

async function open(host = HOST, port = 0) {
  const network = await openSystemNetwork({ host, port });
  onTestFinished(() => network.close());
  return network;
}

/** A connection handler whose events can be awaited one by one. */
function recorder() {
  const emitter = new EventEmitter();
  const events = on(emitter, 'event');
  const drained = vi.fn();
  return {
    received: (frame: Uint8Array) => emitter.emit('event', Buffer.from(frame.buffer, frame.byteOffset, frame.length)),
    closed: (reason: string) => emitter.emit('event', reason),
    drained,
    next: async () => (await events.next()).value[0],
  };
}

async function connected(host = HOST, name = host) {
  const [a, b] = [await open(host), await open(host)];
  const [atA, atB] = [recorder(), recorder()];
  const fromA = a.dial({ host: name, port: b.port }, atA);
  const fromB = await new Promise<Connection>((resolve) =>
    b.onConnection((connection) => {
      resolve(connection);
      return atB;
    }),
  );
  return { a, b, atA, atB, fromA, fromB };
}

async function listening(server: Server) {
  await once(server.listen(0, HOST), 'listening');
  onTestFinished(() => void server.close());
  return { host: HOST, port: (server.address() as AddressInfo).port };
}

const openSockets = () => process.getActiveResourcesInfo().filter((kind) => /^(TCP|UDP)/.test(kind));

test.each(loopbacks)('datagrams and frames use the same port of %s', async (host) => {
  const { a, b, atA, atB, fromA, fromB } = await connected(host);
  const datagram = new Promise((resolve) => b.onDatagram((from, bytes) => resolve([from, `${bytes}`])));
  a.sendDatagram({ host, port: b.port }, Buffer.from('ping'));
  expect(await datagram).toEqual([{ host, port: a.port }, 'ping']);
  for (const word of ['one', '', 'three']) fromA.send(Buffer.from(word));
  fromB.send(Buffer.from('back'));
  expect(`${[await atB.next(), await atB.next(), await atB.next(), await atA.next()]}`).toBe('one,,three,back');
});

test('a host name serves for dialling and for datagrams', async () => {
  const { a, b } = await connected(HOST, 'localhost');
  const datagram = new Promise((resolve) => b.onDatagram(resolve));
  a.sendDatagram({ host: 'localhost', port: b.port }, Buffer.from('ping'));
  expect(await datagram).toEqual({ host: HOST, port: a.port });
  expect(await a.resolve('localhost')).toContain(HOST);
});

test('a datagram that cannot be sent is merely lost', async () => {
  const [a, b] = [await open(), await open()];
  const datagram = new Promise((resolve) => b.onDatagram((_, bytes) => resolve(`${bytes}`)));
  a.sendDatagram({ host: HOST, port: 70_000 }, Buffer.from('no such port'));
  a.sendDatagram({ host: '::1', port: b.port }, Buffer.from('wrong family'));
  a.sendDatagram({ host: HOST, port: b.port }, new Uint8Array(100_000));
  a.sendDatagram({ host: HOST, port: b.port }, Buffer.from('fine'));
  expect(await datagram).toBe('fine');
  await a.close();
  a.sendDatagram({ host: HOST, port: b.port }, Buffer.from('closed'));
});

test('a maximal frame arrives intact, pushing back until it has drained', async () => {
  const { atA, atB, fromA } = await connected();
  const frame = Buffer.alloc(limits.peerMessageBytes + 16, 'tessera');
  expect(fromA.send(frame)).toBe(false);
  expect(frame.equals(await atB.next())).toBe(true);
  await vi.waitFor(() => expect(atA.drained).toHaveBeenCalledOnce());
});

/** Opens a stream with no gRPC client behind it, at a port whose handler never sees a proof. */
async function stranger(headers = {}) {
  const network = await open();
  const handler = { ...recorder(), unproven: true };
  network.onConnection(() => handler);
  const session = http2.connect(`http://${HOST}:${network.port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const request = () =>
    session
      .request({ ':method': 'POST', ':path': connectMethod.path, 'content-type': 'application/grpc', ...headers })
      .on('error', () => {})
      .resume();
  return { handler, request, hungUp: new Promise((resolve) => session.on('close', resolve)) };
}

function grpcMessage(bytes: Buffer, { length = bytes.length, compressed = false } = {}) {
  const prefix = Buffer.from([Number(compressed), 0, 0, 0, 0]);
  prefix.writeUInt32BE(length, 1);
  return Buffer.concat([prefix, bytes]);
}

test('a stranger may send two frames of a handshake, and is cut off long before a large message is whole', async () => {
  const { handler, request, hungUp } = await stranger();
  const stream = request();
  for (let i = 0; i < 2; i++) {
    stream.write(grpcMessage(connectMethod.requestSerialize(Buffer.alloc(limits.handshakeFrameBytes))));
    expect(await handler.next()).toHaveLength(limits.handshakeFrameBytes);
  }
  stream.write(grpcMessage(Buffer.alloc(100), { length: limits.peerMessageBytes }));
  expect(await handler.next()).toBe('broken');
  await hungUp;
});

test('a compressed message from a stranger is not inflated', async () => {
  const { handler, request } = await stranger({ 'grpc-encoding': 'gzip' });
  request().write(grpcMessage(gzipSync(connectMethod.requestSerialize(Buffer.alloc(1 << 20))), { compressed: true }));
  expect(await handler.next()).toBe('broken');
});

test('a socket that opens a second stream is cut off', async () => {
  const { request, hungUp } = await stranger({ ':path': '/no.such/Method' });
  await once(request().end(), 'close');
  request();
  // Sooner than the wait for a first stream would end it.
  expect(await Promise.race([hungUp.then(() => 'cut off'), sleep(4000, 'open', { ref: false })])).toBe('cut off');
});

test('a listener cannot make a dialler gather a large message', async () => {
  const { atA, fromB } = await connected();
  fromB.send(Buffer.alloc(limits.handshakeFrameBytes));
  expect(await atA.next()).toHaveLength(limits.handshakeFrameBytes);
  fromB.send(Buffer.alloc(2 * limits.handshakeFrameBytes));
  expect(await atA.next()).toBe('broken');
});

test.each(['dialler', 'acceptor'])('when the %s closes, its last frame arrives and then the break', async (who) => {
  const { atA, atB, fromA, fromB } = await connected();
  const [closer, other] = who === 'dialler' ? [fromA, atB] : [fromB, atA];
  closer.send(Buffer.from('last'));
  closer.close();
  expect(`${[await other.next(), await other.next()]}`).toBe('last,broken');
});

test('a port where nothing listens is refused, and one that hangs up is only broken', async () => {
  const { a, b, atA } = await connected();
  await b.close();
  expect(await atA.next()).toBe('broken');
  a.dial({ host: HOST, port: b.port }, atA);
  expect(await atA.next()).toBe('refused');
  a.dial(await listening(createServer((socket) => socket.destroy())), atA);
  expect(await atA.next()).toBe('broken');
});

test('each connection has a socket of its own, which closing takes even from a peer that never answers', async () => {
  const sockets: Socket[] = [];
  const address = await listening(createServer({ allowHalfOpen: true }, (socket) => sockets.push(socket.resume())));
  const a = await open();
  for (let i = 0; i < 2; i++) a.dial(address, recorder()).send(Buffer.from('hello'));
  await vi.waitFor(() => expect(sockets).toHaveLength(2));
  await Promise.all([a.close(), ...sockets.map((socket) => once(socket, 'end'))]);
  for (const socket of sockets) socket.destroy();
});

test('closing leaves no socket open, though a stranger holds one without a word', async () => {
  const { a, b } = await connected();
  const stranger = connect(b.port, HOST).on('error', () => {});
  await once(stranger.resume(), 'data');
  await Promise.all([a.close(), b.close()]);
  await vi.waitFor(() => expect(openSockets()).toEqual([]));
});

test('the server offers a large HTTP/2 window', async () => {
  const session = http2.connect(`http://${HOST}:${(await open()).port}`);
  await vi.waitFor(() => expect(session.remoteSettings.initialWindowSize).toBeGreaterThan(1 << 20));
  await vi.waitFor(() => expect(session.state.remoteWindowSize).toBeGreaterThan(1 << 20));
  session.destroy();
});

test('a port that is busy for TCP names the flag to change', async () => {
  const { port } = await listening(createServer());
  await expect(open(HOST, port)).rejects.toMatchObject({
    code: 'STARTUP_FAILED',
    message: expect.stringMatching(`${HOST}:${port}.*in use.*--cluster-port`),
  });
});

test('a port that is busy only for UDP fails too, and is let go for TCP', async () => {
  const first = await open();
  await first.close();
  const udp = createSocket('udp4').bind(first.port, HOST);
  await once(udp, 'listening');
  await expect(open(HOST, first.port)).rejects.toThrow(/in use.*--cluster-port/);
  await once(udp.close(), 'close');
  expect((await open(HOST, first.port)).port).toBe(first.port);
});

test('an address that is not ours names --host', async () => {
  // Whether a foreign address can be bound depends on the machine's settings, so the kernel's answer is staged.
  const listen = vi.spyOn(Server.prototype, 'listen').mockImplementation(function (this: Server) {
    process.nextTick(() => this.emit('error', Object.assign(new Error('listen failed'), { code: 'EADDRNOTAVAIL' })));
    return this;
  });
  onTestFinished(() => listen.mockRestore());
  await expect(open()).rejects.toThrow(/127\.0\.0\.1 is not an address of this machine.*--host/);
});

test.each([0, 1, 127, 128, 70_000])('a frame of %i bytes is coded as peer.proto says', (length) => {
  const { Connect } = loadSync('proto/tessera/peer/v1/peer.proto', { defaults: true })[
    'tessera.peer.v1.PeerService'
  ] as ServiceDefinition;
  const frame = Buffer.alloc(length, 7);
  expect(connectMethod.path).toBe(Connect.path);
  expect(
    frame.equals((Connect.requestDeserialize(connectMethod.requestSerialize(frame)) as { frame: Buffer }).frame),
  ).toBe(true);
  expect(frame.equals(connectMethod.responseDeserialize(Connect.responseSerialize({ frame })))).toBe(true);
});
