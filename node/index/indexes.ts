import type { Cluster } from '../../cluster/cluster.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheId, hasJoined } from '../../cluster/topology/topology.ts';
import { type CacheDefinition, hasSharedStore } from '../../proto/cache-settings.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Memory } from '../storage/memory.ts';
import { CacheIndex } from './cache-index.ts';
import { IndexFolders } from './disk/index-folders.ts';
import type { Layout } from './layout.ts';

/** What the last commits leave unsaved after this long is indexed again at the next start. */
const LAST_COMMIT_MS = 10_000;

export interface Layouts {
  /** As the schemas stand now. */
  layoutOf(cache: CacheDefinition): Promise<Layout>;
}

/** This node's index of each cache that has one. */
export class Indexes {
  readonly #indexes = new Map<CacheId, CacheIndex>();
  readonly #folders: IndexFolders | undefined;
  /** Until this boot has joined, its schemas may be none or old ones, and its restored copies may yet be discarded. */
  #joined = false;
  #stopped = false;

  constructor({ self, agreement }: Cluster, memory: Memory, layouts: Layouts, slicer: Slicer, runtime: Runtime) {
    this.#folders = runtime.files && new IndexFolders(runtime.files, runtime);
    const open = (cache: CacheEntries): void => {
      const { definition } = cache;
      // Memory holds only some of a shared store's entries, so its queries have to ask the store.
      if (!definition.indexing || hasSharedStore(definition) || this.#stopped) return;
      const index = new CacheIndex(cache, () => layouts.layoutOf(definition), this.#folders, slicer, runtime);
      this.#indexes.set(cache.id, index);
      if (this.#joined) index.start();
    };
    memory.caches.forEach(open);
    memory.opened.on(open);
    memory.closed.on(({ id }) => {
      this.#indexes.get(id)?.drop();
      this.#indexes.delete(id);
    });
    agreement.changed.on(({ schemasVersion }) => {
      if (!this.#joined && hasJoined(agreement.topology, self)) {
        this.#joined = true;
        for (const index of this.#indexes.values()) index.start();
      } else if (schemasVersion !== agreement.topology.schemasVersion) {
        for (const index of this.#indexes.values()) index.wake();
      }
    });
  }

  of(cache: CacheId): CacheIndex | undefined {
    return this.#indexes.get(cache);
  }

  /** Comes once the local store has been read, and before any entry changes. Files that it has no use for are removed. */
  async restore(): Promise<void> {
    if (this.#stopped) return;
    const indexes = [...this.#indexes.values()];
    await this.#folders?.keepOnly(indexes.map(({ cache }) => cache));
    for (const index of indexes) await index.restore();
  }

  /** Resolves once the indexes are saved. The entries must stay in memory until then. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const indexes = [...this.#indexes.values()];
    this.#indexes.clear();
    for (const index of indexes) index.stop();
    await this.#folders?.settle(LAST_COMMIT_MS);
    for (const index of indexes) index.close();
  }
}
