import assert from 'node:assert/strict';
import { readMetadata } from '../../../proto/calls/metadata-codec.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import { keyName } from '../../../proto/key-name.ts';
import { WireReader } from '../../../proto/wire/reader.ts';
import { Replica } from '../../replication/replica.ts';
import type { Write } from '../../replication/write.ts';
import type { CacheEntries } from '../../storage/cache-entries.ts';
import { REBALANCE } from '../../storage/change-feed.ts';
import { SegmentEntries } from '../../storage/segment-entries.ts';
import { decodeRecord, type Head, Key, NOTE, RESULTS, TIMES } from './layout.ts';
import { LocalCopy, type Shelf } from './local-copy.ts';

const STEP_BYTES = 256 * 1024;
const RECORD_OVERHEAD_BYTES = 500;

/** Reads a copy back from disk, a step at a time. Without `preload`, its values stay there. */
export function* restore(shelf: Shelf, id: string, head: Head, cache: CacheEntries): Generator<void, Replica> {
  const entries = new SegmentEntries(cache, head.segment);
  const replica = new Replica(head.born, entries);
  replica.startAt(head.committed);
  replica.results.readFrom(head.results);
  const copy = new LocalCopy(replica, shelf, id);
  copy.restoring = true;

  const prefix = Key.records(id);
  const tail = new Map<number, Write>();
  let entryKey: Uint8Array | undefined;
  let budget = STEP_BYTES;
  for (const [key, bytes] of shelf.queue.range(prefix)) {
    const name = key.slice(prefix.length);
    if (name.startsWith(RESULTS)) {
      replica.results.readFrom(new WireReader(bytes));
    } else if (name.startsWith(NOTE)) {
      replica.notes.set(keyName(Buffer.from(name.slice(NOTE.length), 'hex')), bytes);
    } else if (name.endsWith(TIMES)) {
      const metadata = readMetadata(new WireReader(bytes));
      if (entryKey) entries.pin(entryKey, metadata?.pinnedUntil ?? 0, REBALANCE);
      if (entryKey && metadata) entries.touch(entryKey, metadata.lastUsed);
      // It told of a pin that came and went. Only a timed entry takes such a record with it when it goes.
      if (!entryKey || !entries.slabs.isTimed(entries.find(entryKey))) shelf.queue.set(key, undefined);
    } else {
      const { index, write } = decodeRecord(bytes);
      entryKey = index <= head.committed ? write.key : undefined;
      const value = cache.definition.store?.preload ? write.value : NO_BYTES;
      if (entryKey) entries.put(entryKey, value, Number.parseInt(name, 36), write.metadata, REBALANCE);
      else tail.set(index, write);
    }
    budget -= bytes.length + RECORD_OVERHEAD_BYTES;
    if (budget > 0) continue;
    budget = STEP_BYTES;
    yield;
  }

  for (let count = tail.size; count > 0; count--) {
    const write = tail.get(replica.last + 1);
    assert(write, `its log lacks write ${replica.last + 1}`);
    replica.append(write);
  }
  copy.restoring = false;
  return replica;
}
