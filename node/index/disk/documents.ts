import { crc32 } from 'node:zlib';
import { WireReader } from '../../../proto/wire/reader.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import { Budget } from '../../query/budget.ts';
import type { Slicer } from '../../slicer.ts';
import type { SegmentEntries } from '../../storage/segment-entries.ts';
import type { RecordVisitor, Slot } from '../../storage/slabs.ts';
import { NO_SLOT } from '../../storage/slot-table.ts';
import type { Roster } from '../roster.ts';
import type { Run, Stamp } from '../run.ts';

// On disk, a document names the write that it was made from: a segment, a key, a version and the value's checksum.
// So nothing need be written when it dies, and the index need not be in step with the store.
//
// The version depends on the segment's birth and the primary's epoch, so a write that a crash took back does not share
// one with its successor. But those are folded into 20 bits, and a data folder that is put back to an earlier state
// gives out the same ones again. The checksum covers both cases, and a value that has rotted in the store.

/** In place of a segment, which is otherwise counted from 1. Nothing follows it. */
const DEAD = 0;

/** Nanoseconds for a byte of an entry, and for a document. */
const CHECKSUM_WEIGHT = 1;
const DOCUMENT_NS = 500;

const checksumOfValue: RecordVisitor<number> = (page, _, valueStart, valueEnd) =>
  crc32(page.subarray(valueStart, valueEnd));

/** The documents of a run that was on the roster at `since`, a step's worth at a time. */
export async function* encodeDocuments(
  roster: Roster,
  run: Run,
  since: Stamp,
  slicer: Slicer,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  const [wire, budget] = [new WireWriter(), new Budget(CHECKSUM_WEIGHT)];
  const checksum = budget.metered(checksumOfValue);
  let doc = 0;
  // biome-ignore lint/correctness/useYield: it is one step.
  function* batch(): Generator<void, Uint8Array> {
    for (; doc < run.size && !budget.due(DOCUMENT_NS); doc++) {
      const entries = roster.entriesOf(run, doc, since);
      wire.varint(entries ? entries.segment + 1 : DEAD);
      if (!entries) continue;
      const slot = run.slotOf(doc);
      wire.bytes(entries.slabs.key(slot));
      wire.varint(entries.slabs.version(slot));
      wire.varint(budget.visit(entries, slot, checksum));
    }
    return wire.take();
  }
  while (doc < run.size) yield await slicer.run(batch(), signal);
}

/** Appends the saved documents to the run. One lives if its write is here, and is in no indexed run yet. */
export function* claimEntries(roster: Roster, run: Run, batch: Uint8Array): Generator<void, void> {
  const segments = new Map<number, SegmentEntries>();
  for (const { entries, cleared } of roster.copies) if (!cleared) segments.set(entries.segment, entries);
  const budget = new Budget(CHECKSUM_WEIGHT);
  const checksum = budget.metered(checksumOfValue);
  const match = (entries: SegmentEntries | undefined, key: Uint8Array, version: number, sum: number): Slot => {
    const slot = entries?.find(key) ?? NO_SLOT;
    if (!entries || slot === NO_SLOT || entries.slabs.version(slot) !== version) return NO_SLOT;
    return !roster.runOf(slot)!.index && budget.visit(entries, slot, checksum) === sum ? slot : NO_SLOT;
  };
  for (const wire = new WireReader(batch); !wire.done; ) {
    const segment = wire.varint();
    const slot =
      segment === DEAD ? NO_SLOT : match(segments.get(segment - 1), wire.bytes(), wire.varint(), wire.varint());
    if (slot === NO_SLOT) run.kill(run.append(0 as Slot, 0), 0);
    else roster.move(slot, run);
    if (budget.due(DOCUMENT_NS)) yield;
  }
}
