import { framedSize } from '../../../proto/calls/query-codec.ts';
import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryAnswer, QueryRow } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { viewOf } from '../../../proto/wire/reader.ts';
import type { Plan, Term } from '../plan/plan.ts';
import { Kind, Value } from '../value.ts';
import { cellOf } from './cells.ts';
import { Pace } from './pace.ts';
import type { Page } from './page.ts';
import type { TopRows } from './top-rows.ts';
import { resultTooLarge, TupleReader, TupleWriter } from './tuples.ts';
import { Verdict } from './verdict.ts';

// A row is one tuple: its sort values, its key, its cells, and last the stored value if that is selected.

const EMPTY = new Uint8Array(0);
const JOINED_BYTES = 32 * 1024;

export interface PageOfRows extends QueryAnswer {
  /** What the next page of a stream comes `after`. */
  readonly last: string;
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

  write(key: Value, entry: Value): Verdict {
    const tuple = this.#tuple;
    const rows = this.#rows;
    const order = this.#order;
    tuple.length = 0;
    for (let i = 0; i < order.length; i++) tuple.value(order[i]!.value, order[i]!.descending);
    let beaten = order.length > 0 && rows.rulesOut(tuple);
    if (!beaten) {
      tuple.value(key);
      if (rows.hasPassed(tuple)) return Verdict.missed;
      beaten = rows.rulesOut(tuple);
    }
    rows.count(1);
    if (beaten) return Verdict.beaten;
    for (const cell of this.#cells) tuple.value(cell);
    if (this.#keepsEntry) tuple.tail(entry);
    rows.add(tuple.toText());
    return Verdict.kept;
  }
}

export function* answerOf(plan: Plan, page: Page, top: TopRows, schemas: SchemaSet): Generator<void, PageOfRows> {
  const pace = new Pace();
  const value = new Value();
  const rows: QueryRow[] = [];
  let bytes = 0;
  let last = '';
  const drained = yield* top.drain(page.offset);
  let tuple = TupleReader.of('');
  for (let at = 0; at < drained.length; at++) {
    const row = drained[at]!;
    if (tuple.done) tuple = TupleReader.of(joinSome(drained, at));
    const start = tuple.position;
    for (const { descending } of plan.order) tuple.value(value, descending);
    const key = tuple.value(value).kind === Kind.null ? EMPTY : viewOf(value.bytes, value.start, value.end);
    const keyEnd = tuple.position - start;
    const cells = cellsOf(plan, tuple, start + row.length, value, schemas);
    const made = { key, cells };
    // A cell can outgrow its place in the tuple: a null, an enum's name, or an entry that is selected twice.
    bytes += framedSize(made);
    const tooLarge = bytes + (page.after === undefined ? 0 : keyEnd) > limits.queryResultBytes;
    if (tooLarge || (rows.length + 1) * cells.length > limits.queryCells) {
      if (page.after !== undefined && rows.length > 0) break;
      throw tooLarge ? resultTooLarge() : tooManyCells();
    }
    rows.push(made);
    if (page.after !== undefined) last = row.slice(0, keyEnd);
    if (pace.due(8 * (1 + cells.length), row.length)) yield;
  }
  return {
    columns: plan.columns,
    rows,
    hitCount: Math.min(top.total, page.countTo),
    hitCountExact: top.total <= page.countTo,
    truncated: top.total > page.offset + rows.length,
    last,
  };
}

/** Reads the rest of a row, which goes up to `end`. */
function cellsOf({ cells }: Plan, tuple: TupleReader, end: number, value: Value, schemas: SchemaSet): Uint8Array[] {
  if (cells.length === 1 && cells[0] === 'entry') return [tuple.tail(end)];
  const fields = cells.map((cell) => (cell === 'entry' ? undefined : cellOf(tuple.value(value), cell.type, schemas)));
  const entry = tuple.tail(end);
  return fields.map((cell) => cell ?? entry);
}

/** Turning text into bytes costs most by the call, so short rows go together. */
function joinSome(rows: readonly string[], from: number): string {
  let to = from + 1;
  for (let length = rows[from]!.length; to < rows.length && length < JOINED_BYTES; to++) length += rows[to]!.length;
  return rows.slice(from, to).join('');
}

function tooManyCells(): LimitExceededError {
  return new LimitExceededError(
    `The answer has more than ${limits.queryCells} cells. Select fewer fields, lower maxResults or stream the query.`,
  );
}
