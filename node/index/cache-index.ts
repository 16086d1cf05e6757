import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { IndexingDefinition } from '../../proto/cache-settings.ts';
import type { Timer } from '../../proto/clock.ts';
import { ClosedError, InvalidSchemaError } from '../../proto/errors.ts';
import type { IndexStatistics } from '../../proto/search-statistics.ts';
import { Signal } from '../../proto/signal.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Slot } from '../storage/slabs.ts';
import { measure } from './index-statistics.ts';
import type { Layout } from './layout.ts';
import { chooseMerge, fitting, Growth } from './merge-policy.ts';
import { Roster } from './roster.ts';
import type { Run } from './run.ts';
import { follows, RunBuilder } from './run-builder.ts';
import { Graphs } from './vector/graphs.ts';
import { Worker } from './worker.ts';

/** Without a `refreshInterval`, writes wait this long for the index, unless a query has to scan more than a few. */
const REFRESH_MS = 500;
const FEW_ENTRIES = 128;

/** This node's index of one cache, over primaries and backups alike. It decides when to build what. */
export class CacheIndex {
  readonly roster: Roster;
  readonly graphs: Graphs;
  readonly #cache: CacheEntries;
  readonly #settings: IndexingDefinition;
  readonly #layoutNow: () => Promise<Layout>;
  readonly #slicer: Slicer;
  readonly #runtime: Runtime;
  /** Apart, so that neither a large merge nor a graph keeps new entries out of the index. */
  readonly #workers: readonly Worker[];
  /** A job has ended, or has failed with this error. */
  readonly #progressed = new Signal<[error: unknown]>();
  readonly #unobserve: () => void;
  #layout: Layout = { entities: [], faults: [] };
  #jobs = new AbortController();
  #timer: Timer | undefined;
  #written = false;
  #idle = true;
  #closed = false;
  /** While a reindex is under way, the runs with lower ids than `before` are still to be rebuilt. */
  #rebuild: { readonly before: number; readonly total: number } | undefined;
  /** Calls that make even a manual index follow its layout. */
  #updates = 0;

  constructor(cache: CacheEntries, layout: () => Promise<Layout>, slicer: Slicer, runtime: Runtime) {
    this.#cache = cache;
    this.#settings = cache.definition.indexing!;
    this.#layoutNow = layout;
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
    this.#unobserve = cache.changes.observe(this.roster);
  }

  /** Looks for work, such as a change of the schemas may have made. */
  wake(): void {
    if (!this.#closed) for (const worker of this.#workers) worker.wake();
  }

  /** A query has had to scan this many entries that are not indexed yet. */
  scanned(entries: number): void {
    if (entries > FEW_ENTRIES && this.#isAuto && this.#settings.refreshInterval === undefined) this.#refresh();
  }

  /** Builds it all anew. The old runs go on serving queries until each is replaced. */
  async reindex(): Promise<void> {
    await this.#checkLayout();
    this.roster.seal();
    this.graphs.clear();
    const rebuild = { before: this.roster.nextRunId, total: liveIn(this.roster.runs) };
    this.#rebuild = rebuild;
    try {
      await this.#updated(() => this.roster.runs.every(({ id }) => id >= rebuild.before));
    } finally {
      if (this.#rebuild === rebuild) this.#rebuild = undefined;
    }
  }

  /** Indexes the fields that the schemas have added or changed, and leaves the others as they are. */
  async updateSchema(): Promise<void> {
    await this.#checkLayout();
    await this.#updated(() => true);
  }

  /** Forgets all that is indexed. Unless it is manual, it then starts over. */
  clear(): void {
    this.#jobs.abort();
    this.#jobs = new AbortController();
    this.graphs.clear();
    for (const run of this.roster.runs) run.index = undefined;
    this.wake();
  }

  statistics(): IndexStatistics {
    const rebuild = this.#rebuild;
    const left = liveIn(this.roster.runs.filter((run) => this.#isOutdated(run) || !this.graphs.hold(run)));
    const reindexing = rebuild && { done: Math.max(0, rebuild.total - left), total: rebuild.total };
    return { ...measure(this.roster, this.graphs, this.#layout), reindexing };
  }

  close(): void {
    this.#closed = true;
    this.#unobserve();
    this.#timer?.cancel();
    this.#jobs.abort();
    this.graphs.clear();
    this.#progressed.emit(new ClosedError(`The index of '${this.#cache.definition.name}' has been closed.`));
  }

  get #isAuto(): boolean {
    return this.#settings.mode === 'auto';
  }

  get #followsLayout(): boolean {
    return this.#isAuto || this.#updates > 0;
  }

  #changed(slot: Slot): void {
    this.graphs.forget(slot);
    this.#written = true;
    if (this.#timer !== undefined) return;
    this.#idle = false;
    this.#timer = this.#runtime.clock.every(this.#settings.refreshInterval ?? REFRESH_MS, () => this.#tick());
  }

  #tick(): void {
    this.#idle = !this.#written;
    this.#written = false;
    this.#refresh();
    if (!this.#idle) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #refresh(): void {
    this.roster.seal();
    this.wake();
  }

  async #work(choose: () => Job | undefined): Promise<boolean> {
    const layout = await this.#layoutNow();
    if (this.#closed) return false;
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
      if (!this.#layout.faults.includes(fault)) this.#runtime.log.warn({ cache: name }, fault);
    }
    this.#layout = layout;
    if (this.#followsLayout) this.graphs.follow(layout);
  }

  #nextFlush(): Job | undefined {
    const due = this.#freeRuns.filter((run) => this.#isOutdated(run) || (this.#isAuto && !run.index));
    return due.length === 0 ? undefined : this.#merge(fitting(due), this.#layout);
  }

  #nextUpkeep(): Job | undefined {
    const layout = this.#layout;
    const runs = this.#freeRuns.filter((run) => !this.#isOutdated(run));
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
    const run = this.roster.runs.find((it) => it.index && !this.#isOutdated(it) && !this.graphs.hold(it));
    const work = run ? this.graphs.takeIn(run) : this.graphs.tidying();
    return work && { claims: [], work };
  }

  get #freeRuns(): Run[] {
    return this.roster.sealed.filter(({ busy }) => !busy);
  }

  #isOutdated({ id }: Run): boolean {
    return id < (this.#rebuild?.before ?? 0);
  }

  #merge(sources: readonly Run[], layout: Layout | undefined): Job {
    return { claims: sources, work: this.#builder().merge(sources, layout) };
  }

  #builder(): RunBuilder {
    return new RunBuilder(this.roster, this.#cache.hashSeed[0] | 0);
  }

  #rested(error: unknown): void {
    if (error) this.#runtime.log.error({ err: error, cache: this.#cache.definition.name }, 'Failed to build an index');
    this.#progressed.emit(error);
  }

  async #checkLayout(): Promise<void> {
    const { faults } = await this.#layoutNow();
    if (faults.length > 0) throw new InvalidSchemaError(faults.join(' '));
  }

  /** Resolves once the condition holds, and the runs that there were by then follow the layout. */
  async #updated(condition: () => boolean): Promise<void> {
    this.#updates++;
    try {
      await this.#until(condition);
      const before = this.roster.nextRunId;
      const isDone = (run: Run): boolean => !run.index || (follows(run.index, this.#layout) && this.graphs.hold(run));
      // Under writes there is always a new run that is not done, so those count only while they hold old entries.
      const oldEntries = liveIn(this.roster.runs.filter(({ index }) => index));
      await this.#until(() => {
        const [done, left] = [this.roster.runs.filter(isDone), this.roster.runs.filter((run) => !isDone(run))];
        return left.length === 0 || (left.every(({ id }) => id >= before) && liveIn(done) >= oldEntries);
      });
    } finally {
      this.#updates--;
    }
  }

  #until(condition: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw new ClosedError(`The index of '${this.#cache.definition.name}' has been closed.`);
      const unsubscribe = this.#progressed.on((error) => {
        if (!error && !condition()) return;
        unsubscribe();
        if (error) reject(error);
        else resolve();
      });
      this.wake();
    });
  }
}

interface Job {
  /** The runs that no other job may rebuild meanwhile. */
  readonly claims: readonly Run[];
  readonly work: Generator<void, unknown>;
}

function liveIn(runs: readonly Run[]): number {
  return runs.reduce((sum, { live }) => sum + live, 0);
}
