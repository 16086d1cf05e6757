import { InvalidArgumentError } from '../errors.ts';
import { tagOf, WireReader, WireType } from '../wire/reader.ts';
import { varintSize, WireWriter } from '../wire/writer.ts';
import { metadataSize, readMetadata, writeMetadata } from './metadata-codec.ts';
import {
  type Condition,
  type Kind,
  type Metadata,
  NO_BYTES,
  Operation,
  type Result,
  type Status,
} from './operation.ts';

// BatchRequest and BatchResponse of batch.proto, coded by hand: generated code would build and copy an object tree
// for each message. A test holds the two to the same bytes.

const number = (field: number): number => tagOf(field, WireType.varint);
const delimited = (field: number): number => tagOf(field, WireType.delimited);

const ITEM = delimited(1);
const TOPOLOGY = delimited(2);
const SCOPE = { cache: delimited(1), clientId: number(2), completedBelow: number(3), topologyVersion: number(4) };
const OPERATION = {
  scope: delimited(1),
  id: number(2),
  kind: number(3),
  key: delimited(4),
  value: delimited(5),
  sequence: number(6),
  condition: number(7),
  expectedValue: delimited(8),
  number: number(9),
  segment: number(10),
  flags: number(11),
  lifespanMs: number(12),
  maxIdleMs: number(13),
  limit: number(14),
  transaction: delimited(15),
};
const RESULT = {
  id: number(1),
  status: number(2),
  value: delimited(3),
  number: number(4),
  errorCode: delimited(5),
  reason: delimited(6),
  metadata: delimited(7),
};

/** Builds one message of repeated items. A field that holds its default is left out, as in proto3. */
abstract class BatchWriter {
  protected readonly wire = new WireWriter();

  get length(): number {
    return this.wire.length;
  }

  take(): Buffer {
    return this.wire.take();
  }

  protected open(tag: number, size: number): void {
    this.wire.varint(tag);
    this.wire.varint(size);
  }

  protected number(tag: number, value: number): void {
    if (value !== 0) this.open(tag, value);
  }

  protected bytes(tag: number, value: Uint8Array): void {
    if (value.length === 0) return;
    this.wire.varint(tag);
    this.wire.bytes(value);
  }
}

const numberSize = (value: number): number => (value === 0 ? 0 : 1 + varintSize(value));
const delimitedSize = (length: number): number => (length === 0 ? 0 : 1 + varintSize(length) + length);
const utf8 = (text: string): Uint8Array => (text === '' ? NO_BYTES : Buffer.from(text));

/** Most operations have none of the fields after `sequence`, and are spared the work of leaving out each. */
function isPlain(it: Operation): boolean {
  const numbers = it.condition + it.number + it.segment + it.flags + it.lifespanMs + it.maxIdleMs + it.limit;
  return numbers === 0 && it.expectedValue === NO_BYTES && it.transaction === NO_BYTES;
}

function sizeOfDetails(operation: Operation): number {
  return (
    numberSize(operation.condition) +
    delimitedSize(operation.expectedValue.length) +
    numberSize(operation.number) +
    numberSize(operation.hasKey ? 0 : operation.segment) +
    numberSize(operation.flags) +
    numberSize(operation.lifespanMs) +
    numberSize(operation.maxIdleMs) +
    numberSize(operation.limit) +
    delimitedSize(operation.transaction.length)
  );
}

export class RequestWriter extends BatchWriter {
  #cache: string | undefined;
  #cacheBytes = NO_BYTES;
  #clientId = 0;
  #completedBelow = 0;
  #topologyVersion = 0;

  add(id: number, operation: Operation): void {
    const scopeSize = this.#enterScope(operation);
    const detailsSize = isPlain(operation) ? 0 : sizeOfDetails(operation);
    this.open(
      ITEM,
      delimitedSize(scopeSize) +
        numberSize(id) +
        numberSize(operation.kind) +
        delimitedSize(operation.key.length) +
        delimitedSize(operation.value.length) +
        numberSize(operation.sequence) +
        detailsSize,
    );
    if (scopeSize > 0) {
      this.open(OPERATION.scope, scopeSize);
      this.bytes(SCOPE.cache, this.#cacheBytes);
      this.number(SCOPE.clientId, this.#clientId);
      this.number(SCOPE.completedBelow, this.#completedBelow);
      this.number(SCOPE.topologyVersion, this.#topologyVersion);
    }
    this.number(OPERATION.id, id);
    this.number(OPERATION.kind, operation.kind);
    this.bytes(OPERATION.key, operation.key);
    this.bytes(OPERATION.value, operation.value);
    this.number(OPERATION.sequence, operation.sequence);
    if (detailsSize > 0) this.#addDetails(operation);
  }

  #addDetails(operation: Operation): void {
    this.number(OPERATION.condition, operation.condition);
    this.bytes(OPERATION.expectedValue, operation.expectedValue);
    this.number(OPERATION.number, operation.number);
    this.number(OPERATION.segment, operation.hasKey ? 0 : operation.segment);
    this.number(OPERATION.flags, operation.flags);
    this.number(OPERATION.lifespanMs, operation.lifespanMs);
    this.number(OPERATION.maxIdleMs, operation.maxIdleMs);
    this.number(OPERATION.limit, operation.limit);
    this.bytes(OPERATION.transaction, operation.transaction);
  }

  /** Returns the size of the operation's scope, or 0 if the previous operation's still holds. */
  #enterScope({ cache, clientId, completedBelow, topologyVersion }: Operation): number {
    if (cache !== this.#cache) {
      this.#cache = cache;
      this.#cacheBytes = utf8(cache);
    } else if (
      this.length > 0 &&
      clientId === this.#clientId &&
      completedBelow === this.#completedBelow &&
      topologyVersion === this.#topologyVersion
    ) {
      return 0;
    }
    this.#clientId = clientId;
    this.#completedBelow = completedBelow;
    this.#topologyVersion = topologyVersion;
    const numbers = numberSize(clientId) + numberSize(completedBelow) + numberSize(topologyVersion);
    return delimitedSize(this.#cacheBytes.length) + numbers;
  }
}

const scratch = new WireWriter();

/** The fields after `number`, which most results lack. */
function detailsOf({ errorCode, reason, metadata }: Result): Uint8Array {
  for (const [tag, text] of [
    [RESULT.errorCode, errorCode],
    [RESULT.reason, reason],
  ] as const) {
    if (text === '') continue;
    scratch.varint(tag);
    scratch.string(text);
  }
  if (metadata && metadataSize(metadata) > 0) {
    scratch.varint(RESULT.metadata);
    writeMetadata(scratch, metadata);
  }
  return scratch.take();
}

export class ResponseWriter extends BatchWriter {
  add(id: number, result: Result): void {
    const details = result.errorCode === '' && result.reason === '' && !result.metadata ? NO_BYTES : detailsOf(result);
    this.open(
      ITEM,
      numberSize(id) +
        numberSize(result.status) +
        delimitedSize(result.value.length) +
        numberSize(result.number) +
        details.length,
    );
    this.number(RESULT.id, id);
    this.number(RESULT.status, result.status);
    this.bytes(RESULT.value, result.value);
    this.number(RESULT.number, result.number);
    if (details.length > 0) this.wire.raw(details);
  }

  addTopology(encoded: Uint8Array): void {
    this.bytes(TOPOLOGY, encoded);
  }
}

/** Decodes a BatchRequest one operation at a time. Keys and values are views of the message. */
export class RequestReader {
  /** The id of the operation that `next` last returned. */
  id = 0;
  readonly #wire: WireReader;
  #cache = '';
  #clientId = 0;
  #completedBelow = 0;
  #topologyVersion = 0;

  constructor(message: Uint8Array) {
    this.#wire = new WireReader(message);
  }

  get done(): boolean {
    return this.#wire.done;
  }

  next(): Operation | undefined {
    const wire = this.#wire;
    while (!wire.done) {
      const tag = wire.varint();
      if (tag === ITEM) return this.#readOperation(wire.delimitedEnd());
      wire.skip(tag);
    }
    return undefined;
  }

  #readOperation(end: number): Operation {
    const wire = this.#wire;
    const operation = new Operation(0 as Kind, '');
    this.id = 0;
    while (wire.position < end) {
      const tag = wire.varint();
      if (tag === OPERATION.id) this.id = this.#safeNumber();
      else if (tag === OPERATION.kind) operation.kind = wire.varint() as Kind;
      else if (tag === OPERATION.key) operation.key = wire.bytes();
      else if (tag === OPERATION.value) operation.value = wire.bytes();
      else if (tag === OPERATION.sequence) operation.sequence = this.#safeNumber();
      else if (tag === OPERATION.scope) this.#readScope(wire.delimitedEnd());
      else if (tag === OPERATION.condition) operation.condition = wire.varint() as Condition;
      else if (tag === OPERATION.expectedValue) operation.expectedValue = wire.bytes();
      else if (tag === OPERATION.number) operation.number = this.#safeNumber();
      else if (tag === OPERATION.segment) operation.segment = this.#safeNumber();
      else if (tag === OPERATION.flags) operation.flags = this.#safeNumber();
      else if (tag === OPERATION.lifespanMs) operation.lifespanMs = this.#safeNumber();
      else if (tag === OPERATION.maxIdleMs) operation.maxIdleMs = this.#safeNumber();
      else if (tag === OPERATION.limit) operation.limit = this.#safeNumber();
      else if (tag === OPERATION.transaction) operation.transaction = wire.bytes();
      else wire.skip(tag);
    }
    if (wire.position !== end) throw new InvalidArgumentError('Malformed Protobuf: a field overruns its operation.');
    operation.cache = this.#cache;
    operation.clientId = this.#clientId;
    operation.completedBelow = this.#completedBelow;
    operation.topologyVersion = this.#topologyVersion;
    return operation;
  }

  #readScope(end: number): void {
    const wire = this.#wire;
    this.#cache = '';
    this.#clientId = this.#completedBelow = this.#topologyVersion = 0;
    while (wire.position < end) {
      const tag = wire.varint();
      if (tag === SCOPE.cache) this.#cache = wire.string();
      else if (tag === SCOPE.clientId) this.#clientId = this.#safeNumber();
      else if (tag === SCOPE.completedBelow) this.#completedBelow = this.#safeNumber();
      else if (tag === SCOPE.topologyVersion) this.#topologyVersion = this.#safeNumber();
      else wire.skip(tag);
    }
    if (wire.position !== end) throw new InvalidArgumentError('Malformed Protobuf: a field overruns its scope.');
  }

  #safeNumber(): number {
    const value = this.#wire.varint();
    if (value > Number.MAX_SAFE_INTEGER) throw new InvalidArgumentError('A number in a batch must be below 2^53.');
    return value;
  }
}

export interface ResponseHandler {
  result(id: number, result: Result): void;
  topology?(encoded: Uint8Array): void;
}

export function readResponse(message: Uint8Array, handler: ResponseHandler): void {
  const wire = new WireReader(message);
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === ITEM) readResult(wire, wire.delimitedEnd(), handler);
    else if (tag === TOPOLOGY && handler.topology) handler.topology(wire.bytes());
    else wire.skip(tag);
  }
}

function readResult(wire: WireReader, end: number, handler: ResponseHandler): void {
  const metadata = undefined as Metadata | undefined;
  const result = { status: 0 as Status, value: NO_BYTES, number: 0, metadata, errorCode: '', reason: '' };
  let id = 0;
  while (wire.position < end) {
    const tag = wire.varint();
    if (tag === RESULT.id) id = wire.varint();
    else if (tag === RESULT.status) result.status = wire.varint() as Status;
    else if (tag === RESULT.value) result.value = wire.bytes();
    else if (tag === RESULT.number) result.number = wire.varint();
    else if (tag === RESULT.errorCode) result.errorCode = wire.string();
    else if (tag === RESULT.reason) result.reason = wire.string();
    else if (tag === RESULT.metadata) result.metadata = readMetadata(wire);
    else wire.skip(tag);
  }
  handler.result(id, result);
}
