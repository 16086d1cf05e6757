import type { FieldTerm, Grouping } from '../plan/plan.ts';
import { Kind, Value } from '../value.ts';
import type { Groups } from './groups.ts';
import type { Subtotals } from './subtotals.ts';
import { TupleWriter } from './tuples.ts';

/** The most rows that a feed takes at a time. */
export const FED_ROWS = 1024;

// Parallel to the rows at hand. They carry nothing from one use to the next.
const groupNumbers = new Int32Array(FED_ROWS);
const numbers = new Float64Array(FED_ROWS);

/** The values of a field that is not repeated, in many entries. Each entry is a row. */
export interface FieldValues {
  /** False if every row is sure to have a value. */
  readonly mayBeNull: boolean;
  isNull(row: number): boolean;
  read(row: number, into: Value): void;
  /** Reads the first `count` of the rows, each as its `plainNumberOf`. */
  readNumbers(rows: Int32Array, count: number, into: Float64Array): void;
  /** `numberOf` must depend only on the row's value. It is not asked again about a value that was met lately. */
  numbering(numberOf: (row: number) => number): Numbering;
}

/** Gives a number to each of the first `count` of the rows. */
export type Numbering = (rows: Int32Array, count: number, into: Int32Array) => void;

/** The fields that a `GroupFeed` needs. */
export function fieldsOf({ keys, aggregates }: Grouping): FieldTerm[] {
  return [...keys, ...aggregates.flatMap(({ field }) => field ?? [])];
}

/** Adds many entries to their groups, one field after another, so that each loop does one thing. */
export class GroupFeed {
  readonly #groups: Groups;
  readonly #findGroups: Numbering;
  /** For each aggregate. Absent where it counts entries. */
  readonly #values: readonly (FieldValues | undefined)[];
  readonly #value = new Value();
  readonly #tuple = new TupleWriter();

  constructor(groups: Groups, valuesOf: (field: FieldTerm) => FieldValues) {
    const keys = groups.grouping.keys.map(valuesOf);
    this.#groups = groups;
    this.#findGroups = this.#numberingBy(keys);
    this.#values = groups.grouping.aggregates.map(({ field }) => field && valuesOf(field));
  }

  /** Takes the first `count` of the rows. */
  add(rows: Int32Array, count: number): void {
    this.#findGroups(rows, count, groupNumbers);
    for (const [aggregate, values] of this.#values.entries()) {
      const subtotals = this.#groups.subtotalsOf(aggregate);
      if (!subtotals) this.#addEach(rows, count, aggregate, values!);
      else if (this.#groups.grouping.aggregates[aggregate]!.function === 'COUNT') tally(rows, count, values, subtotals);
      else this.#sum(rows, count, aggregate, values!, subtotals);
    }
  }

  #numberingBy(keys: readonly FieldValues[]): Numbering {
    const groups = this.#groups;
    if (keys.length === 0) return (_, count, into) => void into.fill(0, 0, count);
    if (keys.length === 1) return keys[0]!.numbering((row) => groups.numberOf(this.#keyOf(keys, row).toText()));
    return (rows, count, into) => {
      for (let i = 0; i < count; i++) into[i] = groups.find(this.#keyOf(keys, rows[i]!));
    };
  }

  #keyOf(keys: readonly FieldValues[], row: number): TupleWriter {
    const tuple = this.#tuple;
    tuple.length = 0;
    for (let i = 0; i < keys.length; i++) {
      keys[i]!.read(row, this.#value);
      tuple.value(this.#value);
    }
    return tuple;
  }

  #sum(rows: Int32Array, count: number, aggregate: number, values: FieldValues, subtotals: Subtotals): void {
    values.readNumbers(rows, count, numbers);
    for (let i = 0; i < count; i++) {
      i = subtotals.addAll(groupNumbers, numbers, i, count);
      if (i < count) this.#addOne(rows[i]!, groupNumbers[i]!, aggregate, values);
    }
  }

  #addEach(rows: Int32Array, count: number, aggregate: number, values: FieldValues): void {
    for (let i = 0; i < count; i++) this.#addOne(rows[i]!, groupNumbers[i]!, aggregate, values);
  }

  #addOne(row: number, group: number, aggregate: number, values: FieldValues): void {
    const value = this.#value;
    values.read(row, value);
    if (value.kind !== Kind.null) this.#groups.accumulatorsOf(group)[aggregate]!.add(value);
  }
}

function tally(rows: Int32Array, count: number, values: FieldValues | undefined, subtotals: Subtotals): void {
  subtotals.countAll(groupNumbers, count);
  if (values?.mayBeNull)
    for (let i = 0; i < count; i++) if (values.isNull(rows[i]!)) subtotals.uncount(groupNumbers[i]!);
}
