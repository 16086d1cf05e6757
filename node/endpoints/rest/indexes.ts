import { randomUUID } from 'node:crypto';
import { checkChoice } from '../../../proto/options.ts';
import type { SearchTarget } from '../../../proto/search-control.ts';
import type { IndexStatistics, MemberSearchStatistics, QueryTimes } from '../../../proto/search-statistics.ts';
import { CACHE, definitionOf } from './caches.ts';
import { type Answer, type Call, checkBoolean, json, NO_CONTENT } from './call.ts';
import { metamodelOf } from './metamodel.ts';
import type { Route } from './routing.ts';

const INDEXES = `${CACHE}/search/indexes`;
const STATS = `${CACHE}/search/stats`;
const NANOSECONDS_PER_MS = 1e6;

export function indexRoutes(): Route[] {
  async function build(call: Call, job: 'reindex' | 'updateSchema'): Promise<void> {
    const waits = checkChoice(call.parameter('mode') ?? 'sync', 'mode', ['sync', 'async']) === 'sync';
    const [target, id, signal] = [indexesOf(call), randomUUID(), call.untilDisconnect()];
    if (waits) call.takeAnyTime();
    for (;;) {
      const { finished } = await call.node.search[job](target, id);
      if (finished || !waits || signal.aborted) return;
    }
  }

  async function metamodel(call: Call): Promise<Answer> {
    const definition = await definitionOf(call);
    return json(metamodelOf(definition, await call.node.refreshSchemas()));
  }

  async function statistics(call: Call): Promise<Answer> {
    const target = scopeOf(call);
    const { mode } = await definitionOf(call);
    return json(statisticsJson(await call.node.search.statistics(target), mode === 'distributed'));
  }

  const post = (path: string, action: string, parameters: string[], act: (call: Call) => Promise<void>): Route => ({
    method: 'POST',
    path,
    action,
    parameters,
    handle: (call) => act(call).then(() => NO_CONTENT),
  });
  return [
    post(INDEXES, 'reindex', ['mode', 'local'], (call) => build(call, 'reindex')),
    post(INDEXES, 'updateSchema', ['mode', 'local'], (call) => build(call, 'updateSchema')),
    post(INDEXES, 'clear', ['local'], (call) => call.node.search.clearIndex(indexesOf(call))),
    { method: 'GET', path: `${INDEXES}/metamodel`, handle: metamodel },
    { method: 'GET', path: STATS, parameters: ['scope'], handle: statistics },
    post(STATS, 'clear', ['scope'], (call) => call.node.search.resetStatistics(scopeOf(call))),
  ];
}

function indexesOf(call: Call): SearchTarget {
  return { cache: call.variable('cache'), local: checkBoolean(call.parameter('local') ?? false, 'local') };
}

function scopeOf(call: Call): SearchTarget {
  const scope = checkChoice(call.parameter('scope') ?? 'node', 'scope', ['node', 'cluster']);
  return { cache: call.variable('cache'), local: scope === 'node' };
}

/** As in Infinispan, an indexed query on a distributed cache counts as local and as distributed. */
function statisticsJson({ queries, index }: MemberSearchStatistics, distributed: boolean): object {
  return {
    query: {
      indexed_local: timesJson(queries.indexed),
      indexed_distributed: timesJson(distributed ? queries.indexed : undefined),
      hybrid: timesJson(queries.hybrid),
      non_indexed: timesJson(queries.scanned),
      failed: queries.failed,
    },
    index: index ? indexJson(index) : { types: {}, reindexing: false },
  };
}

function timesJson(times: QueryTimes | undefined): object {
  if (times === undefined || times.count === 0) return { count: 0, average: 0, max: 0 };
  const { count, totalMs, maxMs, slowest } = times;
  const [average, max] = [totalMs / count, maxMs].map((ms) => Math.round(ms * NANOSECONDS_PER_MS));
  return { count, average, max, slowest };
}

/** The bytes are known only in all, so each type is given its share by count. */
function indexJson({ entries, backlog, bytes, failures, reindexing }: IndexStatistics): object {
  const total = Object.values(entries).reduce((sum, count) => sum + count, 0);
  const types = Object.entries(entries).map(([type, count]) => [
    type,
    { count, size: count && Math.round((bytes * count) / total) },
  ]);
  return {
    types: Object.fromEntries(types),
    reindexing: reindexing !== undefined,
    progress: reindexing,
    backlog,
    failures,
  };
}
