import { isWritten } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Mark, Write } from '../replication/write.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';

/** Why an entry cannot be evicted just now. It is `locked` by an uncommitted write, a transaction, or a store that is behind. */
export type Obstacle = 'pinned' | 'locked' | 'vetoed';

/** With a local store, each owner evicts for itself: the value leaves memory and the store keeps it. */
export function unload(entries: SegmentEntries, slot: Slot, now: number, quiet: boolean): Obstacle | undefined {
  if (entries.times.pinnedUntil(slot) > now) return 'pinned';
  if (!entries.slabs.isSaved(slot) && entries.backing!.congested) return 'locked';
  if (isVetoed(entries, slot, 'unload', quiet)) return 'vetoed';
  entries.cache.counters.evictions++;
  entries.unload(slot, { cause: 'eviction', index: 0, quiet });
  return undefined;
}

/** Without one, the primary drops every copy through the log. Returns the write, which the caller must order at once. */
export function evictionOf({ replica, locks }: Primary, slot: Slot, now: number, quiet: boolean): Write | Obstacle {
  const { entries } = replica;
  const key = entries.slabs.key(slot);
  if (isWritten(replica, key) || locks?.isLocked(key)) return 'locked';
  if (entries.times.pinnedUntil(slot) > now) return 'pinned';
  if (isVetoed(entries, slot, 'remove', quiet)) return 'vetoed';
  entries.cache.counters.evictions++;
  const write = new Write(Effect.evict, Buffer.from(key));
  if (quiet) write.marks = Mark.quiet;
  return write;
}

function isVetoed(entries: SegmentEntries, slot: Slot, type: 'unload' | 'remove', quiet: boolean): boolean {
  const { changes } = entries.cache;
  if (!changes.wantsIntents) return false;
  const [key, previous] = [entries.slabs.key(slot), entries.slabs.value(slot)];
  return changes.intended({ type, cause: 'eviction', entries, quiet, key, value: undefined, previous }) !== undefined;
}
