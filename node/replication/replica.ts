import assert from 'node:assert/strict';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import { hasSharedStore } from '../../proto/cache-settings.ts';
import type { Monotonic } from '../../proto/clock.ts';
import { keyName } from '../../proto/key-name.ts';
import { type Cause, REBALANCE } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Journal } from './durability.ts';
import { LogIndex } from './log-index.ts';
import { Notes } from './notes.ts';
import { ResultTable } from './result-table.ts';
import { Effect, Mark, type Receipt, resultOf, type Write } from './write.ts';

/** About what a logged write costs beyond its key and value. */
const WRITE_OVERHEAD_BYTES = 256;
const MAX_HOLES = 32;
/** Two primes. The first is just under 2^20, which keeps versions below 2^53. */
const REIGNS = 1_048_573;
const BIRTH_STRIDE = 4099;
const INDEXES = 2 ** 32;

const CAUSES: Partial<Record<Effect, Cause>> = {
  [Effect.expire]: 'expiry',
  [Effect.evict]: 'eviction',
  [Effect.invalidate]: 'invalidation',
  [Effect.load]: 'load',
};

const sizeOf = ({ key, value, reply }: Write): number =>
  key.length + value.length + reply.length + WRITE_OVERHEAD_BYTES;

/**
 * One copy of one segment: its committed entries, and the log of writes that someone still needs. It outlives the
 * roles, primary or backup, that this node plays for the segment.
 */
export class Replica {
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly born: number;
  readonly entries: SegmentEntries;
  readonly results: ResultTable;
  readonly notes = new Notes();
  readonly logIndex = new LogIndex(this);
  /** Former primaries that may still be reading under a lease from this node, and until when. */
  readonly promises = new Map<MemberId, Monotonic>();
  journal: Journal | undefined;
  /** Set by the present role, to hear that a store has caught up. */
  advanced: () => void = () => {};
  /** The index of the last write applied to the entries. Every in-sync owner has the log at least this far. */
  committed = 0;
  /** How far a shared store has the log; Infinity without one. Every owner keeps the rest, to store it if promoted. */
  stored: number;
  uncommittedBytes = 0;
  unstoredBytes = 0;
  loggedBytes = 0;
  discarded = false;
  /** It counts as in sync, but has turned out to lack committed writes, as when a local store's file was deleted. */
  hollow = false;
  /** The writes after index `#base`. Those up to `#forgotten` are holes, which are closed in bulk. */
  readonly #log: (Write | undefined)[] = [];
  #base = 0;
  #forgotten = 0;

  constructor(born: number, entries: SegmentEntries) {
    const { id, definition } = entries.cache;
    this.cacheId = id;
    this.segment = entries.segment;
    this.born = born;
    this.entries = entries;
    this.results = new ResultTable(born);
    this.stored = hasSharedStore(definition) && definition.store?.mode !== 'read-only' ? 0 : Infinity;
  }

  get last(): number {
    return this.#base + this.#log.length;
  }

  /** How far this owner may say that it has the log. */
  get durable(): number {
    return this.journal === undefined ? this.last : this.journal.durable;
  }

  at(index: number): Write {
    return this.#log[index - this.#base - 1]!;
  }

  /**
   * The version that the write at this index gives its entry. An index comes round again when the segment is born
   * again or is rolled back, so the version also depends on the birth and the epoch.
   */
  versionAt(index: number): number {
    return (((this.born % REIGNS) * BIRTH_STRIDE + this.at(index).epoch) % REIGNS) * INDEXES + index;
  }

  /** The index of the write that gives this version, if it is `from` or later; otherwise 0. */
  indexOf(version: number, from: number): number {
    const index = from + ((version - from) >>> 0);
    return index <= this.last && this.versionAt(index) === version ? index : 0;
  }

  receiptAt(index: number): Receipt {
    const write = this.at(index);
    return write.effect === Effect.none || write.has(Mark.missed) ? 0 : this.versionAt(index);
  }

  /** The greatest index up to this one that is not in the middle of a group. */
  wholeThrough(index: number): number {
    let end = index;
    while (end > this.committed && this.at(end).has(Mark.continued)) end--;
    return end;
  }

  append(write: Write): void {
    this.#log.push(write);
    this.#count(sizeOf(write));
    this.journal?.appended(this.last);
  }

  truncateFrom(index: number): void {
    assert(index > this.committed, 'a committed write is never undone');
    this.journal?.truncating(index);
    this.logIndex.reset();
    for (const write of this.#log.splice(index - this.#base - 1)) this.#count(-sizeOf(write!));
  }

  /** Applies writes to the entries, where readers see them, and answers their callers. */
  commitThrough(index: number): void {
    assert(index <= this.last, 'an in-sync owner has every committed write');
    let transaction: Uint8Array | undefined;
    while (this.committed < index) {
      const write = this.at(++this.committed);
      const receipt = this.receiptAt(this.committed);
      transaction = write.has(Mark.continued) ? (transaction ?? this.#transactionOfGroup()) : undefined;
      if (write.effect !== Effect.none) this.#apply(write, receipt, transaction);
      if (write.clientId !== 0) this.results.record(write, receipt);
      this.journal?.committed(this.committed);
      this.uncommittedBytes -= sizeOf(write);
      write.respond?.(resultOf(receipt, write.reply));
      write.respond = undefined;
    }
    if (this.uncommittedBytes === 0) this.logIndex.reset();
  }

  note(name: string, content: Uint8Array): void {
    if (this.notes.set(name, content)) this.journal?.noted(name);
  }

  storedThrough(index: number): void {
    while (this.stored < index) this.unstoredBytes -= sizeOf(this.at(++this.stored));
  }

  /** Lets go of committed writes that no follower needs. */
  forgetThrough(index: number): void {
    const log = this.#log;
    while (this.#forgotten < index && this.#forgotten < this.stored) {
      this.loggedBytes -= sizeOf(this.at(++this.#forgotten));
      log[this.#forgotten - this.#base - 1] = undefined;
    }
    const holes = this.#forgotten - this.#base;
    if (holes < MAX_HOLES || holes < log.length / 2) return;
    log.splice(0, holes);
    this.#base = this.#forgotten;
  }

  /** Makes an empty replica continue from a snapshot that was begun at this index. */
  startAt(index: number): void {
    assert(this.last === 0);
    this.committed = this.#base = this.#forgotten = index;
    this.stored = Math.max(this.stored, index);
  }

  /** Frees its memory. What a local store has of it stays. */
  release(): void {
    this.discarded = true;
    this.entries.clear(REBALANCE);
  }

  discard(): void {
    this.release();
    this.journal?.erase();
  }

  #count(bytes: number): void {
    this.uncommittedBytes += bytes;
    this.loggedBytes += bytes;
    if (this.stored !== Infinity) this.unstoredBytes += bytes;
  }

  /** Only a joiner can lack the end of a group that is committed, and it has no listeners to tell. */
  #transactionOfGroup(): Uint8Array | undefined {
    let end = this.committed;
    while (end < this.last && this.at(end).has(Mark.continued)) end++;
    return this.at(end).effect === Effect.note ? this.at(end).key : undefined;
  }

  #apply(write: Write, receipt: Receipt, transaction: Uint8Array | undefined): void {
    const { entries } = this;
    const { effect, key, metadata } = write;
    const origin = {
      cause: CAUSES[effect] ?? 'write',
      index: this.committed,
      quiet: write.has(Mark.quiet),
      transaction,
    };
    if (effect === Effect.put) entries.put(key, write.value, receipt, metadata, origin);
    else if (effect === Effect.load) entries.put(key, write.value, write.version, metadata, origin);
    else if (effect === Effect.touch) entries.touch(key, metadata!.lastUsed);
    else if (effect === Effect.pin) entries.pin(key, metadata?.pinnedUntil ?? 0, origin);
    else if (effect === Effect.clear) entries.clear(origin);
    else if (effect === Effect.note) this.note(keyName(key), write.value);
    else entries.remove(key, origin);
  }
}
