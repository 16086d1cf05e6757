import { type Metadata, NO_BYTES } from '../../proto/calls/operation.ts';
import { NO_TAG } from './addresses.ts';
import type { CacheEntries } from './cache-entries.ts';
import type { ChangeType, Origin } from './change-feed.ts';
import { idleSlack, NO_METADATA } from './lifetime.ts';
import { seededHash } from './seeded-hash.ts';
import { type RecordVisitor, type Slabs, type Slot, Time, visitCopy } from './slabs.ts';
import { NO_SLOT, SlotTable } from './slot-table.ts';
import { Times } from './times.ts';

/** The local store under a segment's entries. */
export interface Backing {
  /** While true, it should be given nothing that can wait. */
  readonly congested: boolean;
  read(version: number): Uint8Array;
  /** The entry has a new version. */
  arrived(slot: Slot, origin: Origin): void;
  /** This version of the entry is about to be replaced or removed. */
  leaving(slot: Slot): void;
  retimed(slot: Slot): void;
  /** Makes sure that the store has the entry. */
  save(slot: Slot): void;
}

/** This node's copy of one segment's committed entries. */
export class SegmentEntries {
  readonly cache: CacheEntries;
  readonly segment: number;
  readonly slabs: Slabs;
  readonly times: Times;
  backing: Backing | undefined;
  /** The entries whose value is only in the local store, and the footprint of all. */
  unloaded = 0;
  bytes = 0;
  /** On the slots of all its entries, and of no others. It has none while it is new, or if the node ran out of them. */
  tag = NO_TAG;
  #table: SlotTable;

  constructor(cache: CacheEntries, segment: number) {
    this.cache = cache;
    this.segment = segment;
    this.slabs = cache.memory.slabs;
    this.times = new Times(this.slabs);
    this.#table = new SlotTable(this.slabs);
  }

  /** Counts entries that have expired and are not removed yet. */
  get size(): number {
    return this.#table.size;
  }

  /** Returns `NO_SLOT` for an absent key. */
  find(key: Uint8Array): Slot {
    return this.#table.find(seededHash(this.cache.hashSeed, key), key);
  }

  /** No value is empty, so an empty one in memory stands for one in the store. */
  isLoaded(slot: Slot): boolean {
    return this.unloaded === 0 || this.slabs.valueLength(slot) > 0;
  }

  /** From memory or from the store. Valid until the next change to any entry. */
  value(slot: Slot): Uint8Array {
    return this.isLoaded(slot) ? this.slabs.value(slot) : this.backing!.read(this.slabs.version(slot));
  }

  /** Shows the key and the value, in place unless the value is in the store. */
  visit<T>(slot: Slot, visitor: RecordVisitor<T>): T {
    const { slabs } = this;
    if (this.isLoaded(slot)) return slabs.visit(slot, visitor);
    return visitCopy(slabs.key(slot), this.value(slot), slabs.version(slot), visitor);
  }

  /** An entry that is replaced keeps its pin. */
  put(key: Uint8Array, value: Uint8Array, version: number, given: Metadata | undefined, origin: Origin): void {
    const { slabs } = this;
    const hash = seededHash(this.cache.hashSeed, key);
    let slot = this.#table.find(hash, key);
    let metadata = given;
    let bytesBefore = 0;
    let previous: Uint8Array | undefined;
    if (slot === NO_SLOT) {
      if (this.size === 0 && this.tag === NO_TAG) this.tag = this.cache.memory.takeTag();
      slot = slabs.add(key, value, version, metadata !== undefined, this.tag);
      this.#table.insert(hash, slot);
      this.cache.size++;
    } else {
      const pinnedUntil = this.times.pinnedUntil(slot);
      if (pinnedUntil !== 0) metadata = { ...(metadata ?? NO_METADATA), pinnedUntil };
      bytesBefore = slabs.footprint(slot);
      previous = this.#leave(slot);
      slabs.replace(slot, key, value, version, metadata !== undefined);
    }
    if (metadata !== undefined) this.#setTimes(slot, metadata, origin);
    if (value.length === 0 && this.backing) this.#countUnloaded(1);
    this.backing?.arrived(slot, origin);
    this.#changed('put', origin, slot, key, value, version, previous, bytesBefore, slabs.footprint(slot));
  }

  remove(key: Uint8Array, origin: Origin): void {
    const { slabs } = this;
    const hash = seededHash(this.cache.hashSeed, key);
    const slot = this.#table.find(hash, key);
    if (slot === NO_SLOT) return;
    const version = slabs.version(slot);
    const bytesBefore = slabs.footprint(slot);
    const previous = this.#leave(slot);
    this.#table.remove(hash, slot);
    slabs.free(slot);
    this.cache.size--;
    this.#changed('remove', origin, slot, key, undefined, version, previous, bytesBefore, 0);
  }

  touch(key: Uint8Array, at: number): void {
    const slot = this.find(key);
    if (slot === NO_SLOT) return;
    this.times.touch(slot, at);
    this.backing?.retimed(slot);
  }

  pin(key: Uint8Array, until: number, origin: Origin): void {
    const { slabs } = this;
    const slot = this.find(key);
    if (slot === NO_SLOT || until === this.times.pinnedUntil(slot)) return;
    const bytesBefore = slabs.footprint(slot);
    if (!slabs.isTimed(slot)) slabs.reshape(slot, slabs.value(slot).slice(), true);
    slabs.setTime(slot, Time.pinnedUntil, until);
    this.backing?.retimed(slot);
    this.#reshaped('pin', origin, slot, undefined, undefined, bytesBefore);
  }

  /** Leaves the value of a loaded entry to the local store. */
  unload(slot: Slot, origin: Origin): void {
    const { slabs } = this;
    this.backing!.save(slot);
    const bytesBefore = slabs.footprint(slot);
    const previous = this.cache.changes.wantsPrevious ? slabs.value(slot).slice() : undefined;
    slabs.reshape(slot, NO_BYTES, slabs.isTimed(slot));
    this.#countUnloaded(1);
    this.#reshaped('unload', origin, slot, undefined, previous, bytesBefore);
  }

  /** `value` is what `value` gave for the unloaded entry. */
  reload(slot: Slot, value: Uint8Array, origin: Origin): void {
    const { slabs } = this;
    const bytesBefore = slabs.footprint(slot);
    slabs.reshape(slot, value, slabs.isTimed(slot));
    this.#countUnloaded(-1);
    this.#reshaped('reload', origin, slot, value, undefined, bytesBefore);
  }

  /** The local store is not told: it does better to drop the whole segment at once. */
  clear(origin: Origin): void {
    const { cache } = this;
    cache.changes.clearing(this, origin);
    cache.size -= this.size;
    this.#countUnloaded(-this.unloaded);
    this.#countBytes(-this.bytes);
    cache.memory.discard(cache, this.#table, this.tag);
    this.tag = NO_TAG;
    this.#table = new SlotTable(this.slabs);
  }

  /** See {@link SlotTable.reserve}. */
  reserve(entries: number): void {
    this.#table.reserve(entries);
  }

  /** See {@link SlotTable.scan}. */
  scan(cursor: number, visit: (slot: Slot) => boolean): number {
    return this.#table.scan(cursor, visit);
  }

  /** Returns the departing value, if anyone wants it. */
  #leave(slot: Slot): Uint8Array | undefined {
    const previous = this.cache.changes.wantsPrevious ? new Uint8Array(this.value(slot)) : undefined;
    if (!this.isLoaded(slot)) this.#countUnloaded(-1);
    this.backing?.leaving(slot);
    return previous;
  }

  #setTimes(slot: Slot, metadata: Metadata, { cause }: Origin): void {
    // A shared store has heard only of the replicated uses.
    this.times.set(slot, metadata, metadata.lastUsed + (cause === 'load' ? idleSlack(metadata.maxIdleMs) : 0));
    if (metadata.created !== 0) this.cache.mortal = true;
  }

  #countUnloaded(more: number): void {
    this.unloaded += more;
    this.cache.unloaded += more;
  }

  #countBytes(more: number): void {
    this.bytes += more;
    this.cache.bytes += more;
    this.cache.memory.bytes += more;
  }

  #reshaped(
    type: ChangeType,
    origin: Origin,
    slot: Slot,
    value: Uint8Array | undefined,
    previous: Uint8Array | undefined,
    bytesBefore: number,
  ): void {
    const { slabs } = this;
    this.#changed(
      type,
      origin,
      slot,
      slabs.key(slot),
      value,
      slabs.version(slot),
      previous,
      bytesBefore,
      slabs.footprint(slot),
    );
  }

  #changed(
    type: ChangeType,
    { cause, index, quiet, transaction }: Origin,
    slot: Slot,
    key: Uint8Array,
    value: Uint8Array | undefined,
    version: number,
    previous: Uint8Array | undefined,
    bytesBefore: number,
    bytesAfter: number,
  ): void {
    this.#countBytes(bytesAfter - bytesBefore);
    const { changes } = this.cache;
    if (!changes.wantsChanges) return;
    changes.changed({
      type,
      entries: this,
      cause,
      index,
      quiet,
      transaction,
      slot,
      key,
      value,
      version,
      previous,
      bytesBefore,
      bytesAfter,
    });
  }
}
