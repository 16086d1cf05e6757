import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CacheFullError, connect, type EmbeddedGrid, type Grid, startNode } from '../../index.ts';
import { EVICTION_POLICIES } from '../../proto/cache-settings.ts';
import { freePorts } from '../../scripts/processes.ts';

const grids: Record<string, Grid> = {};
let node: EmbeddedGrid;

beforeAll(async () => {
  const port = await freePorts(1);
  node = await startNode({ port, clusterPort: 0, logLevel: 'silent', maxMemory: '8MB' });
  grids.embedded = node;
  grids.remote = await connect({ servers: [`127.0.0.1:${port}`] });
});

afterAll(async () => {
  await grids.remote.close();
  await node.close();
});

describe.each(['embedded', 'remote'])('%s', (access) => {
  test.each(EVICTION_POLICIES)('with room for two under %s, A, B, C and a pin of A leave A', async (policy) => {
    const cache = await grids[access].getOrCreateCache(`${access}-${policy}`, { eviction: { maxCount: 2, policy } });
    await Promise.all([cache.put('A', 1), cache.put('B', 2), cache.put('C', 3), cache.pin('A', '1m')]);
    expect(await Promise.all(['A', 'B', 'C'].map((key) => cache.get(key)))).toEqual([1, undefined, 3]);
  });

  test('a key counts against the region with the longest matching prefix, and against no other bound', async () => {
    const long = 'é'.repeat(100);
    const regions = [
      { prefix: 'user:', maxCount: 5 },
      { prefix: 'user:vip:', maxCount: 3, policy: 'lru' },
      { prefix: long, maxCount: 2 },
      { prefix: 'keep:' },
    ];
    const cache = await grids[access].getOrCreateCache(`${access}-regions`, { eviction: { maxCount: 7, regions } });
    for (let id = 0; id < 20; id++) {
      const keys = [`user:${id}`, `user:vip:${id}`, `${long}${id}`, `keep:${id}`, Buffer.from(`user:${id}`)];
      await Promise.all(keys.map((key) => cache.put(key, id)));
    }
    const counts: Record<string, number> = {};
    for await (const key of cache.keys()) {
      const group = typeof key === 'string' ? key.replace(/\d+$/, '') : 'bytes';
      counts[group] = (counts[group] ?? 0) + 1;
    }
    expect(counts).toEqual({ 'user:': 5, 'user:vip:': 3, [long]: 2, 'keep:': 20, bytes: 7 });
  });
});

test("a write beyond the node's maxMemory fails with CacheFullError, until another cache is dropped", async () => {
  const value = Buffer.alloc(3_000_000);
  const [first, second] = await Promise.all(['first', 'second'].map((name) => grids.remote.getOrCreateCache(name)));
  await first.put('a', value);
  await first.put('b', value);
  await expect(second.put('c', value)).rejects.toThrow(CacheFullError);
  await grids.remote.dropCache('first');
  await second.put('c', value);
});
