import type { MemberId } from '../../cluster/member.ts';
import { isOwner } from '../../cluster/topology/topology.ts';
import { type CacheDefinition, hasLocalStore, hasSharedStore, isPerMember } from '../../proto/cache-settings.ts';
import { type ByteEvent, type EntryEventType, sizeOf } from '../../proto/listening.ts';
import { shownId } from '../../proto/transactions/step.ts';
import type { Copies } from '../replication/copies.ts';
import type { Cause, Change, Intent } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';

/** A segment is cleared in one step, so its events have to be made in one too. Past these, a gap stands for them. */
const MAX_CLEARED_ENTRIES = 512;
const MAX_CLEARED_BYTES = 1024 * 1024;

const REMOVALS: Partial<Record<Cause, EntryEventType>> = {
  expiry: 'expired',
  eviction: 'evicted',
  invalidation: 'invalidated',
};

/** What listeners call a change. `existed` says whether there was an entry before it. */
export function typesOf({ type, cause, entries }: Change | Intent, existed: boolean): EntryEventType[] {
  const passivates = entries.cache.definition.store?.mode === 'passivation';
  switch (type) {
    case 'put':
      return cause === 'load' ? ['loaded'] : [existed ? 'modified' : 'created'];
    case 'remove':
      return [REMOVALS[cause] ?? 'removed'];
    case 'unload':
      return passivates ? ['passivated', 'evicted'] : ['evicted'];
    case 'reload':
      return passivates ? ['activated', 'loaded'] : ['loaded'];
    case 'visit':
      return ['visited'];
    case 'pin':
      return [];
  }
}

/** The event that a change gives under that name. The key and the values are views. */
export function eventOf(change: Change, type: EntryEventType, withValue: boolean, withPrevious: boolean): ByteEvent {
  const { entries, key, version, transaction } = change;
  return {
    type,
    segment: entries.segment,
    key,
    value: withValue ? change.value : undefined,
    previous: withPrevious ? change.previous : undefined,
    version,
    initial: false,
    transaction: transaction && shownId(transaction),
  };
}

/** Whether such an event has a place in its segment's log, so that every owner has it. */
export function isLogged(type: EntryEventType, definition: CacheDefinition): boolean {
  if (type === 'loaded' || type === 'evicted') return !hasLocalStore(definition);
  return type !== 'visited' && type !== 'activated' && type !== 'passivated';
}

/** An event about the entry in a slot, without values. The key is a view. */
export function eventAt({ slabs, segment }: SegmentEntries, slot: Slot, type: EntryEventType): ByteEvent {
  const [key, version] = [slabs.key(slot), slabs.version(slot)];
  return { type, segment, key, value: undefined, previous: undefined, version, initial: false };
}

/** What clearing the segment removes, or undefined if that is too much to tell, or may be more than is in memory. */
export function removalsOf(entries: SegmentEntries, withValues: boolean): ByteEvent[] | undefined {
  if (entries.size > MAX_CLEARED_ENTRIES || hasSharedStore(entries.cache.definition)) return undefined;
  const events: ByteEvent[] = [];
  let bytes = 0;
  entries.scan(0, (slot) => {
    const previous = withValues ? entries.value(slot) : undefined;
    const event = copyOf({ ...eventAt(entries, slot, 'removed'), previous });
    events.push(event);
    bytes += sizeOf(event);
    return bytes <= MAX_CLEARED_BYTES;
  });
  return events.length === entries.size ? events : undefined;
}

export function copyOf(event: ByteEvent): ByteEvent {
  const { key, value, previous } = event;
  return {
    ...event,
    key: Buffer.from(key),
    value: value && Buffer.from(value),
    previous: previous && Buffer.from(previous),
  };
}

/** A joiner does not count: it replays the log over a snapshot of mixed ages, so its changes are not what happened. */
export function isInSync({ record }: Copies, segment: number, self: MemberId): boolean {
  return isPerMember(record.definition) || isOwner(record.segments[segment]!, self);
}

export function primaryOf({ record }: Pick<Copies, 'record'>, segment: number, self: MemberId): MemberId {
  return isPerMember(record.definition) ? self : record.segments[segment]!.primary;
}
