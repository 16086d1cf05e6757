import { limits } from '../../../proto/limits.ts';
import type { QueryAnswer, QueryRow } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { marshal } from '../../../proto/values/marshal.ts';
import type { Plan, Term, ValueType } from '../plan/plan.ts';
import { Kind, Value } from '../value.ts';
import { Pace } from './pace.ts';
import type { TopRows } from './top-rows.ts';
import { resultTooLarge, TupleReader, TupleWriter } from './tuples.ts';

// A row is one tuple: its sort values, its key, its cells, and last the stored value if that is selected.

const EMPTY = new Uint8Array(0);
const FLOAT_DIGITS = 9;

export interface Page {
  readonly offset: number;
  readonly maxResults: number;
}

/** Makes a row of whatever its registers hold, doing no more than it takes to rule the row out. */
export class RowWriter {
  readonly #rows: TopRows;
  readonly #order: readonly { readonly value: Value; readonly descending: boolean }[];
  readonly #cells: readonly Value[];
  readonly #keepsEntry: boolean;
  readonly #tuple = new TupleWriter();

  constructor(plan: Plan, registerOf: (term: Term) => Value, rows: TopRows) {
    this.#rows = rows;
    this.#order = plan.order.map(({ term, descending }) => ({ value: registerOf(term), descending }));
    this.#cells = plan.cells.filter((cell) => cell !== 'entry').map(registerOf);
    this.#keepsEntry = plan.cells.includes('entry');
  }

  write(key: Value, entry: Value): void {
    const tuple = this.#tuple;
    const rows = this.#rows;
    const order = this.#order;
    rows.count();
    tuple.length = 0;
    for (let i = 0; i < order.length; i++) tuple.value(order[i]!.value, order[i]!.descending);
    if (order.length > 0 && rows.rulesOut(tuple)) return;
    tuple.value(key);
    if (rows.rulesOut(tuple)) return;
    for (const cell of this.#cells) tuple.value(cell);
    if (this.#keepsEntry) tuple.tail(entry);
    rows.add(tuple.toText());
  }
}

export function* answerOf(plan: Plan, page: Page, top: TopRows, schemas: SchemaSet): Generator<void, QueryAnswer> {
  const pace = new Pace();
  const value = new Value();
  const rows: QueryRow[] = [];
  let bytes = 0;
  for (const row of yield* top.drain(page.offset)) {
    const tuple = TupleReader.of(row);
    for (const { descending } of plan.order) tuple.value(value, descending);
    const key = tuple.value(value).kind === Kind.null ? EMPTY : value.bytes.subarray(value.start, value.end);
    const cells = plan.cells.map((cell) =>
      cell === 'entry' ? undefined : cellOf(tuple.value(value), cell.type, schemas),
    );
    const entry = tuple.tail();
    rows.push({ key, cells: cells.map((cell) => cell ?? entry) });
    // A cell can outgrow its place in the tuple: an enum's name, or an entry that is selected twice.
    bytes += key.length;
    for (const cell of cells) bytes += (cell ?? entry).length;
    if (bytes > limits.queryResultBytes) throw resultTooLarge();
    if (pace.due(8 * (1 + cells.length), row.length)) yield;
  }
  const truncated = top.total > page.offset + page.maxResults;
  return { columns: plan.columns, rows, hitCount: top.total, hitCountExact: true, truncated };
}

function cellOf(value: Value, type: ValueType, schemas: SchemaSet): Uint8Array {
  return value.kind === Kind.null ? EMPTY : marshal(plainOf(value, type), schemas);
}

function plainOf(value: Value, type: ValueType): number | bigint | boolean | string | Uint8Array {
  const { number } = value;
  switch (type.kind) {
    case 'integer': {
      if (Number.isSafeInteger(number)) return number;
      const integer = BigInt(number) + BigInt(value.residual);
      // Only a sum outgrows 64 bits, and WrappedMessage has no wider number.
      return integer >= -(2n ** 63n) && integer < 2n ** 64n ? integer : integer.toString();
    }
    case 'double':
      return number;
    case 'float':
      return shortestDecimal(number);
    case 'boolean':
      return number !== 0;
    case 'enum':
      return type.names.get(number) ?? number;
    case 'string':
      return value.bytes.toString('utf8', value.start, value.end);
    case 'bytes':
    case 'message':
      return value.bytes.subarray(value.start, value.end);
  }
}

/** The 0.1 that was stored, and not the 0.10000000149011612 that it became. */
function shortestDecimal(float: number): number {
  for (let digits = 1; digits <= FLOAT_DIGITS; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return float;
}
