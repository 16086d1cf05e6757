import type { Memory } from '../storage/memory.ts';
import type { Slot } from '../storage/slabs.ts';
import type { Ledger } from './ledger.ts';
import { type Region, SLACK, type Verdict } from './region.ts';

/** Keeps all of a node's entries within `maxMemory`, at the cost of the regions that may evict, the largest first. */
export class MemoryLimit {
  readonly maxBytes: number;
  readonly #memory: Memory;
  readonly #ledger: Ledger;
  #yielding: Region[] = [];
  #stalled: Region[] = [];
  #sorted = false;
  #awaitedBytes = 0;

  constructor(maxBytes: number, memory: Memory, ledger: Ledger) {
    this.maxBytes = maxBytes;
    this.#memory = memory;
    this.#ledger = ledger;
  }

  /** Negative while the node is over its limit. */
  get free(): number {
    return this.maxBytes - this.#memory.bytes - this.#ledger.bytes - this.#stalledBytes;
  }

  /** The part of `free` that depends on uncommitted evictions. */
  get leavingBytes(): number {
    return this.#ledger.leavingBytes - this.#stalledBytes;
  }

  /** What is free, or could be freed. */
  get attainable(): number {
    return this.#yielding.reduce((sum, { exhausted, usage }) => sum + (exhausted ? 0 : usage.bytes), this.free);
  }

  setRegions(regions: readonly Region[]): void {
    this.#yielding = regions.filter(({ line }) => line !== undefined);
    this.#sorted = false;
  }

  noteStalls(): void {
    this.#stalled = this.#yielding.filter(({ stalled }) => stalled);
  }

  makeRoom(bytes: number, spared: Slot): Verdict {
    // Where the node is over its limit already, a put need only leave it no worse.
    const goal = Math.min(bytes, this.free + bytes);
    if (this.free >= goal) return 'room';
    for (const region of this.#largestFirst()) {
      // With a local store the keys stay, so a region frees less than it gives up.
      let verdict: Verdict = 'room';
      while (verdict === 'room' && this.free < goal && region.usage.bytes > 0) {
        verdict = region.giveUp(goal - this.free, spared);
      }
      if (this.free >= goal) return 'room';
      if (verdict === 'credit') return bytes - this.free > SLACK * this.maxBytes ? 'owed' : 'credit';
      if (verdict === 'busy' || verdict === 'owed') return verdict;
      if (region.busy) return 'busy';
    }
    return 'none';
  }

  /** See {@link Region.await}. */
  await(bytes: number): void {
    this.#awaitedBytes = Math.max(
      bytes,
      this.#awaitedBytes,
      Math.min(this.#awaitedBytes + bytes, SLACK * this.maxBytes),
    );
  }

  forgetWaiters(): void {
    this.#awaitedBytes = 0;
  }

  enforce(): void {
    this.#sorted = false;
    if (this.free >= this.#awaitedBytes) return;
    let asked = 0;
    const excess = (): number => this.#awaitedBytes - this.free - asked;
    for (const region of this.#largestFirst()) {
      const { usage } = region;
      for (let before = Infinity; excess() > 0 && usage.bytes < before && !region.exhausted; ) {
        before = usage.bytes;
        region.enforce(Math.max(0, usage.bytes - excess()));
      }
      if (excess() <= 0 || (usage.bytes > 0 && region.busy)) return;
      if (region.target && !region.exhausted) asked += Math.max(0, usage.bytes - region.target.bytes);
    }
  }

  /** What evictions would free if they were not held up behind a failing store. */
  get #stalledBytes(): number {
    let bytes = 0;
    for (let at = 0; at < this.#stalled.length; at++) bytes += this.#stalled[at]!.usage.leavingBytes;
    return bytes;
  }

  /** Those that are stalled come last, so that one store's outage does not hold up the writes to every cache. */
  #largestFirst(): readonly Region[] {
    if (!this.#sorted)
      this.#yielding.sort((a, b) => Number(a.stalled) - Number(b.stalled) || b.usage.bytes - a.usage.bytes);
    this.#sorted = true;
    return this.#yielding;
  }
}
