import { limits } from '../../../proto/limits.ts';
import { Pace } from './pace.ts';
import { resultTooLarge, type TupleReader, type TupleWriter } from './tuples.ts';

const LENGTH_BYTES = 4;
/** Steps charged for moving one row through the heap. */
const SIFT_STEPS = 8;
/** Enough for a row's sort values and key. Sending less than the whole row can only lower the cutoff, which is safe. */
const SENT_CUTOFF_BYTES = 256 * 1024;

/**
 * Keeps the first rows in tuple order, whatever order they come in: as many as are wanted and fit the byte limit.
 * Running out of bytes is no error until the end, since smaller rows may yet take the places of the large ones.
 */
export class TopRows {
  readonly #wanted: number;
  readonly #after: string | undefined;
  /** A binary heap with the last row on top. */
  readonly #heap: string[] = [];
  #bytes = 0;
  /** The first row dropped from the heap, which holds every wanted row before it. */
  #cutoff: string | undefined;
  /** How many rows there are, kept or not. */
  #total = 0;

  /** For `after`, see `Page`. */
  constructor(wanted: number, after?: string) {
    this.#wanted = wanted;
    this.#after = after;
  }

  get total(): number {
    return this.#total;
  }

  /** The owner of a row counts it, and goes on to `add` it unless it is ruled out. */
  count(rows: number): void {
    this.#total += rows;
  }

  /** Whether the row with these sort values and key belongs to an earlier page of a stream. */
  hasPassed(beginning: TupleWriter): boolean {
    return this.#after !== undefined && this.#after !== '' && beginning.compareWith(this.#after) <= 0;
  }

  /** Whether no row that begins like this can be kept. */
  rulesOut(beginning: TupleWriter): boolean {
    if (this.#wanted === 0) return true;
    const bound = this.#heap.length === this.#wanted ? this.#heap[0] : this.#cutoff;
    return bound !== undefined && beginning.compareWith(bound) > 0;
  }

  add(row: string): void {
    if (this.#cutoff !== undefined && row >= this.#cutoff) return;
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && heap[(at - 1) >>> 1]! < row; at = (at - 1) >>> 1) heap[at] = heap[(at - 1) >>> 1]!;
    heap[at] = row;
    this.#bytes += LENGTH_BYTES + row.length;
    while (heap.length > this.#wanted || this.#bytes > limits.queryResultBytes) this.#cutoff = this.#pop();
  }

  *write(out: TupleWriter): Generator<void, void> {
    const pace = new Pace();
    out.number(this.#total);
    out.text(this.#outOfBytes ? this.#cutoff!.slice(0, SENT_CUTOFF_BYTES) : '');
    for (const row of this.#heap) {
      out.text(row);
      if (pace.due(1, row.length)) yield;
    }
  }

  *merge(partial: TupleReader): Generator<void, void> {
    const pace = new Pace();
    this.#total += partial.number();
    // A node that ran out of bytes says where, since it has told nothing of its rows from there on.
    const cutoff = partial.text();
    if (cutoff !== '' && (this.#cutoff === undefined || cutoff < this.#cutoff)) {
      this.#cutoff = cutoff;
      while (this.#heap.length > 0 && this.#heap[0]! >= cutoff) if (pace.due(SIFT_STEPS, this.#pop().length)) yield;
    }
    while (!partial.done) {
      const row = partial.text();
      this.add(row);
      if (pace.due(SIFT_STEPS, row.length)) yield;
    }
  }

  /** Takes out the rows from `offset` on, in order. */
  *drain(offset: number): Generator<void, string[]> {
    if (this.#outOfBytes && (this.#after === undefined || this.#heap.length === 0)) throw resultTooLarge();
    const pace = new Pace();
    const rows: string[] = [];
    while (this.#heap.length > offset) {
      rows.push(this.#pop());
      if (pace.due(SIFT_STEPS)) yield;
    }
    return rows.reverse();
  }

  get #outOfBytes(): boolean {
    return this.#heap.length < Math.min(this.#total, this.#wanted);
  }

  #pop(): string {
    const heap = this.#heap;
    const top = heap[0]!;
    const moved = heap.pop()!;
    this.#bytes -= LENGTH_BYTES + top.length;
    if (heap.length === 0) return top;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1]! > heap[child]!) child++;
      if (heap[child]! <= moved) break;
      heap[at] = heap[child]!;
      at = child;
    }
    heap[at] = moved;
    return top;
  }
}
