import { InvalidArgumentError, LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import type { QueryAnswer, QueryRequest, QueryRow } from '../query.ts';
import { tagOf, WireReader, WireType } from '../wire/reader.ts';
import { varintSize, WireWriter } from '../wire/writer.ts';
import { NO_BYTES } from './operation.ts';

// The query messages of cache.proto, coded by hand: generated code takes longer over 100 rows than an index takes to
// find them. What is read is made of views of the bytes. A test holds the two to the same meaning.

const number = (field: number): number => tagOf(field, WireType.varint);
const delimited = (field: number): number => tagOf(field, WireType.delimited);

const REQUEST = {
  cache: delimited(1),
  text: delimited(2),
  parameter: delimited(3),
  offset: number(4),
  maxResults: number(5),
  hitCountAccuracy: number(6),
  local: number(7),
  only: number(8),
  cursor: delimited(9),
};
const PARAMETER = { name: delimited(1), value: delimited(2) };
const ANSWER = {
  column: delimited(1),
  row: delimited(2),
  hitCount: number(3),
  hitCountExact: number(4),
  truncated: number(5),
  cursor: delimited(6),
};
const ROW = { key: delimited(1), cell: delimited(2) };
const BATCH = { item: delimited(1), cancellation: delimited(2) };
const CALL = { id: number(1), timeoutMs: number(2), request: delimited(3) };
const OUTCOME = { id: number(1), answer: delimited(2), errorCode: delimited(3), reason: delimited(4) };
/** By the numbers of StatementKind. */
const KINDS = [undefined, 'select', 'delete'] as const;

/** What a field takes with its tag, which is one byte in all of these messages. */
const numberSize = (value: number): number => 1 + varintSize(value);
const delimitedSize = (length: number): number => 1 + varintSize(length) + length;

/** Writes one QueryRequest or QueryResponse, or any number of the items of a QueryBatch message. */
export class QueryWriter {
  readonly #wire = new WireWriter();

  get length(): number {
    return this.#wire.length;
  }

  take(): Buffer {
    return this.#wire.take();
  }

  request(cache: string, request: QueryRequest): void {
    const { offset, maxResults, hitCountAccuracy, local, only, cursor } = request;
    this.#bytes(REQUEST.cache, Buffer.from(cache));
    this.#bytes(REQUEST.text, Buffer.from(request.text));
    for (const [name, values] of request.params) {
      const encoded = Buffer.from(name);
      this.#number(REQUEST.parameter, delimitedSize(encoded.length) + listSize(values));
      this.#bytes(PARAMETER.name, encoded);
      for (const value of values) this.#bytes(PARAMETER.value, value);
    }
    if (offset > 0) this.#number(REQUEST.offset, offset);
    if (maxResults !== undefined) this.#number(REQUEST.maxResults, maxResults);
    if (hitCountAccuracy !== undefined) this.#number(REQUEST.hitCountAccuracy, hitCountAccuracy);
    if (local) this.#number(REQUEST.local, 1);
    if (only) this.#number(REQUEST.only, KINDS.indexOf(only));
    if (cursor) this.#bytes(REQUEST.cursor, cursor);
  }

  answer(answer: QueryAnswer): void {
    for (const row of answer.rows) this.row(row);
    this.summary(answer);
  }

  row(row: QueryRow): void {
    this.#number(ANSWER.row, rowSize(row));
    this.#bytes(ROW.key, row.key);
    for (const cell of row.cells) this.#bytes(ROW.cell, cell);
  }

  /** All of an answer but its rows. */
  summary({ columns, hitCount, hitCountExact, truncated, cursor }: QueryAnswer): void {
    for (const column of columns) this.#bytes(ANSWER.column, Buffer.from(column));
    this.#number(ANSWER.hitCount, hitCount);
    this.#number(ANSWER.hitCountExact, Number(hitCountExact));
    this.#number(ANSWER.truncated, Number(truncated));
    if (cursor) this.#bytes(ANSWER.cursor, cursor);
  }

  call(id: number, timeoutMs: number, request: Uint8Array): void {
    this.#number(BATCH.item, numberSize(id) + numberSize(timeoutMs) + delimitedSize(request.length));
    this.#number(CALL.id, id);
    this.#number(CALL.timeoutMs, timeoutMs);
    this.#bytes(CALL.request, request);
  }

  cancellation(id: number): void {
    this.#number(BATCH.cancellation, numberSize(id));
    this.#number(CALL.id, id);
  }

  /** Begins an outcome. An answer of `size` bytes has to follow. */
  success(id: number, size: number): void {
    this.#number(BATCH.item, numberSize(id) + delimitedSize(size));
    this.#number(OUTCOME.id, id);
    this.#number(OUTCOME.answer, size);
  }

  failure(id: number, errorCode: string, reason: string): void {
    const [code, text] = [Buffer.from(errorCode), Buffer.from(reason)];
    this.#number(BATCH.item, numberSize(id) + listSize([code, text]));
    this.#number(OUTCOME.id, id);
    this.#bytes(OUTCOME.errorCode, code);
    this.#bytes(OUTCOME.reason, text);
  }

  /** Also opens a nested message, whose length is the value. */
  #number(tag: number, value: number): void {
    this.#wire.varint(tag);
    this.#wire.varint(value);
  }

  #bytes(tag: number, value: Uint8Array): void {
    this.#wire.varint(tag);
    this.#wire.bytes(value);
  }
}

export function answerSize({ columns, rows, hitCount, cursor }: QueryAnswer): number {
  let size = numberSize(hitCount) + 2 * numberSize(1) + (cursor ? delimitedSize(cursor.length) : 0);
  for (const column of columns) size += delimitedSize(Buffer.byteLength(column));
  for (const row of rows) size += framedSize(row);
  return size;
}

/** What a row adds to the size of an answer. */
export function framedSize(row: QueryRow): number {
  return delimitedSize(rowSize(row));
}

function rowSize({ key, cells }: QueryRow): number {
  return delimitedSize(key.length) + listSize(cells);
}

function listSize(values: readonly Uint8Array[]): number {
  let size = 0;
  for (const value of values) size += delimitedSize(value.length);
  return size;
}

type Mutable<T> = { -readonly [Name in keyof T]: T[Name] };

export function readRequest(bytes: Uint8Array): { cache: string; request: QueryRequest } {
  const wire = new WireReader(bytes);
  const params = new Map<string, Uint8Array[]>();
  const request: Mutable<QueryRequest> = { text: '', params, offset: 0, maxResults: undefined };
  let cache = '';
  let room: number = limits.queryRequestValues;
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === REQUEST.cache) cache = wire.string();
    else if (tag === REQUEST.text) request.text = wire.string();
    else if (tag === REQUEST.parameter) room -= readParameter(wire, params, room);
    else if (tag === REQUEST.offset) request.offset = wire.varint();
    else if (tag === REQUEST.maxResults) request.maxResults = wire.varint();
    else if (tag === REQUEST.hitCountAccuracy) request.hitCountAccuracy = wire.varint();
    else if (tag === REQUEST.local) request.local = wire.varint() !== 0;
    else if (tag === REQUEST.only) request.only = kindOf(wire.varint());
    else if (tag === REQUEST.cursor) request.cursor = wire.bytes();
    else wire.skip(tag);
  }
  return { cache, request };
}

/** Returns how much of the `room` for values it took. */
function readParameter(wire: WireReader, params: Map<string, Uint8Array[]>, room: number): number {
  const values: Uint8Array[] = [];
  let name = '';
  for (const end = wire.delimitedEnd(); wire.position < end && values.length <= room; ) {
    const tag = wire.varint();
    if (tag === PARAMETER.name) name = wire.string();
    else if (tag === PARAMETER.value) values.push(wire.bytes());
    else wire.skip(tag);
  }
  const taken = Math.max(1, values.length);
  if (taken > room) throw new LimitExceededError(`The parameters hold more than ${limits.queryRequestValues} values.`);
  params.set(name, values);
  return taken;
}

function kindOf(kind: number): QueryRequest['only'] {
  if (kind >= KINDS.length) throw new InvalidArgumentError(`Unknown statement kind ${kind}.`);
  return KINDS[kind];
}

export function readAnswer(bytes: Uint8Array): QueryAnswer {
  const wire = new WireReader(bytes);
  const columns: string[] = [];
  const rows: QueryRow[] = [];
  const answer: Mutable<QueryAnswer> = { columns, rows, hitCount: 0, hitCountExact: false, truncated: false };
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === ANSWER.row) rows.push(readRow(wire));
    else if (tag === ANSWER.column) columns.push(wire.string());
    else if (tag === ANSWER.hitCount) answer.hitCount = wire.varint();
    else if (tag === ANSWER.hitCountExact) answer.hitCountExact = wire.varint() !== 0;
    else if (tag === ANSWER.truncated) answer.truncated = wire.varint() !== 0;
    else if (tag === ANSWER.cursor) answer.cursor = wire.bytes();
    else wire.skip(tag);
  }
  return answer;
}

function readRow(wire: WireReader): QueryRow {
  const cells: Uint8Array[] = [];
  let key = NO_BYTES;
  for (const end = wire.delimitedEnd(); wire.position < end; ) {
    const tag = wire.varint();
    if (tag === ROW.cell) cells.push(wire.bytes());
    else if (tag === ROW.key) key = wire.bytes();
    else wire.skip(tag);
  }
  return { key, cells };
}

export interface QueryCall {
  readonly id: number;
  /** 0 for the default. */
  readonly timeoutMs: number;
  /** Still encoded, so that a bad one fails its own call and not the stream. */
  readonly request: Uint8Array;
}

/** Reads a QueryBatchRequest. */
export function readCalls(bytes: Uint8Array): { calls: QueryCall[]; cancelled: number[] } {
  const wire = new WireReader(bytes);
  const calls: QueryCall[] = [];
  const cancelled: number[] = [];
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === BATCH.item) calls.push(readCall(wire));
    else if (tag === BATCH.cancellation) cancelled.push(readCall(wire).id);
    else wire.skip(tag);
    if (calls.length + cancelled.length > limits.queryBatchItems) {
      throw new LimitExceededError(`A request holds at most ${limits.queryBatchItems} calls and cancellations.`);
    }
  }
  return { calls, cancelled };
}

function readCall(wire: WireReader): QueryCall {
  const call = { id: 0, timeoutMs: 0, request: NO_BYTES };
  for (const end = wire.delimitedEnd(); wire.position < end; ) {
    const tag = wire.varint();
    if (tag === CALL.id) call.id = wire.varint();
    else if (tag === CALL.timeoutMs) call.timeoutMs = wire.varint();
    else if (tag === CALL.request) call.request = wire.bytes();
    else wire.skip(tag);
  }
  return call;
}

export interface QueryOutcome {
  readonly id: number;
  /** Undefined if the call failed. */
  readonly answer: QueryAnswer | undefined;
  readonly errorCode: string;
  readonly reason: string;
}

/** Reads a QueryBatchResponse. */
export function readOutcomes(bytes: Uint8Array): QueryOutcome[] {
  const wire = new WireReader(bytes);
  const outcomes: QueryOutcome[] = [];
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === BATCH.item) outcomes.push(readOutcome(wire));
    else wire.skip(tag);
  }
  return outcomes;
}

function readOutcome(wire: WireReader): QueryOutcome {
  const outcome: Mutable<QueryOutcome> = { id: 0, answer: undefined, errorCode: '', reason: '' };
  for (const end = wire.delimitedEnd(); wire.position < end; ) {
    const tag = wire.varint();
    if (tag === OUTCOME.id) outcome.id = wire.varint();
    else if (tag === OUTCOME.answer) outcome.answer = readAnswer(wire.bytes());
    else if (tag === OUTCOME.errorCode) outcome.errorCode = wire.string();
    else if (tag === OUTCOME.reason) outcome.reason = wire.string();
    else wire.skip(tag);
  }
  return outcome;
}
