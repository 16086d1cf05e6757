import { isWritten, latest } from '../replication/latest.ts';
import type { Replica } from '../replication/replica.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { footprint, type Slot } from '../storage/slabs.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { BoundedCache } from './bounded-cache.ts';
import type { Region } from './region.ts';
import type { Amount } from './usage.ts';

/** What an entry adds to its region, and to the node's memory. They differ where its key was there without its value. */
export interface Growth extends Amount {
  readonly region: Region;
  readonly memory: number;
  /** The key's present slot, or `NO_SLOT`. */
  readonly slot: Slot;
}

/** For an entry of this footprint, which follows the uncommitted writes of `log`. Undefined if it adds nothing. */
export function growthOf(
  cache: BoundedCache,
  entries: SegmentEntries,
  log: Replica | undefined,
  key: Uint8Array,
  bytes: number,
): Growth | undefined {
  const slot = entries.find(key);
  let held = slot === NO_SLOT ? 0 : entries.slabs.footprint(slot);
  let counted = held > 0 && entries.isLoaded(slot) ? held : 0;
  if (log !== undefined && isWritten(log, key)) {
    const entry = latest(log, key);
    // A pin or a touch in the log leaves the entry as it is.
    if (entry === undefined) held = counted = 0;
    else if (slot === NO_SLOT || entry.version !== entries.slabs.version(slot)) {
      held = counted = footprint(key.length, entry.value().length, entry.metadata !== undefined);
    }
  }
  if (bytes <= counted) return undefined;
  const count = counted === 0 ? 1 : 0;
  return { region: cache.regionOf(key), slot, count, bytes: bytes - counted, memory: Math.max(0, bytes - held) };
}
