import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Agreement } from '../../../cluster/topology/agreement.ts';
import { StoreLink } from '../../../node/persistence/shared/store-link.ts';
import { Backup } from '../../../node/replication/backup.ts';
import { Chunk } from '../../../node/replication/snapshot.ts';
import { Effect, Write } from '../../../node/replication/write.ts';
import type { CacheSettings, StoreMode } from '../../../proto/cache-settings.ts';
import { StoreError } from '../../../proto/errors.ts';
import { positionOf } from '../../../proto/key-hash.ts';
import { marshal } from '../../../proto/values/marshal.ts';
import { CACHE, SHARED } from '../grid.ts';
import { loadEnginesAtOnce } from '../queries/instruments.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const MODES = ['write-through', 'write-behind'] as const;
const DOWN = new Error('the database is down.');

const stored = (mode: StoreMode, cache: CacheSettings = {}, nodes = 3, seed = 1) =>
  scenario({ nodes, seed, cache: { segments: 8, ...cache, store: { type: SHARED, mode, ...cache.store } } });
const rowOf = ({ database }: Scenario, key: string) => database.valueAt(key)?.toString();
const evict = (grid: Scenario, key: string) => grid.client.run((cache) => cache.evict(bytes(key)));

test('with write-through, the death of every node loses nothing and reports no loss', async () => {
  const grid = await stored('write-through');
  const wrongKeys = await grid.fill();
  const load = grid.load({ embedded: [] });
  await grid.world.run(500);
  await grid.restartAll((node) => node.kill());
  await load.finish();
  expect(await wrongKeys()).toEqual([]);
  expect(grid.nodes.flatMap(({ events }) => events.map(({ name }) => name))).not.toContain('dataLost');
});

test('with write-behind, a successor stores what the dead primary had not', async () => {
  const grid = await stored('write-behind');
  await grid.put('k', 'v');
  grid.primaryOf('k').kill();
  expect(rowOf(grid, 'k')).toBeUndefined();
  await grid.world.until(() => rowOf(grid, 'k') === 'v');
});

test.each([0, 15, 30])('with write-behind, SIGTERM to all nodes %d ms apart loses nothing', async (gapMs) => {
  const grid = await stored('write-behind');
  const wrongKeys = await grid.fill();
  let count = 0;
  await grid.restartAll((node) => grid.world.schedule(gapMs * count++, () => node.terminate()));
  expect(await wrongKeys()).toEqual([]);
});

test('with write-behind, a primary that stops just after handing over has stored its writes', async () => {
  const grid = await stored('write-behind', { segments: 1 });
  const [primary, successor] = [grid.primaryOf('k'), grid.backupsOf('k')[0]];
  await grid.put('k', 'v');
  // The successor never hears back, so its barrier is not committed and it stores nothing.
  grid.cut(primary, successor);
  const { id, segments } = grid.topology.caches[0];
  const move = { step: 'promote', segment: 0, epoch: segments[0].epoch, member: successor.id } as const;
  grid.leader!.node.cluster.agreement.proposeMoves(id, [move]);
  await grid.world.until(() => primary.topology.caches[0].segments[0].primary === successor.id);
  await grid.world.settle(Promise.all(grid.nodes.map(({ node }) => node.stop())));
  expect(rowOf(grid, 'k')).toBe('v');
});

test.each(MODES)('with %s, loads, evictions and writes of the same keys are linearizable', async (mode) => {
  const grid = await stored(mode);
  grid.database.latencyMs = [1, 40];
  const load = grid.load({ evictShare: 0.4 });
  await grid.world.run(3000);
  await load.finish();
  expect(grid.nodes.some(({ node }) => node.replicator.copiesOf(CACHE)!.cache.counters.loads > 0)).toBe(true);
});

test.each(MODES)("with %s, a deposed primary's late write never lands", async (mode) => {
  const grid = await stored(mode);
  await grid.world.run(500);
  grid.database.latencyMs = [8000, 8000];
  void grid.client.begin((cache) => cache.put(bytes('k'), bytes('late')));
  await grid.world.run(200);
  grid.database.latencyMs = [1, 1];
  grid.primaryOf('k').kill();
  await grid.world.until(() => rowOf(grid, 'k') === 'late');
  await grid.put('k', 'new');
  await grid.world.settle(new Promise<void>((resolve) => Object.assign(grid.database, { onOvertaken: resolve })));
  expect(rowOf(grid, 'k')).toBe('new');
});

test('a joiner is not admitted while it lacks a write that the store has been given', async () => {
  const grid = await stored('write-through', { segments: 1 }, 1);
  const primary = grid.nodes[0].node.replicator.copiesOf(CACHE)!.primaryOf(0)!;
  const write = (value: string) => primary.order(new Write(Effect.put, bytes('k'), bytes(value)));
  grid.database.latencyMs = [2000, 2000];
  grid.patches.around(Chunk, 'applyTo', (_, applyTo, joiner) => {
    write('during the snapshot');
    applyTo(joiner);
  });
  let withheld = 0;
  grid.patches.around(Backup, 'receive', (_, receive, message) => {
    if (withheld === 0) {
      write('after it');
      withheld = primary.replica.last;
    }
    if (message.index < withheld) receive(message);
  });
  await grid.world.settle(grid.boot());
  await grid.world.until(() => withheld > 0);
  await grid.world.run(500);
  expect(grid.ownerships[0].backups).toEqual([]);
  withheld = Infinity;
  await grid.world.until(() => grid.ownerships[0].backups.length === 1);
});

test.each(MODES)('with %s, a key that is evicted and removed stays gone when its primary dies', async (mode) => {
  const grid = await stored(mode);
  await grid.put('k', 'v');
  await grid.world.until(() => rowOf(grid, 'k'));
  expect(await evict(grid, 'k')).toBe(true);
  expect(await grid.client.run((cache) => cache.remove(bytes('k')))).toBe(true);
  grid.primaryOf('k').kill();
  expect(await grid.get('k')).toBeUndefined();
  await grid.world.until(() => rowOf(grid, 'k') === undefined);
});

test('an outage refuses writes and loads by name, serves what is in memory, and passes', async () => {
  const grid = await stored('write-through', { segments: 1 });
  await grid.put('hot', 'v');
  await grid.put('cold', 'v');
  await evict(grid, 'cold');
  grid.database.failure = DOWN;
  await expect(grid.get('cold')).rejects.toThrow(StoreError);
  const put = () => grid.client.run((cache) => cache.put(bytes('k'), bytes('v'), undefined, { timeoutMs: 500 }));
  await expect(put()).rejects.toThrow(/may or may not.*the database is down/);
  await expect(put()).rejects.toThrow(StoreError);
  expect(await grid.get('hot')).toBe('v');

  grid.database.failure = undefined;
  await grid.world.run(600);
  await grid.put('k', 'after');
  expect([rowOf(grid, 'k'), await grid.get('cold')]).toEqual(['after', 'v']);
});

test('with write-behind, writes go on through an outage up to a bound, and are all stored after it', async () => {
  const grid = await stored('write-behind', { segments: 1 });
  grid.database.failure = DOWN;
  let accepted = 0;
  const flood = async () => {
    for (; accepted < 100; accepted++) await grid.put(`k${accepted}`, 'v'.repeat(100_000));
  };
  await expect(flood()).rejects.toThrow(/the database is down/);
  expect(accepted).toBeGreaterThan(5);
  grid.database.failure = undefined;
  await grid.world.until(() => grid.database.rows.size >= accepted);
});

test.each(MODES)('with %s, size, iteration and queries cover what is only in the store', async (mode) => {
  const grid = await stored(mode);
  const [{ node }] = grid.nodes;
  await grid.world.settle(node.registerSchema('n.proto', 'syntax = "proto3"; message N { int32 n = 1; }'));
  const keys = Array.from({ length: 30 }, (_, n) => Buffer.from(marshal(n, node.schemas)));
  await grid.client.run((cache) => cache.putAll(keys.map((key, n) => [key, marshal({ _type: 'N', n }, node.schemas)])));
  for (const key of keys.slice(0, 20)) await grid.client.run((cache) => cache.evict(key));

  expect(await grid.client.run((cache) => cache.size())).toBe(30);
  expect(await grid.client.run((cache) => cache.size({ skipLoad: true }))).toBe(10);
  const listed = await grid.client.run(async (cache) => {
    const entries = [];
    for await (const page of cache.pages({ batchSize: 2 })) entries.push(...page);
    return entries;
  });
  expect(listed.map(({ key }) => Buffer.from(key)).sort(Buffer.compare)).toEqual(keys.toSorted(Buffer.compare));
  const query = { text: 'FROM N WHERE n >= 5', params: new Map(), offset: 0, maxResults: undefined };
  // Nodes import the query engine when they first need it, which takes turns of the real event loop.
  await import('../../../node/query/engine.ts');
  let hitCount: number | undefined;
  const answered = node.query(CACHE, query).then((answer) => ({ hitCount } = answer));
  for (let ms = 0; hitCount === undefined && ms < 5000; ms++) await setImmediate().then(() => grid.world.run(1));
  await answered;
  expect(hitCount).toBe(25);
});

test('only a few queries scan a store at a time, and one outlasts the move of a segment under it', async () => {
  const grid = await stored('write-through', {}, 2);
  const [{ node }, other] = grid.nodes;
  loadEnginesAtOnce(grid.patches, () => grid.world);
  await grid.world.settle(node.registerSchema('n.proto', 'syntax = "proto3"; message N { int32 n = 1; }'));
  const entries = Array.from({ length: 30 }, (_, n) => [n, { _type: 'N', n }].map((it) => marshal(it, node.schemas)));
  await grid.client.run((cache) => cache.putAll(entries));
  const reads = { open: 0, most: 0 };
  grid.patches.around(StoreLink, 'page', async (_, page, ...args) => {
    reads.most = Math.max(reads.most, ++reads.open);
    await new Promise((resolve) => grid.world.schedule(100, resolve));
    return page(...args).finally(() => reads.open--);
  });
  const count = () => node.query(CACHE, { text: 'FROM N', params: new Map() }).then(({ hitCount }) => hitCount);
  const counts = grid.nodes[0].begin(() => Promise.all(Array.from({ length: 40 }, count)));
  await grid.world.until(() => reads.open > 0);
  await grid.world.run(150);
  other.terminate();
  expect(await grid.world.settle(counts)).toEqual(Array(40).fill(30));
  expect(reads.most).toBeLessThanOrEqual(2 * 8);
});

test('preloading fills memory again after every node has died', async () => {
  const grid = await stored('write-through', { store: { type: SHARED, preload: true } });
  await grid.fill();
  await grid.restartAll((node) => node.kill());
  await grid.world.run(2000);
  expect(await grid.client.run((cache) => cache.size({ skipLoad: true }))).toBe(200);
});

test('a read-only store is loaded from, and never written', async () => {
  const grid = await stored('read-only');
  grid.database.rows.set('k', { key: bytes('k'), value: bytes('row'), version: 1, hash: positionOf(bytes('k'), grid) });
  expect(await grid.get('k')).toBe('row');
  await grid.put('k', 'memory');
  await grid.put('other', 'memory');
  expect(await grid.get('k')).toBe('memory');
  await evict(grid, 'k');
  await grid.world.run(500);
  expect([await grid.get('k'), grid.database.rows.size]).toEqual(['row', 1]);
});

test.each(MODES)('with %s, a row that expires while it is only in the store is reaped', async (mode) => {
  const grid = await stored(mode, { lifespan: '2s' });
  await grid.put('k', 'v');
  await evict(grid, 'k');
  await grid.world.until(() => rowOf(grid, 'k'));
  await grid.world.until(() => grid.database.rows.size === 0, 10_000);
});

test('dropping a write-behind cache leaves its answered writes in the store', async () => {
  const grid = await scenario({ nodes: 1, seed: 1, cache: { store: { type: SHARED, mode: 'write-behind' } } });
  await grid.put('k', 'v');
  await grid.world.settle(grid.nodes[0].node.dropCache('cache'));
  await grid.world.run(500);
  expect(`${grid.database.valueAt('k')}`).toBe('v');
});

test('an update of an invalidation cache is not made again when its member dies before it answers', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { mode: 'invalidation', store: { type: SHARED } } });
  await grid.put('k', 'v');
  const update = grid.client.begin((cache) => cache.update(Buffer.from('k'), (it) => Buffer.from(`${it.value}+`)));
  await grid.world.until(() => `${grid.database.valueAt('k')}` === 'v+');
  grid.nodeOf(grid.client.pool.home.member).kill();
  await expect(grid.world.settle(update)).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
  expect(await grid.get('k')).toBe('v+');
});

test('a joiner that had to wait for the store is admitted even if the first request for that is lost', async () => {
  const grid = await stored('write-behind', {}, 1);
  grid.database.failure = DOWN;
  await grid.fill(50);
  await grid.world.settle(grid.boot());
  await grid.world.run(3000);

  const lostUntil = grid.world.now + 2000;
  grid.patches.around(
    Agreement,
    'proposeMoves',
    (_, propose, ...moves) => grid.world.now > lostUntil && propose(...moves),
  );
  grid.database.failure = undefined;
  await grid.untilSafe(10_000);
  expect(grid.ownerships.map(({ backups }) => backups.length)).toEqual(Array(8).fill(1));
});
