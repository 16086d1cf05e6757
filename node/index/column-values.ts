import type { FieldValues, Numbering } from '../query/results/group-feed.ts';
import { TupleReader } from '../query/results/tuples.ts';
import { plainNumberOf, Value } from '../query/value.ts';
import type { Dictionary } from './dictionary.ts';

const RECENT_ORDINALS = 1024;

/** A column that is not repeated, read by document. */
export class ColumnValues implements FieldValues {
  /** The bytes in the longest of its terms. */
  readonly longest: number;
  readonly mayBeNull: boolean;
  readonly #ordinals: Int32Array;
  readonly #nullOrdinal: number;
  readonly #starts: Int32Array;
  readonly #terms: TupleReader;
  readonly #value = new Value();
  /** By ordinal, the plain numbers that have been decoded so far, and NaN for the rest. */
  #numbers: Float64Array | undefined;

  constructor(ordinals: Int32Array, { bytes, starts, size }: Dictionary, nullOrdinal: number) {
    this.#ordinals = ordinals;
    this.#nullOrdinal = nullOrdinal;
    this.mayBeNull = nullOrdinal < size;
    this.#starts = starts;
    this.#terms = new TupleReader(bytes);
    let longest = 0;
    for (let ordinal = 0; ordinal < size; ordinal++)
      longest = Math.max(longest, starts[ordinal + 1]! - starts[ordinal]!);
    this.longest = longest;
  }

  isNull(doc: number): boolean {
    return this.#ordinals[doc] === this.#nullOrdinal;
  }

  read(doc: number, into: Value): void {
    this.#terms.position = this.#starts[this.#ordinals[doc]!]!;
    this.#terms.value(into);
  }

  readNumbers(docs: Int32Array, count: number, into: Float64Array): void {
    this.#numbers ??= new Float64Array(this.#starts.length - 1).fill(Number.NaN);
    const [numbers, ordinals] = [this.#numbers, this.#ordinals];
    for (let i = 0; i < count; i++) {
      const ordinal = ordinals[docs[i]!]!;
      if (Number.isNaN(numbers[ordinal]!)) {
        this.read(docs[i]!, this.#value);
        numbers[ordinal] = plainNumberOf(this.#value);
      }
      into[i] = numbers[ordinal]!;
    }
  }

  numbering(numberOf: (doc: number) => number): Numbering {
    // A direct-mapped cache, as pairs of an ordinal and its number.
    const recent = new Int32Array(2 * RECENT_ORDINALS).fill(-1);
    return (docs, count, into) => this.#number(docs, count, into, recent, numberOf);
  }

  #number(
    docs: Int32Array,
    count: number,
    into: Int32Array,
    recent: Int32Array,
    numberOf: (doc: number) => number,
  ): void {
    const ordinals = this.#ordinals;
    for (let i = 0; i < count; i++) {
      const ordinal = ordinals[docs[i]!]!;
      const at = 2 * (ordinal & (RECENT_ORDINALS - 1));
      if (recent[at] !== ordinal) {
        recent[at + 1] = numberOf(docs[i]!);
        recent[at] = ordinal;
      }
      into[i] = recent[at + 1]!;
    }
  }
}
