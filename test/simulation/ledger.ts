import { historyOf } from '../../cluster/topology/topology.ts';
import { typesOf } from '../../node/events/entry-events.ts';
import type { Origin } from '../../node/storage/change-feed.ts';
import type { SegmentEntries } from '../../node/storage/segment-entries.ts';
import type { EntryEventType } from '../../proto/listening.ts';
import { CACHE, type SimulatedGrid, type SimulatedNode } from './grid.ts';
import type { Referee } from './referee.ts';
import { nameOf } from './workload.ts';

/** A change to one key. No event stands for `lost`, which is a break in its segment's history: only a gap can. */
export interface Committed {
  readonly type: EntryEventType | 'lost';
  readonly version?: number;
  /** The name of the value that it leaves. */
  readonly value?: string;
  readonly mortal?: boolean;
}

/** Every committed change that listeners are told of, by segment and key, in order. It has to be opened before the first node boots. */
export class Ledger {
  readonly segments: readonly Map<string, Committed[]>[];
  /** The last index of each history of each segment. A primary commits first, and the rest only repeat it. */
  readonly #heads = new Map<string, number>();

  constructor(grid: SimulatedGrid, referee: Referee) {
    this.segments = Array.from({ length: grid.segments }, () => new Map());
    grid.booted.on((node) => this.#watch(node));
    referee.lost.on((segment) => {
      for (const changes of this.segments[segment].values()) changes.push({ type: 'lost' });
    });
  }

  #watch({ node }: SimulatedNode): void {
    const isNews = ({ segment }: SegmentEntries, { index }: Origin): boolean => {
      if (index === 0) return false;
      const log = `${segment} ${historyOf(node.replicator.copiesOf(CACHE)!.record.segments[segment])}`;
      if (index <= (this.#heads.get(log) ?? 0)) return false;
      this.#heads.set(log, index);
      return true;
    };
    node.memory.opened.on((cache) =>
      cache.changes.observe({
        changed: (change) => {
          const { entries, slot, key, version, value, bytesBefore } = change;
          // An expired row is purged from a shared store by way of a load that is nobody's business.
          if (!isNews(entries, change) || change.quiet) return;
          const mortal = value && entries.times.expiresAt(slot) < Infinity;
          for (const type of typesOf(change, bytesBefore > 0))
            this.#add(entries, key, { type, version, value: value && nameOf(value), mortal });
        },
        clearing: (entries, origin) => {
          if (!isNews(entries, origin)) return;
          entries.scan(0, (slot) => {
            this.#add(entries, entries.slabs.key(slot), { type: 'removed', version: entries.slabs.version(slot) });
            return true;
          });
        },
      }),
    );
  }

  #add({ segment }: SegmentEntries, key: Uint8Array, change: Committed): void {
    const [keys, name] = [this.segments[segment], Buffer.from(key).toString()];
    if (keys.has(name)) keys.get(name)!.push(change);
    else keys.set(name, [change]);
  }
}
