import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import { type CacheDefinition, hasSharedStore } from '../../proto/cache-settings.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Memory } from '../storage/memory.ts';
import { CacheIndex } from './cache-index.ts';
import type { Layout } from './layout.ts';

export interface Layouts {
  /** As the schemas stand now. */
  layoutOf(cache: CacheDefinition): Promise<Layout>;
}

/** This node's index of each cache that has one. */
export class Indexes {
  readonly #indexes = new Map<CacheId, CacheIndex>();
  #stopped = false;

  constructor(memory: Memory, agreement: Agreement, layouts: Layouts, slicer: Slicer, runtime: Runtime) {
    const open = (cache: CacheEntries): void => {
      const { definition } = cache;
      // Memory holds only some of a shared store's entries, so its queries have to ask the store.
      if (!definition.indexing || hasSharedStore(definition) || this.#stopped) return;
      this.#indexes.set(cache.id, new CacheIndex(cache, () => layouts.layoutOf(definition), slicer, runtime));
    };
    memory.caches.forEach(open);
    memory.opened.on(open);
    memory.closed.on(({ id }) => this.#close(id));
    agreement.changed.on(({ schemasVersion }) => {
      if (schemasVersion !== agreement.topology.schemasVersion) for (const it of this.#indexes.values()) it.wake();
    });
  }

  of(cache: CacheId): CacheIndex | undefined {
    return this.#indexes.get(cache);
  }

  stop(): void {
    this.#stopped = true;
    for (const id of this.#indexes.keys()) this.#close(id);
  }

  #close(cache: CacheId): void {
    this.#indexes.get(cache)?.close();
    this.#indexes.delete(cache);
  }
}
