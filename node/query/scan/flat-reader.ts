import type { IntList } from '../../index/int-list.ts';
import { BATCH_ROWS, type ValueBatch } from '../../storage/value-batch.ts';
import type { FieldTerm, MessageType, Term } from '../plan/plan.ts';
import { BytePattern } from './byte-pattern.ts';
import { ABSENT, FlatValues } from './flat-values.ts';
import { locateFields, OVERREAD_BYTES, SHORT_VARINTS, Share } from './words.ts';
import { usualStartOf } from './wrapper.ts';

/** Whether the term is one value of the entry's own message, just as it is stored. */
export function isFlat(term: Term): term is FieldTerm {
  if (term.kind !== 'field' || term.root !== 'value' || term.repeated || term.convert) return false;
  return term.steps.length === 1 && term.steps[0]!.tag < SHORT_VARINTS;
}

/**
 * Finds flat fields in a batch of entries, in one tight loop. It takes only messages under 16 KiB, as standard encoders
 * write them. An entry in any other form, of another type or with a fault is for `EntryReader` to judge.
 */
export class FlatReader {
  readonly #batch: ValueBatch;
  readonly #start: BytePattern;
  readonly #largestValue: number;
  /** By tag, where the field's share of `#places` begins. */
  readonly #shares: Int32Array;
  /** For each wanted field and each row, where the value begins. */
  readonly #places: Int32Array;

  constructor(type: MessageType, terms: readonly FieldTerm[], batch: ValueBatch, largestValue: number) {
    const tags = [...new Set(terms.map(({ steps }) => steps[0]!.tag))];
    this.#batch = batch;
    this.#start = new BytePattern(usualStartOf(type));
    this.#largestValue = Math.floor(Math.min(largestValue, SHORT_VARINTS - 1));
    this.#places = new Int32Array(tags.length * BATCH_ROWS);
    // There is no field 0, and a wanted field has only one wire type.
    this.#shares = new Int32Array((Math.max(0, ...tags) | 7) + 1).fill(Share.unwanted).fill(Share.faulty, 0, 8);
    for (const [at, tag] of tags.entries())
      this.#shares.fill(Share.faulty, tag & ~7, (tag | 7) + 1)[tag] = at * BATCH_ROWS;
  }

  /** One of its terms, in the rows that `load` has taken. */
  valuesOf({ steps }: FieldTerm): FlatValues {
    const share = this.#shares[steps[0]!.tag]!;
    return new FlatValues(steps[0]!, this.#batch, this.#places.subarray(share, share + BATCH_ROWS));
  }

  /** Reads what the batch holds now. Lists the rows that it has taken, and the slots of the others. */
  load(taken: IntList, refused: IntList): void {
    const { pages, starts, ends, slots, size } = this.#batch;
    const [shares, places] = [this.#shares, this.#places.fill(ABSENT)];
    const [usualStart, largest] = [this.#start, this.#largestValue];
    for (let row = 0; row < size; row++) {
      const { view, bytes } = pages[row]!;
      const start = starts[row]!;
      const end = ends[row]!;
      const at = (start + usualStart.length) | 0;
      const fits = at < end && end - start <= largest && end + OVERREAD_BYTES <= bytes.length;
      if (fits && usualStart.isAt(view, start) && locateFields(view, at, end, shares, places, row)) taken.push(row);
      else refused.push(slots[row]!);
    }
  }
}
