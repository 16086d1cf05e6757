import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { type CacheId, type CacheRecord, upMembers } from '../../cluster/topology/topology.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import type { Demand, Request } from './messages.ts';

export const RENEW_MS = 5000;
/** A member that takes longer is not waited for. At worst that costs a gap, if it is promoted at once. */
const ANNOUNCE_MS = 500;

export type Call = (to: MemberId, request: Request, timeoutMs: number, signal?: AbortSignal) => Promise<Uint8Array>;

interface Demanded {
  readonly cache: CacheRecord;
  readonly parts: Set<Demand>;
  readonly timer: Timer;
  sum: Demand;
}

/**
 * Keeps every member told of what this node's subscribers need. Polls would not do: a backup gets none, and a
 * subscriber that has stopped reading sends none.
 */
export class Demands {
  readonly #cluster: Cluster;
  readonly #call: Call;
  readonly #clock: Clock;
  readonly #caches = new Map<CacheId, Demanded>();

  constructor(cluster: Cluster, call: Call, clock: Clock) {
    const { agreement } = cluster;
    this.#cluster = cluster;
    this.#call = call;
    this.#clock = clock;
    agreement.changed.on(({ membersVersion }) => {
      if (membersVersion === agreement.topology.membersVersion) return;
      for (const demanded of this.#caches.values()) void this.#announce(demanded);
    });
  }

  of(cacheId: CacheId): Demand {
    return this.#caches.get(cacheId)?.sum ?? sumOf([]);
  }

  /** Resolves once the members have heard. */
  async add(cache: CacheRecord, part: Demand): Promise<void> {
    const demanded: Demanded = this.#caches.get(cache.id) ?? {
      cache,
      parts: new Set(),
      timer: this.#clock.every(RENEW_MS, () => void this.#announce(demanded)),
      sum: part,
    };
    this.#caches.set(cache.id, demanded);
    demanded.sum = sumOf([...demanded.parts.add(part)]);
    await this.#announce(demanded);
  }

  remove(cacheId: CacheId, part: Demand): void {
    const demanded = this.#caches.get(cacheId);
    if (!demanded?.parts.delete(part)) return;
    demanded.sum = sumOf([...demanded.parts]);
    if (part.held.length > 0) void this.#announce(demanded);
    if (demanded.parts.size > 0) return;
    demanded.timer.cancel();
    this.#caches.delete(cacheId);
  }

  #announce({ cache, sum: demand }: Demanded): Promise<unknown> {
    const { agreement, self } = this.#cluster;
    const members = isPerMember(cache.definition) ? [self] : upMembers(agreement.topology);
    const request: Request = { type: 'demand', cacheId: cache.id, demand };
    return Promise.allSettled(members.map(({ id }) => this.#call(id, request, ANNOUNCE_MS)));
  }
}

function sumOf(parts: readonly Demand[]): Demand {
  return {
    keys: parts.some(({ keys }) => keys),
    values: parts.some(({ values }) => values),
    held: [...new Set(parts.flatMap(({ held }) => held))],
    holdMs: parts.reduce((longest, { holdMs }) => Math.max(longest, holdMs), 0),
  };
}
