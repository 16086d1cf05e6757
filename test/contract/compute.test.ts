import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { type Cache, type ComputeEntry, type ComputeFunction, connect } from '../../index.ts';
import { ACCESSES, book, expectError, MODES, range, startLoneNode, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();

const add: ComputeFunction<unknown, number, { by?: number }> = (entry, { by = 1 }) => {
  entry.set((entry.value ?? 0) + by);
  return entry.value;
};
/** What the function named `script` does in the present test. */
let script: ComputeFunction;

beforeAll(() => {
  for (const node of cluster.nodes) {
    node.defineCompute('add', add);
    node.defineCompute('peek', ({ value }) => value);
    node.defineCompute('take', ({ value, remove }) => {
      remove();
      return value;
    });
    node.defineCompute('script', (entry, params) => script(entry, params));
  }
});

describe.each(ACCESSES)('%s', (access) => {
  test.each(MODES)('%s: a function reads, writes and removes, with nothing in between', async (_, settings) => {
    const cache = await cluster.cache<string, number>(access, settings);
    expect(await cache.invoke('k', 'peek')).toBeUndefined();
    const sums = await Promise.all(range(50).map(() => cache.invoke<number>('k', 'add', { by: 2 })));
    expect(sums.sort((a, b) => a - b)).toEqual(range(50).map((index) => 2 * index + 2));
    expect([await cache.get('k'), await cache.invoke('k', 'take'), await cache.get('k')]).toEqual([
      100,
      100,
      undefined,
    ]);
  });

  test('keys, values, parameters and results come as they went in', async () => {
    const cache = await cluster.cache(access);
    const params = { big: 1n, when: new Date(5), bytes: Buffer.of(1), list: [1], book: book(1965), none: null };
    let seen: unknown;
    script = (entry, given) => {
      seen = [entry.cache, entry.key, entry.value, given];
      entry.set(given.book);
      return given.book;
    };
    await cache.put({ id: 7 }, { old: true });
    expect(await cache.invoke({ id: 7 }, 'script', { ...params, absent: undefined })).toEqual(book(1965));
    expect(seen).toStrictEqual([cache.name, { id: 7 }, { old: true }, params]);
    expect(await cache.withFormat({ key: 'json' }).invoke('{"id":7}', 'peek')).toEqual(book(1965));
  });

  const failures: [string, (entry: ComputeEntry) => unknown, string][] = [
    ['throws', () => JSON.parse('{'), 'JSON'],
    [
      'throws what has no text',
      () => {
        throw Object.create(null);
      },
      'not an error',
    ],
    ['is asynchronous', (entry) => Promise.resolve().then(() => entry.set(3)), 'has to be synchronous'],
    ['sets what cannot be stored', (entry) => entry.set(new Map()), 'Invalid value'],
    ['sets nothing', (entry) => entry.set(undefined), 'Remove the entry instead'],
    ['returns what cannot be sent', (entry) => entry, 'its result cannot be sent'],
  ];
  test.each(failures)('a function that %s fails its own call, and changes nothing', async (_, misdeed, cause) => {
    const cache = await cluster.cache(access);
    await cache.put('k', 1);
    script = (entry) => {
      entry.set(2);
      return misdeed(entry);
    };
    const [failing, next] = [cache.invoke('k', 'script'), cache.invoke('k', 'add', { by: 10 })];
    await expectError(failing, 'PLUGIN_FAILED', new RegExp(`^The compute function 'script' failed: .*${cause}`));
    expect(await next).toBe(11);
  });

  test('bad calls and oversized results are refused', async () => {
    const cache = await cluster.cache(access);
    await expectError(cache.invoke('k', 'pek'), 'INVALID_ARGUMENT', "named 'pek'. Did you mean 'peek'?");
    await expectError(cache.invoke('k', add as never), 'INVALID_ARGUMENT', 'use compute');
    await expectError(cache.invoke('k', 'add', [1]), 'INVALID_ARGUMENT', "'params' is an object");
    await expectError(cache.invoke('k', 'add', { ...range(1025) }), 'LIMIT_EXCEEDED', '1024 parameters');
    const inTransaction = cluster.grid(access).transaction(() => cache.invoke('k', 'add'));
    await expectError(inTransaction, 'INVALID_ARGUMENT', 'cannot be part of a transaction');
    script = (entry) => {
      entry.set(1);
      return 'x'.repeat(20_000);
    };
    await expectError(cache.invoke('k', 'script'), 'LIMIT_EXCEEDED', "'script' takes 20004 bytes");
    expect(await cache.size()).toBe(0);
  });

  test('in an invalidation cache a change drops the key elsewhere, and a look does not', async () => {
    const cache = await cluster.cache(access, { mode: 'invalidation' });
    const other = await cluster.nodes[1].getCache(cache.name);
    for (const [name, left] of [
      ['peek', 5],
      ['take', undefined],
      ['add', undefined],
    ] as const) {
      await other.putForExternalRead('k', 5);
      await cache.invoke('k', name);
      expect([name, await other.get('k')]).toEqual([name, left]);
    }
  });

  test('a value that is set gets a new lifespan as with put, and a look leaves it alone', async () => {
    const cache = await cluster.cache(access, { lifespan: '1h' });
    const lifespan = async () => (await cache.getWithMetadata('k'))?.lifespanMs;
    await cache.invoke('k', 'add', {}, { lifespan: '1m' });
    await cache.invoke('k', 'peek', {}, { lifespan: '2m' });
    expect(await lifespan()).toBe(60_000);
    await cache.invoke('k', 'add');
    expect(await lifespan()).toBe(3_600_000);
    await cache.invoke('k', 'add', {}, { lifespan: 1 });
    await vi.waitFor(async () => expect(await cache.invoke('k', 'peek')).toBeUndefined());
  });

  test('listeners hear its changes and can veto them, and statistics count them', async () => {
    const { name } = await cluster.cache(access);
    const cache = await cluster.grid(access).getCache<string, number>(name, { statistics: true });
    const veto = ({ value }: { value: unknown }) => {
      if (value === 13) throw new Error('Unlucky');
    };
    for (const node of cluster.nodes) {
      const vetoer = await (await node.getCache(name)).on('modified', veto, { phase: 'before' });
      onTestFinished(vetoer.close);
    }
    const heard: unknown[] = [];
    using _ = await cache.on(['created', 'modified', 'removed'], (it) => heard.push([it.type, it.previous, it.value]));
    await cache.invoke('k', 'add');
    await expect(cache.invoke('k', 'add', { by: 12 })).rejects.toThrow('Unlucky');
    await cache.invoke('k', 'peek');
    await cache.invoke('k', 'add', {}, { skipListeners: true });
    await cache.invoke('k', 'add');
    await cache.invoke('k', 'take');
    await vi.waitFor(() =>
      expect(heard).toEqual([
        ['created', undefined, 1],
        ['modified', 2, 3],
        ['removed', 3, undefined],
      ]),
    );
    expect(cache.clientStatistics().writes).toBe(4);
  });

  test('it keeps to the bounds of its cache', async () => {
    const full = await cluster.cache(access, { mode: 'local', eviction: { maxCount: 1, whenFull: 'refuse' } });
    await full.invoke('a', 'add');
    await expectError(full.invoke('b', 'add'), 'CACHE_FULL');
    expect(await full.invoke('a', 'add')).toBe(2);
    const evicting = await cluster.cache(access, { mode: 'local', eviction: { maxCount: 5 } });
    for (const key of range(20)) await evicting.invoke(key, 'add');
    expect(await evicting.size()).toBeLessThanOrEqual(5);
  });
});

test('a near cache forgets what a function changes, whoever called it', async () => {
  const own = await cluster.cache('embedded');
  const caches = { '*': { nearCache: { maxCount: 10 } } };
  await using client = await connect({ servers: [cluster.nodes[0].address], caches });
  const near = await client.getCache(own.name, { statistics: true });
  await own.put('k', 1);
  await vi.waitFor(async () => {
    await near.get('k');
    expect(near.clientStatistics().nearCache?.hits).toBeGreaterThan(0);
  });
  await near.invoke('k', 'add');
  expect(await near.get('k')).toBe(2);
  await own.invoke('k', 'add');
  await vi.waitFor(async () => expect(await near.get('k')).toBe(3));
});

test('a function cannot reach past its own run', async () => {
  const cache: Cache = await cluster.cache('embedded', { segments: 1, owners: 1 });
  await cache.put('k', Buffer.from('stored'));
  let [kept, later]: [ComputeEntry?, Promise<unknown>?] = [];
  script = (entry) => {
    (entry.value as Buffer).fill(0);
    [kept, later] = [entry, cache.getAndPut('k', 'later')];
  };
  await cache.invoke('k', 'script');
  expect(await later).toEqual(Buffer.from('stored'));
  expect(() => kept!.set(1)).toThrow('after its compute function has returned');
  expect(() => kept!.value).toThrow('after its compute function has returned');
});

test("a function's own calls do not join the transaction of another caller in the same turn", async () => {
  await using node = await startLoneNode();
  const cache = await node.createCache('c', { segments: 1 });
  let logged: Promise<void> | undefined;
  node.defineCompute('log', () => {
    logged = cache.put('log', 'kept');
  });
  const counter = await node.getOrCreateCounter('c');
  const transaction = node.beginTransaction();
  // The first call of a turn lends the turn its context.
  await Promise.all([transaction.run(() => counter.get()), cache.invoke('k', 'log')]);
  await logged;
  await transaction.rollback();
  expect(await cache.get('log')).toBe('kept');
  expect(() => node.defineCompute('log', () => {})).toThrow("a compute function named 'log' already");
  expect(() => node.defineCompute('other', 1 as never)).toThrow('must be a function');
});

test('a function sees a value that has left memory for a local store', async () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'tessera-compute-'));
  onTestFinished(() => rmSync(dataDir, { recursive: true }));
  await using node = await startLoneNode({ dataDir });
  node.defineCompute('add', add);
  const cache = await node.createCache('c', { segments: 1, store: { type: 'local', mode: 'passivation' } });
  await cache.put('k', 41);
  expect([await cache.evict('k'), await cache.invoke('k', 'add')]).toEqual([true, 42]);
});
