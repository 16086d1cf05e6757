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
  /** Whether the value is not null. */
  has(row: number): boolean;
  read(row: number, into: Value): void;
  /** Reads the first `count` of the rows, each as its `plainNumberOf`. */
  readNumbers(rows: Int32Array, count: number, into: Float64Array): void;
  /** The same function, which must depend only on the row's value, but quicker for a value that it has met lately. */
  memoized(numberOf: (row: number) => number): (row: number) => number;
}

/** The fields that a `GroupFeed` needs. */
export function fieldsOf({ keys, aggregates }: Grouping): FieldTerm[] {
  return [...keys, ...aggregates.flatMap(({ field }) => field ?? [])];
}

/** Adds many entries to their groups, one field after another, so that each loop does one thing. */
export class GroupFeed {
  readonly #groups: Groups;
  readonly #groupOf: (row: number) => number;
  /** For each aggregate. Absent where it counts entries. */
  readonly #values: readonly (FieldValues | undefined)[];
  readonly #value = new Value();
  readonly #tuple = new TupleWriter();

  constructor(groups: Groups, valuesOf: (field: FieldTerm) => FieldValues) {
    const keys = groups.grouping.keys.map(valuesOf);
    const find = (row: number): number => this.#find(keys, row);
    this.#groups = groups;
    this.#groupOf = keys.length > 1 ? find : (keys[0]?.memoized(find) ?? (() => 0));
    this.#values = groups.grouping.aggregates.map(({ field }) => field && valuesOf(field));
  }

  /** Takes the first `count` of the rows. */
  add(rows: Int32Array, count: number): void {
    this.#findAll(rows, count);
    for (const [aggregate, values] of this.#values.entries()) {
      const subtotals = this.#groups.subtotalsOf(aggregate);
      if (!subtotals) this.#addEach(rows, count, aggregate, values!);
      else if (this.#groups.grouping.aggregates[aggregate]!.function === 'COUNT') tally(rows, count, values, subtotals);
      else this.#sum(rows, count, aggregate, values!, subtotals);
    }
  }

  #findAll(rows: Int32Array, count: number): void {
    const groupOf = this.#groupOf;
    for (let i = 0; i < count; i++) groupNumbers[i] = groupOf(rows[i]!);
  }

  #find(keys: readonly FieldValues[], row: number): number {
    const tuple = this.#tuple;
    tuple.length = 0;
    for (let i = 0; i < keys.length; i++) {
      keys[i]!.read(row, this.#value);
      tuple.value(this.#value);
    }
    return this.#groups.find(tuple);
  }

  #sum(rows: Int32Array, count: number, aggregate: number, values: FieldValues, subtotals: Subtotals): void {
    values.readNumbers(rows, count, numbers);
    for (let i = 0; i < count; i++) {
      if (!subtotals.add(groupNumbers[i]!, numbers[i]!)) this.#addOne(rows[i]!, groupNumbers[i]!, aggregate, values);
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
  for (let i = 0; i < count; i++) if (values === undefined || values.has(rows[i]!)) subtotals.count(groupNumbers[i]!);
}
