import { encodeJson } from '../../../cluster/transport/json.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import type { CacheIndex } from '../../index/cache-index.ts';
import { explainRoutes, type Step } from '../../index/search/explain.ts';
import { IndexSearch } from '../../index/search/index-search.ts';
import { searchGraph } from '../../index/search/nearest.ts';
import { Snapshot } from '../../index/search/snapshot.ts';
import { survey } from '../../index/search/survey.ts';
import type { SegmentEntries } from '../../storage/segment-entries.ts';
import type { RecordVisitor } from '../../storage/slabs.ts';
import { Budget } from '../budget.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import type { Method } from '../query-meter.ts';
import { writeStatistics } from '../text/statistics.ts';
import type { Task } from './share.ts';

/** One member's work on a task. It is given its entries in one of two ways, and then finished. */
export interface Job {
  readonly budget: Budget;
  /** Entries that have expired by then are left out. */
  readonly wall: number;
  /** For a scan. It is metered. Absent if the job needs no entries. */
  readonly visitor: RecordVisitor<unknown> | undefined;
  useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method>;
  finish(): Generator<void, Uint8Array>;
}

export function jobOf(task: Task, query: PreparedQuery, segments: readonly SegmentEntries[], wall: number): Job {
  const budget = new Budget(query.binding.weight);
  switch (task.kind) {
    case 'search':
      return searchJob(task, query, wall, budget);
    case 'survey':
      return surveyJob(query, budget);
    case 'explain':
      return explainJob(task, query, segments, wall, budget);
  }
}

function searchJob({ statistics }: Task, query: PreparedQuery, wall: number, budget: Budget): Job {
  const collector = query.collector(statistics);
  const { nearest } = query.binding;
  return {
    budget,
    wall,
    visitor: budget.offering(collector),
    *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
      const snapshot = new Snapshot(index.roster, segments, wall, budget);
      const search = new IndexSearch(query, statistics, snapshot, collector, budget);
      const routes = yield* search.routes();
      const left = nearest ? yield* searchGraph(search, routes, index.graphs, nearest, query.k, budget) : routes;
      for (const route of left) yield* search.follow(route);
      index.scanned(search.unindexed);
      return routes.length > 0 && routes.every(({ view }) => !view.index) ? 'scanned' : search.method;
    },
    finish: () => collector.finish(),
  };
}

/** An entry counts until it is reaped, since an index could not leave out the expired without looking at them all. */
function surveyJob(query: PreparedQuery, budget: Budget): Job {
  const surveyor = query.surveyor();
  const wall = Number.NEGATIVE_INFINITY;
  return {
    budget,
    wall,
    visitor: budget.offering(surveyor),
    *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
      yield* survey(query, new Snapshot(index.roster, segments, wall, budget), surveyor, budget);
      return 'indexed';
    },
    // biome-ignore lint/correctness/useYield: the statistics are small.
    *finish(): Generator<void, Uint8Array> {
      const wire = new WireWriter();
      writeStatistics(wire, surveyor.statistics);
      return wire.take();
    },
  };
}

function explainJob(
  { statistics }: Task,
  query: PreparedQuery,
  scanned: readonly SegmentEntries[],
  wall: number,
  budget: Budget,
): Job {
  const inMemory = scanned.reduce((sum, { size }) => sum + size, 0);
  let steps: Step[] = [
    scanned[0]?.cache.definition.store && !scanned[0].backing
      ? ['Scan the store', null]
      : ['Scan every entry', inMemory],
  ];
  return {
    budget,
    wall,
    visitor: undefined,
    *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
      const snapshot = new Snapshot(index.roster, segments, wall, budget);
      const search = new IndexSearch(query, statistics, snapshot, query.collector(statistics), budget);
      steps = explainRoutes(query, yield* search.routes(), index.graphs);
      return 'indexed';
    },
    // biome-ignore lint/correctness/useYield: the steps are few.
    *finish(): Generator<void, Uint8Array> {
      return encodeJson(steps);
    },
  };
}
