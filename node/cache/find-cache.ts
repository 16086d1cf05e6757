import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { type CacheRecord, isStopped, memberOf, type Topology } from '../../cluster/topology/topology.ts';
import { CacheNotFoundError, CacheStoppedError, NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { refuseMetadataCache } from '../../proto/schema/metadata-cache.ts';
import { didYouMean } from '../../proto/suggest.ts';

export const CATCH_UP_MS = 2000;

export function cacheNamed(topology: Topology, name: string): CacheRecord | undefined {
  return topology.caches.find((cache) => cache.definition.name === name);
}

/** Another node may have created the cache a moment ago, so we ask the leader before we say that there is none. */
export async function findCache({ agreement, notReady }: Cluster, name: string): Promise<CacheRecord> {
  refuseMetadataCache(name, 'has no listeners, queries, indexes or statistics, and cannot be stopped');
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

/** The error for a call to the cache, if it has been stopped: on all members, or on the one that the call is made `via`. */
export function stoppage(
  topology: Topology,
  cache: CacheRecord,
  via: MemberId | undefined,
): CacheStoppedError | undefined {
  const { name } = cache.definition;
  if (isStopped(topology, cache)) return new CacheStoppedError(`The cache '${name}' has been stopped. Start it again.`);
  if (via === undefined || !cache.stoppedOn?.includes(via)) return undefined;
  return new CacheStoppedError(
    `The cache '${name}' has been stopped on '${memberOf(topology, via)?.name}'. Start it again, or use another member.`,
  );
}
