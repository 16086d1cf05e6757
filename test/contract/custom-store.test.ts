import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { NodeOptions, SegmentChanges, StoredEntry } from '../../index.ts';
import { BOOKS, book, collect, expectError, startLoneNode } from './cluster.ts';

/** The least that a store can be. */
class MapStore {
  readonly rows = new Map<string, StoredEntry>();
  failure: Error | undefined;

  async load(key: Uint8Array) {
    return this.rows.get(key.join()) ?? null;
  }

  async write(changes: readonly SegmentChanges[]) {
    if (this.failure) throw this.failure;
    for (const { puts, removals } of changes) {
      for (const put of puts) this.rows.set(put.key.join(), put);
      for (const key of removals) this.rows.delete(key.join());
    }
    return [];
  }
}

async function nodeWith(stores: NodeOptions['stores']) {
  const node = await startLoneNode({ stores });
  onTestFinished(() => node.close());
  return node;
}

const settings = (store = {}) => ({ segments: 2, store: { type: 'map', ...store } });

test('a store with only load and write is read through, and whatever would have to list it is refused', async () => {
  const store = new MapStore();
  const node = await nodeWith({ map: () => store });
  await node.schemas.register('books.proto', BOOKS);
  const cache = await node.createCache('books', settings());
  await cache.putAll([1, 2].map((year) => [year, book(year)]));
  await cache.evict(1);

  const folder = mkdtempSync(join(tmpdir(), 'backup-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const listings = [cache.size(), collect(cache), cache.query('FROM library.Book'), node.backup(join(folder, 'file'))];
  await Promise.all(listings.map((call) => expectError(call, 'INVALID_ARGUMENT', "has no 'scan'")));
  expect(await collect(cache.keys({ skipLoad: true }))).toEqual([2]);
  expect([await cache.get(1), await cache.get(3)]).toEqual([book(1), undefined]);
});

test('a cache is not created on a store that is missing, does not open, lacks a method or is taken', async () => {
  const node = await nodeWith({
    map: () => new MapStore(),
    broken: () => Promise.reject(new Error('No such database.')),
  });
  await node.createCache('first', settings({ table: 't' }));
  const refusals = [
    [{ type: 'mop' }, 'The types are local, postgres, map, broken'],
    [{ type: 'local' }, '--data-dir'],
    [{ type: 'postgres' }, '--postgres-url'],
    [{ type: 'broken' }, 'No such database.'],
    [{ preload: true }, "no method 'scan'"],
    [{ table: 't' }, "'first' uses that table"],
  ] as const;
  for (const [store, cause] of refusals)
    await expectError(node.createCache('c', settings(store)), 'INVALID_ARGUMENT', cause);
  expect(await node.cacheNames()).toEqual(['first']);
});

test('a store that fails shows in health and in errors, until it recovers', async () => {
  const store = new MapStore();
  const node = await nodeWith({ map: () => store });
  const health = async () => (await fetch(`http://${node.address}/health/safe`)).json();
  store.failure = new Error('The archive is offline.');
  const cache = await node.createCache('c', settings());
  await expectError(cache.put('k', 'v'), 'STORE_FAILED', 'The archive is offline.');
  expect(await health()).toMatchObject({
    safe: false,
    reasons: expect.arrayContaining([expect.stringContaining('offline')]),
  });

  store.failure = undefined;
  await expect.poll(health, { timeout: 10_000 }).toMatchObject({ safe: true });
  await cache.put('k', 'v');
  expect(store.rows.size).toBe(1);
});
