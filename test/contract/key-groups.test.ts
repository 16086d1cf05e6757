import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Forwarder } from '../../node/cache/forwarder.ts';
import { Router } from '../../node/cache/router.ts';
import { Dispatcher } from '../../proto/calls/dispatcher.ts';
import { Kind, type Operation } from '../../proto/calls/operation.ts';
import { ACCESSES, book, collect, expectError, range, startLoneNode, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();
const GROUPED = { keyGroups: true };
const keys = range(20).map((n) => `order:{alice}:${n}`);

/** The kinds of the operations on a cache that the method is given from now on. */
function watch(prototype, method: string, cache: string) {
  const spy = vi.spyOn(prototype, method);
  onTestFinished(() => spy.mockRestore());
  return () =>
    spy.mock.calls.flatMap(([operation]: Operation[]) => (operation.cache === cache ? [operation.kind] : []));
}

describe.each(ACCESSES)('%s', (access) => {
  test("a group's keys lie in its segment, for iteration, queries and listeners alike", async () => {
    const cache = await cluster.cache(access, GROUPED);
    const heard = await cache.events('created', { filter: { keys: [keys[3]] } });
    await cache.putAll(keys.map((key, n) => [key, book(n)]));
    const segment = await cache.segmentOf('alice');
    expect(await cache.segmentOf(keys[7])).toBe(segment);
    expect((await collect(cache.keys({ segments: [segment] }))).sort()).toEqual(keys.toSorted());
    expect((await cache.query('FROM library.Book')).hitCount).toBe(20);
    expect((await heard.next()).value).toMatchObject({ key: keys[3] });
    heard.close();
    expect(await cluster.nodes[2].getCache(cache.name).then((other) => other.get(keys[5]))).toEqual(book(5));
  });

  test.each([true, false])('a transaction over one group takes one round (keyGroups: %s)', async (keyGroups) => {
    const cache = await cluster.cache(access, { keyGroups });
    await cache.put(keys[0], 0);
    const seen = watch(Dispatcher.prototype, 'call', cache.name);
    await cluster.grid(access).transaction(() => cache.putAll(keys.map((key) => [key, 1])));
    const rounds = new Set(seen().filter((kind) => kind !== Kind.forget));
    expect([...rounds]).toEqual(keyGroups ? [Kind.commit] : [Kind.prepare, Kind.commit, Kind.finish]);
    expect(await cache.size()).toBe(20);
  });

  test('the setting is checked, and an existing cache must agree with it', async () => {
    const grid = cluster.grid(access);
    const [grouped, plain] = [await cluster.cache(access, GROUPED), await cluster.cache(access)];
    await expectError(grid.createCache('x', { keyGroups: 1 as never }), 'INVALID_ARGUMENT', 'true or false');
    await expectError(grid.getOrCreateCache(grouped.name, { keyGroups: false }), 'CACHE_EXISTS', 'keyGroups');
    await expectError(grid.getOrCreateCache(plain.name, GROUPED), 'CACHE_EXISTS', 'keyGroups');
    expect(await (await grid.getOrCreateCache(grouped.name)).settings()).toMatchObject(GROUPED);
  });
});

test('a client sends a grouped key straight to its owner', async () => {
  const cache = await cluster.cache('remote', GROUPED);
  await cache.putAll(range(40).map((n) => [n, n]));
  const seen = watch(Router.prototype, 'execute', cache.name);
  const forwarded = vi.spyOn(Forwarder.prototype, 'forward');
  onTestFinished(() => forwarded.mockRestore());
  await cache.getAll(keys);
  expect([seen().length, forwarded.mock.calls.length]).toEqual([keys.length, 0]);
});

test('a write to an invalidation cache drops a grouped key from the other members', async () => {
  const first = await cluster.cache('embedded', { ...GROUPED, mode: 'invalidation' });
  const second = await cluster.nodes[1].getCache(first.name);
  await second.putAll(keys.map((key) => [key, 'old']));
  await first.putAll(keys.map((key) => [key, 'new']));
  expect(await second.size()).toBe(0);
});

test("REST's groups are key groups, and a backup keeps them", async () => {
  const [node, folder] = [await startLoneNode(), mkdtempSync(join(tmpdir(), 'groups-'))];
  onTestFinished(() => node.close().then(() => rmSync(folder, { recursive: true })));
  const url = `http://${node.address}/rest/v2/caches/shop`;
  const config = { 'distributed-cache': { segments: 8, groups: { enabled: true } } };
  await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(config) });
  expect(await (await fetch(`${url}?action=config`)).json()).toMatchObject(config);

  await (await node.getCache('shop')).putAll(keys.map((key) => [key, 1]));
  await node.backup(join(folder, 'file'));
  await node.dropCache('shop');
  await node.restore(join(folder, 'file'));
  const shop = await node.getCache('shop');
  expect(await collect(shop.keys({ segments: [await shop.segmentOf('alice')] }))).toHaveLength(20);
});

test('a shared store lists a group page by page, and not for a cache that hashes it otherwise', async () => {
  const rows = [];
  const within = ({ from, to }) => rows.filter(({ hash }) => hash >= from && hash < to);
  const store = {
    load: async (key) => rows.find((row) => Buffer.compare(row.key, key) === 0) ?? null,
    scan: async (hashes) =>
      within(hashes)
        .sort((a, b) => a.hash - b.hash)
        .slice(0, 3),
    count: async (hashes) => within(hashes).length,
    async write(changes) {
      rows.push(...changes.flatMap(({ puts }) => puts));
      return [];
    },
  };
  const node = await startLoneNode({ stores: { rows: () => store } });
  onTestFinished(() => node.close());
  const settings = { segments: 7, store: { type: 'rows' } };
  await (await node.createCache('shop', { ...settings, ...GROUPED })).putAll(keys.map((key) => [key, 1]));
  await node.dropCache('shop');

  const again = await node.createCache('shop', { ...settings, ...GROUPED });
  expect((await collect(again.keys({ segments: [await again.segmentOf('alice')] }))).sort()).toEqual(keys.toSorted());
  await node.dropCache('shop');
  const plain = await node.createCache('shop', settings);
  await expect(collect(plain.keys({ timeoutMs: 500 }))).rejects.toThrow("'keyGroups'");
});
