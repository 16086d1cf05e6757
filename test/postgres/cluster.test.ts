import { afterAll, beforeAll, expect, test } from 'vitest';
import { connect, type Grid, StoreError } from '../../client/index.ts';
import { ProcessCluster } from '../../scripts/processes.ts';
import { Ledger } from '../support/ledger.ts';
import { PostgresServer, sql } from './server.ts';

let postgres: PostgresServer;
let cluster: ProcessCluster;
let grid: Grid;

beforeAll(async () => {
  postgres = await PostgresServer.start();
  cluster = await ProcessCluster.start(3, ['--postgres-url', postgres.url]);
  grid = await connect({ servers: cluster.servers, onWarning() {} });
});

afterAll(async () => {
  await grid?.close();
  await cluster?.stop();
  await postgres?.close();
});

const create = <V = string>(table: string, store = {}, settings = {}) =>
  grid.createCache<string, V>(table, { segments: 16, store: { type: 'postgres', table, ...store }, ...settings });
const rowsOf = async (table: string) => Number((await sql(postgres.url, `SELECT count(*) FROM "${table}"`))[0].count);
const healthOf = async (name: string) => (await cluster.nodes[0].health())!.caches.find((cache) => cache.name === name);

async function restartAll(): Promise<void> {
  await Promise.all(cluster.nodes.map((node) => node.restart()));
  await cluster.untilSafe();
}

test('kill -9 of every node and a crash of the database, under write load, lose no acknowledged write', async () => {
  const ledger = new Ledger(await create('through'));
  await ledger.writeUntil(3000, () =>
    Promise.all([...cluster.nodes.map((node) => node.kill()), postgres.stop('crash')]),
  );
  await postgres.restart();
  await restartAll();
  expect(await ledger.discrepancies()).toEqual([]);
  expect(await healthOf('through')).toMatchObject({ lost: 0 });
});

test('write-behind loses nothing when one node is killed, nor in a controlled shutdown', async () => {
  const ledger = new Ledger(await create('behind', { mode: 'write-behind' }));
  await ledger.writeUntil(3000, () => cluster.nodes[1].kill());
  await cluster.nodes[1].restart();
  await cluster.untilSafe();
  await ledger.writeUntil(1000, async () => {
    await grid.shutdown();
    await Promise.all(cluster.nodes.map(({ process }) => process.exited));
  });
  await restartAll();
  expect(await ledger.discrepancies()).toEqual([]);
  expect(await healthOf('behind')).toMatchObject({ lost: 0 });
});

test('evicted entries are read through, and count, list and answer queries as if they were in memory', async () => {
  await grid.schemas.register('note.proto', 'syntax = "proto3"; message Note { int32 id = 1; }');
  const cache = await create<object>('notes', {}, { eviction: { maxCount: 20 } });
  const notes = Array.from({ length: 300 }, (_, id) => [`${id}`, { _type: 'Note', id: id + 1 }] as const);
  await cache.putAll(notes);
  await expect.poll(async () => (await cache.statistics()).copiesInMemory).toBeLessThanOrEqual(60);

  expect(await cache.size()).toBe(300);
  expect((await cache.query('SELECT COUNT(id) FROM Note WHERE id > 100')).hits.map(Object.values)).toEqual([[200]]);
  expect([...(await cache.getAll(notes.map(([key]) => key)))]).toEqual(notes);
  for (const [key, note] of notes.slice(0, 30)) expect(await cache.putIfAbsent(key, note)).toBe(false);
  await cache.clear();
  expect(await rowsOf('notes')).toBe(0);
});

test('skipStore and skipLoad leave the database out', async () => {
  const cache = await create('flags');
  await cache.put('k', 'stored');
  await cache.put('k', 'only in memory', { skipStore: true });
  expect(await cache.evict('k')).toBe(true);
  expect([await cache.get('k', { skipLoad: true }), await cache.get('k')]).toEqual([undefined, 'stored']);
});

test('a cache that is created again over its table preloads it, with other segments', async () => {
  await (await create('kept')).putAll(Array.from({ length: 200 }, (_, id) => [`${id}`, 'v']));
  await grid.dropCache('kept');
  const cache = await create('kept', { preload: true }, { segments: 5 });
  await expect.poll(() => cache.size({ skipLoad: true }), { timeout: 20_000 }).toBe(200);
});

test('an entry that expires while it is only in the database is removed from it', async () => {
  const cache = await create('mortal');
  await cache.put('k', 'v', { lifespan: '1s' });
  await cache.evict('k');
  await expect.poll(() => rowsOf('mortal'), { timeout: 20_000 }).toBe(0);
});

test('while the database is down, writes fail with the cause and memory is still read; then all goes on', async () => {
  const cache = await create('outage');
  await cache.put('k', 'before');
  await postgres.stop();
  const attempt = () => cache.put('k', 'during', { timeoutMs: 1000 }).catch((error) => error);
  await expect.poll(attempt, { timeout: 20_000 }).toBeInstanceOf(StoreError);
  expect(await cache.get('k')).toBe('before');

  await postgres.restart();
  await expect.poll(() => cache.put('k', 'after').catch(String), { timeout: 20_000 }).toBeUndefined();
  await cache.evict('k');
  expect(await cache.get('k')).toBe('after');
});

test('in an invalidation cache, each member reads through what another has written', async () => {
  await create('shared', {}, { mode: 'invalidation' });
  const grids = await Promise.all(cluster.servers.map((server) => connect({ servers: [server], routing: 'basic' })));
  const views = await Promise.all(grids.map((each) => each.getCache('shared')));
  for (const [round, writer] of views.entries()) {
    await writer.put('k', round);
    expect(await Promise.all(views.map((view) => view.get('k')))).toEqual([round, round, round]);
  }
  await Promise.all(grids.map((each) => each.close()));
});
