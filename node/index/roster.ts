import type { Change, Observer } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import type { Slot } from '../storage/slabs.ts';
import { Locations } from './locations.ts';
import { Run, type Stamp } from './run.ts';

const OPEN_RUN_DOCS = 32_768;
const OPEN_RUN_BYTES = 16 * 1024 * 1024;

/** One copy of a segment, from its first entry until it is cleared. Its documents then die as their slots are freed. */
export interface Copy {
  readonly id: number;
  readonly entries: SegmentEntries;
  cleared: boolean;
}

export interface RosterListener {
  /** The entry in the slot has come, changed or gone. */
  changed(slot: Slot): void;
  /** The open run has filled up, and has been sealed. */
  filled(): void;
}

/**
 * Keeps every entry of one cache on this node as exactly one living document of one run. That is all that a write
 * costs: what it wrote is read later, if it is still there, and is scanned until then.
 */
export class Roster implements Observer {
  readonly locations = new Locations();
  /** By id. */
  readonly copies: Copy[] = [];
  now: Stamp = 0;
  readonly #listener: RosterListener;
  readonly #runs = new Map<number, Run>();
  readonly #copyOf = new Map<SegmentEntries, Copy>();
  readonly #clearedIds: number[] = [];
  #open: Run | undefined;
  #nextRunId = 0;

  constructor(listener: RosterListener) {
    this.#listener = listener;
  }

  get runs(): Run[] {
    return [...this.#runs.values()];
  }

  /** The runs that no longer grow. */
  get sealed(): Run[] {
    return this.runs.filter((run) => run !== this.#open);
  }

  get nextRunId(): number {
    return this.#nextRunId;
  }

  changed({ type, entries, slot, bytesAfter }: Change): void {
    if (type === 'remove') this.freeing(slot);
    else if (type === 'put') this.#put(entries, slot, bytesAfter);
  }

  clearing(entries: SegmentEntries): void {
    const copy = this.#copyOf.get(entries);
    if (!copy) return;
    copy.cleared = true;
    this.#copyOf.delete(entries);
    this.#clearedIds.push(copy.id);
  }

  freeing(slot: Slot): void {
    this.now++;
    this.#kill(this.runOf(slot), slot);
    this.locations.free(slot);
    this.#listener.changed(slot);
  }

  has(run: Run): boolean {
    return this.#runs.has(run.id);
  }

  /** Undefined for a free slot, and perhaps for one that is about to be freed. */
  runOf(slot: Slot): Run | undefined {
    return this.#runs.get(this.locations.runIdOf(slot));
  }

  copyOf(entries: SegmentEntries): Copy | undefined {
    return this.#copyOf.get(entries);
  }

  /** Where to read the document, if its entry is as it was at `since`. */
  entriesOf(run: Run, doc: number, since: Stamp): SegmentEntries | undefined {
    if (!run.isLive(doc) || this.locations.changedAt(run.slotOf(doc)) > since) return undefined;
    const copy = this.copies[run.copies[doc]!]!;
    return copy.cleared ? undefined : copy.entries;
  }

  seal(): void {
    if (this.#open?.live === 0) this.#runs.delete(this.#open.id);
    this.#open = undefined;
  }

  /** A run that is not on the roster until `replace` puts it there. */
  draft(capacity: number): Run {
    return new Run(this.#nextRunId++, capacity);
  }

  /** `draft` has a document for every entry that the sealed `sources` held at `since`, or at least for those left. */
  replace(sources: readonly Run[], draft: Run, since: Stamp): void {
    for (let doc = 0; doc < draft.size; doc++) {
      if (this.entriesOf(draft, doc, since)) this.#place(draft, doc);
      else draft.kill(doc, 0);
    }
    for (const { id } of sources) this.#runs.delete(id);
    if (draft.live > 0) this.#runs.set(draft.id, draft);
  }

  /** Gives the entry a new document in a draft that is being read from disk, which puts that on the roster. */
  move(slot: Slot, draft: Run): void {
    const run = this.runOf(slot)!;
    const copy = run.copies[this.locations.docOf(slot)]!;
    this.now++;
    this.#kill(run, slot);
    this.#place(draft, draft.append(slot, copy));
    this.#runs.set(draft.id, draft);
  }

  #put(entries: SegmentEntries, slot: Slot, bytes: number): void {
    const run = this.runOf(slot);
    this.locations.write(slot, ++this.now);
    this.#listener.changed(slot);
    // Nothing has been read of the open run, so its document may as well stand for the new version.
    if (run !== undefined && run === this.#open) return;
    this.#kill(run, slot);
    const open = this.#open ?? this.#openRun();
    this.#place(open, open.append(slot, (this.#copyOf.get(entries) ?? this.#newCopy(entries)).id));
    open.bytes += bytes;
    if (open.size < OPEN_RUN_DOCS && open.bytes < OPEN_RUN_BYTES) return;
    this.seal();
    this.#listener.filled();
  }

  #place(run: Run, doc: number): void {
    const slot = run.slotOf(doc);
    this.locations.place(slot, run.id, doc);
    run.oldest = Math.min(run.oldest, this.locations.changedAt(slot));
  }

  #kill(run: Run | undefined, slot: Slot): void {
    if (run === undefined) return;
    run.kill(this.locations.docOf(slot), this.now);
    if (run.live === 0 && run !== this.#open) this.#runs.delete(run.id);
  }

  #openRun(): Run {
    this.#open = this.draft(16);
    this.#runs.set(this.#open.id, this.#open);
    return this.#open;
  }

  #newCopy(entries: SegmentEntries): Copy {
    // While there are ghosts, a cleared copy's id may still be on living documents.
    const id = (entries.cache.ghosts === 0 ? this.#clearedIds.pop() : undefined) ?? this.copies.length;
    const copy = { id, entries, cleared: false };
    this.copies[id] = copy;
    this.#copyOf.set(entries, copy);
    return copy;
  }
}
