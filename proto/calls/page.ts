import { tagOf, WireReader, WireType } from '../wire/reader.ts';
import { varintSize, WireWriter } from '../wire/writer.ts';
import { metadataSize, readMetadata, writeMetadata } from './metadata-codec.ts';
import { type Metadata, NO_BYTES } from './operation.ts';

// The answer to a scan: IterateResponse and Entry of cache.proto, coded by hand.
const ENTRIES = tagOf(1, WireType.delimited);
const KEY = tagOf(1, WireType.delimited);
const VALUE = tagOf(2, WireType.delimited);
const VERSION = tagOf(3, WireType.varint);
const METADATA = tagOf(4, WireType.delimited);

export interface ByteEntry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly version: number;
  readonly metadata: Metadata | undefined;
}

const delimitedSize = (length: number): number => 1 + varintSize(length) + length;

export class PageWriter {
  readonly #wire = new WireWriter();

  get length(): number {
    return this.#wire.length;
  }

  add(key: Uint8Array, value: Uint8Array, version: number, metadata: Metadata | undefined): void {
    const wire = this.#wire;
    const rest = 1 + varintSize(version) + (metadata ? delimitedSize(metadataSize(metadata)) : 0);
    wire.varint(ENTRIES);
    wire.varint(delimitedSize(key.length) + delimitedSize(value.length) + rest);
    wire.varint(KEY);
    wire.bytes(key);
    wire.varint(VALUE);
    wire.bytes(value);
    wire.varint(VERSION);
    wire.varint(version);
    if (metadata === undefined) return;
    wire.varint(METADATA);
    writeMetadata(wire, metadata);
  }

  take(): Uint8Array {
    return this.#wire.take();
  }
}

/** Keys and values are views of the page. */
export function readPage(page: Uint8Array): ByteEntry[] {
  const wire = new WireReader(page);
  const entries: ByteEntry[] = [];
  while (!wire.done) {
    const tag = wire.varint();
    if (tag === ENTRIES) entries.push(readEntry(wire, wire.delimitedEnd()));
    else wire.skip(tag);
  }
  return entries;
}

function readEntry(wire: WireReader, end: number): ByteEntry {
  const entry = { key: NO_BYTES, value: NO_BYTES, version: 0, metadata: undefined as Metadata | undefined };
  while (wire.position < end) {
    const tag = wire.varint();
    if (tag === KEY) entry.key = wire.bytes();
    else if (tag === VALUE) entry.value = wire.bytes();
    else if (tag === VERSION) entry.version = wire.varint();
    else if (tag === METADATA) entry.metadata = readMetadata(wire);
    else wire.skip(tag);
  }
  return entry;
}
