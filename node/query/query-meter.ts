import type { CacheId } from '../../cluster/topology/topology.ts';
import type { QueryStatistics, QueryTimes } from '../../proto/search-statistics.ts';
import type { Memory } from '../storage/memory.ts';

const SHOWN_CHARACTERS = 1000;
const NO_TIMES: QueryTimes = { count: 0, totalMs: 0, maxMs: 0, slowest: undefined };
const NO_QUERIES: QueryStatistics = { indexed: NO_TIMES, hybrid: NO_TIMES, scanned: NO_TIMES, failed: 0 };

/** How a query found its entries, from the cheapest way to the dearest. */
export const METHODS = ['indexed', 'hybrid', 'scanned'] as const;
export type Method = (typeof METHODS)[number];

export function dearer(a: Method, b: Method): Method {
  return METHODS.indexOf(a) < METHODS.indexOf(b) ? b : a;
}

/** Counts the queries that this node coordinates. */
export class QueryMeter {
  readonly #caches = new Map<CacheId, QueryStatistics>();

  constructor(memory: Memory) {
    memory.closed.on(({ id }) => this.reset(id));
  }

  statistics(cache: CacheId): QueryStatistics {
    return this.#caches.get(cache) ?? NO_QUERIES;
  }

  reset(cache: CacheId): void {
    this.#caches.delete(cache);
  }

  answered(cache: CacheId, text: string, method: Method, tookMs: number): void {
    const before = this.statistics(cache);
    const { count, totalMs, maxMs, slowest } = before[method];
    const times = {
      count: count + 1,
      totalMs: totalMs + tookMs,
      maxMs: Math.max(maxMs, tookMs),
      slowest: tookMs >= maxMs ? text.slice(0, SHOWN_CHARACTERS) : slowest,
    };
    const after = { ...before };
    after[method] = times;
    this.#caches.set(cache, after);
  }

  failed(cache: CacheId): void {
    const before = this.statistics(cache);
    this.#caches.set(cache, { ...before, failed: before.failed + 1 });
  }
}
