import type { Cause } from './change-feed.ts';
import { type HashSeed, seededHash } from './seeded-hash.ts';
import type { Slabs, Slot } from './slabs.ts';
import { NO_SLOT, SlotTable } from './slot-table.ts';
import type { Store } from './store.ts';

/** This node's copy of one segment's committed entries. */
export class SegmentStore {
  readonly slabs: Slabs;
  readonly cache: string;
  readonly segment: number;
  readonly #store: Store;
  readonly #seed: HashSeed;
  #table: SlotTable;

  constructor(store: Store, cache: string, segment: number, seed: HashSeed) {
    this.slabs = store.slabs;
    this.cache = cache;
    this.segment = segment;
    this.#store = store;
    this.#seed = seed;
    this.#table = new SlotTable(store.slabs);
  }

  get size(): number {
    return this.#table.size;
  }

  /** Returns `NO_SLOT` for an absent key. */
  find(key: Uint8Array): Slot {
    return this.#table.find(seededHash(this.#seed, key), key);
  }

  put(key: Uint8Array, value: Uint8Array, version: number, cause: Cause): void {
    const hash = seededHash(this.#seed, key);
    let slot = this.#table.find(hash, key);
    const { changes } = this.#store;
    const previous = changes.followed && slot !== NO_SLOT ? this.slabs.value(slot).slice() : undefined;
    if (slot === NO_SLOT) {
      slot = this.slabs.add(key, value, version);
      this.#table.insert(hash, slot);
    } else {
      this.slabs.replace(slot, key, value, version);
    }
    if (changes.followed) changes.publish({ ...this.#where(cause), type: 'put', slot, key, value, version, previous });
  }

  remove(key: Uint8Array, cause: Cause): void {
    const hash = seededHash(this.#seed, key);
    const slot = this.#table.find(hash, key);
    if (slot === NO_SLOT) return;
    const { changes } = this.#store;
    const previous = changes.followed ? this.slabs.value(slot).slice() : undefined;
    this.#table.remove(hash, slot);
    this.slabs.free(slot);
    if (previous) changes.publish({ ...this.#where(cause), type: 'remove', slot, key, previous });
  }

  clear(cause: Cause): void {
    this.#store.discard(this.#table);
    this.#table = new SlotTable(this.slabs);
    this.#store.changes.publish({ ...this.#where(cause), type: 'clear' });
  }

  /** See {@link SlotTable.reserve}. */
  reserve(entries: number): void {
    this.#table.reserve(entries);
  }

  /** See {@link SlotTable.scan}. */
  scan(cursor: number, visit: (slot: Slot) => boolean): number {
    return this.#table.scan(cursor, visit);
  }

  #where(cause: Cause): { cache: string; segment: number; cause: Cause } {
    return { cache: this.cache, segment: this.segment, cause };
  }
}
