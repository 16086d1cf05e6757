import type { Cluster } from '../../cluster/cluster.ts';
import type { CacheRecord, Topology } from '../../cluster/topology/topology.ts';
import { CacheNotFoundError, NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { didYouMean } from '../../proto/suggest.ts';

export const CATCH_UP_MS = 2000;

export function cacheNamed(topology: Topology, name: string): CacheRecord | undefined {
  return topology.caches.find((cache) => cache.definition.name === name);
}

/** Another node may have created the cache a moment ago, so we ask the leader before we say that there is none. */
export async function findCache({ agreement, notReady }: Cluster, name: string): Promise<CacheRecord> {
  const current = cacheNamed(agreement.topology, name) !== undefined || (await agreement.catchUp(CATCH_UP_MS));
  const cache = cacheNamed(agreement.topology, name);
  if (cache) return cache;
  const shown = name.slice(0, limits.cacheNameLength);
  if (!current) {
    const cause = notReady ?? 'It cannot reach a majority of the voting members to ask.';
    throw new NotAppliedError(`The node knows of no cache named '${shown}'. ${cause}`);
  }
  const names = agreement.topology.caches.map(({ definition }) => definition.name);
  throw new CacheNotFoundError(`There is no cache named '${shown}'.${didYouMean(name, names)}`);
}
