import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { ACCESSES, book, collect, expectError, range, ThreeNodes } from './cluster.ts';

const MiB = 1024 * 1024;
const cluster = new ThreeNodes();
const never = () => new Promise<never>(() => {});
/** No two of its ranges are alike. */
const pattern = (length: number) => Buffer.alloc(length, Buffer.from(range(251)));

describe.each(ACCESSES)('%s', (access) => {
  const create = <K = unknown, V = unknown>() => cluster.cache<K, V>(access, { segments: 2 });

  describe('compute', () => {
    test("one grid's updates of a key take turns, so each function runs once", async () => {
      const cache = await create<string, number>();
      const again = await cluster.grid(access).getCache<string, number>(cache.name);
      const increment = vi.fn(async (value = 0) => value + 1);
      const results = await Promise.all(range(40).map((index) => (index % 2 ? cache : again).compute('k', increment)));
      expect(results).toEqual(range(40).map((index) => index + 1));
      expect(increment).toHaveBeenCalledTimes(40);
    });

    test('the function runs again when another writer comes first, even with an equal value', async () => {
      const cache = await create<string, number>();
      const interferences = [() => cache.put('k', 1), () => cache.put('k', 1), () => cache.remove('k')];
      const seen: unknown[] = [];
      await cache.compute('k', async (value) => {
        await interferences.shift()?.();
        return seen.push(value);
      });
      expect([seen, await cache.get('k')]).toEqual([[undefined, 1, 1, undefined], 4]);
    });

    test('an update that always loses ends as not applied', async () => {
      const cache = await create();
      const lose = () => cache.put('k', 'theirs').then(() => 'ours');
      await expectError(cache.compute('k', lose, { timeoutMs: 300 }), 'NOT_APPLIED', 'timed out');
      expect(await cache.get('k')).toBe('theirs');
    });

    test('a function that throws, hangs or is aborted changes nothing, and holds up nobody after it', async () => {
      const cache = await create<string, number>();
      const controller = new AbortController();
      const abort = () => {
        controller.abort('stop');
        return never();
      };
      const outcomes = await Promise.allSettled([
        cache.compute('k', () => Promise.reject('mine')),
        cache.compute('k', never, { timeoutMs: 200 }),
        cache.compute('k', () => 100, { timeoutMs: 1 }),
        cache.compute('k', abort, { signal: controller.signal }),
        cache.merge('k', 1, (a, b) => a + b),
      ]);
      expect(outcomes).toMatchObject([
        { reason: 'mine' },
        { reason: { code: 'NOT_APPLIED' } },
        { reason: { code: 'NOT_APPLIED', message: expect.stringContaining('Earlier updates') } },
        { reason: 'stop' },
        { value: 1 },
      ]);
    });
  });

  describe('streams', () => {
    test.each([0, 1, 256 * 1024 - 4, 256 * 1024 - 3, 16 * MiB])('%d bytes go in and out either way', async (size) => {
      const cache = await create<string, Buffer>();
      const bytes = pattern(size);
      const third = Math.ceil(size / 3);
      const chunks = range(3).map((index) => bytes.subarray(index * third, (index + 1) * third));
      expect(await cache.putStream('k', Readable.from(chunks))).toBe(true);
      const { value, version } = (await cache.getWithMetadata('k'))!;
      const stream = (await cache.getStream('k'))!;
      expect([stream.size, stream.version]).toEqual([size, version]);
      expect([value.equals(bytes), (await buffer(stream)).equals(bytes)]).toEqual([true, true]);
    });

    test('a stream fails if its entry is replaced or removed under it', async () => {
      const cache = await create<string, Buffer>();
      for (const [change, fate] of [
        [() => cache.put('k', pattern(MiB)), 'was replaced'],
        [() => cache.remove('k'), 'was removed'],
      ] as const) {
        await cache.put('k', pattern(MiB));
        const stream = (await cache.getStream('k'))!;
        await change();
        await expectError(buffer(stream), 'NOT_APPLIED', fate);
      }
      expect(await cache.getStream('k')).toBeUndefined();
    });

    test('a source may give text, and use its buffer again', async () => {
      const cache = await create();
      async function* source() {
        const reused = Buffer.alloc(2);
        yield reused.fill('a');
        yield reused.fill('b');
        yield 'é';
      }
      await cache.putStream('k', source());
      expect(await cache.get('k')).toEqual(Buffer.from('aabbé'));
    });

    test('a condition is judged when the source has ended', async () => {
      const cache = await create();
      const put = (onlyIf: never) => cache.putStream('k', Readable.from(['x']), { onlyIf });
      expect([await put('present'), await put('absent'), await put('absent')]).toEqual([false, true, false]);
      const seen = await cache.getWithMetadata('k');
      expect([await put(seen), await put(seen)]).toEqual([true, false]);
      await expectError(put('never'), 'INVALID_ARGUMENT', "'onlyIf' must be");
    });

    test('a source that fails, is aborted or has no end stores nothing, and is closed', async () => {
      const cache = await create();
      await cache.put('k', 'old');
      const [broken, stalled] = [new PassThrough(), new PassThrough()];
      const endless = new Readable({ read: () => endless.push(Buffer.alloc(MiB)) });
      const controller = new AbortController();
      const outcomes = Promise.allSettled([
        cache.putStream('k', broken),
        cache.putStream('k', stalled, { signal: controller.signal }),
        cache.putStream('k', endless),
        cache.putStream('k', Readable.from([1])),
        cache.putStream('k', Buffer.from('bytes') as never),
      ]);
      broken.write('part', () => broken.destroy(new Error('Disk trouble')));
      controller.abort('stop');
      expect((await outcomes).map(({ reason }) => reason.code ?? String(reason))).toEqual([
        ...['Error: Disk trouble', 'stop', 'LIMIT_EXCEEDED', 'INVALID_ARGUMENT', 'INVALID_ARGUMENT'],
      ]);
      expect([stalled.destroyed, endless.destroyed, await cache.get('k')]).toEqual([true, true, 'old']);
      await expectError(cache.getStream('k'), 'INVALID_ARGUMENT', 'Only a value of bytes');
    });
  });

  describe('formats', () => {
    test('JSON text reads and writes the same entries, as REST shows them', async () => {
      const cache = await create();
      const json = cache.withFormat({ key: 'json', value: 'json' });
      const text = '{"_type":"library.Book","title":"Book of 7","year":7}';
      await json.put('{"year":0,"title":"key","_type":"library.Book"}', text, { lifespan: '1h' });
      expect(await cache.getAndRemove({ _type: 'library.Book', title: 'key' })).toEqual(book(7));

      await cache.putAll([
        ['book', book(7)],
        [1, 2n ** 63n],
      ]);
      expect(Object.fromEntries(await collect(json))).toEqual({
        '"book"': text,
        '{"_type":"int32","_value":1}': '{"_type":"uint64","_value":9223372036854775808}',
      });
      const url = `http://${cluster.nodes[0].address}/rest/v2/caches/${cache.name}/book`;
      expect(await (await fetch(url, { headers: { accept: 'application/json' } })).text()).toBe(text);
      expect((await json.query('FROM library.Book')).hits).toEqual([text]);
      expect(await json.withFormat({ value: 'protobuf' }).get('"book"')).toEqual(book(7));
      await expectError(json.put('1', '{'), 'INVALID_ARGUMENT');
      await expectError(json.put('1', 2 as never), 'INVALID_ARGUMENT', 'JSON text');
    });

    test('raw bytes copy any entry, and nothing but a readable WrappedMessage gets in', async () => {
      const [from, to] = [await create(), await create()];
      const entries = [[1, book(1)] as const, [new Date(0), { a: 1 }] as const];
      await from.putAll(entries);
      const raw = to.withFormat({ key: 'raw', value: 'raw' });
      const copied = await collect(from.withFormat({ key: 'raw', value: 'raw' }));
      await raw.putAll(copied);

      const wrapped = (await to.withFormat({ value: 'raw' }).get(1))!;
      const garbled = Buffer.from(wrapped).fill(0xff, wrapped.length - 3);
      for (const bad of [Buffer.from('garbage'), Buffer.alloc(0), wrapped.subarray(0, -1), garbled, 'text' as never]) {
        await expectError(raw.put(copied[0][0], bad), 'INVALID_ARGUMENT');
      }
      expect(new Map(await collect(to))).toEqual(new Map<unknown, unknown>(entries));
    });

    test("a marshaller's output is plain bytes to everyone else, and its faults change nothing", async () => {
      const cache = await create();
      const sets = {
        marshal: (set: Set<number>) => Uint8Array.from(set).sort(),
        unmarshal: (bytes: Uint8Array) => new Set(bytes),
      };
      const view = cache.withFormat({ key: sets, value: sets });
      await view.put(new Set([2, 1]), new Set([3]));
      expect(await view.merge(new Set([1, 2]), new Set([4]), (a, b) => new Set([...a, ...b]))).toEqual(new Set([3, 4]));
      expect(await collect(cache)).toEqual([[Buffer.of(1, 2), Buffer.of(3, 4)]]);
      expect((await cache.query('FROM library.Book')).hitCount).toBe(0);

      await cache.put('k', 'text');
      const through = (marshal: () => unknown) => cache.withFormat({ value: { ...sets, marshal } as never });
      await expectError(cache.withFormat({ value: sets }).getAndRemove('k'), 'INVALID_ARGUMENT', "not a marshaller's");
      await expectError(through(() => 'no').put('k', 1), 'INVALID_ARGUMENT', 'must return a Uint8Array');
      await expectError(through(() => JSON.parse('{')).put('k', 1), 'INVALID_ARGUMENT', 'could not marshal a value');
      expect(await cache.get('k')).toBe('text');
      expect(() => cache.withFormat({ value: 'jsn' as never })).toThrow("Did you mean 'json'?");
      expect(() => cache.withFormat({ key: {} as never })).toThrow('marshal and unmarshal');
    });
  });

  test("statistics are kept on request, for all of one grid's handles together", async () => {
    const plain = await create();
    const open = () => cluster.grid(access).getCache(plain.name, { statistics: true });
    const cache = await open();
    expect(() => plain.clientStatistics()).toThrow('{ statistics: true }');
    expect(Object.values(cache.clientStatistics())).toEqual(Array(7).fill(0));

    await cache.putAll(range(3).map((key) => [key, pattern(MiB)]));
    await cache.putIfAbsent(0, 0);
    await cache.withFormat({ value: 'raw' }).getAll(range(5));
    await buffer((await cache.getStream(1))!);
    await (await open()).getAndRemove(2);
    await cache.remove('absent');
    const taken = expect.toSatisfy((ms) => ms > 0);
    expect(cache.clientStatistics()).toEqual({
      ...{ hits: 5, misses: 2, writes: 3, removes: 1 },
      ...{ averageReadMs: taken, averageWriteMs: taken, averageRemoveMs: taken },
    });
  });
});
