import { tagOf, type WireReader, WireType } from '../wire/reader.ts';
import { varintSize, type WireWriter } from '../wire/writer.ts';
import type { Metadata } from './operation.ts';

/** The fields of batch.proto's Metadata, in the order of their numbers. */
const FIELDS = ['created', 'lifespanMs', 'lastUsed', 'maxIdleMs', 'pinnedUntil'] as const;

export function metadataSize(metadata: Metadata): number {
  let size = 0;
  for (const field of FIELDS) if (metadata[field] !== 0) size += 1 + varintSize(metadata[field]);
  return size;
}

/** Writes the length, then the message, which is empty for undefined. */
export function writeMetadata(wire: WireWriter, metadata: Metadata | undefined): void {
  wire.varint(metadata ? metadataSize(metadata) : 0);
  if (metadata === undefined) return;
  for (let index = 0; index < FIELDS.length; index++) {
    const value = metadata[FIELDS[index]!];
    if (value === 0) continue;
    wire.varint(tagOf(index + 1, WireType.varint));
    wire.varint(value);
  }
}

/** Undefined if the message is empty. */
export function readMetadata(wire: WireReader): Metadata | undefined {
  const end = wire.delimitedEnd();
  if (wire.position === end) return undefined;
  const metadata = { created: 0, lifespanMs: 0, lastUsed: 0, maxIdleMs: 0, pinnedUntil: 0 };
  while (wire.position < end) {
    const tag = wire.varint();
    const field = FIELDS[tag / 8 - 1];
    if (field === undefined) wire.skip(tag);
    else metadata[field] = wire.varint();
  }
  return metadata;
}
