import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { hasLocalStore } from '../../proto/cache-settings.ts';
import { ClosedError, InvalidSchemaError } from '../../proto/errors.ts';
import type { IndexStatistics } from '../../proto/search-statistics.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { IndexFolders } from './disk/index-folders.ts';
import { SavedIndex } from './disk/saved-index.ts';
import { measure } from './index-statistics.ts';
import { Indexer } from './indexer.ts';
import type { Layout } from './layout.ts';
import type { Roster } from './roster.ts';
import { liveIn, type Run } from './run.ts';
import { follows } from './run-builder.ts';
import type { Graphs } from './vector/graphs.ts';

interface Rebuild {
  readonly isDue: (run: Run) => boolean;
  /** The entries that were due at first. */
  readonly total: number;
}

/** This node's index of one cache, over primaries and backups alike: its life, and what an operator may ask of it. */
export class CacheIndex {
  readonly cache: CacheEntries;
  readonly roster: Roster;
  readonly graphs: Graphs;
  readonly #indexer: Indexer;
  readonly #saved: SavedIndex | undefined;
  readonly #layoutNow: () => Promise<Layout>;
  readonly #unobserve: () => void;
  #stopped = false;
  #rebuild: Rebuild | undefined;
  /** Calls that make even a manual index follow its layout. */
  #updates = 0;

  constructor(
    cache: CacheEntries,
    layout: () => Promise<Layout>,
    folders: IndexFolders | undefined,
    slicer: Slicer,
    runtime: Runtime,
  ) {
    const orders = {
      isOutdated: (run: Run): boolean => this.#rebuild?.isDue(run) ?? false,
      wantsLayout: (): boolean => this.#updates > 0,
    };
    this.cache = cache;
    this.#layoutNow = layout;
    this.#indexer = new Indexer(cache, layout, orders, slicer, runtime);
    this.roster = this.#indexer.roster;
    this.graphs = this.#indexer.graphs;
    const isSaved = folders && cache.definition.indexing!.storage === 'filesystem' && hasLocalStore(cache.definition);
    this.#saved = isSaved ? new SavedIndex(cache, this.roster, folders, slicer, runtime) : undefined;
    this.#unobserve = cache.changes.observe(this.roster);
  }

  /** Does what the startup mode says for the entries that have been read from the local store. */
  async restore(): Promise<void> {
    const { mode, startupMode } = this.cache.definition.indexing!;
    this.roster.seal();
    if (startupMode === 'purge' || startupMode === 'reindex') await this.#saved?.discard();
    // Asking for the layout loads the engine, without which the statistics could not name the types of what is taken up.
    else if (this.#saved) await Promise.all([this.#saved.takeUp(), this.#layoutNow()]);
    if (startupMode !== 'reindex' && (startupMode !== 'auto' || mode === 'auto')) return;
    const before = this.roster.nextRunId;
    // The indexer has logged whatever makes this fail.
    this.#rebuildWhere(({ id, index }) => id < before && !index).catch(() => {});
  }

  /** Begins to build and to save. By now the layout must be the cluster's, or saved fields would be dropped for it. */
  start(): void {
    this.#indexer.start();
    this.#saved?.start();
  }

  /** The schemas have changed. */
  wake(): void {
    this.#indexer.wake();
  }

  /** A query has had to scan this many entries that are not indexed yet. */
  scanned(entries: number): void {
    this.#indexer.scanned(entries);
  }

  /** Builds it all anew. The old runs go on serving queries until each is replaced. */
  async reindex(): Promise<void> {
    await this.#checkLayout();
    this.roster.seal();
    this.graphs.clear();
    const before = this.roster.nextRunId;
    await this.#rebuildWhere(({ id }) => id < before);
  }

  /** Indexes the fields that the schemas have added or changed, and leaves the others as they are. */
  async updateSchema(): Promise<void> {
    await this.#checkLayout();
    await this.#updated(() => true);
  }

  /** Forgets all that is indexed, on disk too. Unless it is manual, it then starts over. */
  clear(): void {
    this.#indexer.clear();
    this.#saved?.commit();
  }

  statistics(): IndexStatistics {
    const rebuild = this.#rebuild;
    const left = liveIn(this.roster.runs.filter((run) => rebuild?.isDue(run) || !this.graphs.hold(run)));
    const reindexing = rebuild && { done: Math.max(0, rebuild.total - left), total: rebuild.total };
    return { ...measure(this.roster, this.graphs, this.#indexer.layout), reindexing };
  }

  /** Builds no more, and begins a last commit. That needs the roster to follow the entries until `close`. */
  stop(): void {
    this.#stopBuilding();
    this.#saved?.stop();
  }

  close(): void {
    this.#saved?.close();
    this.#unobserve();
  }

  /** The cache is gone. */
  drop(): void {
    this.#stopBuilding();
    this.close();
    this.#saved?.erase();
  }

  #stopBuilding(): void {
    this.#stopped = true;
    this.#indexer.stop();
    this.#indexer.progressed.emit(this.#closedError());
  }

  #closedError(): ClosedError {
    return new ClosedError(`The index of '${this.cache.definition.name}' has been closed.`);
  }

  async #checkLayout(): Promise<void> {
    const { faults } = await this.#layoutNow();
    if (faults.length > 0) throw new InvalidSchemaError(faults.join(' '));
  }

  async #rebuildWhere(isDue: Rebuild['isDue']): Promise<void> {
    const rebuild = { isDue, total: liveIn(this.roster.runs.filter(isDue)) };
    this.#rebuild = rebuild;
    try {
      await this.#updated(() => !this.roster.runs.some(isDue));
    } finally {
      if (this.#rebuild === rebuild) this.#rebuild = undefined;
    }
  }

  /** Resolves once the condition holds, and the index follows the layout for the entries that there are now. */
  async #updated(condition: () => boolean): Promise<void> {
    const { now } = this.roster;
    // Under writes there is always a new run that is not done, so those count only while they hold old entries.
    const isDone = (run: Run): boolean =>
      run.oldest > now || !run.index || (follows(run.index, this.#indexer.layout) && this.graphs.hold(run));
    this.#updates++;
    try {
      await this.#until(() => condition() && this.roster.runs.every(isDone));
    } finally {
      this.#updates--;
    }
  }

  #until(condition: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#stopped) throw this.#closedError();
      const unsubscribe = this.#indexer.progressed.on((error) => {
        if (!error && !condition()) return;
        unsubscribe();
        if (error) reject(error);
        else resolve();
      });
      this.#indexer.wake();
    });
  }
}
