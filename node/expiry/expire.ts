import type { Clock } from '../../proto/clock.ts';
import { type Entry, latest } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';

/**
 * The key's entry as of the end of the log, unless it has expired. If it has, its removal is ordered here: only the
 * primary's clock decides, and a successor with a slower one cannot bring the entry back.
 */
export function current(primary: Primary, key: Uint8Array, clock: Clock): Entry | undefined {
  const entry = latest(primary.replica, key);
  if (entry === undefined || entry.expiresAt === Infinity || clock.wall() < entry.expiresAt) return entry;
  primary.replica.entries.cache.counters.expirations++;
  primary.order(new Write(Effect.expire, key));
  return undefined;
}
