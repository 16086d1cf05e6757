import { NotAppliedError } from '../../proto/errors.ts';
import { type ByteEvent, type EntryEventType, gapIn, type Notice, type Preview } from '../../proto/listening.ts';
import type { Change, Intent, Observer, Origin } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';
import { copyOf, eventAt, eventOf, removalsOf, typesOf } from './entry-events.ts';
import type { Selection } from './selection.ts';

/** What a listener wants of this node's own copies. */
export interface LocalInterest {
  readonly events: readonly EntryEventType[];
  readonly selection: Selection;
  covers(segment: number): boolean;
}

/** Gives `hear` each event, with bytes of its own, in the middle of the change. The selection is left to it. */
export function afterChanges(
  { events, selection, covers }: LocalInterest,
  hear: (notice: Notice, entries: SegmentEntries) => void,
): Observer {
  const withValues = selection.needs !== 'key';
  const wantsPrevious = selection.needs === 'all';
  return {
    wantsPrevious,
    changed(change: Change): void {
      const { entries, quiet, bytesBefore } = change;
      if (quiet || !covers(entries.segment)) return;
      for (const type of typesOf(change, bytesBefore > 0)) {
        if (!events.includes(type)) continue;
        hear(copyOf(eventOf(change, type, withValues, wantsPrevious)), entries);
      }
    },
    clearing(entries: SegmentEntries, { quiet }: Origin): void {
      if (quiet || !events.includes('removed') || !covers(entries.segment)) return;
      const removals = removalsOf(entries, wantsPrevious) ?? [gapIn([entries.segment], 'cleared')];
      for (const notice of removals) hear(notice, entries);
    },
    visited(entries: SegmentEntries, slot: Slot, quiet: boolean): void {
      if (quiet || !events.includes('visited') || !covers(entries.segment)) return;
      hear(
        copyOf({ ...eventAt(entries, slot, 'visited'), value: withValues ? entries.value(slot) : undefined }),
        entries,
      );
    },
  };
}

export function previewOf({ events, selection, covers }: LocalInterest): Preview {
  return (event) => (events.includes(event.type) && covers(event.segment) ? selection.apply(copyOf(event)) : undefined);
}

/** `vet` returns why the change must not be made, if it must not. */
export function beforeChanges(
  { events, selection, covers }: LocalInterest,
  vet: (event: ByteEvent) => string | undefined,
): Observer {
  return {
    intended(intent: Intent): NotAppliedError | undefined {
      const { entries, quiet, key, value, previous } = intent;
      const { segment } = entries;
      if (quiet || !covers(segment)) return undefined;
      for (const type of typesOf(intent, previous !== undefined)) {
        if (!events.includes(type)) continue;
        const event = selection.apply({ type, segment, key, value, previous, version: 0, initial: false });
        const objection = event && (event.type === 'gap' ? 'its filter or converter failed.' : vet(event));
        if (objection === undefined) continue;
        return new NotAppliedError(`A listener on '${entries.cache.definition.name}' vetoed the change: ${objection}`);
      }
      return undefined;
    },
  };
}
