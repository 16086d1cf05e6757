import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { IndexingDefinition } from '../../proto/cache-settings.ts';
import type { Timer } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Slot } from '../storage/slabs.ts';
import type { Layout } from './layout.ts';
import { chooseMerge, fitting, Growth } from './merge-policy.ts';
import { Roster } from './roster.ts';
import type { Run } from './run.ts';
import { follows, RunBuilder } from './run-builder.ts';
import { Graphs } from './vector/graphs.ts';
import { Worker } from './worker.ts';

/**
 * Without a `refreshInterval`, writes wait this long for the index. More than a few wait only until a query has to scan
 * them, or writing pauses for a tick.
 */
const REFRESH_MS = 500;
const TICK_MS = 25;
const FEW_ENTRIES = 128;

/** What is asked of an indexer beyond its mode. */
export interface Orders {
  /** Whether the run has to be built anew. */
  isOutdated(run: Run): boolean;
  /** Whether even a manual index is to follow its layout. */
  wantsLayout(): boolean;
}

interface Job {
  /** The runs that no other job may rebuild meanwhile. */
  readonly claims: readonly Run[];
  readonly work: Generator<void, unknown>;
}

/** Decides when to build what, for one cache on this node. It builds nothing until it is started. */
export class Indexer {
  readonly roster: Roster;
  readonly graphs: Graphs;
  /** A job has ended, or has failed with this error. */
  readonly progressed = new Signal<[error: unknown]>();
  /** As it was when work was last looked for. */
  layout: Layout = { entities: [], faults: [] };
  readonly #cache: CacheEntries;
  readonly #settings: IndexingDefinition;
  readonly #layoutNow: () => Promise<Layout>;
  readonly #orders: Orders;
  readonly #slicer: Slicer;
  readonly #runtime: Runtime;
  /** Apart, so that neither a large merge nor a graph keeps new entries out of the index. */
  readonly #workers: readonly Worker[];
  #jobs = new AbortController();
  #timer: Timer | undefined;
  /** Writes since the last refresh, and how many of them the last tick saw. */
  #writes = 0;
  #writesAtTick = 0;
  #ticks = 0;
  #writtenInPeriod = false;
  #idle = true;
  #running = false;

  constructor(cache: CacheEntries, layout: () => Promise<Layout>, orders: Orders, slicer: Slicer, runtime: Runtime) {
    this.#cache = cache;
    this.#settings = cache.definition.indexing!;
    this.#layoutNow = layout;
    this.#orders = orders;
    this.#slicer = slicer;
    this.#runtime = runtime;
    this.roster = new Roster({ changed: (slot) => this.#changed(slot), filled: () => this.wake() });
    this.graphs = new Graphs(this.roster);
    const choices = [() => this.#nextFlush(), () => this.#nextUpkeep(), () => this.#nextGraph()];
    this.#workers = choices.map(
      (choose) =>
        new Worker(
          () => this.#work(choose),
          (error) => this.#rested(error),
        ),
    );
  }

  start(): void {
    this.#running = true;
    // A new cache has nothing to build yet, and its schemas may be still to come.
    if (this.roster.runs.length > 0 || this.#orders.wantsLayout()) this.#refresh();
  }

  /** Looks for work, such as a change of the schemas or of the orders may have made. */
  wake(): void {
    if (this.#running) for (const worker of this.#workers) worker.wake();
  }

  /** A query has had to scan this many entries that are not indexed yet. */
  scanned(entries: number): void {
    if (entries > FEW_ENTRIES && this.#isAuto && this.#settings.refreshInterval === undefined) this.#refresh();
  }

  /** Forgets all that is indexed. Unless it is manual, it then starts over. */
  clear(): void {
    this.#jobs.abort();
    this.#jobs = new AbortController();
    this.graphs.clear();
    for (const run of this.roster.runs) run.index = undefined;
    this.wake();
  }

  /** The runs stay as they are. */
  stop(): void {
    this.#running = false;
    this.#timer?.cancel();
    this.#jobs.abort();
    this.graphs.clear();
  }

  get #isAuto(): boolean {
    return this.#settings.mode === 'auto';
  }

  get #followsLayout(): boolean {
    return this.#isAuto || this.#orders.wantsLayout();
  }

  #changed(slot: Slot): void {
    this.graphs.forget(slot);
    this.#writes++;
    this.#writtenInPeriod = true;
    if (this.#timer !== undefined || !this.#running) return;
    this.#idle = false;
    this.#timer = this.#runtime.clock.every(this.#settings.refreshInterval ?? TICK_MS, () => this.#tick());
  }

  #tick(): void {
    const paused = this.#writes > FEW_ENTRIES && this.#writes === this.#writesAtTick;
    this.#writesAtTick = this.#writes;
    if (this.#settings.refreshInterval === undefined && ++this.#ticks % (REFRESH_MS / TICK_MS) !== 0) {
      if (paused) this.#refresh();
      return;
    }
    this.#idle = !this.#writtenInPeriod;
    this.#writtenInPeriod = false;
    this.#refresh();
    if (!this.#idle) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #refresh(): void {
    this.#writes = 0;
    this.roster.seal();
    this.wake();
  }

  async #work(choose: () => Job | undefined): Promise<boolean> {
    const layout = await this.#layoutNow();
    if (!this.#running) return false;
    this.#adopt(layout);
    const job = choose();
    if (!job) return false;
    const { signal } = this.#jobs;
    for (const run of job.claims) run.busy = true;
    try {
      await this.#slicer.run(job.work, signal);
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      for (const run of job.claims) run.busy = false;
    }
    this.wake();
    return true;
  }

  #adopt(layout: Layout): void {
    const { name } = this.#cache.definition;
    for (const fault of layout.faults) {
      if (!this.layout.faults.includes(fault)) this.#runtime.log.warn({ cache: name }, fault);
    }
    this.layout = layout;
    if (this.#followsLayout) this.graphs.follow(layout);
  }

  #nextFlush(): Job | undefined {
    const due = this.#freeRuns.filter((run) => this.#orders.isOutdated(run) || (this.#isAuto && !run.index));
    return due.length === 0 ? undefined : this.#merge(fitting(due), this.layout);
  }

  #nextUpkeep(): Job | undefined {
    const layout = this.layout;
    const runs = this.#freeRuns.filter((run) => !this.#orders.isOutdated(run));
    const indexed = runs.filter(({ index }) => index);
    const behind = this.#followsLayout ? indexed.find(({ index }) => !follows(index!, layout)) : undefined;
    if (behind) return { claims: [behind], work: this.#builder().update(behind, layout) };
    const growth = this.#idle ? Growth.idle : Growth.busy;
    const merge = chooseMerge(indexed, growth);
    if (merge) return this.#merge(merge, layout);
    // A manual index may never come to these, and must not keep their dead for ever.
    const tidy = chooseMerge(this.#isAuto ? [] : runs.filter(({ index }) => !index), growth);
    return tidy && this.#merge(tidy, undefined);
  }

  #nextGraph(): Job | undefined {
    const run = this.roster.runs.find((it) => it.index && !this.#orders.isOutdated(it) && !this.graphs.hold(it));
    const work = run ? this.graphs.takeIn(run) : this.graphs.tidying();
    return work && { claims: [], work };
  }

  get #freeRuns(): Run[] {
    return this.roster.sealed.filter(({ busy }) => !busy);
  }

  #merge(sources: readonly Run[], layout: Layout | undefined): Job {
    return { claims: sources, work: this.#builder().merge(sources, layout) };
  }

  #builder(): RunBuilder {
    return new RunBuilder(this.roster, this.#cache.hashSeed[0] | 0);
  }

  #rested(error: unknown): void {
    if (error) this.#runtime.log.error({ err: error, cache: this.#cache.definition.name }, 'Failed to build an index');
    this.progressed.emit(error);
  }
}
