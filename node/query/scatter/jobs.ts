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
import type { ValueBatch } from '../../storage/value-batch.ts';
import { Budget } from '../budget.ts';
import type { Collector } from '../collector.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import type { Method } from '../query-meter.ts';
import type { Skimmer } from '../skimmer.ts';
import type { Surveyor } from '../surveyor.ts';
import { writeStatistics } from '../text/statistics.ts';
import type { Task } from './share.ts';

/** One member's work on a task. It is given its entries in one of two ways, and then finished. */
export interface Job {
  readonly budget: Budget;
  /** Entries that have expired by then are left out. */
  readonly wall: number;
  /** For a scan. It is metered. Absent if the job needs no entries. */
  readonly visitor: RecordVisitor<unknown> | undefined;
  /** Deals with some entries of a scan in place of the visitor. */
  skimmer?(batch: ValueBatch): Skimmer | undefined;
  useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method>;
  finish(): Generator<void, Uint8Array>;
}

/** Successive messages share its memory. */
const wire = new WireWriter();

export function jobOf(task: Task, query: PreparedQuery, segments: readonly SegmentEntries[], wall: number): Job {
  switch (task.kind) {
    case 'search':
      return new SearchJob(task, query, wall);
    case 'survey':
      return new SurveyJob(query);
    case 'explain':
      return new ExplainJob(task, query, segments, wall);
  }
}

class SearchJob implements Job {
  readonly budget: Budget;
  readonly wall: number;
  readonly visitor: RecordVisitor<unknown>;
  readonly #query: PreparedQuery;
  readonly #statistics: Task['statistics'];
  readonly #collector: Collector;

  constructor({ statistics }: Task, query: PreparedQuery, wall: number) {
    this.#query = query;
    this.#statistics = statistics;
    this.#collector = query.collector(statistics);
    this.budget = new Budget(query.binding.weight);
    this.wall = wall;
    this.visitor = this.budget.offering(this.#collector);
  }

  skimmer(batch: ValueBatch): Skimmer | undefined {
    return this.#query.skimmer(this.#collector, batch);
  }

  *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
    const { budget } = this;
    const {
      binding: { nearest },
      k,
    } = this.#query;
    const snapshot = new Snapshot(index.roster, segments, this.wall, budget);
    const search = new IndexSearch(this.#query, this.#statistics, snapshot, this.#collector, budget);
    const routes = yield* search.routes();
    const left = nearest ? yield* searchGraph(search, routes, index.graphs, nearest, k, budget) : routes;
    for (const route of left) yield* search.follow(route);
    index.scanned(search.unindexed);
    return routes.length > 0 && routes.every(({ view }) => !view.index) ? 'scanned' : search.method;
  }

  finish(): Generator<void, Uint8Array> {
    return this.#collector.finish();
  }
}

class SurveyJob implements Job {
  readonly budget: Budget;
  /** An entry counts until it is reaped, since an index could not leave out the expired without looking at them all. */
  readonly wall = Number.NEGATIVE_INFINITY;
  readonly visitor: RecordVisitor<unknown>;
  readonly #query: PreparedQuery;
  readonly #surveyor: Surveyor;

  constructor(query: PreparedQuery) {
    this.#query = query;
    this.#surveyor = query.surveyor();
    this.budget = new Budget(query.binding.weight);
    this.visitor = this.budget.offering(this.#surveyor);
  }

  *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
    const { wall, budget } = this;
    yield* survey(this.#query, new Snapshot(index.roster, segments, wall, budget), this.#surveyor, budget);
    return 'indexed';
  }

  // biome-ignore lint/correctness/useYield: the statistics are small.
  *finish(): Generator<void, Uint8Array> {
    writeStatistics(wire, this.#surveyor.statistics);
    return wire.take();
  }
}

class ExplainJob implements Job {
  readonly budget: Budget;
  readonly wall: number;
  readonly visitor = undefined;
  readonly #query: PreparedQuery;
  readonly #statistics: Task['statistics'];
  #steps: Step[];

  constructor({ statistics }: Task, query: PreparedQuery, scanned: readonly SegmentEntries[], wall: number) {
    this.#query = query;
    this.#statistics = statistics;
    this.budget = new Budget(query.binding.weight);
    this.wall = wall;
    const inMemory = scanned.reduce((sum, { size }) => sum + size, 0);
    const inStore = scanned[0]?.cache.definition.store && !scanned[0].backing;
    this.#steps = [inStore ? ['Scan the store', null] : ['Scan every entry', inMemory]];
  }

  *useIndex(index: CacheIndex, segments: readonly SegmentEntries[]): Generator<void, Method> {
    const [query, statistics] = [this.#query, this.#statistics];
    const snapshot = new Snapshot(index.roster, segments, this.wall, this.budget);
    const search = new IndexSearch(query, statistics, snapshot, query.collector(statistics), this.budget);
    this.#steps = explainRoutes(query, yield* search.routes(), index.graphs);
    return 'indexed';
  }

  // biome-ignore lint/correctness/useYield: the steps are few.
  *finish(): Generator<void, Uint8Array> {
    return encodeJson(this.#steps);
  }
}
