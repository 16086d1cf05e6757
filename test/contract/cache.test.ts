import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Cache } from '../../index.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import { ACCESSES, book, collect, everyCall, expectError, MODES, range, ThreeNodes } from './cluster.ts';
import { MODEL, Model } from './model.ts';

const MiB = 1024 * 1024;
const VALUES = [
  ...['', 'text', '1', 'é😀\0', 'x'.repeat(20_000)],
  ...[0, 1, -1, 2 ** 31, 0.1, Number.NaN, -Infinity, Number.MAX_SAFE_INTEGER],
  ...[1n, 2n ** 53n + 1n, -(2n ** 63n), 2n ** 64n - 1n, -(10n ** 40n)],
  ...[true, false, new Date(0), new Date('1906-04-18T13:12:00.123Z'), Buffer.alloc(0), Buffer.from([0, 255])],
  ...[{}, [], [1, null, 'a'], { a: { b: [true] }, big: 2n ** 60n }],
  { ...book(1965), authors: [{ name: 'Frank Herbert' }], isbn: 2n ** 64n - 1n },
];

const cluster = new ThreeNodes();

describe.each(ACCESSES)('%s', (access) => {
  describe.each(MODES)('%s', (_, settings) => {
    const create = <K = unknown, V = unknown>() => cluster.cache<K, V>(access, settings);
    /** The cache as each caller that shares its contents sees it. */
    const rivalsOf = <K, V>({ name }: Cache<K, V>) => {
      const others = isPerMember({ mode: 'distributed', ...settings }) ? [] : cluster.nodes.slice(1);
      const grids = [...ACCESSES.map((each) => cluster.grid(each)), ...others];
      return Promise.all(grids.map((grid) => grid.getCache<K, V>(name)));
    };

    test('every type of value comes back as it went in, and is a key of its own', async () => {
      const cache = await create();
      await Promise.all(VALUES.map((value) => cache.put(value, value)));
      for (const rival of await rivalsOf(cache)) {
        expect(await Promise.all(VALUES.map((key) => rival.get(key)))).toStrictEqual(VALUES);
      }
      expect([...(await cache.getAll(VALUES)).values()]).toStrictEqual(VALUES);
      const entries = await collect(cache);
      expect(entries).toHaveLength(VALUES.length);
      expect(entries).toEqual(expect.arrayContaining(VALUES.map((value) => [value, value])));
      expect(await Promise.all(VALUES.map((value) => cache.replace(value, value, -0)))).not.toContain(false);
      expect(await cache.get('')).toBe(-0);
    });

    test('any sequence of calls behaves as a Map does', async () => {
      const cache = await create<number, number>();
      const small = fc.nat(3);
      const step = fc.tuple(fc.noBias(fc.nat(MODEL.length - 1)), small, small, small);
      const model = new Model();
      await fc.assert(
        fc.asyncProperty(fc.array(step, { minLength: 50, maxLength: 70 }), async (steps) => {
          await cache.clear();
          model.entries.clear();
          for (const [call, key, a, b] of steps) await MODEL[call](cache, model, key, a, b);
        }),
        { seed: 11_222 + MODES.findIndex(([, each]) => each === settings), numRuns: 3 },
      );
    });

    test('of rivals for one key exactly one wins, and no increment is lost', async () => {
      const cache = await create<string, number>();
      const rivals = await rivalsOf(cache).then((each) => [...each, ...each]);
      const winners = async (race: (rival: typeof cache, index: number) => Promise<boolean>) =>
        (await Promise.all(rivals.map(race))).flatMap((won, index) => (won ? [index] : []));

      expect(await winners((rival, index) => rival.putIfAbsent('token', index))).toEqual([await cache.get('token')]);
      expect(await winners((rival) => rival.remove('token'))).toHaveLength(1);
      await cache.put('token', 0);
      const { version } = (await cache.getWithMetadata('token'))!;
      expect(await winners((rival) => rival.removeWithVersion('token', version))).toHaveLength(1);

      await cache.put('counter', 0);
      await Promise.all(
        rivals.map(async (rival, index) => {
          for (let done = 0; done < 4; ) {
            const { value, version } = (await rival.getWithMetadata('counter'))!;
            const attempt =
              index % 2
                ? rival.replace('counter', value, value + 1)
                : rival.replaceWithVersion('counter', value + 1, version);
            if (await attempt) done++;
          }
        }),
      );
      expect(await cache.get('counter')).toBe(4 * rivals.length);
    });

    test('updates by rivals lose nothing, and each previous value is handed to exactly one', async () => {
      const cache = await create<string, number>();
      const rivals = await rivalsOf(cache).then((each) => range(4).flatMap(() => each));
      const byAll = <T>(call: (rival: typeof cache, index: number) => Promise<T>) => Promise.all(rivals.map(call));
      const ascending = (numbers: (number | undefined)[]) => numbers.sort((a, b) => a! - b!);

      const sums = await byAll((rival, index) =>
        index % 3 ? rival.merge('sum', 1, (a, b) => a + b) : rival.compute('sum', async (sum = 0) => sum + 1),
      );
      expect(ascending(sums)).toEqual(range(rivals.length).map((index) => index + 1));
      const agreed = await byAll((rival, index) => rival.computeIfAbsent('baton', () => -1 - index));
      expect(new Set(agreed).size).toBe(1);
      const passed = await byAll((rival, index) => rival.getAndPut('baton', index));
      const taken = await byAll((rival) => rival.getAndRemove('baton'));
      const all = [...passed, ...taken].filter((value) => value !== undefined);
      expect(ascending(all)).toEqual([agreed[0], ...range(rivals.length)]);
    });

    test('an entry ends with its lifespan or its max-idle, and its metadata says when', async () => {
      const cache = await cluster.cache<string, number>(access, { ...settings, lifespan: '400d' });
      await Promise.all([
        cache.put('usual', 1),
        cache.put('immortal', 1, { lifespan: 'never' }),
        cache.merge('idle', 1, Math.max, { lifespan: '2h', maxIdle: '1h' }),
        cache.put('brief', 1, { lifespan: 20 }),
        cache.putAll([['unread', 1]], { maxIdle: '20ms' }),
      ]);
      await cache.pin('idle', '1m');
      const plain = { value: 1, version: expect.any(Number) };
      const time = expect.any(Date);
      const lasting = {
        usual: { ...plain, created: time, lifespanMs: 400 * 86_400_000 },
        immortal: plain,
        idle: {
          ...plain,
          created: time,
          lifespanMs: 7_200_000,
          lastUsed: time,
          maxIdleMs: 3_600_000,
          pinnedUntil: time,
        },
      };
      await expect.poll(() => cache.size(), { interval: 10, timeout: 10_000 }).toBe(3);
      expect(Object.fromEntries(await collect(cache.entriesWithMetadata()))).toStrictEqual(lasting);
      expect(await cache.getWithMetadata('idle')).toStrictEqual(lasting.idle);
      expect([await cache.get('brief'), await cache.putIfAbsent('unread', 2)]).toEqual([undefined, true]);
    });

    test('a query takes parameters, pages its answer and says when it is cut', async () => {
      const cache = await create();
      await cache.putAll([...range(150).map((year) => [year, book(year)] as const), ['other', 'not a book']]);
      const text = 'FROM library.Book WHERE year > :year ORDER BY year DESC';
      expect(await cache.query(text, { params: { year: 139 }, offset: 1, maxResults: 2 })).toEqual({
        hits: [book(148), book(147)],
        hitCount: 10,
        hitCountExact: true,
        truncated: true,
      });
      expect(await cache.query('FROM library.Book')).toMatchObject({ hits: { length: 100 }, truncated: true });
      const sum = 'SELECT COUNT(*) AS n, SUM(year) FROM library.Book WHERE year IN (:years) OR title = :title';
      const { hits } = await cache.query(sum, { params: { years: [1, 2n, 999], title: 'Book of 7' } });
      expect(hits).toEqual([{ n: 3, 'SUM(year)': 10 }]);
    });
  });

  test('a local cache has separate contents on each node', async () => {
    const cache = await cluster.cache(access, { mode: 'local' });
    const elsewhere = await cluster.nodes[1].getCache(cache.name);
    await Promise.all([cache.put('k', 'here'), elsewhere.put('k', 'there'), elsewhere.put('only', 'there')]);
    expect(await collect(cache)).toEqual([['k', 'here']]);
    await cache.clear();
    expect(await elsewhere.size()).toBe(2);
  });

  test.each(['sync', 'async'] as const)(
    'a write invalidates other nodes, %s, unless told not to',
    async (replication) => {
      const cache = await cluster.cache<string, string>(access, { mode: 'invalidation', replication });
      const elsewhere = await cluster.nodes[1].getCache<string, string>(cache.name);
      const kept = ['external', 'local', 'left alone'];
      for (const key of [...kept, 'put', 'removed', 'taken', 'computed']) {
        await elsewhere.put(key, 'there', { localOnly: true });
      }
      await cache.putForExternalRead('external', 'here', { timeoutMs: 15_000 });
      await cache.put('local', 'here', { localOnly: true });
      await cache.computeIfPresent('left alone', () => undefined);
      await cache.put('put', 'here');
      expect([await cache.remove('removed'), await cache.getAndRemove('taken')]).toEqual([false, undefined]);
      await cache.compute('computed', () => undefined);

      const remaining = async () => (await collect(elsewhere.keys())).sort();
      if (replication === 'async') await expect.poll(remaining, { timeout: 10_000 }).toHaveLength(kept.length);
      expect(await remaining()).toEqual(kept.sort());
      expect(await cache.get('external')).toBe('here');
    },
  );

  test("localOnly reads one node's copies, and is refused for a write that others share", async () => {
    const cache = await cluster.cache<number, number>(access, { owners: 1 });
    await cache.putAll(range(60).map((key) => [key, key]));
    const localOnly = { localOnly: true };
    const grids = [cluster.grid(access), ...cluster.nodes.slice(1)];
    const shares = await Promise.all(
      grids.map(async (grid) => collect((await grid.getCache(cache.name)).keys(localOnly))),
    );
    expect(shares.flat().sort()).toEqual(range(60).sort());
    expect([...(await cache.getAll(range(60), localOnly)).keys()].sort()).toEqual(shares[0].sort());
    await expectError(cache.put(1, 2, localOnly), 'INVALID_ARGUMENT', 'localOnly');
  });

  test('an iteration covers the segments that it is given, at any batch size', async () => {
    const cache = await cluster.cache<number, number>(access, { segments: 3 });
    await cache.putAll(range(90).map((key) => [key, key]));
    const parts = await Promise.all(
      [[0], [2, 1, 2], []].map((segments) => collect(cache.keys({ segments, batchSize: 7 }))),
    );
    expect(parts.map(({ length }) => length > 0)).toEqual([true, true, false]);
    expect(parts.flat().sort()).toEqual(range(90).sort());
    await expectError(collect(cache.keys({ segments: [3] })), 'INVALID_ARGUMENT', 'from 0 to 2');
    await expectError(collect(cache.keys({ batchSize: 0 })), 'INVALID_ARGUMENT', 'batchSize');
  });

  test('bytes belong to the caller, before and after a call', async () => {
    const cache = await cluster.cache<string, Buffer>(access, { mode: 'local' });
    const bytes = Buffer.from('kept');
    const put = cache.put('k', bytes);
    bytes.fill(0);
    await put;
    (await cache.get('k'))!.fill(0);
    const held = await cache.get('k');
    await cache.put('k', Buffer.from('next'));
    expect(String(held)).toBe('kept');
  });

  test('bulk calls take any iterable, of any length, and the last value of a key stands', async () => {
    const cache = await cluster.cache<number, string>(access);
    const model = new Map(range(9000).map((key) => [key, `value ${key}`]));
    await cache.putAll([]);
    await cache.putAll([[0, 'overruled'], ...model]);
    expect(await cache.getAll([])).toEqual(new Map());
    expect([...(await cache.getAll(range(9010).values()))]).toEqual([...model]);
    expect(await cache.size()).toBe(9000);
  });

  test('values of 16 MiB work, several at once too', async () => {
    const cache = await cluster.cache<number, Buffer>(access);
    const values = range(3).map((fill) => Buffer.alloc(16 * MiB, fill + 1));
    await Promise.all(values.map((value, key) => cache.put(key, value)));
    expect(await cache.replace(0, values[0], values[2])).toBe(true);
    const expected = [values[2], values[1], values[2]];
    const found = await Promise.all(range(3).map((key) => cache.get(key)));
    expect(found.map((value, key) => value!.equals(expected[key]))).toEqual([true, true, true]);
    expect((await collect(cache)).map(([key, value]) => value.equals(expected[key]))).toEqual([true, true, true]);
  });

  test('an iteration gives each entry once, while a node joins and others are written', async () => {
    const cache = await cluster.cache<number, string>(access, { segments: 24 });
    await cache.putAll(range(2400).map((key) => [key, 'x'.repeat(2000)]));
    const seen: number[] = [];
    let joined: Promise<unknown> | undefined;
    for await (const key of cache.keys()) {
      if (key < 0) continue;
      seen.push(key);
      joined ??= cluster.join('d');
      if (seen.length === 800) await joined;
      if (seen.length % 100 === 0) await cache.putAll(range(50).map((index) => [-seen.length - index, 'new']));
    }
    expect(seen.sort((a, b) => a - b)).toEqual(range(2400));
  });

  test('an iteration stops at its signal, even within a page', async () => {
    const cache = await cluster.cache(access, { segments: 1 });
    await cache.putAll(range(10).map((key) => [key, key]));
    const controller = new AbortController();
    const keys = cache.keys({ signal: controller.signal });
    await keys.next();
    controller.abort('enough');
    await expect(keys.next()).rejects.toBe('enough');
  });

  test('an aborted signal stops every call before it does anything', async () => {
    const cache = await cluster.cache(access);
    await cache.put('k', 1);
    for (const call of everyCall(cache, { signal: AbortSignal.abort('stop') }))
      await expect(call()).rejects.toBe('stop');
    expect(await collect(cache)).toEqual([['k', 1]]);
  });

  test('a call aborted under way gives the reason, or says that its write may apply', async () => {
    const cache = await cluster.cache(access);
    const controller = new AbortController();
    const { signal } = controller;
    const calls = [cache.get('k', { signal }), cache.size({ signal }), cache.query('FROM library.Book', { signal })];
    const outcomes = Promise.allSettled([...calls, cache.put('k', 1, { signal })]);
    controller.abort('stop');
    expect(await outcomes).toMatchObject([
      ...calls.map(() => ({ reason: 'stop' })),
      { reason: { code: 'OUTCOME_UNKNOWN', cause: 'stop' } },
    ]);
  });

  test('every call on a dropped cache says so, and works again once the name is reused', async () => {
    const grid = cluster.grid(access);
    const cache = await cluster.cache(access);
    await cache.putAll(range(50).map((key) => [key, key]));
    const old = (await cache.getWithMetadata(1))!;
    await cluster.nodes[2].dropCache(cache.name);
    for (const call of everyCall(cache)) await expectError(call(), 'CACHE_NOT_FOUND', `'${cache.name}'`);
    await expectError(cache.putForExternalRead(1, 1, { timeoutMs: 15_000 }), 'CACHE_NOT_FOUND');

    await cluster.nodes[1].createCache(cache.name, { mode: 'replicated', segments: 31 });
    expect(await cache.size()).toBe(0);
    await cache.putAll(range(40).map((key) => [key, 'new']));
    expect(await cache.replaceWithVersion(1, 'stale', old.version)).toBe(false);
    expect(await collect((await grid.getCache(cache.name)).values())).toEqual(Array(40).fill('new'));
  });

  test('bad input gets a code and a clear message, and changes nothing', async () => {
    const cache = await cluster.cache(access);
    await cache.put('k', 1);
    const huge = Buffer.alloc(17 * MiB);
    const query = (text: string, options?: object) => cache.query(text, options);
    const putBoth = (key: unknown, value: unknown) => cache.putAll(new Map([['k', 2] as const, [key, value]]));

    await expectError(cache.put(null, 1), 'INVALID_ARGUMENT', 'A key cannot be null');
    await expectError(cache.get(undefined), 'INVALID_ARGUMENT', 'A key cannot be undefined');
    await expectError(cache.put('k', null), 'INVALID_ARGUMENT', 'A value cannot be null');
    await expectError(cache.put('k', new Map()), 'INVALID_ARGUMENT', 'Map');
    await expectError(cache.put('k', { ...book(1), yaer: 1 }), 'INVALID_ARGUMENT', "Did you mean 'year'?");
    await expectError(cache.put('k', { ...book(1), year: 'old' }), 'INVALID_ARGUMENT', 'year');
    await expectError(cache.put('k', { _type: 'Book' }), 'INVALID_ARGUMENT', "Did you mean 'library.Book'?");
    await expectError(cache.put('k', huge), 'LIMIT_EXCEEDED', 'the limit is 16 MiB');
    await expectError(cache.replace('k', huge, 2), 'LIMIT_EXCEEDED', 'the limit is 16 MiB');
    await expectError(cache.put('k'.repeat(40_000), 1), 'LIMIT_EXCEEDED', 'the limit is 32768');
    await expectError(cache.replace('k', 2, undefined), 'INVALID_ARGUMENT', 'replaceIfPresent');
    await expectError(cache.removeWithVersion('k', 1.5), 'INVALID_ARGUMENT', "'version' must be a whole number");
    await expectError(cache.replaceWithVersion('k', 2, -1), 'INVALID_ARGUMENT', "'version' must be a whole number");
    await expectError(cache.put('k', 2, { lifespan: 'soon' }), 'INVALID_ARGUMENT', "'lifespan' must be");
    await expectError(cache.get('k', { lifespan: 1 } as never), 'INVALID_ARGUMENT', "Unknown option 'lifespan'");
    await expectError(cache.getAndRemove('k', { maxIdle: 1 } as never), 'INVALID_ARGUMENT', "Unknown option 'maxIdle'");
    await expectError(cache.pin('k', undefined as never), 'INVALID_ARGUMENT', 'a key and a timeout');
    await expectError(cache.putForExternalRead('new', null), 'INVALID_ARGUMENT', 'A value cannot be null');
    await expectError(cache.putForExternalRead('new', huge), 'LIMIT_EXCEEDED', '16 MiB');
    await expectError(cache.getAndPut('k', huge), 'LIMIT_EXCEEDED', '16 MiB');
    await expectError(cache.computeIfAbsent('k', 2 as never), 'INVALID_ARGUMENT', 'Expected a function');
    await expectError(
      cache.merge('k', null, () => 2),
      'INVALID_ARGUMENT',
      'A value cannot be null',
    );
    await expectError(
      cache.compute('k', () => new Map()),
      'INVALID_ARGUMENT',
      'Map',
    );
    await expectError(putBoth(null, 1), 'INVALID_ARGUMENT', 'A key cannot be null');
    await expectError(putBoth('big', huge), 'LIMIT_EXCEEDED', '16 MiB');
    await expectError(cache.putAll({ k: 2 } as never), 'INVALID_ARGUMENT', 'a Map or a list');
    await expectError(cache.getAll('k'), 'INVALID_ARGUMENT', 'a list of keys');
    await expectError(query('FROM library.Book WHERE yaer = 1'), 'INVALID_QUERY', /column 25.*Did you mean 'year'/);
    await expectError(query('FROM library.Book WHERE'), 'INVALID_QUERY', 'column');
    await expectError(query('FROM library.Boko'), 'INVALID_QUERY', "Did you mean 'library.Book'?");
    await expectError(query('FROM library.Book WHERE year = :y'), 'INVALID_QUERY', ':y');
    await expectError(query('FROM library.Book', { params: { y: null } }), 'INVALID_QUERY', 'IS NULL');
    await expectError(query('FROM library.Book', { maxResults: -1 }), 'INVALID_ARGUMENT', 'maxResults');
    await expectError(query('FROM library.Book', { maxResults: 2e6 }), 'LIMIT_EXCEEDED');
    const enormous = { params: { t: [huge, huge, huge] }, timeoutMs: 3000 };
    await expectError(query('FROM library.Book WHERE title IN (:t)', enormous), 'LIMIT_EXCEEDED');
    for (const [options, message] of [
      [{ timeout: 5 }, "Unknown option 'timeout'"],
      [{ timeoutMs: 0 }, "'timeoutMs' must be a whole number"],
      [{ signal: {} }, 'AbortSignal'],
      [null, 'Expected an object'],
    ] as const) {
      for (const call of everyCall(cache, options)) await expectError(call(), 'INVALID_ARGUMENT', message);
      await expectError(cache.putForExternalRead('new', 1, options as never), 'INVALID_ARGUMENT', message);
      await expectError(cache.putAll([], options as never), 'INVALID_ARGUMENT', message);
    }
    expect(await collect(cache)).toEqual([['k', 1]]);
  });
});
