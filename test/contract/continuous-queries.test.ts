import { credentials, makeClientConstructor, type ServiceDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  type BuiltQuery,
  type Cache,
  type ContinuousQueryOptions,
  connect,
  from,
  type ResultEvent,
} from '../../index.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../proto/values/marshal.ts';
import { ACCESSES, book, expectError, MODES, range, startLoneNode, ThreeNodes } from './cluster.ts';

const PLACES = `
  syntax = "proto3";
  package atlas;
  /**
   * @Indexed
   * @GeoPoint(fieldName = "at")
   */
  message Place {
    /** @Text(analyzer = "letters") */ optional string name = 1;
    /** @Latitude(fieldName = "at") */ optional double lat = 2;
    /** @Longitude(fieldName = "at") */ optional double lon = 3;
    /** @Vector(dimension = 2) */ repeated float look = 4;
  }`;
const LETTERS = { query: { analyzers: { letters: { tokenizer: 'letter', filters: ['lowercase'] } } } } as const;
const RECENT = 'FROM library.Book WHERE year > 1960';

const cluster = new ThreeNodes();
const soon = <T>(read: () => T) => expect.poll(read, { interval: 5, timeout: 10_000 });
const place = (name: string, lat = 0) => ({ _type: 'atlas.Place', name, lat, lon: 0 });
const shown = ({ type, key, value, previous }: ResultEvent<unknown, { year?: number }>) =>
  [type, key, value?.year, previous?.year].filter((it) => it !== undefined).join(' ');

async function follow(cache: Cache, query: string | BuiltQuery = RECENT, options: ContinuousQueryOptions = {}) {
  const heard: string[] = [];
  const live = await cache.continuousQuery(query, { onChange: (event) => heard.push(shown(event)), ...options });
  onTestFinished(() => live.close());
  return { live, heard };
}

function warnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([message]) => message).join('\n');
}

beforeAll(() => cluster.nodes[0].schemas.register('places.proto', PLACES));

describe.each(ACCESSES)('%s', (access) => {
  test.each(MODES.filter(([name]) => /two|distributed|^invalidation$|local/.test(name)))(
    'an entry joins, is updated and leaves in every way: %s',
    async (_, settings) => {
      const cache = await cluster.cache(access, settings);
      await cache.put('k', book(1961));
      await cache.put('old', book(1900));
      const { live, heard } = await follow(cache);
      expect([...live]).toMatchObject([['k', book(1961)]]);
      await cache.put('old', book(1901));
      await cache.put('k', book(1962), { skipListeners: true });
      await cache.put('k', book(1950));
      await cache.put('k', book(1963));
      await cache.put('k', 'no book');
      await cache.put('k', book(1964));
      await cache.remove('k', { skipListeners: true });
      await cache.put('k', book(1965));
      await cache.executeStatement(`DELETE ${RECENT}`);
      await cache.put('k', book(1966));
      await cache.clear();
      await cache.put('k', book(1967), { lifespan: 1 });
      const visits = range(5).flatMap((n) => [`join k ${1963 + n}`, `leave k ${1963 + n}`]);
      await soon(() => heard).toEqual(['join k 1961', 'update k 1962 1961', 'leave k 1962', ...visits]);
      expect(live.size).toBe(0);
    },
  );

  test('it reads like a map of what the query gives, with columns, parameters and built queries', async () => {
    const cache = await cluster.cache(access);
    await cache.putAll(range(30).map((n) => [n, book(1950 + n)]));
    const query = from<{ title: string; year: number }>('library.Book')
      .where((b) => b.year.gte(1978))
      .select('title', 'year');
    const events: ResultEvent[] = [];
    const { live } = await follow(cache, query, { onChange: (event) => events.push(event) });
    const { hits } = await cache.query(query);
    expect(new Map(live)).toEqual(new Map(hits.map((hit) => [hit.year - 1950, hit])));
    expect(new Set(live.values())).toEqual(new Set(hits));
    expect([live.inSync, live.has(28), live.has(27), live.get(27)]).toEqual([true, true, false, undefined]);
    await cache.put(28, book(2000));
    await soon(() => live.get(28)).toEqual({ title: 'Book of 2000', year: 2000 });
    expect(events.map(({ initial }) => initial)).toEqual([true, true, false]);

    const text = 'SELECT b AS whole, version(b) AS v FROM library.Book b WHERE year IN (:years)';
    const params = { years: [2000, 1] };
    const versions = await follow(cache, text, { params });
    expect([...versions.live.values()]).toEqual((await cache.query(text, { params })).hits);
  });

  test('a clear that is too large to report is found out, and what was written again is told apart', async () => {
    const cache = await cluster.cache(access, { segments: 1 });
    await cache.putAll(range(600).map((n) => [n, book(2000)]));
    let resume!: () => void;
    const resumed = new Promise<void>((resolve) => (resume = resolve));
    const heard: string[] = [];
    const onChange = (event: ResultEvent) => event.initial || (heard.push(shown(event)) && resumed);
    const { live } = await follow(cache, RECENT, { onChange, maxCount: 600 });
    await cache.put(0, book(2001));
    await soon(() => heard).toHaveLength(1);
    await cache.clear();
    await cache.put('new', book(2002));
    resume();
    await soon(() => live.inSync && [...live.keys()]).toEqual(['new']);
    expect(heard.filter((line) => line.startsWith('leave'))).toHaveLength(600);
    expect(heard.filter((line) => !line.startsWith('leave'))).toEqual(['update 0 2001 2000', 'join new 2002']);
  });

  test('an entry that is evicted leaves', async () => {
    const cache = await cluster.cache(access, { eviction: { maxCount: 10 } });
    await cache.put('k', book(1999));
    const { live, heard } = await follow(cache);
    await cache.evict('k');
    await soon(() => heard).toEqual(['join k 1999', 'leave k 1999']);
    for (const n of range(30)) await cache.put(n, book(2000 + n));
    const years = (books: Iterable<{ year: number }>) => [...books].map(({ year }) => year).sort();
    await soon(async () => `${years(live.values())}` === `${years((await cache.query(RECENT)).hits)}`).toBe(true);
    expect(live.size).toBeLessThan(30);
  });

  test("text is searched with the cache's own analyzers, by listeners too, and shapes are tested", async () => {
    const cache = await cluster.cache(access, LETTERS);
    const text = "FROM atlas.Place WHERE name : 'town'";
    const named = await follow(cache, text);
    const near = await follow(cache, 'SELECT name FROM atlas.Place WHERE at WITHIN circle(10, 0, 1000)');
    using events = await cache.events('created', { filter: { query: text } });
    await cache.put('a', place('Downtown', 10));
    await cache.put('b', place('Old4Town'));
    await soon(() => [[...named.live.keys()], [...near.live]]).toEqual([['b'], [['a', { name: 'Downtown' }]]]);
    expect((await events.next()).value.key).toBe('b');
  });

  test('a query that does not judge each entry by itself is refused, with the cause', async () => {
    const cache = await cluster.cache(access, LETTERS);
    for (const [query, cause] of [
      ['SELECT name FROM atlas.Place GROUP BY name', 'GROUP BY (column 39)'],
      ['SELECT count(name) FROM atlas.Place', 'an aggregate (column 8)'],
      ['FROM atlas.Place ORDER BY lat', 'ORDER BY'],
      ['SELECT DISTINCT name FROM atlas.Place', 'DISTINCT'],
      ['FROM atlas.Place WHERE look <-> [1, 2]~3', 'a nearest-neighbour search'],
      ["SELECT p, score(p) FROM atlas.Place p WHERE name : 'x'", 'score()'],
      ['FROM atlas.Place p WHERE version(p) > 1', 'version() in WHERE'],
      ['DELETE FROM atlas.Place', 'DELETE'],
      ['EXPLAIN FROM atlas.Place', 'EXPLAIN'],
    ]) {
      await expectError(cache.continuousQuery(query), 'INVALID_QUERY', `A continuous query cannot use ${cause}`);
    }
  });

  test('mistakes in the call are refused, and its timeout and signal end the wait', async () => {
    const cache = await cluster.cache(access);
    await expectError(cache.continuousQuery('FROM library.Book WHERE yaer = 1'), 'INVALID_QUERY', "'year'");
    await expectError(cache.continuousQuery('FROM library.Book WHERE year = :y'), 'INVALID_QUERY', ':y');
    for (const options of [{ maxCount: 0 }, { maxBytes: 'x' }, { keepValues: 0 }, { onChange: 1 }, { local: true }]) {
      await expectError(cache.continuousQuery(RECENT, options), 'INVALID_ARGUMENT', Object.keys(options)[0]);
    }
    await cache.put('k', book(2000));
    const stuck = () => new Promise(() => {});
    await expectError(cache.continuousQuery(RECENT, { onChange: stuck, timeoutMs: 50 }), 'NOT_APPLIED', '50 ms');
    const stop = new AbortController();
    const options = { onChange: () => stop.abort(new Error('Enough')), signal: stop.signal };
    await expect(cache.continuousQuery(RECENT, options)).rejects.toThrow('Enough');
  });

  test('an answer that outgrows its bounds ends the query, and keys alone take less room', async () => {
    const warned = warnings();
    const cache = await cluster.cache(access);
    await cache.putAll(range(3).map((n) => [n, book(2000)]));
    await expectError(cache.continuousQuery(RECENT, { maxCount: 2 }), 'LIMIT_EXCEEDED', "raise 'maxCount'");
    await expectError(cache.continuousQuery(RECENT, { maxBytes: 50 }), 'LIMIT_EXCEEDED', "'keepValues: false'");
    const { live, heard } = await follow(cache, RECENT, { maxBytes: 50, maxCount: 3, keepValues: false });
    expect([...live.keys()].sort()).toEqual([0, 1, 2]);
    expect(() => live.get(0)).toThrow("'keepValues: false'");
    await cache.put(0, book(2001));
    await soon(() => heard.at(-1)).toBe('update 0 2001');
    await cache.put(3, book(2000));
    expect(await live.ended).toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(() => live.size).toThrow('more than 3 hits');
    expect(warned()).toContain('has ended');
  });

  test('an entry that is too costly to match ends it as it fails a query, and is a gap to a listener', async () => {
    warnings();
    const cache = await cluster.cache(access, { owners: 1 });
    const costly = `FROM json WHERE ${range(500)
      .map((n) => `a.b.c.d LIKE '%x${n}%'`)
      .join(' OR ')}`;
    const { live } = await follow(cache, costly);
    using events = await cache.events('created', { filter: { query: costly } });
    await cache.put('large', { text: 'y'.repeat(100_000) });
    await expectError(cache.query(costly), 'LIMIT_EXCEEDED', "'large' is too large");
    expect((await live.ended)?.message).toContain("'large' is too large");
    expect((await events.next()).value).toMatchObject({ type: 'gap', reason: 'failed' });
  });

  test('it follows a change to the schemas, and ends if it no longer fits them', async () => {
    warnings();
    const { schemas } = cluster.nodes[1];
    const register = (fields: string) =>
      schemas.register(`${access}.proto`, `syntax = "proto3"; package ${access}; message M { ${fields} }`, {
        force: true,
      });
    await register('optional int32 a = 1; optional int32 b = 2;');
    const cache = await cluster.cache(access);
    const rows = { same: [1, 1], out: [1, 0], in: [0, 1], other: [1, 2] };
    for (const [key, [a, b]] of Object.entries(rows)) await cache.put(key, { _type: `${access}.M`, a, b });
    const { live, heard } = await follow(cache, `FROM ${access}.M WHERE a > 0`);
    heard.length = 0;
    await register('optional int32 b = 1; optional int32 a = 2;');
    await soon(() => heard.toSorted()).toEqual(['join in', 'leave out', 'update other']);
    expect(live.get('other')).toEqual(await cache.get('other'));
    await register('optional int32 b = 1;');
    expect((await live.ended)?.message).toMatch(/schemas have changed.*Unknown field 'a'/);
  });

  test('a stopped cache refuses a new one, and one that is running goes on when it starts', async () => {
    const cache = await cluster.cache(access);
    await cache.put('a', book(2000));
    const { live } = await follow(cache);
    await cache.shutdown();
    await expectError(cache.continuousQuery(RECENT), 'CACHE_STOPPED');
    await cache.start();
    await cache.put('b', book(2001));
    await soon(() => new Set(live.values())).toEqual(new Set((await cache.query(RECENT)).hits));
  });

  test('it outlives a listener that throws, and ends when it is closed or its cache is dropped', async () => {
    const warned = warnings();
    const cache = await cluster.cache(access);
    const closed = await follow(cache);
    const { live } = await follow(cache, RECENT, { onChange: () => Promise.reject(new Error('Oops')) });
    closed.live.close();
    expect(await closed.live.ended).toBeUndefined();
    await cache.putAll(range(2).map((n) => [n, book(2000)]));
    await soon(() => live.size).toBe(2);
    expect(warned()).toContain('Oops');
    await cluster.nodes[1].dropCache(cache.name);
    expect(await live.ended).toMatchObject({ code: 'CACHE_NOT_FOUND' });
    expect([live.inSync, closed.heard]).toEqual([false, []]);
    await expectError(cache.continuousQuery(RECENT), 'CACHE_NOT_FOUND');
  });
});

test("hits are decoded by the grid's marshallers and the view's formats, until the grid is closed", async () => {
  class Volume {
    year = 0;
  }
  const { name } = await cluster.cache('embedded');
  const grid = await connect({ servers: [cluster.nodes[0].address] });
  onTestFinished(() => grid.close());
  const read = ({ year }: Volume) => Object.assign(new Volume(), { year });
  grid.schemas.use({ type: 'library.Book', class: Volume, write: ({ year }) => ({ year }), read });
  const cache = await grid.getOrCreateCache(name);
  await cache.put('k', book(2000));
  const { live } = await follow(cache);
  expect(live.get('k')).toStrictEqual(read({ year: 2000 }));
  const json = cache.withFormat({ value: 'json' });
  expect((await follow(json)).live.get('k')).toBe(await json.get('k'));
  await grid.close();
  expect(await live.ended).toBeUndefined();
});

test("a stalled listener holds up none of its client's other calls, and then catches up", async () => {
  const cache = await cluster.cache('remote');
  let resume!: () => void;
  const resumed = new Promise<void>((resolve) => (resume = resolve));
  const { live } = await follow(cache, 'FROM json', { onChange: () => resumed });
  const text = 'x'.repeat(300_000);
  for (const n of range(40)) await cache.put(n, { text });
  expect(live.size).toBeLessThan(2);
  resume();
  await soon(() => live.size).toBe(40);
});

test("a client's answer carries on when its node leaves", async () => {
  const cache = await cluster.cache('embedded');
  const node = await startLoneNode({ name: 'd', seeds: [cluster.nodes[0].clusterAddress] });
  onTestFinished(() => node.close());
  const grid = await connect({ servers: [node.address], onWarning: () => {} });
  onTestFinished(() => grid.close());
  await cache.put('k', book(2000));
  const { heard } = await follow(await grid.getOrCreateCache(cache.name));
  await node.close();
  await cache.put('k', book(2001));
  await soon(() => heard).toEqual(['join k 2000', 'update k 2001 2000']);
});

test('a plain gRPC client gets only what matches, and resumes on another node', async () => {
  const definitions = loadSync('tessera/grid/v1/listen.proto', { includeDirs: ['proto'], enums: String });
  const service = 'tessera.grid.v1.ListenService';
  const Client = makeClientConstructor(definitions[service] as ServiceDefinition, service);
  const cache = await cluster.cache('embedded', { segments: 1 });
  const plain = (bytes: Uint8Array) => unmarshal(bytes, SchemaSet.empty);
  const ask = async (node: number, query: string, resumeToken?: Uint8Array) => {
    const client = new Client(cluster.nodes[node].address, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    const parameters = [{ name: 'y', values: [marshal(1960, SchemaSet.empty)] }];
    const call = client.ContinuousQuery({ cache: cache.name, query, parameters, resumeToken }).on('error', () => {});
    onTestFinished(() => call.cancel());
    for await (const { notices, ...response } of call) {
      if (!notices) continue;
      const told = notices.map(({ gap, change }) =>
        gap ? gap.reason : [change.type, ...[change.key, ...(change.cells ?? [])].map(plain)].join(' '),
      );
      return { ...response, told };
    }
  };

  const query = 'SELECT year FROM library.Book WHERE year > :y';
  await cache.put('k', book(2000));
  const { resumeToken, ...first } = await ask(0, query);
  expect(first).toEqual({ columns: ['year'], caughtUp: true, told: ['RESULT_CHANGE_TYPE_JOIN k 2000'] });
  for (const year of [2001, 1900, 1901]) await cache.put('k', book(year));
  const { told } = await ask(1, query, resumeToken);
  expect(told).toEqual(['RESULT_CHANGE_TYPE_UPDATE k 2001', 'RESULT_CHANGE_TYPE_LEAVE k']);
  expect((await ask(2, `${query} AND year < 3000`, resumeToken)).told).toEqual(['GAP_REASON_SWITCHED']);
  await expect(ask(1, `${query} ORDER BY year`)).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});
