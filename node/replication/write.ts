import type { Epoch } from '../../cluster/topology/topology.ts';
import { readMetadata, writeMetadata } from '../../proto/calls/metadata-codec.ts';
import { type Metadata, MISS, NO_BYTES, ok, type Respond, type Result } from '../../proto/calls/operation.ts';
import type { TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { asBuffer, type WireReader } from '../../proto/wire/reader.ts';
import type { WireWriter } from '../../proto/wire/writer.ts';

/** What a write does to the entries. The primary has already judged everything, so backups only repeat the effect. */
export const Effect = {
  none: 0,
  put: 1,
  remove: 2,
  clear: 3,
  expire: 4,
  evict: 5,
  invalidate: 6,
  /** An entry comes from a shared store, with the version that it has there. */
  load: 7,
  /** The entry was read at `metadata.lastUsed`. */
  touch: 8,
  /** The entry is in use until `metadata.pinnedUntil`. */
  pin: 9,
  /** Sets one of the segment's notes, whose name is the key. An empty value drops it. */
  note: 10,
} as const;
export type Effect = (typeof Effect)[keyof typeof Effect];

export const Mark = {
  /** No listener is told. */
  quiet: 1,
  /** A shared store is not told. */
  unstored: 2,
  /** Its caller is told of a miss, whatever the effect. */
  missed: 4,
  /** It stands or falls with the next write. Such a group ends with the note of its transaction. */
  continued: 8,
} as const;

/**
 * One entry of a segment's log.
 *
 * A write whose condition failed is logged too, with no effect. Otherwise a delayed copy of the request could succeed
 * after its caller had been told that it did not.
 */
export class Write {
  /** The epoch in which it was ordered. Two writes with the same index and epoch are the same write. */
  epoch = 0 as Epoch;
  readonly effect: Effect;
  key: Uint8Array;
  value: Uint8Array;
  metadata: Metadata | undefined = undefined;
  /** For a load, and for a touch that a shared store is to hear of. */
  version = 0;
  marks = 0;
  /** What its caller is told beside the receipt. */
  reply = NO_BYTES;
  /** 0 for what the primary does of its own accord. */
  clientId = 0;
  sequence = 0;
  completedBelow = 0;
  /** Set only on the primary that a caller is waiting on. */
  respond: Respond | undefined = undefined;

  constructor(effect: Effect, key = NO_BYTES, value = NO_BYTES) {
    this.effect = effect;
    this.key = key;
    this.value = value;
  }

  has(mark: number): boolean {
    return (this.marks & mark) !== 0;
  }
}

/** A write's result as one number: the version it made, or 0 if it had no effect. */
export type Receipt = number;

export function resultOf(receipt: Receipt, reply: Uint8Array): Result {
  if (receipt !== 0) return ok(receipt, reply);
  if (reply.length === 0) return MISS;
  if (reply[0] !== 0) return { ...MISS, value: reply };
  const text = asBuffer(reply).toString('utf8', 1);
  const space = text.indexOf(' ');
  return { ...MISS, errorCode: text.slice(0, space), reason: text.slice(space + 1) };
}

/** The reply of a compute function that failed. No WrappedMessage begins with a zero. */
export function replyOfFailure({ code, message }: TesseraError): Uint8Array {
  const { failureLength } = limits;
  return Buffer.from(`\0${code} ${message.length > failureLength ? `${message.slice(0, failureLength)}…` : message}`);
}

// Peers and local stores share this encoding, so a change to it needs a new version of both.
const EFFECT_BITS = 4;
const HAS_DETAILS = 16;

export function encodeWrite(wire: WireWriter, write: Write): void {
  const detailed = write.metadata !== undefined || write.version !== 0 || write.reply.length > 0;
  wire.varint(write.epoch);
  wire.varint(write.effect | ((write.marks | (detailed ? HAS_DETAILS : 0)) << EFFECT_BITS));
  wire.bytes(write.key);
  wire.bytes(write.value);
  wire.varint(write.clientId);
  wire.varint(write.sequence);
  wire.varint(write.completedBelow);
  if (!detailed) return;
  wire.varint(write.version);
  writeMetadata(wire, write.metadata);
  wire.bytes(write.reply);
}

/** The key and value are views. */
export function decodeWrite(wire: WireReader): Write {
  const epoch = wire.varint() as Epoch;
  const kind = wire.varint();
  const write = new Write((kind & ((1 << EFFECT_BITS) - 1)) as Effect, wire.bytes(), wire.bytes());
  write.epoch = epoch;
  write.marks = (kind >> EFFECT_BITS) & ~HAS_DETAILS;
  write.clientId = wire.varint();
  write.sequence = wire.varint();
  write.completedBelow = wire.varint();
  if (((kind >> EFFECT_BITS) & HAS_DETAILS) === 0) return write;
  write.version = wire.varint();
  write.metadata = readMetadata(wire);
  write.reply = wire.bytes();
  return write;
}
