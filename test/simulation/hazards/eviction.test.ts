import { describe, expect, test } from 'vitest';
import { encodeJson } from '../../../cluster/transport/json.ts';
import { type CacheMode, type CacheSettings, EVICTION_POLICIES } from '../../../proto/cache-settings.ts';
import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { CacheFullError } from '../../../proto/errors.ts';
import { CACHE, SHARED, type SimulatedGrid, type SimulatedNode } from '../grid.ts';
import { bytes, scenario } from './scenario.ts';

const KB = 1000;
const MB = 1_000_000;
const range = (length: number) => Array.from({ length }, (_, index) => index);
const entriesOn = ({ node }: SimulatedNode, cache = CACHE) => node.replicator.copiesOf(cache)!.cache;
const sizes = (grid: SimulatedGrid) => grid.nodes.map((node) => entriesOn(node).size - entriesOn(node).unloaded);

/** Puts all at once, and resolves to how many were refused for lack of room. */
async function putMany(cache: ByteCache, prefix: string, count: number, length = 10) {
  const puts = range(count).map((id) => cache.put(bytes(`${prefix}${id}`), Buffer.alloc(length, 1)));
  const failures = (await Promise.allSettled(puts)).filter((outcome) => outcome.status === 'rejected');
  for (const { reason } of failures) if (!(reason instanceof CacheFullError)) throw reason;
  return failures.length;
}

/** Follows the most that the cache has ever taken on any of the nodes. */
function watchPeak(grid: SimulatedGrid) {
  const peak = { bytes: 0 };
  for (const cache of grid.nodes.map((node) => entriesOn(node))) {
    cache.changes.observe({
      changed() {
        peak.bytes = Math.max(peak.bytes, cache.bytes);
      },
    });
  }
  return peak;
}

async function addCache(grid: SimulatedGrid, name: string, settings: CacheSettings) {
  const { node } = grid.nodes[0];
  await grid.world.settle(node.createCache(name, { segments: 16, ...settings }, false));
  await grid.untilSafe();
  return node.cache(name);
}

describe('on one node', () => {
  test('maxCount 50 with 256 segments on one node: 50 entries stay', async () => {
    const grid = await scenario({ nodes: 1, seed: 1, cache: { segments: 256, eviction: { maxCount: 50 } } });
    await grid.client.run((cache) => putMany(cache, 'first', 48));
    for (const id of range(5)) {
      const size = await grid.client.run((cache) => cache.put(bytes(`k${id}`), bytes('v')).then(() => cache.size()));
      expect(size).toBe(Math.min(id + 49, 50));
    }
    expect(await grid.nodes[0].run((cache) => putMany(cache, 'many', 2000))).toBe(0);
    expect(await grid.client.run((cache) => cache.size())).toBe(50);
  });

  test.each<[string, CacheSettings]>([
    ['no store', {}],
    ['a shared store', { store: { type: SHARED } }],
  ])('tiny values, then 1 MB values, under a byte limit: the limit holds at all times, with %s', async (_, store) => {
    const grid = await scenario({ nodes: 1, seed: 2, cache: { ...store, eviction: { maxBytes: 1.2 * MB } } });
    const peak = watchPeak(grid);
    expect(await grid.nodes[0].run((cache) => putMany(cache, 'tiny', 2200, 500))).toBe(0);
    expect(entriesOn(grid.nodes[0]).bytes).toBeGreaterThan(1.1 * MB);
    expect(await grid.client.run((cache) => putMany(cache, 'large', 4, MB))).toBe(0);
    expect(peak.bytes).toBeLessThanOrEqual(1.2 * MB);
    await expect(grid.put('huge', 'v'.repeat(1.2 * MB))).rejects.toThrow(/takes \d+ bytes.*only 1200000/);
  });

  test.each(EVICTION_POLICIES)('under %s, a pin or a read in the turn of the puts saves A', async (policy) => {
    const grid = await scenario({ nodes: 1, seed: 3, cache: { eviction: { maxCount: 2, policy } } });
    const keys = ['A', 'B', 'C'].map(bytes);
    for (const use of [(cache) => cache.pin(keys[0], '1h'), (cache) => cache.get(keys[0])]) {
      for (const caller of [grid.nodes[0], grid.client]) {
        await caller.run((cache) => cache.clear());
        await caller.run((cache) => Promise.all([...keys.map((key) => cache.put(key, key)), use(cache)]));
        expect([await grid.get('A'), await grid.get('B'), await grid.get('C')]).toEqual(['A', undefined, 'C']);
      }
    }
  });

  test('a cache of pinned entries refuses new ones until a pin ends', async () => {
    const grid = await scenario({ nodes: 1, seed: 4, cache: { eviction: { maxCount: 2 } } });
    for (const [key, timeout] of Object.entries({ A: '1h', B: '1s' })) {
      await grid.put(key, key);
      await grid.client.run((cache) => cache.pin(bytes(key), timeout));
    }
    await expect(grid.put('C', 'C')).rejects.toThrow(/full \(maxCount 2\).*Unpin/);
    await grid.put('A', 'a');
    await grid.world.run(1000);
    await grid.put('C', 'C');
    expect([await grid.get('A'), await grid.get('B')]).toEqual(['a', undefined]);
  });

  test.each<[string, CacheSettings]>([
    ['at once', {}],
    ['after a store has them', { store: { type: 'local' } }],
  ])("whenFull 'refuse' takes exactly its bound of concurrent puts that commit %s", async (_, store) => {
    const grid = await scenario({
      nodes: 1,
      seed: 5,
      cache: { ...store, eviction: { maxCount: 50, whenFull: 'refuse' } },
    });
    const refusals = await grid.client.run((cache) => Promise.all([putMany(cache, 'k', 40), putMany(cache, 'k', 80)]));
    expect([refusals, sizes(grid)]).toEqual([[0, 30], [50]]);
    await grid.put('k0', 'longer than it was before');
    await grid.client.run((cache) => cache.remove(bytes('k1')));
    await grid.put('new', 'v');
    await expect(grid.put('newer', 'v')).rejects.toThrow(/'whenFull' is 'refuse'/);
  });

  test('a put that a listener vetoes takes no room', async () => {
    const grid = await scenario({ nodes: 1, seed: 6, cache: { eviction: { maxCount: 1, whenFull: 'refuse' } } });
    const relent = entriesOn(grid.nodes[0]).changes.observe({ intended: () => new CacheFullError('Vetoed.') });
    await expect(grid.put('A', 'v')).rejects.toThrow('Vetoed.');
    relent();
    await grid.put('B', 'v');
  });

  test('an entry that grows evicts others, and never itself', async () => {
    const grid = await scenario({ nodes: 1, seed: 7, cache: { eviction: { maxBytes: 10 * KB, policy: 'fifo' } } });
    for (const key of ['A', 'B', 'C']) await grid.put(key, 'v'.repeat(3 * KB));
    const replaced = await grid.client.run((cache) => cache.put(bytes('A'), Buffer.alloc(6 * KB), 'present'));
    expect([replaced, await grid.get('B'), sizes(grid)]).toEqual([expect.any(Number), undefined, [2]]);
  });

  test('at its memory limit, a node evicts from the largest cache that may, and then refuses', async () => {
    const grid = await scenario({ nodes: 1, seed: 8, maxMemory: MB });
    const [node] = grid.nodes;
    const [small, large] = [
      await addCache(grid, 'small', { eviction: {} }),
      await addCache(grid, 'large', { eviction: {} }),
    ];
    await node.run(() => putMany(small, 'k', 100, KB));
    expect(await node.run(() => putMany(large, 'k', 2000, KB))).toBe(0);
    expect(await node.run((cache) => putMany(cache, 'k', 500, KB))).toBe(0);
    expect([entriesOn(node, 'small').size, node.node.memory.bytes > 0.99 * MB]).toEqual([100, true]);

    expect(await node.run((cache) => putMany(cache, 'more', 1000, KB))).toBeGreaterThan(500);
    expect(node.node.memory.bytes).toBeLessThanOrEqual(MB);
    expect(entriesOn(node, 'small').size + entriesOn(node, 'large').size).toBe(0);
    await expect(grid.put('another', 'v'.repeat(KB))).rejects.toThrow(/no memory left.*'maxMemory'/);
    await grid.put('k0', 'w'.repeat(KB));
    await grid.client.run((cache) => cache.remove(bytes('k1')));
    await grid.put('another', 'v'.repeat(KB));
  });

  test('at its memory limit, a node evicts from a smaller cache while the store of the largest is down', async () => {
    const grid = await scenario({
      nodes: 1,
      seed: 21,
      maxMemory: 100 * KB,
      cache: { segments: 1, store: { type: SHARED }, eviction: {} },
    });
    const [node] = grid.nodes;
    const small = await addCache(grid, 'small', { eviction: {} });
    await node.run(() => putMany(small, 'k', 30, KB));
    await node.run((cache) => putMany(cache, 'k', 70, KB));
    grid.database.failure = new Error('It is down.');
    // The first evictions follow this removal in the log, and so stay uncommitted.
    node.begin((cache) => cache.remove(bytes('k69'))).catch(() => {});
    expect(await node.run(() => putMany(small, 'more', 10, KB))).toBe(0);
    expect(node.node.memory.bytes).toBeLessThanOrEqual(100 * KB);
  });

  test("a cache with a local store yields to the node's limit without `eviction`, once that is near", async () => {
    const grid = await scenario({ nodes: 1, seed: 9, maxMemory: 70 * MB, cache: { store: { type: 'local' } } });
    const [node] = grid.nodes;
    await node.run((cache) => putMany(cache, 'k', 20, 100 * KB));
    const plain = await addCache(grid, 'plain', {});
    expect(await node.run(() => putMany(plain, 'k', 68, MB))).toBe(0);
    expect(node.node.memory.bytes).toBeLessThanOrEqual(70 * MB);
    expect(entriesOn(node).unloaded).toBeGreaterThan(0);
    for (const id of range(20)) expect(await grid.get(`k${id}`)).toHaveLength(100 * KB);
    expect(node.node.memory.bytes).toBeLessThanOrEqual(70 * MB);
  });
});

describe('on three nodes', () => {
  test.each<[CacheMode, number]>([
    ['distributed', 2],
    ['replicated', 2],
    ['replicated', 1],
  ])('the entry just written survives in a %s cache with maxCount %i', async (mode, maxCount) => {
    const grid = await scenario({ nodes: 3, seed: 10, cache: { mode, eviction: { maxCount } } });
    for (const id of range(30)) {
      await grid.put(`k${id}`, 'v');
      if (id % 7 === 0) {
        await grid.world.run(300);
        expect(Math.max(...sizes(grid))).toBeLessThanOrEqual(maxCount);
      }
      expect(await grid.get(`k${id}`), `k${id}`).toBe('v');
    }
  });

  test('each node is within its bound and well filled, also after a failover and a rebalance', async () => {
    const grid = await scenario({ nodes: 3, seed: 11, cache: { segments: 48, eviction: { maxCount: 400 } } });
    const settled = async (atLeast: number) => {
      await grid.untilSafe();
      await grid.world.run(500);
      expect(Math.max(...sizes(grid))).toBeLessThanOrEqual(400);
      expect(Math.min(...sizes(grid))).toBeGreaterThan(atLeast);
      grid.referee.checkCopies();
    };
    const write = async (name: string) => {
      for (const round of range(8))
        expect(await grid.client.run((it) => putMany(it, `${name} ${round} `, 150))).toBe(0);
    };
    await write('first');
    await settled(340);
    const writing = grid.client.begin((cache) => putMany(cache, 'during', 400));
    await grid.world.run(2);
    grid.nodes[0].kill();
    expect(await grid.world.settle(writing)).toBe(0);
    await settled(340);
    await grid.world.settle(grid.boot());
    await settled(0);
    await write('second');
    await settled(340);
  });

  test('writes to one primary alone are held to the bound of the nodes that back it up', async () => {
    const grid = await scenario({ nodes: 3, seed: 12, cache: { eviction: { maxBytes: 200 * KB } } });
    await grid.client.run((cache) => putMany(cache, 'all', 600, KB));
    await grid.world.run(300);
    const keys = range(3000)
      .map((id) => `hot ${id}`)
      .filter((key) => grid.primaryOf(key) === grid.nodes[0]);
    const peak = watchPeak(grid);
    for (const key of keys.slice(0, 400)) await grid.put(key, 'v'.repeat(KB));
    await grid.world.run(300);
    expect(peak.bytes).toBeLessThan(1.1 * 200 * KB);
    for (const node of grid.nodes) expect(entriesOn(node).bytes).toBeLessThanOrEqual(200 * KB);
  });

  test('a backup gets its room although the oldest entries of its primary are all in other segments', async () => {
    const cache = { segments: 6, eviction: { maxCount: 2500, policy: 'fifo' } };
    const grid = await scenario({ nodes: 3, seed: 22, cache });
    const [primary] = grid.nodes;
    const led = [...grid.ownerships.keys()].filter((segment) => grid.ownerships[segment].primary === primary.id);
    const keysIn = (segment: number) =>
      range(14_000)
        .map((id) => `k${id}`)
        .filter((key) => grid.segmentOf(key) === segment)
        .map(bytes);
    const [old, young] = [keysIn(led[0]).slice(0, 2100), keysIn(led[1]).slice(0, 100)];
    for (const keys of [old, young]) await primary.run((it) => it.putAll(keys.map((key) => [key, key])));
    const shed = { type: 'shed', cache: entriesOn(primary).id, region: 0, segments: [led[1]] };
    const backup = grid.nodeOf(grid.ownerships[led[1]].backups[0]);
    const request = encodeJson({ ...shed, keep: { count: 60, bytes: MB } });
    backup.process.enter(() => backup.node.cluster.messenger.send(primary.id, 'pressure', request));
    await grid.world.run(50);
    expect(led.map((segment) => primary.copyOf(segment)!.length)).toEqual([2100, 60]);
  });

  test('a key is evicted, removed, and its primary dies: it stays gone', async () => {
    const grid = await scenario({ nodes: 3, seed: 13, cache: { eviction: { maxCount: 20, policy: 'lru' } } });
    await grid.put('victim', 'old');
    for (const round of range(10)) await grid.client.run((cache) => putMany(cache, `${round} `, 20));
    expect(await grid.client.run((cache) => cache.remove(bytes('victim')))).toBe(false);
    grid.primaryOf('victim').kill();
    expect(await grid.get('victim')).toBeUndefined();
    await grid.untilSafe();
    expect(await grid.get('victim')).toBeUndefined();
  });

  test('a pin outlives its primary', async () => {
    const grid = await scenario({ nodes: 3, seed: 14, cache: { eviction: { maxCount: 20, policy: 'fifo' } } });
    const flood = async (name: string) => {
      for (const round of range(10)) await grid.client.run((cache) => putMany(cache, `${name} ${round} `, 20));
    };
    await grid.put('kept', 'v');
    await grid.client.run((cache) => cache.pin(bytes('kept'), '1h'));
    await flood('before');
    grid.primaryOf('kept').kill();
    await flood('after');
    expect(await grid.get('kept')).toBe('v');
    await grid.client.run((cache) => cache.pin(bytes('kept'), undefined));
    await flood('unpinned');
    expect(await grid.get('kept')).toBeUndefined();
  });

  test('where pins fill every node, a put is refused, wherever its primary is', async () => {
    const grid = await scenario({ nodes: 3, seed: 15, cache: { mode: 'replicated', eviction: { maxCount: 2 } } });
    for (const key of ['A', 'B']) {
      await grid.put(key, key);
      await grid.client.run((cache) => cache.pin(bytes(key), '1h'));
    }
    await grid.world.run(200);
    for (const id of range(8)) await expect(grid.put(`k${id}`, 'v')).rejects.toThrow(CacheFullError);
    await grid.client.run((cache) => cache.pin(bytes('A'), undefined));
    await grid.world.run(200);
    await grid.put('C', 'C');
    await grid.world.run(200);
    expect([await grid.get('A'), await grid.get('B'), await grid.get('C')]).toEqual([undefined, 'B', 'C']);
  });

  test("whenFull 'refuse' counts backup copies, and takes entries again once there is room", async () => {
    const grid = await scenario({ nodes: 3, seed: 16, cache: { eviction: { maxCount: 100, whenFull: 'refuse' } } });
    const refusals = await grid.nodes[0].run((cache) => putMany(cache, 'k', 1000));
    await grid.world.run(2000);
    expect(await grid.client.run((cache) => cache.size())).toBe(1000 - refusals);
    expect(Math.max(...sizes(grid))).toBeLessThanOrEqual(103);
    expect(Math.min(...sizes(grid))).toBeGreaterThan(80);
    await grid.client.run((cache) => cache.clear());
    await grid.world.run(10);
    expect(await grid.client.run((cache) => putMany(cache, 'again', 80))).toBe(0);
  });

  test('full nodes refuse growth and further copies, and lose nothing', async () => {
    const grid = await scenario({ nodes: 3, seed: 17, maxMemory: MB });
    let taken = 0;
    for (const round of range(80))
      taken += 25 - (await grid.client.run((cache) => putMany(cache, `${round} `, 25, KB)));
    const held = () => Math.max(...grid.nodes.map(({ node }) => node.memory.bytes));
    expect(held()).toBeGreaterThan(0.98 * MB);
    expect(held()).toBeLessThan(1.02 * MB);
    grid.nodes[2].kill();
    await grid.world.run(5000);
    // The last chunk that was taken may have gone beyond the limit.
    expect(held()).toBeLessThan(1.2 * MB);
    expect(await grid.client.run((cache) => cache.size())).toBe(taken);
    await grid.client.run((cache) => cache.clear());
    await grid.untilSafe();
    await grid.put('k', 'v');
  });

  test("an evicting cache makes way for another's backup copies under the node's limit", async () => {
    const grid = await scenario({ nodes: 3, seed: 18, maxMemory: MB });
    const yielding = await addCache(grid, 'yielding', { eviction: {} });
    for (const round of range(20))
      expect(await grid.nodes[0].run(() => putMany(yielding, `${round} `, 100, KB))).toBe(0);
    for (const round of range(9))
      expect(await grid.client.run((cache) => putMany(cache, `${round} `, 100, KB))).toBe(0);
    await grid.world.run(500);
    for (const { node } of grid.nodes) expect(node.memory.bytes).toSatisfy((held) => held > 0.85 * MB && held <= MB);
  });

  test('with a local store each owner evicts for itself, loses nothing, and keeps its bound while it is restored', async () => {
    const cache = { eviction: { maxCount: 30 }, store: { type: 'local', preload: true } };
    const grid = await scenario({ nodes: 3, seed: 19, cache });
    const wrongKeys = await grid.fill(300);
    await grid.world.run(300);
    expect(sizes(grid)).toEqual([30, 30, 30]);
    const unloadedAtFirstRole: number[] = [];
    grid.booted.on(({ node }) => node.replicator.opened.on(({ cache }) => unloadedAtFirstRole.push(cache.unloaded)));
    await grid.restartAll((node) => node.kill());
    expect(unloadedAtFirstRole.filter((count) => count > 100)).toHaveLength(3);
    expect(await wrongKeys()).toEqual([]);
    await grid.world.run(1);
    expect(sizes(grid)).toEqual([30, 30, 30]);
  });

  test.each([
    [1, { type: 'local' }],
    [1, { type: SHARED }],
    [2, undefined],
  ])(
    'a tiny bound does not hold a burst to that many writes a round trip (%i nodes, store %o)',
    async (nodes, store) => {
      const grid = await scenario({ nodes, seed: 21, cache: { eviction: { maxCount: 2 }, store } });
      const timeOf = async (count: number) => {
        const began = grid.world.now;
        expect(await grid.nodes[0].run((cache) => putMany(cache, `${count} `, count))).toBe(0);
        return grid.world.now - began;
      };
      const one = await timeOf(1);
      expect(await timeOf(1000)).toBeLessThan(100 * one);
      await grid.world.run(500);
      expect(Math.max(...sizes(grid))).toBeLessThanOrEqual(2);
    },
  );

  test('with a shared store, preloading and reading through stay within the bound', async () => {
    const cache = { eviction: { maxCount: 60 }, store: { type: SHARED, preload: true } };
    const grid = await scenario({ nodes: 3, seed: 20, cache });
    const wrongKeys = await grid.fill(200);
    await grid.restartAll((node) => node.kill());
    await grid.world.run(2000);
    expect(Math.max(...sizes(grid))).toSatisfy((size) => size > 40 && size <= 60);
    expect(await wrongKeys()).toEqual([]);
    await grid.world.run(500);
    expect(Math.max(...sizes(grid))).toSatisfy((size) => size > 40 && size <= 60);
  });
});
