import assert from 'node:assert/strict';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import type { Monotonic } from '../../proto/clock.ts';
import type { SegmentStore } from '../storage/segment-store.ts';
import { ResultTable } from './result-table.ts';
import { Effect, resultOf, type Write } from './write.ts';

/** About what a logged write costs beyond its key and value. */
const WRITE_OVERHEAD_BYTES = 256;
const MAX_HOLES = 32;
/** Two primes. The first is just under 2^20, which keeps versions below 2^53. */
const REIGNS = 1_048_573;
const BIRTH_STRIDE = 4099;

const sizeOf = (write: Write): number => write.key.length + write.value.length + WRITE_OVERHEAD_BYTES;

/**
 * One copy of one segment: its committed entries, and the log of writes that are not committed yet. It outlives the
 * roles, primary or backup, that this node plays for the segment.
 */
export class Replica {
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly born: number;
  readonly store: SegmentStore;
  readonly results: ResultTable;
  /** Former primaries that may still be reading under a lease from this node, and until when. */
  readonly promises = new Map<MemberId, Monotonic>();
  /** The index of the last write applied to the store. Every in-sync owner has the log at least this far. */
  committed = 0;
  uncommittedBytes = 0;
  loggedBytes = 0;
  discarded = false;
  /** The writes after index `#base`. Those up to `#forgotten` are holes, which are closed in bulk. */
  readonly #log: (Write | undefined)[] = [];
  #base = 0;
  #forgotten = 0;

  constructor(cacheId: CacheId, born: number, store: SegmentStore) {
    this.cacheId = cacheId;
    this.segment = store.segment;
    this.born = born;
    this.store = store;
    this.results = new ResultTable(born);
  }

  get last(): number {
    return this.#base + this.#log.length;
  }

  at(index: number): Write {
    return this.#log[index - this.#base - 1]!;
  }

  /**
   * The version that the write at this index gives its entry. An index comes round again when the segment is born
   * again or a forced recovery rolls it back, so the version also depends on the birth and the epoch.
   */
  versionAt(index: number): number {
    return (((this.born % REIGNS) * BIRTH_STRIDE + this.at(index).epoch) % REIGNS) * 2 ** 32 + index;
  }

  append(write: Write): void {
    this.#log.push(write);
    this.uncommittedBytes += sizeOf(write);
    this.loggedBytes += sizeOf(write);
  }

  truncateFrom(index: number): void {
    assert(index > this.committed, 'a committed write is never undone');
    for (const write of this.#log.splice(index - this.#base - 1)) {
      this.uncommittedBytes -= sizeOf(write!);
      this.loggedBytes -= sizeOf(write!);
    }
  }

  /** Applies writes to the store, where readers see them, and answers their callers. */
  commitThrough(index: number): void {
    assert(index <= this.last, 'an in-sync owner has every committed write');
    while (this.committed < index) {
      const write = this.at(++this.committed);
      const receipt = write.effect === Effect.none ? 0 : this.versionAt(this.committed);
      if (write.effect === Effect.put) this.store.put(write.key, write.value, receipt, 'write');
      else if (write.effect === Effect.remove) this.store.remove(write.key, 'write');
      else if (write.effect === Effect.clear) this.store.clear('write');
      if (write.clientId !== 0) this.results.record(write, receipt);
      this.uncommittedBytes -= sizeOf(write);
      write.respond?.(resultOf(receipt));
      write.respond = undefined;
    }
  }

  /** Lets go of committed writes that no follower needs. */
  forgetThrough(index: number): void {
    const log = this.#log;
    while (this.#forgotten < index) {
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
  }

  discard(): void {
    this.discarded = true;
    this.store.clear('rebalance');
  }
}
