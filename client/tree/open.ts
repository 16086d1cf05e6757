import { type CacheSettings, isTransactional } from '../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import type { Grid } from '../api.ts';
import type { Cache } from '../cache-api.ts';
import { CacheTree, type Surroundings } from './cache-tree.ts';
import type { Tree } from './tree-api.ts';

/**
 * The structure gets a cache of its own, `NAME.tree`. Within one cache nothing could keep it from eviction: pins run
 * out, and even a region without bounds yields to the node's limit.
 */
export async function openTree<Data extends object>(
  grid: Grid,
  name: string,
  surroundings: Surroundings,
): Promise<Tree<Data>> {
  const data = await grid.getCache(name);
  const settings = await data.settings();
  if (!isTransactional(settings) || settings.store?.mode === 'read-only') {
    throw new InvalidArgumentError(
      `'${name}' cannot hold a tree. That takes a distributed or replicated cache, not async and with no read-only store.`,
    );
  }
  const structure = await grid.getOrCreateCache(`${name}.tree`, structureSettings(settings));
  const { eviction, lifespan, maxIdle } = await structure.settings();
  if (eviction ?? lifespan ?? maxIdle) {
    throw new InvalidArgumentError(
      `'${structure.name}' evicts or expires, and so cannot hold a tree's nodes. Drop it.`,
    );
  }
  return new CacheTree<Data>(grid, plain(data), plain(structure), surroundings);
}

function structureSettings({ mode, owners, segments, store }: CacheSettings): CacheSettings {
  return {
    mode,
    replication: 'sync',
    owners,
    segments,
    keyGroups: true,
    store: store && { type: store.type, table: store.table && `${store.table}_tree` },
  };
}

/** Whatever format the client was told to use for caches of that name. */
function plain<V>(cache: Cache): Cache<string, V> {
  return cache.withFormat({ key: 'protobuf', value: 'protobuf' }) as Cache<string, V>;
}
