import { isPerMember } from '../../../proto/cache-settings.ts';
import type { Metadata } from '../../../proto/calls/operation.ts';
import { positionOf, rangeOf } from '../../../proto/key-hash.ts';
import { keyName } from '../../../proto/key-name.ts';
import type { Primary } from '../../replication/primary.ts';
import { Effect, Mark, type Write } from '../../replication/write.ts';
import { latestDeadline } from '../../storage/lifetime.ts';
import type { Fence, SegmentChanges, StoredEntry } from '../store.ts';

// Between a segment's log and what a shared store deals in.

/**
 * Whether the store has to hear of the write. Where every member has an entry of its own, one member's view that it
 * is idle or has expired says nothing of the stored one.
 */
export function isStorable(write: Write, perMember: boolean): boolean {
  const { effect } = write;
  if (write.has(Mark.unstored)) return false;
  if (effect === Effect.put || effect === Effect.remove || effect === Effect.clear) return true;
  return !perMember && (effect === Effect.expire || effect === Effect.touch);
}

/** What the log from the last stored write through that index comes to. */
export function changesThrough(primary: Primary, through: number, clusterId: string): SegmentChanges {
  const { replica } = primary;
  const { definition } = replica.entries.cache;
  const perMember = isPerMember(definition);
  const lastWrites = new Map<string, number>();
  let clear = false;
  for (let index = replica.stored + 1; index <= through; index++) {
    const write = replica.at(index);
    if (!isStorable(write, perMember)) continue;
    if (write.effect === Effect.clear) lastWrites.clear();
    else lastWrites.set(keyName(write.key), index);
    clear ||= write.effect === Effect.clear;
  }

  const puts: SegmentChanges['puts'][number][] = [];
  const removals: Uint8Array[] = [];
  for (const index of lastWrites.values()) {
    const { effect, key, value, metadata, version } = replica.at(index);
    if (effect === Effect.remove || effect === Effect.expire) removals.push(key);
    else
      puts.push({
        key,
        value,
        version: version || replica.versionAt(index),
        hash: positionOf(key, definition),
        ...expiryOf(metadata),
      });
  }
  const { segment } = replica;
  const fence = perMember ? undefined : fenceAt(primary, through, clusterId);
  return { segment, range: rangeOf(segment, definition.segments), fence, clear, puts, removals };
}

export function metadataOf({ expiry }: StoredEntry): Metadata | undefined {
  if (expiry === undefined) return undefined;
  const { created, lifespanMs, lastUsed, maxIdleMs } = expiry;
  return { created, lifespanMs, lastUsed, maxIdleMs, pinnedUntil: 0 };
}

export function isAlive({ expiry }: StoredEntry, now: number): boolean {
  return expiry === undefined || now < expiry.expiresAt;
}

function expiryOf(metadata: Metadata | undefined): Pick<StoredEntry, 'expiry'> {
  if (metadata === undefined) return {};
  const { created, lifespanMs, lastUsed, maxIdleMs } = metadata;
  return { expiry: { created, lifespanMs, lastUsed, maxIdleMs, expiresAt: latestDeadline(metadata) } };
}

function fenceAt({ replica, epoch }: Primary, index: number, clusterId: string): Fence {
  return {
    lineage: `${clusterId}/${replica.entries.cache.definition.name}`,
    position: [replica.cacheId, epoch, index].map((part) => part.toString(16).padStart(14, '0')).join('.'),
  };
}
