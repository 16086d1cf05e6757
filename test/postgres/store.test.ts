import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { inspect } from 'node:util';
import pg from 'pg';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { postgresStores } from '../../node/persistence/postgres-store.ts';
import type { SegmentChanges, Store } from '../../node/persistence/store.ts';
import { rangeOf } from '../../proto/key-hash.ts';
import { limits } from '../../proto/limits.ts';
import { until } from '../../scripts/processes.ts';
import { PostgresServer, sql } from './server.ts';

const SEGMENTS = 256;
const EVERYTHING = { from: 0, to: 2 ** 31 };

let server: PostgresServer;
let url: string;
let logged: unknown[];

const record = (...line: unknown[]) => void logged.push(line);
const log = { debug: record, info: record, warn: record, error: record };
const range = (length: number) => Array.from({ length }, (_, index) => index);
const bytes = (text: string) => Buffer.from(text);
const texts = (entries: { key: Uint8Array }[]) => entries.map(({ key }) => `${key}`);
const digest = (data: Uint8Array) => createHash('sha256').update(data).digest('hex');
const at = (position: string, lineage = 'one') => ({ lineage, position });
const endingAt = (expiresAt: number) => ({
  created: 1,
  lifespanMs: expiresAt - 1,
  lastUsed: 0,
  maxIdleMs: 0,
  expiresAt,
});
const put = (key: string, value = 'v', hash = 0, rest = {}) => ({
  key: bytes(key),
  value: bytes(value),
  version: 1,
  hash,
  ...rest,
});
const changed = (segment: number, changes: Partial<SegmentChanges>): SegmentChanges => ({
  segment,
  range: rangeOf(segment, SEGMENTS),
  clear: false,
  puts: [],
  removals: [],
  ...changes,
});
const valueIn = async (store: Store, key: string) => (await store.load(bytes(key)))?.value.toString();
const connections = async () =>
  (await sql(url, "SELECT FROM pg_stat_activity WHERE application_name = 'tessera' AND datname = current_database()"))
    .length;

async function open(cache: { name: string; table?: string } = { name: 'books' }, stores = postgresStores(url, log)) {
  const store = (await stores(cache)) as Required<Store>;
  onTestFinished(() => store.close());
  return store;
}

/** Holds every fence row, as a writer does halfway through its transaction. */
async function holdFences() {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN; SELECT FROM tessera_fences FOR UPDATE');
  return client;
}

/** Leads to the server until that text comes by and that many more bytes have. Then it is silent, but stays connected. */
async function freezingProxy(text: string, moreBytes: number) {
  const proxy = createServer((near) => {
    const far = connect(server.port, '127.0.0.1');
    let left = Infinity;
    near.on('data', (chunk: Buffer) => {
      if (left === Infinity && chunk.includes(text)) left = moreBytes;
      if (left > 0) far.write(chunk.subarray(0, left));
      left -= chunk.length;
      if (left <= 0) proxy.emit('frozen');
    });
    far.on('error', () => near.destroy()).pipe(near);
    near.on('error', () => {}).on('close', () => far.destroy());
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => void proxy.close());
  return { port: (proxy.address() as AddressInfo).port, frozen: once(proxy, 'frozen') };
}

const untilBlocked = () =>
  until(
    async () => (await sql(url, "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'")).length > 0,
    () => 'a writer to wait for a lock',
  );

beforeAll(async () => {
  server = await PostgresServer.start();
});
afterAll(() => server?.close());
beforeEach(async () => {
  url = await server.newDatabase();
  logged = [];
});

describe('entries', () => {
  test('come back exactly, and are replaced and removed', async () => {
    const store = await open();
    const expiry = { created: 1.8e12 + 1, lifespanMs: 2 ** 47, lastUsed: 1.8e12 + 2, maxIdleMs: 3, expiresAt: 1.9e12 };
    const entry = { key: Buffer.from(range(256)), value: Buffer.from([0, 92, 39, 255]), version: 2 ** 53 - 1 };
    await store.write([changed(0, { puts: [{ ...entry, expiry, hash: 1 }] })]);
    expect(await store.load(entry.key)).toStrictEqual({ ...entry, expiry });
    await store.write([changed(0, { puts: [{ ...entry, version: 2 ** 53, hash: 1 }] })]);
    expect(await store.load(entry.key)).toStrictEqual({ ...entry, version: 2 ** 53 });
    await store.write([changed(0, { removals: [entry.key, bytes('never there')] })]);
    expect(await store.load(entry.key)).toBeUndefined();
  });

  test('may have the longest keys and values', async () => {
    const store = await open();
    const [stem, value] = [randomBytes(limits.keyBytes - 1), randomBytes(limits.valueBytes)];
    const puts = range(3).map((n) => ({ key: Buffer.concat([stem, Buffer.of(n)]), value, version: n + 1, hash: n }));
    await store.write([changed(0, { puts })]);
    const loaded = (await store.load(puts[2].key))!;
    expect([digest(loaded.key), digest(loaded.value), loaded.version]).toEqual([digest(puts[2].key), digest(value), 3]);
    expect(await store.scan(EVERYTHING, 100)).toHaveLength(1);
    expect(await store.count(EVERYTHING, 0)).toBe(3);
  });

  test('are cleared only within the range, and before the puts', async () => {
    const store = await open();
    const { from, to } = rangeOf(255, SEGMENTS);
    await store.write([
      changed(254, { puts: [put('below', 'v', from - 1)] }),
      changed(255, { puts: [put('first', 'v', from), put('last', 'v', to - 1)] }),
    ]);
    await store.write([changed(255, { clear: true, puts: [put('first', 'again', from)] })]);
    expect(texts(await store.scan(EVERYTHING, 10))).toEqual(['below', 'first']);
  });

  test('are scanned once each, in pages that never part equal hashes', async () => {
    const store = await open();
    const puts = range(25_000).map((n) => put(`${n}`, 'v', Math.floor(n / 7)));
    await store.write([changed(0, { puts })]);
    const seen: number[] = [];
    for (let from = 0; ; from = Math.floor(Math.max(...seen.slice(-7)) / 7) + 1) {
      const page = await store.scan({ from, to: 3000 }, 1000);
      if (page.length === 0) break;
      expect(page.length).toBeLessThanOrEqual(1001);
      seen.push(...texts(page).map(Number));
    }
    expect(seen.sort((a, b) => a - b)).toEqual(range(21_000));
  });

  test('that are large make short pages, however well they compress', async () => {
    const store = await open();
    await store.write([changed(0, { puts: range(20).map((n) => put(`${n}`, 'x'.repeat(300_000), n)) })]);
    expect(texts(await store.scan(EVERYTHING, 1000))).toEqual(['0', '1', '2', '3']);
  });

  test('are counted until they expire, and listed as expired from then on', async () => {
    const store = await open();
    const ending = [100, 200, 300].map((time, n) => put(`${time}`, 'v', 10 * n, { expiry: endingAt(time) }));
    await store.write([changed(0, { puts: [...ending, put('lasting', 'v', 30)] })]);
    expect(await Promise.all([99, 100, 300].map((now) => store.count(EVERYTHING, now)))).toEqual([4, 3, 1]);
    expect(await store.count({ from: 10, to: 30 }, 0)).toBe(2);
    const outer = [
      { from: 0, to: 10 },
      { ...EVERYTHING, from: 20 },
    ];
    expect((await store.expired(outer, 300, 10)).map(String)).toEqual(['100', '300']);
    expect((await store.expired(outer, 299, 10)).map(String)).toEqual(['100']);
    expect(await store.expired([EVERYTHING], 300, 2)).toHaveLength(2);
    expect(await store.expired([], 300, 2)).toEqual([]);
  });

  test('of a write that fails are all left out, and so is its fence', async () => {
    const store = await open();
    const bad = changed(1, { puts: [put('b', 'v', 2 ** 31)] });
    await expect(store.write([changed(0, { fence: at('9'), puts: [put('a')] }), bad])).rejects.toMatchObject({
      code: 'STORE_FAILED',
    });
    expect(await store.count(EVERYTHING, 0)).toBe(0);
    expect(await store.write([changed(0, { fence: at('1') })])).toEqual([]);
  });
});

describe('fences', () => {
  test('an overtaken segment is skipped and reported, and the others are written', async () => {
    const store = await open();
    await store.write([changed(0, { fence: at('5'), puts: [put('a', 'new'), put('kept')] })]);
    const late = changed(0, { fence: at('4'), clear: true, puts: [put('a', 'old')], removals: [bytes('kept')] });
    expect(await store.write([late, changed(1, { fence: at('4'), puts: [put('b', 'v', 2 ** 23)] })])).toEqual([0]);
    expect(await Promise.all(['a', 'kept', 'b'].map((key) => valueIn(store, key)))).toEqual(['new', 'v', 'v']);
  });

  test('a repeat, another lineage and a write without a fence all pass, and lower no fence', async () => {
    const store = await open();
    for (const fence of [at('5'), at('5'), at('1', 'two'), undefined]) {
      expect(await store.write([changed(0, { fence })])).toEqual([]);
    }
    expect(await store.write([changed(0, { fence: at('4') })])).toEqual([0]);
    expect(await (await open({ name: 'other' })).write([changed(0, { fence: at('4') })])).toEqual([]);
  });

  test("positions are compared byte by byte, whatever the database's collation", async () => {
    url = await server.newDatabase("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'");
    const store = await open();
    await store.write([changed(0, { fence: at('a') })]);
    expect(await store.write([changed(0, { fence: at('B') })])).toEqual([0]);
  });

  test('a write that is overtaken while it waits for the lock is skipped', async () => {
    const store = await open();
    await store.write([changed(0, { fence: at('1') })]);
    const successor = await holdFences();
    const write = store.write([changed(0, { fence: at('2'), puts: [put('a')] })]);
    await untilBlocked();
    await successor.query("UPDATE tessera_fences SET position = '3'; COMMIT");
    expect(await write).toEqual([0]);
    expect(await valueIn(store, 'a')).toBeUndefined();
  });

  test.each([
    ['between two statements', 0],
    ['halfway through sending one', 100_000],
  ])('a member that freezes %s does not keep its successor waiting', async (_, sentBytes) => {
    const { port, frozen } = await freezingProxy('(digest, hash', sentBytes);
    const sleeper = await open(undefined, postgresStores(url.replace(`:${server.port}/`, `:${port}/`), log));
    const successor = await open();
    const late = sleeper.write([changed(0, { fence: at('1'), puts: [put('a', 'old'.repeat(1e6))] })]).catch(() => {});
    await frozen;
    expect(await successor.write([changed(0, { fence: at('2'), puts: [put('a', 'new')] })])).toEqual([]);
    await late;
    expect(await valueIn(successor, 'a')).toBe('new');
  });

  test.each([true, false])('writers of all segments in opposite orders never deadlock (fenced: %s)', async (fenced) => {
    await sql(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_isolation = serializable`);
    const stores = await Promise.all(range(4).map(() => open()));
    await Promise.all(
      stores.map(async (store, writer) => {
        for (const round of range(5)) {
          const position = `${round}${writer}`;
          const changes = range(SEGMENTS).map((segment) =>
            changed(segment, {
              fence: fenced ? at(position) : undefined,
              puts: [put(`${segment}/${writer % 2}`, position, segment * 2 ** 23)],
              removals: [bytes(`${segment}/${1 - (writer % 2)}`)],
            }),
          );
          await store.write(writer % 2 ? changes : changes.reverse());
        }
      }),
    );
    const values = (await stores[0].scan(EVERYTHING, 1000)).map(({ value }) => `${value}`);
    expect(values).toEqual(Array(SEGMENTS).fill(fenced ? '43' : values[0]));
  });
});

describe('tables', () => {
  test('are created once when many nodes race', async () => {
    const stores = await Promise.all(range(12).map((n) => open({ name: `cache ${n % 2}` })));
    await stores[0].write([changed(0, { puts: [put('a')] })]);
    expect(await Promise.all(stores.map((store) => store.count(EVERYTHING, 0)))).toEqual(
      range(12).map((n) => 1 - (n % 2)),
    );
  });

  test('are distinct for distinct names, however alike, long or odd', async () => {
    const odd = [
      'a',
      'A',
      'a b',
      'a_b',
      '本',
      '書',
      `${'é'.repeat(254)}1`,
      `${'é'.repeat(254)}2`,
      `x"; DROP TABLE "a'\\$1`,
    ];
    const caches = [
      ...odd.map((name) => ({ name })),
      ...odd.map((table) => ({ name: 'same', table })),
      { name: 'fences' },
    ];
    const factory = postgresStores(url, log);
    const stores = await Promise.all(caches.map((cache) => open(cache, factory)));
    await Promise.all(stores.map((store, n) => store.write([changed(0, { puts: [put('k', `${n}`)] })])));
    expect(await Promise.all(stores.map((store) => valueIn(store, 'k')))).toEqual(range(caches.length).map(String));
  });

  test('keep the names and the layout of format 1', async () => {
    await (await open({ name: 'My Books' })).write([changed(0, { puts: [put('k')] })]);
    const table = `tessera_my_books_${digest(bytes('tessera_My Books')).slice(0, 24)}`;
    expect(await sql(url, `SELECT encode(digest, 'hex') AS digest, key, value FROM ${table}`)).toEqual([
      { digest: digest(bytes('k')), key: bytes('k'), value: bytes('v') },
    ]);
  });

  test.each(['orders', 'orders_pkey', 'pg_class', 'tessera_fences'])('%s is not taken for a cache', async (table) => {
    await sql(url, 'CREATE TABLE orders (id integer PRIMARY KEY); INSERT INTO orders VALUES (7)');
    await expect(open({ name: 'books', table })).rejects.toThrow(/is not a table that Tessera made.*another 'table'/);
    expect(await sql(url, 'SELECT * FROM orders')).toEqual([{ id: 7 }]);
  });

  test('of a newer format are refused', async () => {
    await open({ name: 'books', table: 'books' });
    await sql(url, "COMMENT ON TABLE books IS 'Tessera entries, format 2.'");
    await expect(open({ name: 'books', table: 'books' })).rejects.toThrow(/public.books has format 2.*Upgrade/);
  });

  test("go to the schema that the URL's search path names", async () => {
    await sql(url, 'CREATE SCHEMA grid');
    await open({ name: 'books', table: 'books' }, postgresStores(`${url}?options=-csearch_path%3Dgrid`, log));
    expect(await sql(url, 'SELECT * FROM grid.books')).toEqual([]);
  });
});

describe('connections', () => {
  test('are shared by the caches, and end with the last of them', async () => {
    const factory = postgresStores(url, log);
    const [first, second] = [await open({ name: 'a' }, factory), await open({ name: 'b' }, factory)];
    expect(await connections()).toBe(1);
    await first.close();
    await first.close();
    expect(await second.count(EVERYTHING, 0)).toBe(0);
    await expect(open({ name: 'c', table: 'pg_class' }, factory)).rejects.toThrow();
    expect(await second.count(EVERYTHING, 0)).toBe(0);
    await second.close();
    await expect.poll(connections).toBe(0);
    expect(await (await open({ name: 'a' }, factory)).count(EVERYTHING, 0)).toBe(0);
  });

  test('outlive a crash of the server, as do writes, even where commits are asynchronous by default', async () => {
    await sql(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET synchronous_commit = off`);
    const store = await open();
    for (const n of range(20)) await store.write([changed(0, { puts: [put(`${n}`)] })]);
    await server.stop('crash');
    await expect.poll(() => inspect(logged)).toContain('Lost an idle connection');
    await expect(store.load(bytes('0'))).rejects.toThrow(`PostgreSQL at 127.0.0.1:${server.port}/test_`);
    await server.restart();
    expect(await store.count(EVERYTHING, 0)).toBe(20);
    expect(inspect(logged, { depth: null })).not.toContain('sesame');
  });

  test('that are cut during a write fail that write alone', async () => {
    const store = await open();
    await store.write([changed(0, {})]);
    const holder = await holdFences();
    const failure = expect(store.write([changed(0, {})])).rejects.toMatchObject({ code: 'STORE_FAILED' });
    await untilBlocked();
    await sql(url, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event_type = 'Lock'");
    await failure;
    await holder.query('COMMIT');
    expect(await store.write([changed(0, {})])).toEqual([]);
  });

  test('give up on a statement that takes too long', async () => {
    const store = await open(undefined, postgresStores(`${url}?statement_timeout=1000`, log));
    await store.write([changed(0, {})]);
    await holdFences();
    await expect(store.write([changed(0, {})])).rejects.toThrow('statement timeout');
  });

  test('give up on a server that never answers', async () => {
    const silent = createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    onTestFinished(() => void silent.close());
    const stores = postgresStores(`postgres://u:p@127.0.0.1:${(silent.address() as AddressInfo).port}/db`, log);
    await expect(open(undefined, stores)).rejects.toThrow('timeout');
  });

  test.each([
    ['postgres://tessera:wrong-sesame@HOST/postgres', 'password authentication failed'],
    ['postgres://tessera@HOST/postgres?password=wrong-sesame', 'password authentication failed'],
    ['postgres://tessera:open/sesame@HOST/postgres', 'Percent-encode'],
    ['postgres://tessera:1#sesame@HOST/postgres', 'Percent-encode'],
    ['postgres://tessera:sesame', 'must have the form'],
    ['tessera:sesame@HOST/postgres', 'must have the form'],
  ])('to %s fail without showing the password', async (given, message) => {
    const attempt = async () => open(undefined, postgresStores(given.replace('HOST', `127.0.0.1:${server.port}`), log));
    const error = await attempt().catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(inspect([error, logged], { depth: null, showHidden: true })).not.toContain('sesame');
  });
});
