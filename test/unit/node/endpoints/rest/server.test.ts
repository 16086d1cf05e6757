// What is hard to bring about on a real node: these tests script the backend.
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { type AddressInfo, connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Capacity } from '../../../../../node/admission/capacity.ts';
import { Connections } from '../../../../../node/endpoints/connections.ts';
import { createRestServer } from '../../../../../node/endpoints/rest/server.ts';
import { systemClock } from '../../../../../proto/clock.ts';
import { NotAppliedError, OutcomeUnknownError } from '../../../../../proto/errors.ts';
import { limits } from '../../../../../proto/limits.ts';
import { SchemaSet } from '../../../../../proto/schema/schema-set.ts';
import { marshal } from '../../../../../proto/values/marshal.ts';
import { failure, send } from './client.ts';

const schemas = SchemaSet.empty;
const SEARCH = '/rest/v2/caches/c?action=search&query=q';
const ENTRIES = '/rest/v2/caches/c?action=entries';

async function serve(backend: object, { health = {}, localOnly = true } = {}) {
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const node = { schemas, health: async () => health, guard: { allows: () => true }, ...backend };
  const gate = {
    logins: { identify: () => 'anyone' },
    admit: () => node,
    verdict: async (judge) => judge(health),
    get notReady() {
      return health.ready ? undefined : 'It is joining.';
    },
  };
  const connections = new Connections(new Capacity({ maxConnections: 100, maxInFlight: 2 ** 28 }, systemClock));
  const rest = await createRestServer({ gate: gate as never, connections, log, localOnly });
  const listener = createServer((socket) => {
    connections.accepted(socket, () => socket.destroy());
    rest.accept(socket);
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  onTestFinished(async () => {
    await rest.close();
    listener.close();
    connections.capacity.stop();
  });
  const { port } = listener.address() as AddressInfo;
  const open = (path: string) => get({ host: '127.0.0.1', port, path }).on('error', () => {});
  return { port, rest, log, open };
}

test('a probe that fails answers 503 with the reasons, while the node is still live', async () => {
  const caches = [{ name: 'c', unavailable: 0, underReplicated: 3, moving: 0, lost: 0 }];
  const health = { ready: true, safe: false, reasons: ['Three segments lack a copy.'], members: ['a'], caches };
  const { port } = await serve({}, { health });
  expect(await send(port, 'GET /health/safe')).toMatchObject({ status: 503, json: { reasons: health.reasons } });
  expect((await send(port, 'GET /health/ready')).status).toBe(200);
  expect((await send(port, 'GET /rest/v2/container/health/status')).text).toBe('HEALTHY_REBALANCING');
  health.ready = false;
  expect((await send(port, 'GET /health/ready')).status).toBe(503);
  expect((await send(port, 'GET /health/live')).status).toBe(200);
  expect((await send(port, 'GET /rest/v2/container/health/status')).text).toBe('DEGRADED');
});

test.each([
  [new NotAppliedError('why'), 503, 'NOT_APPLIED', 0],
  [new OutcomeUnknownError('why'), 504, 'OUTCOME_UNKNOWN', 0],
  [new TypeError('why'), 500, 'INTERNAL', 1],
])('a write that fails with %s has a status of its own', async (error, status, code, logged) => {
  const { port, log } = await serve({ cache: () => ({ put: () => Promise.reject(error) }) });
  expect(await send(port, 'PUT /rest/v2/caches/c/k', { body: 'v' })).toMatchObject(failure(status, code, 'why'));
  expect(log.error).toHaveBeenCalledTimes(logged);
});

test('a node beyond loopback takes any Host, and still no foreign Origin', async () => {
  const { port } = await serve({}, { localOnly: false });
  const headers = { host: 'grid.example' };
  expect((await send(port, 'GET /health/live', { headers })).status).toBe(200);
  const foreign = { ...headers, origin: 'http://page.example' };
  expect((await send(port, 'GET /health/live', { headers: foreign })).status).toBe(403);
});

test('a client that disconnects aborts its query', async () => {
  const query = vi.fn((_cache, _request, { signal }) => once(signal, 'abort').then(() => signal.throwIfAborted()));
  const { open, log } = await serve({ query });
  const request = open(SEARCH);
  await vi.waitUntil(() => query.mock.calls.length === 1);
  const { signal } = query.mock.calls[0]![2];
  expect(signal.aborted).toBe(false);
  request.destroy();
  await vi.waitUntil(() => query.mock.settledResults[0]?.type === 'rejected');
  expect(log.error).not.toHaveBeenCalled();
});

test('a listing reads no further ahead than the socket holds, and stops when the client leaves', async () => {
  const entry = { key: marshal('k', schemas), value: marshal('x'.repeat(2 ** 20), schemas), version: 1 };
  let pagesRead = 0;
  let stopped = false;
  async function* pages() {
    try {
      for (; ; pagesRead++) yield [entry];
    } finally {
      stopped = true;
    }
  }
  const { open, port } = await serve({ cache: () => ({ pages }) });
  const request = open(ENTRIES);
  await once(request, 'response');
  // Each round trip is at least one turn of the event loop, in which an unchecked listing would read a page.
  for (let turn = 0; turn < 100; turn++) await send(port, 'GET /health/live');
  expect(pagesRead).toBeLessThan(50);
  request.destroy();
  await vi.waitUntil(() => stopped);
});

test('a listing that fails half-way breaks the connection', async () => {
  async function* pages() {
    yield [{ key: marshal('k', schemas), value: marshal('v', schemas), version: 1 }];
    throw new NotAppliedError('A segment has no owner.');
  }
  const { port } = await serve({ cache: () => ({ pages }) });
  await expect(send(port, `GET ${ENTRIES}`)).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('a field that was added through another member is shown', async () => {
  const compile = (fields: string) =>
    SchemaSet.compile(new Map([['a.proto', `syntax="proto3"; message A {${fields}}`]]));
  const newer = compile('string a = 1; string b = 2;');
  const value = { _type: 'A', a: 'old', b: 'new' };
  const { port } = await serve({
    schemas: compile('string a = 1;'),
    refreshSchemas: async () => newer,
    cache: () => ({ get: async () => ({ value: marshal(value, newer), version: 1 }) }),
  });
  expect((await send(port, 'GET /rest/v2/caches/c/k')).json).toEqual(value);
});

test('a request whose headers never end is timed out', async () => {
  const shortened = vi.spyOn(limits, 'httpHeadersTimeoutMs', 'get').mockReturnValue(60 as never);
  onTestFinished(() => shortened.mockRestore());
  const { port } = await serve({});
  const socket = connect(port, '127.0.0.1');
  socket.write('GET /health/live HTTP/1.1\r\nHost: localhost\r\n');
  expect(await text(socket)).toMatch(/^HTTP\/1.1 408 .*"code":"REQUEST_TIMEOUT"/s);
});

test('what is not HTTP, or is too long, gets a JSON error', async () => {
  const { port } = await serve({});
  const socket = connect(port, '127.0.0.1');
  socket.write('GET /a b c\r\n\r\n');
  expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*"code":"INVALID_ARGUMENT"/s);
  const tooLong = await send(port, `GET /${'k'.repeat(limits.httpHeaderBytes)}`);
  expect(tooLong).toMatchObject(failure(413, 'LIMIT_EXCEEDED', 'URL'));
});

test('closing lets a request under way finish', async () => {
  let answer: ((caches: []) => void) | undefined;
  const { open, rest } = await serve({ listCaches: () => new Promise((resolve) => (answer = resolve)) });
  const responded = once(open('/rest/v2/caches'), 'response') as Promise<[IncomingMessage]>;
  await vi.waitUntil(() => answer);
  const closed = rest.close();
  answer!([]);
  expect(await text((await responded)[0])).toBe('[]');
  await closed;
});
