import { describe, expect, test } from 'vitest';
import { ACCESSES, expectError, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();

describe.each(ACCESSES)('%s', (access) => {
  test('a cache tells its settings and its figures', async () => {
    const cache = await cluster.cache(access, { segments: 4, lifespan: '1h', eviction: { maxBytes: '1MB' } });
    await cache.put('k', 'v');
    await cache.getAll(['k', 'absent']);
    expect(await cache.settings()).toEqual({
      ...{ mode: 'distributed', owners: 2, segments: 4, lifespan: 3_600_000 },
      eviction: { maxBytes: 1_000_000, policy: 'w-tinylfu', whenFull: 'evict', regions: [] },
    });
    const figures = { entries: 1, puts: 1, hits: 1, misses: 1, members: { length: 3 }, missing: [] };
    expect(await cache.statistics()).toMatchObject(figures);
  });

  test('a cache can be stopped on one member or on all, and started again with its entries', async () => {
    const cache = await cluster.cache(access);
    await cache.put('k', 'v');
    await expectError(cache.stop({ member: 'nobody' }), 'INVALID_ARGUMENT', "no member 'nobody'");
    await cache.stop({ member: 'c' });
    await expect.poll(() => cache.status({ member: 'c' }), { timeout: 10_000 }).toBe('stopped');
    expect([await cache.status({ member: 'a' }), await cache.get('k')]).toEqual(['running', 'v']);

    await cache.shutdown();
    for (const call of [() => cache.get('k'), () => cache.query('FROM library.Book')])
      await expectError(call(), 'CACHE_STOPPED');
    await cache.start();
    expect([await cache.status({ member: 'c' }), await cache.get('k')]).toEqual(['running', 'v']);
    await cluster.nodes[0].dropCache(cache.name);
    expect(await cache.status()).toBe('dropped');
  });
});
