import type { Slot } from '../storage/slabs.ts';
import type { Column } from './column.ts';
import type { Docs } from './docs.ts';
import type { Arrays } from './field-index.ts';
import type { PointIndex } from './spatial/point-index.ts';
import type { TextIndex } from './text/text-index.ts';
import { TextTotals } from './text-totals.ts';

/** Any pass over a run's arrays is then short enough for one step. */
export const MAX_RUN_DOCS = 2 ** 18;

/** A reading of the roster's count of changes. */
export type Stamp = number;

export type FieldIndex = { readonly arrays: Arrays } & (
  | { readonly kind: 'column'; readonly column: Column }
  | { readonly kind: 'text'; readonly text: TextIndex }
  | { readonly kind: 'point'; readonly points: PointIndex }
);

/** What is known of the entries of a run as they were when it was built. Its documents are then in key order. */
export interface RunIndex {
  /** Each document's type: its name or its id, whichever the entry has. */
  readonly types: Column;
  /** By the signature of the field. */
  readonly fields: ReadonlyMap<string, FieldIndex>;
  /** The documents that could not be read as their type. The fields say nothing reliable of them. */
  readonly unreadable: Docs;
}

export function liveIn(runs: readonly Run[]): number {
  return runs.reduce((sum, { live }) => sum + live, 0);
}

/**
 * A batch of entries, numbered from 0 as its documents. A document stands for one version of an entry, and dies when
 * that is replaced or removed. Only the roster's open run grows, and one that is being read from disk.
 */
export class Run {
  /** Ascending with the time when the run was begun. */
  readonly id: number;
  size = 0;
  live = 0;
  /** About how large the entries were when they came. */
  bytes = 0;
  /** None of its documents was written before this. */
  oldest: Stamp = Infinity;
  /** It is being read to make another run, or more of its index. */
  busy = false;
  slots: Int32Array;
  /** The id of each document's `Copy`. */
  copies: Int32Array;
  /** Infinity for the living. */
  diedAt: Float64Array;
  /** The vector graphs that hold all its documents. */
  readonly graphs = new Set<object>();
  #index: RunIndex | undefined;
  #totals = new Map<TextIndex, TextTotals>();

  constructor(id: number, capacity: number) {
    this.id = id;
    this.slots = new Int32Array(capacity);
    this.copies = new Int32Array(capacity);
    this.diedAt = new Float64Array(capacity);
  }

  /** Undefined until the run is indexed. It is replaced whole, so a search can hold on to it. */
  get index(): RunIndex | undefined {
    return this.#index;
  }

  set index(index: RunIndex | undefined) {
    const texts = [...(index?.fields.values() ?? [])].flatMap((field) => (field.kind === 'text' ? [field.text] : []));
    this.#totals = new Map(texts.map((text) => [text, this.#totals.get(text) ?? new TextTotals(text, this)]));
    this.#index = index;
  }

  get liveBytes(): number {
    return this.size === 0 ? 0 : (this.bytes * this.live) / this.size;
  }

  totalsOf(text: TextIndex): TextTotals | undefined {
    return this.#totals.get(text);
  }

  slotOf(doc: number): Slot {
    return this.slots[doc] as Slot;
  }

  isLive(doc: number): boolean {
    return this.diedAt[doc] === Infinity;
  }

  /** Returns the new document. */
  append(slot: Slot, copy: number): number {
    if (this.size === this.slots.length) this.#grow();
    this.slots[this.size] = slot;
    this.copies[this.size] = copy;
    this.diedAt[this.size] = Infinity;
    this.live++;
    return this.size++;
  }

  kill(doc: number, at: Stamp): void {
    this.diedAt[doc] = at;
    this.live--;
    for (const totals of this.#totals.values()) totals.count(doc, -1);
  }

  #grow(): void {
    const { slots, copies, diedAt } = new Run(this.id, 2 * this.size + 1);
    slots.set(this.slots);
    copies.set(this.copies);
    diedAt.set(this.diedAt);
    Object.assign(this, { slots, copies, diedAt });
  }
}
