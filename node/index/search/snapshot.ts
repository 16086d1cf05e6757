import type { Budget } from '../../query/budget.ts';
import type { SegmentEntries } from '../../storage/segment-entries.ts';
import type { RecordVisitor, Slot } from '../../storage/slabs.ts';
import type { Docs } from '../docs.ts';
import type { Copy, Roster } from '../roster.ts';
import type { Run, RunIndex, Stamp } from '../run.ts';

/** What a search makes of a copy. In an `expiring` one, each entry's times have to be looked at. */
const Scope = { outside: 0, inside: 1, expiring: 2 } as const;

/** Documents whose visibility one step checks, and what that costs for each. */
const STRIDE = 16_384;
const CHECK_NS = 3;
const EXPIRY_CHECK_NS = 100;

/** A run as it was when the search began. */
export interface View {
  readonly run: Run;
  readonly size: number;
  readonly index: RunIndex | undefined;
  /** Whether every document is visible. */
  readonly whole: boolean;
}

/**
 * The documents that were alive at one moment, in some of the copies. Each entry of that moment has exactly one, however
 * it is written and its runs are merged later, so a search that spans many turns still meets it once. The entry that it
 * reads there is the present one, which may no longer be what the index says.
 */
export class Snapshot {
  /** The largest first, so that the rows to beat are good ones early. */
  readonly views: readonly View[];
  /** By the id of the copy. */
  readonly scope: Uint8Array;
  readonly #roster: Roster;
  readonly #copies: readonly Copy[];
  readonly #at: Stamp;
  readonly #wall: number;
  readonly #budget: Budget;
  readonly #checkNs: number;

  /** Entries that have expired by `wall` are not visible. */
  constructor(roster: Roster, segments: readonly SegmentEntries[], wall: number, budget: Budget) {
    this.#roster = roster;
    this.#copies = [...roster.copies];
    this.#at = roster.now;
    this.#wall = wall;
    this.#budget = budget;
    const cache = segments[0]?.cache;
    // The documents of ghosts are alive too, and belong to no segment.
    const all = cache?.ghosts === 0 && unexpiringIn(segments, wall) === cache.size;
    this.scope = all ? new Uint8Array(roster.copies.length).fill(Scope.inside) : scopeOf(roster, segments, wall);
    this.#checkNs = !all && this.scope.includes(Scope.expiring) ? EXPIRY_CHECK_NS : CHECK_NS;
    const runs = roster.runs.sort((a, b) => b.size - a.size);
    this.views = runs.map((run) => ({ run, size: run.size, index: run.index, whole: all && run.live === run.size }));
  }

  *visible({ run, whole }: View, docs: Docs): Generator<void, Docs> {
    if (whole) return docs;
    const kept = new Int32Array(docs.length);
    let length = 0;
    for (let from = 0; from < docs.length; from += STRIDE) {
      const to = Math.min(from + STRIDE, docs.length);
      length = this.#keepVisible(run, docs, from, to, kept, length);
      if (this.#budget.due((to - from) * this.#checkNs)) yield;
    }
    return kept.subarray(0, length);
  }

  /** Whether what the index says of the visible document is still true. */
  isUnchanged({ run }: View, doc: number): boolean {
    return this.#roster.now === this.#at || this.#roster.locations.changedAt(run.slotOf(doc)) <= this.#at;
  }

  /** Shows a visible document's entry to a metered visitor, unless it has gone. */
  visit<T>({ run }: View, doc: number, visitor: RecordVisitor<T>): T | undefined {
    return this.#visit(run.copies[doc]!, run.slotOf(doc), visitor);
  }

  /** Likewise for the entry in a slot, if some visible document stands for it. */
  visitSlot<T>(slot: Slot, visitor: RecordVisitor<T>): T | undefined {
    const copy = this.#roster.runOf(slot)?.copies[this.#roster.locations.docOf(slot)];
    if (copy === undefined || !this.scope[copy] || this.#hasExpired(copy, slot)) return undefined;
    return this.#visit(copy, slot, visitor);
  }

  #visit<T>(copy: number, slot: Slot, visitor: RecordVisitor<T>): T | undefined {
    return this.#remains(copy, slot) ? this.#budget.visit(this.#copies[copy]!.entries, slot, visitor) : undefined;
  }

  /** A slot that has been freed and taken again holds an entry that this search must not meet, or has met elsewhere. */
  #remains(copy: number, slot: Slot): boolean {
    const roster = this.#roster;
    return (roster.now === this.#at || roster.locations.bornAt(slot) <= this.#at) && !this.#copies[copy]!.cleared;
  }

  #hasExpired(copy: number, slot: Slot): boolean {
    return !this.#remains(copy, slot) || this.#copies[copy]!.entries.times.expiresAt(slot) <= this.#wall;
  }

  #keepVisible(run: Run, docs: Docs, from: number, to: number, kept: Int32Array, keptBefore: number): number {
    const { diedAt, copies } = run;
    const { scope } = this;
    const at = this.#at;
    let length = keptBefore;
    for (let i = from; i < to; i++) {
      const doc = docs[i]!;
      if (diedAt[doc]! <= at) continue;
      const standing = scope[copies[doc]!];
      if (standing === Scope.outside) continue;
      if (standing === Scope.inside || !this.#hasExpired(copies[doc]!, run.slotOf(doc))) kept[length++] = doc;
    }
    return length;
  }
}

/** The entries of those segments in which none may have expired. */
function unexpiringIn(segments: readonly SegmentEntries[], wall: number): number {
  const { mortal } = segments[0]!.cache;
  let count = 0;
  for (let i = 0; i < segments.length; i++)
    if (!mortal || segments[i]!.times.earliest > wall) count += segments[i]!.size;
  return count;
}

function scopeOf(roster: Roster, segments: readonly SegmentEntries[], wall: number): Uint8Array {
  const scope = new Uint8Array(roster.copies.length);
  for (const entries of segments) {
    const copy = roster.copyOf(entries);
    if (copy) scope[copy.id] = entries.times.earliest <= wall ? Scope.expiring : Scope.inside;
  }
  return scope;
}
