import { createHash } from 'node:crypto';
import { RequestReader, RequestWriter } from '../calls/batch-codec.ts';
import { Kind, NO_BYTES, Operation } from '../calls/operation.ts';
import { tagOf, viewOf, WireReader, WireType } from '../wire/reader.ts';
import { varintSize, WireWriter } from '../wire/writer.ts';

export const ID_BYTES = 16;
/** An id begins with its age: the time, and a count for those of one millisecond. The rest is secret. */
export const AGE_BYTES = 8;
/** How long a pessimistic lock outlives the last word from its transaction. */
export const LOCK_LEASE_MS = 5000;
/** A deadlock of more transactions than this is ended by a lock's timeout. */
export const MAX_CHAIN = 64;

export interface SegmentName {
  readonly cache: string;
  readonly segment: number;
}

/** TransactionStep of batch.proto. */
export interface Step {
  readonly accesses: readonly Operation[];
  readonly segments: readonly SegmentName[];
}

const SEGMENTS = tagOf(2, WireType.delimited);
const CACHE = tagOf(1, WireType.delimited);
const SEGMENT = tagOf(2, WireType.varint);

const operations = new RequestWriter();
const wire = new WireWriter();

/** The accesses are field 1, as the operations of a batch are, and are coded by the same code. They name no cache. */
export function encodeStep({ accesses, segments }: Step): Uint8Array {
  for (const access of accesses) operations.add(0, access);
  wire.raw(operations.take());
  for (const { cache, segment } of segments) {
    const name = Buffer.from(cache);
    wire.varint(SEGMENTS);
    wire.varint(2 + varintSize(name.length) + name.length + varintSize(segment));
    wire.varint(CACHE);
    wire.bytes(name);
    wire.varint(SEGMENT);
    wire.varint(segment);
  }
  return wire.take();
}

/** Keys and values are views. Of a step with more than `most` accesses or segments, it decodes just one more. */
export function decodeStep(bytes: Uint8Array, most = Infinity): Step {
  const accesses: Operation[] = [];
  const reader = new RequestReader(bytes);
  for (let access = reader.next(); access && accesses.length <= most; access = reader.next()) accesses.push(access);

  const segments: SegmentName[] = [];
  const fields = new WireReader(bytes);
  while (!fields.done && segments.length <= most) {
    const tag = fields.varint();
    if (tag === SEGMENTS) segments.push(decodeSegmentName(new WireReader(fields.bytes())));
    else fields.skip(tag);
  }
  return { accesses, segments };
}

export function operationOn(
  { cache, segment }: SegmentName,
  kind: Kind,
  transaction: Uint8Array,
  value = NO_BYTES,
  began = 0,
): Operation {
  const operation = new Operation(kind, cache, NO_BYTES, value);
  operation.segment = segment;
  operation.transaction = transaction;
  operation.number = began;
  return operation;
}

export function getOf(cache: string, key: Uint8Array, flags: number): Operation {
  const operation = new Operation(Kind.get, cache, key);
  operation.flags = flags;
  return operation;
}

/** Whoever knows an id can finish or abort its transaction, so others are told this instead. It has the same age. */
export function aliasOf(id: Uint8Array): Buffer {
  const digest = createHash('sha256').update(id).digest();
  return Buffer.concat([id.subarray(0, AGE_BYTES), digest], ID_BYTES);
}

/** A transaction's id as users and events have it. */
export function shownId(id: Uint8Array): string {
  return aliasOf(id).toString('hex');
}

/** For Maps. Sorting by it gives every caller the same order. */
export function segmentKey({ cache, segment }: SegmentName): string {
  return `${cache}\0${segment}`;
}

/** Parts ids that stand one after another. */
export function idsIn(list: Uint8Array): Uint8Array[] {
  return Array.from({ length: Math.floor(list.length / ID_BYTES) }, (_, at) =>
    viewOf(list, at * ID_BYTES, (at + 1) * ID_BYTES),
  );
}

function decodeSegmentName(fields: WireReader): SegmentName {
  const name = { cache: '', segment: 0 };
  while (!fields.done) {
    const tag = fields.varint();
    if (tag === CACHE) name.cache = fields.string();
    else if (tag === SEGMENT) name.segment = fields.varint();
    else fields.skip(tag);
  }
  return name;
}
