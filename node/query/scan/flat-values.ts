import type { IntList } from '../../index/int-list.ts';
import type { ValueBatch } from '../../storage/value-batch.ts';
import { Encoding, type Step } from '../plan/plan.ts';
import type { FieldValues, Numbering } from '../results/group-feed.ts';
import { RecentKeys } from '../results/recent-keys.ts';
import { Kind, plainNumberOf, Value } from '../value.ts';
import { BytePattern } from './byte-pattern.ts';
import { Cursor } from './cursor.ts';
import { endOfValue, wordVarint } from './words.ts';
import { varint } from './wrapper.ts';

/** No value begins at the start of a page. */
export const ABSENT = 0;

/** Their varints of up to four bytes are the numbers themselves. */
const PLAIN_VARINTS: readonly Encoding[] = [Encoding.int32, Encoding.uint32, Encoding.int64, Encoding.uint64];

/** One flat field in a batch of entries. A `FlatReader` has found its values, and checked that they are whole. */
export class FlatValues implements FieldValues {
  readonly mayBeNull: boolean;
  readonly #step: Step;
  readonly #batch: ValueBatch;
  readonly #places: Int32Array;
  readonly #cursor = new Cursor();
  readonly #value = new Value();

  /** `places` tells, by row, where the value begins. */
  constructor(step: Step, batch: ValueBatch, places: Int32Array) {
    this.mayBeNull = step.absent.kind === Kind.null;
    this.#step = step;
    this.#batch = batch;
    this.#places = places;
  }

  isNull(row: number): boolean {
    return this.mayBeNull && this.#places[row] === ABSENT;
  }

  read(row: number, into: Value): void {
    const cursor = this.#cursor;
    cursor.bytes = this.#batch.pages[row]!.bytes;
    cursor.position = this.#places[row]!;
    if (cursor.position === ABSENT) into.assign(this.#step.absent);
    else cursor.read(this.#step.encoding, this.#batch.ends[row]!, into);
  }

  readNumbers(rows: Int32Array, count: number, into: Float64Array): void {
    const { pages } = this.#batch;
    const { encoding } = this.#step;
    const places = this.#places;
    const isVarint = PLAIN_VARINTS.includes(encoding);
    const isDouble = encoding === Encoding.double;
    for (let i = 0; i < count; i++) {
      const row = rows[i]!;
      const at = places[row]!;
      const { view } = pages[row]!;
      const whole = isVarint && at !== ABSENT ? wordVarint(view.getInt32(at, true)) : -1;
      if (whole >= 0) into[i] = whole;
      else if (isDouble && at !== ABSENT) into[i] = view.getFloat64(at, true);
      else {
        this.read(row, this.#value);
        into[i] = plainNumberOf(this.#value);
      }
    }
  }

  numbering(numberOf: (row: number) => number): Numbering {
    const { pages } = this.#batch;
    const places = this.#places;
    const wireType = this.#step.tag & 7;
    const recent = new RecentKeys();
    let ofAbsent: number | undefined;
    return (rows, count, into) => {
      for (let i = 0; i < count; i++) {
        const row = rows[i]!;
        const at = places[row]!;
        if (at === ABSENT) {
          ofAbsent ??= numberOf(row);
          into[i] = ofAbsent;
          continue;
        }
        const { view } = pages[row]!;
        const known = recent.get(view, at, endOfValue(view, at, wireType));
        into[i] = known >= 0 ? known : recent.learn(numberOf(row));
      }
    };
  }

  /** For a string. Returns a function that keeps the rows that hold `wanted`, and leaves hard cases to `holds`. */
  sieveFor(wanted: Value, holds: (row: number) => boolean): (rows: IntList) => void {
    const { pages, ends } = this.#batch;
    const places = this.#places;
    const length = wanted.end - wanted.start;
    const pattern = new BytePattern(
      Buffer.concat([Buffer.from(varint(length)), wanted.bytes.subarray(wanted.start, wanted.end)]),
    );
    return (rows) => {
      const { items, length: count } = rows;
      let kept = 0;
      for (let i = 0; i < count; i++) {
        const row = items[i]!;
        const at = places[row]!;
        const { view } = pages[row]!;
        // A length may take two bytes where one would do.
        const isHard = at === ABSENT || view.getUint8(at) >= 0x80;
        if (isHard ? holds(row) : pattern.length <= ends[row]! - at && pattern.isAt(view, at)) items[kept++] = row;
      }
      rows.length = kept;
    };
  }
}
