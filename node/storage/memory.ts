import type { CacheId } from '../../cluster/topology/topology.ts';
import type { Clock } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';
import { NO_TAG, TAGS, type Tag } from './addresses.ts';
import { CacheEntries, type CacheIdentity } from './cache-entries.ts';
import { Slabs } from './slabs.ts';
import type { SlotTable } from './slot-table.ts';

/** About 10 ms of work. */
const SLOTS_FREED_PER_SLICE = 20_000;

/** All the entries on this node. */
export class Memory {
  readonly slabs = new Slabs();
  readonly caches = new Map<CacheId, CacheEntries>();
  /** Emitted before the cache has its first entry here. That may be before the node has joined its cluster. */
  readonly opened = new Signal<[CacheEntries]>();
  /** The cache has been dropped, and has no entry left. Its observers still hear of slots being freed. */
  readonly closed = new Signal<[CacheEntries]>();
  /** The footprint of every entry. */
  bytes = 0;
  readonly #clock: Clock;
  readonly #discarded: { cache: CacheEntries; table: SlotTable; tag: Tag; cursor: number }[] = [];
  readonly #freeTags: Tag[] = [];
  #lastTag = NO_TAG;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  open(identity: CacheIdentity): CacheEntries {
    let cache = this.caches.get(identity.id);
    if (cache === undefined) {
      cache = new CacheEntries(identity, this);
      this.caches.set(cache.id, cache);
      this.opened.emit(cache);
    }
    return cache;
  }

  close(cache: CacheEntries): void {
    this.caches.delete(cache.id);
    this.closed.emit(cache);
  }

  /** `NO_TAG` if all are in use. */
  takeTag(): Tag {
    return this.#freeTags.pop() ?? (this.#lastTag < TAGS - 1 ? ++this.#lastTag : NO_TAG);
  }

  /** Frees the table's entries in the background, so that clearing millions of them holds nothing up. */
  discard(cache: CacheEntries, table: SlotTable, tag: Tag): void {
    if (table.size === 0 && tag === NO_TAG) return;
    cache.ghosts += table.size;
    if (this.#discarded.push({ cache, table, tag, cursor: 0 }) === 1) this.#clock.nextTurn(() => this.#free());
  }

  #free(): void {
    let budget = SLOTS_FREED_PER_SLICE;
    while (budget > 0 && this.#discarded.length > 0) {
      const next = this.#discarded.at(-1)!;
      next.cursor = next.table.scan(next.cursor, (slot) => {
        next.cache.changes.freeing(slot);
        next.cache.ghosts--;
        this.slabs.free(slot);
        return --budget > 0;
      });
      if (next.cursor !== 0) continue;
      this.#discarded.pop();
      if (next.tag !== NO_TAG) this.#freeTags.push(next.tag);
    }
    if (this.#discarded.length > 0) this.#clock.nextTurn(() => this.#free());
  }
}
