import type { Replica } from '../replication/replica.ts';
import { Effect } from '../replication/write.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Amount, Usage } from './usage.ts';

/** What an uncommitted write will do to its region, and to the node's memory. All are negative for an eviction. */
interface Claim extends Amount {
  readonly replica: Replica;
  readonly index: number;
  readonly usage: Usage;
  readonly memory: number;
}

/** Counts the puts and evictions that this node's primaries have ordered and not yet committed. */
export class Ledger {
  /** What they will add to the node's memory, all told; and what the evictions among them will free. */
  bytes = 0;
  leavingBytes = 0;
  /** In the order of the segment's log. */
  readonly #claims = new WeakMap<SegmentEntries, Claim[]>();
  #latest: Claim | undefined;

  /** For the write that the replica's primary orders next. */
  claim(replica: Replica, usage: Usage, count: number, bytes: number, memory: number): void {
    const claim = { replica, index: replica.last + 1, usage, count, bytes, memory };
    const claims = this.#claims.get(replica.entries);
    if (claims === undefined) this.#claims.set(replica.entries, [claim]);
    else claims.push(claim);
    this.#count(claim, 1);
    this.#latest = memory < 0 ? undefined : claim;
  }

  /** A put that was admitted may yet have been vetoed. This has to be called before the figures are next used. */
  confirm(): void {
    const claim = this.#latest;
    if (claim === undefined) return;
    const { replica, index } = claim;
    const effect = index > replica.committed && index <= replica.last ? replica.at(index).effect : Effect.none;
    if (effect !== Effect.put && effect !== Effect.load) this.#count(this.#claims.get(replica.entries)!.pop()!, -1);
    this.#latest = undefined;
  }

  /** Ends the claims up to that index: they are committed, or their fate is another primary's business. */
  settle(entries: SegmentEntries, index: number): void {
    const claims = this.#claims.get(entries);
    while (claims !== undefined && claims.length > 0 && claims[0]!.index <= index) {
      const claim = claims.shift()!;
      this.#count(claim, -1);
      if (claim === this.#latest) this.#latest = undefined;
    }
  }

  /** The segment's usage has been reset by a clear, which the remaining claims come after. */
  reapply(entries: SegmentEntries): void {
    for (const { usage, count, bytes } of this.#claims.get(entries) ?? []) usage.add(entries.segment, count, bytes);
  }

  #count({ replica, usage, count, bytes, memory }: Claim, sign: number): void {
    usage.add(replica.segment, sign * count, sign * bytes);
    this.bytes += sign * memory;
    if (memory < 0) {
      this.leavingBytes -= sign * memory;
      usage.leavingCount -= sign * count;
      usage.leavingBytes -= sign * bytes;
    } else {
      usage.incomingCount += sign * count;
      usage.incomingBytes += sign * bytes;
    }
  }
}
