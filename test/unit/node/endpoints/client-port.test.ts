import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { Client, credentials, Server, type sendUnaryData } from '@grpc/grpc-js';
import fastify from 'fastify';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ClientPort } from '../../../../node/endpoints/client-port.ts';
import { channelOptions, createInjector, serverOptions } from '../../../../proto/grpc/options.ts';

const HOST = '127.0.0.1';
const MiB = 1024 * 1024;
const asIs = (bytes: Buffer) => bytes;

async function bind() {
  const port = await ClientPort.bind({ host: HOST, port: 0 });
  onTestFinished(() => port.close());
  return port;
}

/** Echoes over real gRPC and fastify, and counts the bytes that pass through JavaScript on their way in. */
async function serveEchoes(port: ClientPort) {
  const grpc = new Server(serverOptions);
  const echo = (call: { request: Buffer }, reply: sendUnaryData<Buffer>) => reply(null, call.request);
  grpc.register('/test.Echo/Echo', echo, asIs, asIs, 'unary');
  const injector = createInjector(grpc);
  const app = fastify({ bodyLimit: 8 * MiB }).post('/echo', async (request) => request.body);
  await app.ready();
  onTestFinished(() => grpc.forceShutdown());
  const seen = { slowPathBytes: 0 };
  const watched = (socket: Socket) => {
    const { push } = socket;
    socket.push = (chunk) => {
      seen.slowPathBytes += chunk?.length ?? 0;
      return push.call(socket, chunk);
    };
    return socket;
  };
  port.serve({
    grpc: (socket) => injector.injectConnection(watched(socket)),
    http: (socket) => app.server.emit('connection', watched(socket)),
  });
  return seen;
}

function grpcEcho(port: number, request: Buffer) {
  const client = new Client(`${HOST}:${port}`, credentials.createInsecure(), channelOptions);
  return new Promise<Buffer>((resolve, reject) =>
    client.makeUnaryRequest('/test.Echo/Echo', asIs, asIs, request, (error, reply) =>
      error ? reject(error) : resolve(reply!),
    ),
  ).finally(() => client.close());
}

async function httpEcho(port: number, body: string) {
  return (await fetch(`http://${HOST}:${port}/echo`, { method: 'POST', body })).text();
}

async function dial(port: number) {
  const socket = connect({ host: HOST, port, noDelay: true }).on('error', () => {});
  await once(socket, 'connect');
  return socket.resume();
}

const closing = (socket: Socket) => new Promise((resolve) => socket.once('close', resolve));
const nextTurn = () => new Promise(setImmediate);

/** Forwards to the port, with the first bytes in a packet each. */
async function splitter(port: number) {
  const server = createServer(async (near) => {
    const far = await dial(port);
    far.pipe(near.on('error', () => {}));
    near.once('data', async (first) => {
      near.pause();
      for (const byte of first.subarray(0, 30)) {
        far.write(Buffer.of(byte));
        await nextTurn();
        await nextTurn();
      }
      far.write(first.subarray(30));
      near.pipe(far);
    });
  });
  await once(server.listen(0, HOST), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

test('gRPC and HTTP share the port, and Node parses both natively', async () => {
  const port = await bind();
  const seen = await serveEchoes(port);
  const payload = Buffer.alloc(5 * MiB, 'tessera');
  expect(payload.equals(await grpcEcho(port.port, payload))).toBe(true);
  for (let i = 0; i < 2; i++) expect((await httpEcho(port.port, `${payload}`)) === `${payload}`).toBe(true);
  expect(seen.slowPathBytes).toBe(0);
});

test('both work when their first bytes come one at a time', async () => {
  const port = await bind();
  await serveEchoes(port);
  const split = await splitter(port.port);
  expect(`${await grpcEcho(split, Buffer.from('two'))}`).toBe('two');
  expect(await httpEcho(split, 'one')).toBe('one');
});

test('connections that come before the handlers wait for them', async () => {
  const port = await bind();
  const early = await dial(port.port);
  const answer = once(early, 'data');
  early.write('GET /missing HTTP/1.1\r\nHost: localhost\r\n\r\n');
  (await dial(port.port)).resetAndDestroy();
  await nextTurn();
  await serveEchoes(port);
  expect(`${await answer}`).toMatch(/^HTTP\/1.1 404/);
});

test.each(['\x16\x03\x01', '\x16\x04', 'PRI * HTTP/3', 'GETS '])(
  'a connection that opens with %j is closed',
  async (opening) => {
    const port = await bind();
    const handlers = { grpc: vi.fn(), http: vi.fn() };
    port.serve(handlers);
    const socket = await dial(port.port);
    socket.write(opening);
    await closing(socket);
    for (const handler of Object.values(handlers)) expect(handler).not.toHaveBeenCalled();
  },
);

test('a connection that has not shown its protocol in 10 s is closed, and one that has stays', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const port = await bind();
  const routed = new Promise<Socket>((resolve) => port.serve({ grpc: resolve, http: resolve }));
  const [silent, halting, prompt] = [await dial(port.port), await dial(port.port), await dial(port.port)];
  halting.write('PRI');
  prompt.write('GET ');
  const kept = await routed;
  vi.advanceTimersByTime(10_000);
  await Promise.all([closing(silent), closing(halting)]);
  expect(kept.destroyed).toBe(false);
});

test('closing destroys open sockets and frees the port', async () => {
  const port = await bind();
  await serveEchoes(port);
  const sockets = [await dial(port.port), await dial(port.port), await dial(port.port)];
  sockets[1].write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
  sockets[2].write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
  await Promise.all([once(sockets[1], 'data'), once(sockets[2], 'data')]);
  await Promise.all([...sockets.map(closing), port.close()]);
  await (await ClientPort.bind({ host: HOST, port: port.port })).close();
});

test('a busy port names the flag to change', async () => {
  const { port } = await bind();
  await expect(ClientPort.bind({ host: HOST, port })).rejects.toMatchObject({
    code: 'STARTUP_FAILED',
    message: expect.stringMatching(`${HOST}:${port}.*in use.* --port.*option 'port'`),
  });
});
