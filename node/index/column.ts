import { Pace } from '../query/results/pace.ts';
import { TupleWriter } from '../query/results/tuples.ts';
import { Value } from '../query/value.ts';
import { ColumnValues } from './column-values.ts';
import { Dictionary, type DictionaryArrays } from './dictionary.ts';
import { advance, type Docs, union } from './docs.ts';
import type { FieldBuilder } from './field-index.ts';
import { IntList } from './int-list.ts';
import { TermTable } from './term-table.ts';

/** Values that one step of building moves. */
const STRIDE = 50_000;

/** A value's term is its tuple, so ordinals are in the order of the values, with null last. */
export type ColumnArrays = DictionaryArrays & {
  /** The documents with ordinal n are `postings[postingStarts[n], postingStarts[n + 1])`. */
  readonly postings: Int32Array;
  readonly postingStarts: Int32Array;
  /** By document, with -1 for one of another type. Empty if the field is repeated. */
  readonly ordinals: Int32Array;
  /** The documents with a value that only stands in for null. */
  readonly implied: Docs;
};

/** Stretches of ordinals, as ascending pairs of the first one and the one after the last. */
export type Spans = Int32Array;

export function termOf(value: Value): Uint8Array {
  const tuple = new TupleWriter();
  tuple.value(value);
  return tuple.toBytes();
}

const NULL_TERM = termOf(new Value());

/** One field's values in one run: by value, to find documents, and by document, to filter and sort them. */
export class Column {
  readonly arrays: ColumnArrays;
  readonly dictionary: Dictionary;
  /** The ordinal of null, or past the last one if there is no null. */
  readonly nullOrdinal: number;
  #values: ColumnValues | undefined;

  constructor(arrays: ColumnArrays) {
    this.arrays = arrays;
    this.dictionary = new Dictionary(arrays);
    this.nullOrdinal = this.dictionary.from(NULL_TERM);
  }

  get isSingleValued(): boolean {
    return this.arrays.ordinals.length > 0;
  }

  /** Only if it is single-valued. */
  get values(): ColumnValues {
    this.#values ??= new ColumnValues(this.arrays.ordinals, this.dictionary, this.nullOrdinal);
    return this.#values;
  }

  /** A document counts once for each of its different values. */
  count(spans: Spans): number {
    const starts = this.arrays.postingStarts;
    let count = 0;
    for (let i = 0; i < spans.length; i += 2) count += starts[spans[i + 1]!]! - starts[spans[i]!]!;
    return count;
  }

  docsIn(spans: Spans, size: number): Docs {
    const { postings, postingStarts } = this.arrays;
    const lists: Int32Array[] = [];
    for (let i = 0; i < spans.length; i += 2) {
      lists.push(postings.subarray(postingStarts[spans[i]!], postingStarts[spans[i + 1]!]));
    }
    return lists.length === 1 && spans[1] === spans[0]! + 1 ? lists[0]! : union(lists, size);
  }

  /** Those of the documents whose single value is in the spans. */
  keep(docs: Docs, spans: Spans): Docs {
    const { ordinals } = this.arrays;
    const [first, end] = [spans[0] ?? 0, spans.at(-1) ?? 0];
    const kept = new Int32Array(docs.length);
    let length = 0;
    for (let i = 0; i < docs.length; i++) {
      const ordinal = ordinals[docs[i]!]!;
      if (ordinal < first || ordinal >= end) continue;
      if (spans.length === 2 || advance(spans, 0, ordinal + 1) % 2 === 1) kept[length++] = docs[i]!;
    }
    return kept.subarray(0, length);
  }
}

export class ColumnBuilder implements FieldBuilder<ColumnArrays> {
  readonly #repeated: boolean;
  readonly #terms: TermTable;
  readonly #tuple = new TupleWriter();
  readonly #docs = new IntList();
  readonly #ids = new IntList();
  /** By id, the last document that had the term. */
  readonly #lastDocs = new IntList();
  readonly #implied = new IntList();

  constructor(repeated: boolean, seed: number) {
    this.#repeated = repeated;
    this.#terms = new TermTable(seed);
  }

  add(doc: number, value: Value): void {
    const tuple = this.#tuple;
    const implied = this.#implied;
    tuple.length = 0;
    tuple.value(value);
    const id = this.#terms.intern(tuple.buffer, 0, tuple.length);
    if (value.implied && implied.items[implied.length - 1] !== doc) implied.push(doc);
    if (id === this.#lastDocs.length) this.#lastDocs.push(doc);
    else if (this.#lastDocs.items[id] === doc) return;
    this.#lastDocs.items[id] = doc;
    this.#docs.push(doc);
    this.#ids.push(id);
  }

  *finish(size: number): Generator<void, ColumnArrays> {
    const { dictionary, ordinals: ordinalOfId } = yield* this.#terms.sort();
    const { length, items: docs } = this.#docs;
    const ids = this.#ids.items;
    const pace = new Pace();
    // Shifted by one, so that each count becomes its ordinal's write position, and that in turn the next one's start.
    const starts = new Int32Array(ordinalOfId.length + 2);
    for (let from = 0; from < length; from += STRIDE) {
      const to = Math.min(from + STRIDE, length);
      for (let i = from; i < to; i++) starts[ordinalOfId[ids[i]!]! + 2]!++;
      if (pace.due((to - from) / 10)) yield;
    }
    for (let i = 2; i < starts.length; i++) starts[i]! += starts[i - 1]!;
    const postings = new Int32Array(length);
    const ordinals = new Int32Array(this.#repeated ? 0 : size).fill(-1);
    for (let from = 0; from < length; from += STRIDE) {
      const to = Math.min(from + STRIDE, length);
      for (let i = from; i < to; i++) {
        const ordinal = ordinalOfId[ids[i]!]!;
        postings[starts[ordinal + 1]!++] = docs[i]!;
        if (!this.#repeated) ordinals[docs[i]!] = ordinal;
      }
      if (pace.due((to - from) / 4)) yield;
    }
    const postingStarts = starts.subarray(0, -1);
    return { ...dictionary, postings, postingStarts, ordinals, implied: this.#implied.toArray() };
  }
}
