import { Kind, MISS, type Operation, ok, type Result } from '../../proto/calls/operation.ts';
import { tagOf, WireType } from '../../proto/wire/reader.ts';
import { varintSize, WireWriter } from '../../proto/wire/writer.ts';
import type { SegmentStore } from '../storage/segment-store.ts';
import { NO_SLOT } from '../storage/slot-table.ts';

const PAGE_BYTES = 128 * 1024;

// IterateResponse and Entry of cache.proto.
const ENTRIES = tagOf(1, WireType.delimited);
const KEY = tagOf(1, WireType.delimited);
const VALUE = tagOf(2, WireType.delimited);
const VERSION = tagOf(3, WireType.varint);

/** Answers a get, count or scan from a store that the caller has the right to read. */
export function read(store: SegmentStore, operation: Operation): Result {
  if (operation.kind === Kind.count) return ok(store.size);
  if (operation.kind === Kind.scan) return scan(store, operation.number);
  const slot = store.find(operation.key);
  return slot === NO_SLOT ? MISS : ok(store.slabs.version(slot), store.slabs.value(slot));
}

const pages = new WireWriter();

function scan(store: SegmentStore, cursor: number): Result {
  const { slabs } = store;
  const next = store.scan(cursor, (slot) => {
    const [key, value, version] = [slabs.key(slot), slabs.value(slot), slabs.version(slot)];
    pages.varint(ENTRIES);
    pages.varint(
      3 + varintSize(key.length) + key.length + varintSize(value.length) + value.length + varintSize(version),
    );
    pages.varint(KEY);
    pages.bytes(key);
    pages.varint(VALUE);
    pages.bytes(value);
    pages.varint(VERSION);
    pages.varint(version);
    return pages.length < PAGE_BYTES;
  });
  return ok(next, pages.take());
}
