import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../index.ts';
import { freePorts, isFree } from '../../scripts/processes.ts';
import { ACCESSES, BOOKS, book, everyCall, expectError, range, startLoneNode } from './cluster.ts';

async function lone(options = {}) {
  const node = await startLoneNode(options);
  onTestFinished(() => node.close());
  return node;
}

describe.each(ACCESSES)('%s', (access) => {
  async function open() {
    const node = await lone();
    await node.schemas.register('books.proto', BOOKS);
    const grid = access === 'embedded' ? node : await connect({ servers: [node.address] });
    return { grid, cache: await grid.createCache('books', { segments: 4 }) };
  }

  test('close lets calls of every kind finish, however many steps they take', async () => {
    const { grid, cache } = await open();
    const calls = Promise.allSettled([
      cache.put('k', book(1)),
      cache.putAll(range(20_000).map((key) => [key, key])),
      cache.size(),
      ...range(3).map(() => cache.merge('sum', 1, async (a, b) => Number(a) + Number(b))),
      cache.query('FROM library.Book'),
      grid.createCache('late'),
      grid.schemas.register('late.proto', 'syntax = "proto3"; message Late {}'),
    ]);
    await grid.close();
    expect((await calls).filter(({ status }) => status === 'rejected')).toEqual([]);
  });

  test('from the moment of close every call is refused, and closing again is harmless', async () => {
    const { grid, cache } = await open();
    const calls = [
      ...everyCall(cache),
      () => cache.put('k', { _type: 'Unknown' }),
      () => cache.putForExternalRead('k', 1),
      ...(['getCache', 'createCache', 'getOrCreateCache', 'dropCache'] as const).map((name) => () => grid[name]('a')),
      ...(['getCounter', 'getOrCreateCounter', 'dropCounter', 'counterNames'] as const).map(
        (name) => () => grid[name]('a'),
      ),
      ...(['get', 'remove', 'names', 'types'] as const).map((name) => () => grid.schemas[name]('a.proto')),
      () => grid.schemas.register('a.proto', ''),
      () => grid.cacheNames(),
      () => grid.members(),
      () => grid.on('merge', () => {}),
    ];
    const expectRefusals = () => Promise.all(calls.map((call) => expectError(call(), 'CLOSED', 'has been closed')));
    await Promise.all([cache.size(), grid.close(), expectRefusals()]);
    await Promise.all([grid.close(), grid[Symbol.asyncDispose](), expectRefusals()]);
  });
});

test('a read that is under way at close still fetches the schema that it needs', async () => {
  const node = await lone();
  await node.schemas.register('books.proto', BOOKS);
  await (await node.createCache('books')).put('k', book(1));
  const grid = await connect({ servers: [node.address] });
  const cache = await grid.getCache('books');
  expect(await Promise.all([cache.get('k'), grid.close()])).toEqual([book(1), undefined]);
});

test("with no server left, each call ends as not applied at its own deadline, not the client's", async () => {
  const node = await lone();
  const grid = await connect({ servers: [node.address], timeoutMs: 300_000 });
  const cache = await grid.createCache('orphan');
  await node.close();
  await expect.poll(() => cache.get('k', { timeoutMs: 50 }).catch(String)).toContain('No server can be reached');
  const calls = everyCall(cache, { timeoutMs: 50 });
  // An update that waits behind another for its key may never get as far as looking for a server.
  const why = new RegExp(`${node.address}|Earlier updates`);
  await Promise.all(calls.map((call) => expectError(call(), 'NOT_APPLIED', why)));
  await Promise.all([cache.putForExternalRead('k', 1), cache.putForExternalRead('k', book(1))]);
  await expectError(cache.put('k', book(1), { timeoutMs: 50 }), 'NOT_APPLIED', 'schemas');
  await expect(cache.put('k', book(1), { signal: AbortSignal.timeout(20) })).rejects.toThrow('timeout');
  await grid.close();
}, 15_000);

test('connect names each address that failed, and needs only one that works', async () => {
  const nobody = `127.0.0.1:${await freePorts(1)}`;
  await expectError(connect({ servers: [nobody], timeoutMs: 500 }), 'NOT_APPLIED', `${nobody} (nothing listens there)`);
  const grid = await connect({ servers: [nobody, (await lone()).address] });
  expect(await grid.members()).toHaveLength(1);
  await grid.close();
});

test('connect refuses bad options', async () => {
  const servers = [(await lone()).address];
  for (const [options, message] of [
    [undefined, 'Expected an object'],
    [{ servers: [] }, 'at least one address'],
    [{ servers: servers[0] }, 'at least one address'],
    [{ servers: [servers] }, 'as text'],
    [{ servers: [`http://${servers[0]}`] }, 'is not an address'],
    [{ server: servers }, "Did you mean 'servers'?"],
    [{ servers, timeoutMs: -1 }, 'timeoutMs'],
    [{ servers, onWarning: 'log' }, "'onWarning' must be a function"],
    [{ servers, routing: 'hash-awar' }, "Did you mean 'hash-aware'?"],
    [{ servers, balancer: 'random' }, "'balancer' must be a function"],
    [{ servers, clusters: [servers] }, 'the servers for each name'],
    [{ servers, clusters: { west: [] } }, "The cluster 'west' must list"],
    [{ servers, clusters: { default: servers } }, 'Choose another'],
    [{ servers, failoverAfterMs: 10 }, "needs other 'clusters'"],
    [{ servers, caches: { '*': { statistic: true } } }, "Did you mean 'statistics'?"],
    [{ servers, caches: { '*': { create: { owners: 0 } } } }, "'owners'"],
    [{ servers, caches: { '*': { format: { value: 'xml' } } } }, "Unknown format 'xml'"],
  ] as const) {
    await expectError(connect(options as never), 'INVALID_ARGUMENT', message);
  }
});

test('a node that cannot start says why, holds nothing, and leaves the running one alone', async () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'tessera-contract-'));
  onTestFinished(() => rmSync(dataDir, { recursive: true }));
  const node = await lone({ dataDir });
  const port = await freePorts(1);
  const [busy, busyCluster] = [node.address, node.clusterAddress].map((address) => Number(address.split(':')[1]));

  await expectError(startLoneNode({ port: busy }), 'STARTUP_FAILED', `${busy}`);
  await expectError(startLoneNode({ port, clusterPort: busyCluster }), 'STARTUP_FAILED', `${busyCluster}`);
  await expectError(startLoneNode({ port, dataDir }), 'STARTUP_FAILED', dataDir);
  await expectError(startLoneNode({ seed: [] } as never), 'STARTUP_FAILED', "Did you mean 'seeds'?");
  expect(await isFree(port)).toBe(true);

  await node.createCache('kept');
  await node.close();
  expect(await (await lone({ dataDir, port: busy })).cacheNames()).toEqual(['kept']);
});
