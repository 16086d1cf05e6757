import { once } from 'node:events';
import { type AddressInfo, createConnection, createServer, type Socket } from 'node:net';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { type CacheSettings, type ConnectOptions, connect, from } from '../../index.ts';
import { ACCESSES, type Access, collect, expectError, range, ThreeNodes } from './cluster.ts';

const ITEMS = `
  syntax = "proto3";
  package shop;
  /** @Indexed */
  message Item {
    /** @Basic */ optional int32 n = 1;
    /** @Vector(dimension = 2) */ repeated float at = 2;
    /** @Vector(dimension = 2) */ optional bytes code = 3;
  }`;
const ALL = 'FROM shop.Item ORDER BY n';

interface Item {
  readonly _type: string;
  readonly n: number;
}

const cluster = new ThreeNodes();
const item = (n: number) => ({ _type: 'shop.Item', n, at: [n, 0.5], code: Buffer.from([-n, 1]) });
const numbers = (items: Item[]) => items.map(({ n }) => n);

beforeAll(() => cluster.nodes[0].schemas.register('items.proto', ITEMS));

async function shop(access: Access, count = 10, settings: CacheSettings = {}) {
  const cache = await cluster.cache<string, Item>(access, { segments: 6, ...settings });
  await cache.putAll(range(count).map((n) => [`k${n}`, item(n)]));
  return cache;
}

async function client(options: Partial<ConnectOptions>) {
  const grid = await connect({ servers: [cluster.nodes[0].address], ...options });
  onTestFinished(() => grid.close());
  return grid;
}

describe.each(ACCESSES)('%s', (access) => {
  test('settings come back with their defaults, and govern queries', async () => {
    const analyzers = { words: { tokenizer: 'letter', filters: ['lowercase'] } } as const;
    const query = { defaultMaxResults: 3, hitCountAccuracy: 1000, analyzers };
    const indexing = { entities: ['shop.Item', 'not.Yet'], refreshInterval: '2s', mode: 'manual' } as const;
    const cache = await shop(access, 5, { indexing, query });
    const settings = await cache.settings();
    expect(settings.query).toEqual(query);
    expect(settings.indexing).toEqual({
      ...{ entities: ['not.Yet', 'shop.Item'], storage: 'heap' },
      ...{ startupMode: 'auto', mode: 'manual', refreshInterval: 2000 },
    });
    await cluster.grid(access).getOrCreateCache(cache.name, settings);
    await expectError(cluster.grid(access).getOrCreateCache(cache.name, { indexing: {} }), 'CACHE_EXISTS', 'indexing');
    expect(await cache.query(ALL)).toMatchObject({ hits: { length: 3 }, hitCount: 5, truncated: true });
    await expectError(cache.reindex(), 'INVALID_SCHEMA', 'not.Yet');
  });

  test('a built query runs wherever text does, and parameters given beside it win', async () => {
    const cache = await shop(access);
    const built = from<Item>('shop.Item')
      .where((it) => it.n.gt(7))
      .orderBy('n')
      .select('n');
    const hits: { n: number }[] = (await cache.query(built)).hits;
    expect([hits, await collect(cache.queryStream(built))]).toEqual([[{ n: 8 }, { n: 9 }], hits]);
    const above = { text: 'FROM shop.Item WHERE n > :n', params: { n: 0 } };
    expect(await collect(cache.keys({ query: above, params: { n: 8 } }))).toEqual(['k9']);
    expect(await cache.executeStatement({ ...above, text: `DELETE ${above.text}` })).toBe(9);
    await expectError(cache.query(7 as never), 'INVALID_ARGUMENT', 'A query is a string');
  });

  test('typed arrays are vectors', async () => {
    const cache = await shop(access);
    const nearest = async (field: string, v: unknown) =>
      numbers((await cache.query(`FROM shop.Item WHERE ${field} <-> [:v]~1`, { params: { v } })).hits);
    expect(await nearest('at', Float32Array.of(3.1, 0))).toEqual([3]);
    expect(await nearest('at', Float64Array.of(6.9, 0))).toEqual([7]);
    expect(await nearest('code', Int8Array.of(9, -4, 1).subarray(1))).toEqual([4]);
  });

  test('a DELETE counts what it removed, and only where a DELETE is taken', async () => {
    const cache = await shop(access);
    const statement = 'DELETE FROM shop.Item WHERE n < :n';
    expect(await cache.query(statement, { params: { n: 2 } })).toMatchObject({ hits: [], hitCount: 2 });
    expect(await cache.executeStatement(statement, { params: { n: 5 } })).toBe(3);
    await expectError(cache.executeStatement(ALL), 'INVALID_QUERY');
    await expectError(cache.queryStream('DELETE FROM shop.Item').next(), 'INVALID_QUERY');
    await expectError(cache.keys({ query: 'DELETE FROM shop.Item' }).next(), 'INVALID_QUERY');
    await expect(cache.query('DELETE FROM shop.Item', { signal: AbortSignal.abort('no') })).rejects.toBe('no');
    expect((await cache.query('EXPLAIN DELETE FROM shop.Item')).hits).not.toEqual([]);
    expect(await cache.size()).toBe(5);
  });

  test('a stream gives every row in order, and fetches a page only when it is needed', async () => {
    const cache = await shop(access);
    expect(numbers(await collect(cache.queryStream(ALL)))).toEqual(range(10));
    const stream = cache.queryStream<{ n: number }>(`SELECT n ${ALL}`, { batchSize: 2 });
    await stream.next();
    await cache.remove('k2');
    expect([(await stream.next()).value, (await stream.next()).value]).toEqual([{ n: 1 }, { n: 3 }]);
    await expectError(cache.queryStream(ALL, { offset: 1 } as never).next(), 'INVALID_ARGUMENT', "'offset'");
    await expectError(cache.queryStream(ALL, { batchSize: 0 }).next(), 'INVALID_ARGUMENT', "'batchSize'");
  });

  test('an iteration takes a query for whole entries', async () => {
    const cache = await shop(access);
    const filter = { query: 'FROM shop.Item WHERE n IN (:ns) ORDER BY n DESC', params: { ns: [1, 4] }, batchSize: 1 };
    expect(await collect(cache.entries(filter))).toMatchObject([4, 1].map((n) => [`k${n}`, { n }]));
    expect(numbers(await collect(cache.values(filter)))).toEqual([4, 1]);
    await expectError(cache.keys({ query: `SELECT n ${ALL}` }).next(), 'INVALID_QUERY', 'queryStream');
    await expectError(cache.keys({ query: ALL, segments: [0] }).next(), 'INVALID_ARGUMENT', "takes no 'segments'");
  });

  test("a local query sees one node's copies", async () => {
    const cache = await shop(access, 40, { owners: 1 });
    const own = await collect(cache.keys({ localOnly: true }));
    expect(own.length).toBeLessThan(40);
    expect((await cache.query(ALL, { local: true })).hitCount).toBe(own.length);
    expect((await collect(cache.keys({ query: ALL, localOnly: true }))).sort()).toEqual(own.sort());
  });

  test('a manual index is built, measured and cleared on every member', async () => {
    const cache = await shop(access, 30, { indexing: { mode: 'manual' } });
    // Backups apply a write a moment after it is acknowledged.
    await expect.poll(() => cache.searchStatistics(), { timeout: 10_000 }).toMatchObject({ index: { backlog: 60 } });
    const onProgress = vi.fn();
    await cache.reindex({ onProgress });
    await cache.updateIndexSchema();
    expect(onProgress).toHaveBeenLastCalledWith({ done: 60, total: 60 });
    await cache.query('FROM shop.Item WHERE n = 3');
    await expectError(cache.query('FROM shop.Item WHERE m = 3'), 'INVALID_QUERY');
    const statistics = await cache.searchStatistics();
    expect(Object.keys(statistics.members).sort()).toEqual(['a', 'b', 'c']);
    expect(statistics).toMatchObject({
      queries: { indexed: { count: 1, slowest: 'FROM shop.Item WHERE n = 3' }, failed: 1 },
      index: { entries: { 'shop.Item': 60 }, backlog: 0, reindexing: undefined },
      members: { b: { queries: { indexed: { count: 0 } } } },
    });
    await Promise.all([cache.clearIndex(), cache.resetSearchStatistics()]);
    expect(await cache.searchStatistics()).toMatchObject({ queries: { failed: 0 }, index: { backlog: 60 } });
    expect((await cache.query('FROM shop.Item WHERE n = 3')).hitCount).toBe(1);
  });

  test('a cache without indexing has figures of queries, and refuses the calls on an index', async () => {
    const cache = await shop(access, 1);
    await cache.query(ALL);
    expect(await cache.searchStatistics()).toMatchObject({ queries: { scanned: { count: 1 } }, index: undefined });
    for (const call of ['reindex', 'updateIndexSchema', 'clearIndex'] as const) {
      await expectError(cache[call](), 'INVALID_ARGUMENT', "'indexing'");
    }
  });
});

describe('a client', () => {
  /** A client whose only way to the cluster can go deaf, and be cut. */
  async function behindProxy(name: string) {
    const [host, port] = cluster.nodes[0].address.split(':');
    const pairs: [outer: Socket, inner: Socket][] = [];
    const proxy = createServer((outer) => {
      const inner = createConnection(Number(port), host);
      for (const socket of [outer, inner]) socket.setNoDelay().on('error', () => {});
      outer.pipe(inner).pipe(outer);
      pairs.push([outer, inner]);
    }).listen(0, '127.0.0.1');
    await once(proxy, 'listening');
    const cut = () => {
      for (const socket of pairs.splice(0).flat()) socket.destroy();
    };
    onTestFinished(() => void proxy.close());
    const grid = await client({ servers: [`127.0.0.1:${(proxy.address() as AddressInfo).port}`], routing: 'basic' });
    const deafen = () => pairs.map(([outer, inner]) => inner.unpipe(outer));
    return { cache: await grid.getCache<string, Item>(name), deafen, cut };
  }

  test('repeats a query and resumes a stream when its connection breaks, but never repeats a DELETE', async () => {
    const direct = await shop('embedded');
    const { cache, deafen, cut } = await behindProxy(direct.name);
    const stream = cache.queryStream(ALL, { batchSize: 1 });
    await stream.next();
    deafen();
    const unknown = expectError(cache.executeStatement('DELETE FROM shop.Item WHERE n > 3'), 'OUTCOME_UNKNOWN');
    const [read, rest] = [cache.query('FROM shop.Item WHERE n < 2'), collect(stream)];
    await expect.poll(() => direct.size(), { timeout: 10_000 }).toBe(4);
    cut();
    await unknown;
    expect([(await read).hitCount, numbers(await rest)]).toEqual([2, [1, 2, 3]]);
  });

  test('that stops waiting is in doubt about a DELETE, and not about a query', async () => {
    const { cache, deafen, cut } = await behindProxy((await shop('embedded')).name);
    const controller = new AbortController();
    deafen();
    const calls = [{ timeoutMs: 20 }, { signal: controller.signal }].flatMap((options) =>
      [ALL, 'DELETE FROM shop.Item'].map((text) => cache.query(text, options).catch((error) => error.code ?? error)),
    );
    controller.abort('stop');
    expect(await Promise.all(calls)).toEqual(['NOT_APPLIED', 'OUTCOME_UNKNOWN', 'stop', 'OUTCOME_UNKNOWN']);
    cut();
  });

  test('gets each its own answer to more queries than a stream takes at once', async () => {
    const cache = await shop('remote', 10, { mode: 'local', segments: 1 });
    const { signal } = new AbortController();
    const ask = (n: number) => cache.query('FROM shop.Item WHERE n = :n', { params: { n: n % 10 }, signal });
    const answers = await Promise.all(range(300).map(ask));
    expect(answers.map(({ hits }) => hits[0].n)).toEqual(range(300).map((n) => n % 10));
  });

  test('does not find in its near cache what its DELETE removed', async () => {
    const { name } = await shop('embedded');
    const grid = await client({ caches: { [name]: { nearCache: { maxCount: 10 }, statistics: true } } });
    const cache = await grid.getCache(name);
    const hits = () => cache.get('k1').then(() => cache.clientStatistics().nearCache!.hits);
    await expect.poll(hits, { timeout: 10_000 }).toBeGreaterThan(0);
    await cache.executeStatement('DELETE FROM shop.Item WHERE n = 1');
    expect(await cache.get('k1')).toBeUndefined();
  });

  test('is warned once of all the settings that have no effect, and the cache does not keep them', async () => {
    const onWarning = vi.fn();
    const grid = await client({ onWarning });
    const indexing = { indexWriter: { queueSize: 5 }, indexSharding: { shards: 2 }, useJavaEmbeddedEntities: true };
    const cache = await grid.createCache('tuned', { segments: 1, indexing });
    expect(onWarning.mock.calls).toEqual([
      [expect.stringContaining('no effect: indexWriter.queueSize, indexSharding.shards, useJavaEmbeddedEntities.')],
    ]);
    expect((await cache.settings()).indexing).toEqual({ storage: 'heap', startupMode: 'auto', mode: 'auto' });
    await grid.dropCache('tuned');
  });
});
