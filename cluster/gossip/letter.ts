import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import { MAX_SEALED_BYTES } from './seal.ts';

// What lies under the seal: a postmark, and then an envelope unless the letter is a challenge. Like the seal's, this
// layout must outlive protocol versions, so that any two of them can tell why they disagree.

export const FIELD_BYTES = 6;
const MAX_FIELD = 2 ** (8 * FIELD_BYTES) - 1;
const POSTMARK_BYTES = 4 * FIELD_BYTES;
const MAX_CLUSTER_ID_BYTES = 64;
const MAX_ENVELOPE_HEADER_BYTES = 3 + MAX_CLUSTER_ID_BYTES;

export const MAX_BODY_BYTES = MAX_SEALED_BYTES - POSTMARK_BYTES - MAX_ENVELOPE_HEADER_BYTES;

export interface Envelope {
  readonly version: number;
  readonly clusterId: string | undefined;
  readonly body: Uint8Array;
}

/** What the receiver needs in order to write back. */
interface ReturnDetails {
  /** The sender's ticket for the address that it wrote to. */
  readonly offer: number;
  /** The sender's monotonic clock, in milliseconds. */
  readonly clock: number;
}

export interface Delivery extends ReturnDetails {
  readonly kind: 'delivery';
  /** The receiver's ticket for the sender's address, as far as the sender knows it. */
  readonly ticket: number;
  /** The sender's reckoning of the receiver's clock. */
  readonly sentAt: number;
  readonly envelope: Envelope;
}

/** Turns down the delivery that had this serial and this offer, and tells how to do better. */
export interface Challenge extends ReturnDetails {
  readonly kind: 'challenge';
  readonly refusedSerial: number;
  readonly refusedOffer: number;
}

export type Letter = Delivery | Challenge;

const writer = new WireWriter();
const postmark = Buffer.alloc(POSTMARK_BYTES);

export function encodeLetter(letter: Letter): Uint8Array {
  const isDelivery = letter.kind === 'delivery';
  writeField(0, letter.offer);
  writeField(1, letter.clock);
  writeField(2, isDelivery ? letter.ticket : letter.refusedSerial);
  writeField(3, isDelivery ? letter.sentAt : letter.refusedOffer);
  writer.raw(postmark);
  if (isDelivery) {
    writer.varint(letter.envelope.version);
    writer.string(letter.envelope.clusterId ?? '');
    writer.raw(letter.envelope.body);
  }
  return writer.take();
}

/** Returns undefined unless it is well formed. */
export function decodeLetter(content: Buffer): Letter | undefined {
  if (content.length < POSTMARK_BYTES) return undefined;
  const field = (index: number): number => content.readUIntBE(index * FIELD_BYTES, FIELD_BYTES);
  const offer = field(0);
  const clock = field(1);
  if (content.length === POSTMARK_BYTES) {
    return { kind: 'challenge', offer, clock, refusedSerial: field(2), refusedOffer: field(3) };
  }
  const envelope = decodeEnvelope(content);
  return envelope && { kind: 'delivery', offer, clock, ticket: field(2), sentAt: field(3), envelope };
}

function decodeEnvelope(content: Buffer): Envelope | undefined {
  const reader = new WireReader(content);
  reader.position = POSTMARK_BYTES;
  try {
    const version = reader.varint();
    const clusterId = reader.string();
    if (Buffer.byteLength(clusterId) > MAX_CLUSTER_ID_BYTES) return undefined;
    return { version, clusterId: clusterId || undefined, body: content.subarray(reader.position) };
  } catch {
    return undefined;
  }
}

/** A reckoning rests on what another node said of its clock, so it may be out of range. */
function writeField(index: number, value: number): void {
  postmark.writeUIntBE(Math.min(Math.max(Math.floor(value), 0), MAX_FIELD), index * FIELD_BYTES, FIELD_BYTES);
}
