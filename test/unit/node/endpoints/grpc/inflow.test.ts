import { once } from 'node:events';
import { connect } from 'node:http2';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { HostedCode } from '../../../../../client/tasks/hosted-code.ts';
import { Capacity } from '../../../../../node/admission/capacity.ts';
import { resolveSettings } from '../../../../../node/config/settings.ts';
import { type Server, startServer } from '../../../../../node/server.ts';
import { CacheService } from '../../../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { encode } from '../../../../../proto/grpc/methods.ts';
import { wrapText } from '../../../../../proto/schema/metadata-cache.ts';
import { framed } from '../../../../../scripts/bench/overload/source.ts';

const MiB = 1024 * 1024;
const [cache, key, value] = ['books', wrapText('k'), wrapText('v')];
let server: Server;

beforeAll(async () => {
  const settings = resolveSettings({ port: 0, clusterPort: 0, maxInFlight: '64MiB', logLevel: 'silent' });
  server = await startServer(settings, (node) => new HostedCode(node));
  await server.ready();
  await server.backend.createCache(cache, { segments: 1 }, false);
});
afterAll(() => server.stop());

const until = (condition: () => unknown) => vi.waitUntil(condition, { interval: 1, timeout: 10_000 });
const request = (method: string, fields: object) => framed(encode(CacheService.method[method].input, fields));

/** The beginning of a message of that length. */
function partOf(length: number, sent: number): Buffer {
  const bytes = Buffer.alloc(5 + sent);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}

/** A call on a connection of its own, whose share is at hand. */
async function begin(method: string, headers = {}) {
  const connected = vi.spyOn(Capacity.prototype, 'connect');
  const session = connect(`http://127.0.0.1:${server.clientAddress.port}`).on('error', () => {});
  onTestFinished(() => {
    connected.mockRestore();
    session.destroy();
  });
  const path = `/${CacheService.typeName}/${method}`;
  const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc', ...headers });
  const status = new Promise((resolve) => {
    const judge = (fields) => fields['grpc-status'] && resolve(fields['grpc-status']);
    const reset = () => resolve('reset');
    stream.on('response', judge).on('trailers', judge).on('error', reset).on('close', reset).resume();
  });
  await once(session, 'remoteSettings');
  const share = connected.mock.results.at(-1).value;
  const send = async (bytes: Buffer) => {
    await new Promise((resolve) => stream.write(bytes, resolve));
    await new Promise((resolve) => session.ping(resolve));
  };
  const stall = async () => {
    const [ticket] = share.tickets;
    await until(() => ticket.tick(true) ?? ticket.dropped);
    await until(() => share.tickets.size === 0);
  };
  return { stream, status, share, send, stall };
}

test.each([
  ['Put', [request('put', { cache, key, value })]],
  ['PutStream', [request('putStream', { header: { cache, key, size: value.length }, chunk: value })]],
])('a %s that is given up before its client has ended it is not applied', async (method, messages) => {
  await server.backend.cache(cache).clear();
  const { status, send, stall } = await begin(method);
  await send(Buffer.concat(messages));
  await stall();
  expect(await status).toBe('14');
  expect(await server.backend.cache(cache).has(key)).toBe(false);
});

test('a stream that is given up while one of its queries runs does not say that nothing was applied', async () => {
  const query = vi.spyOn(server.backend, 'query').mockReturnValue(new Promise(() => {}));
  onTestFinished(() => query.mockRestore());
  const { status, send, stall } = await begin('QueryBatch');
  await send(request('queryBatch', { calls: [{ id: 1n, request: { cache, query: 'DELETE FROM a.B' } }] }));
  await until(() => query.mock.calls.length === 1);
  await send(partOf(100, 1));
  await stall();
  expect(await status).toBe('reset');
});

test('a call that has failed in mid-request counts for what has come, and no longer for the rest', async () => {
  const { status, share, send } = await begin('Put', { 'grpc-timeout': '1S' });
  await send(partOf(16 * MiB, 32 * 1024));
  expect(await status).toBe('4');
  await until(() => share.bytes < MiB);
  expect(share.bytes).toBeGreaterThan(32 * 1024);
});

test('a stream that its client closes while it waits for room gives everything back', async () => {
  const hog = await begin('Put');
  await hog.send(partOf(40 * MiB, 1));
  const { stream, share, send } = await begin('Batch');
  await send(partOf(40 * MiB, 1));
  await send(Buffer.alloc(1000));
  stream.destroy();
  await until(() => share.tickets.size === 0);
  expect(share.bytes).toBe(0);
});
