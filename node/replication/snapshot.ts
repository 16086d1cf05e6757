import type { CacheId } from '../../cluster/topology/topology.ts';
import { readMetadata, writeMetadata } from '../../proto/calls/metadata-codec.ts';
import { keyName, keyNamed } from '../../proto/key-name.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import { REBALANCE } from '../storage/change-feed.ts';
import type { Slot } from '../storage/slabs.ts';
import type { Backup } from './backup.ts';
import type { Replica } from './replica.ts';

/** Small enough to be read or applied in a few milliseconds. */
const CHUNK_BYTES = 256 * 1024;

/** Names one attempt to copy one segment. Every chunk starts with it. */
export interface SnapshotId {
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly ticket: number;
}

/** Reads a replica a chunk at a time, while writes go on. The first chunk says where in the log the snapshot began. */
export function* chunksOf(replica: Replica, id: SnapshotId): Generator<Uint8Array, void> {
  const { entries } = replica;
  const { slabs } = entries;
  const wire = new WireWriter();
  const notes = [...replica.notes];
  const add = (slot: Slot): boolean => {
    wire.varint(slabs.version(slot));
    wire.bytes(slabs.key(slot));
    wire.bytes(entries.value(slot));
    writeMetadata(wire, entries.times.replicated(slot));
    return wire.length < CHUNK_BYTES;
  };
  for (let first = true, cursor = 0, last = false; !last; first = false) {
    for (const number of [id.cacheId, id.segment, id.ticket, Number(first)]) wire.varint(number);
    if (first) {
      wire.varint(replica.committed);
      wire.varint(entries.size);
      replica.results.writeTo(wire);
    }
    while (notes.length > 0 && wire.length < CHUNK_BYTES) {
      const [name, content] = notes.pop()!;
      wire.bytes(keyNamed(name));
      wire.bytes(content);
    }
    // No note has an empty name, and no entry has version 0, so those end the lists.
    wire.varint(0);
    if (notes.length === 0 && wire.length < CHUNK_BYTES) {
      cursor = entries.scan(cursor, add);
      last = cursor === 0;
    }
    wire.varint(0);
    wire.varint(Number(last));
    yield wire.take();
  }
}

export class Chunk {
  readonly id: SnapshotId;
  readonly #wire: WireReader;

  constructor(bytes: Uint8Array) {
    const wire = new WireReader(bytes);
    this.#wire = wire;
    this.id = {
      cacheId: wire.varint() as CacheId,
      segment: wire.varint(),
      ticket: wire.varint(),
    };
  }

  applyTo(joiner: Backup): void {
    const wire = this.#wire;
    const { replica } = joiner;
    if (wire.varint() === 1) {
      replica.startAt(wire.varint());
      replica.entries.reserve(wire.varint());
      replica.results.readFrom(wire);
      replica.journal?.started();
    }
    for (let name = wire.bytes(); name.length > 0; name = wire.bytes()) replica.note(keyName(name), wire.bytes());
    for (let version = wire.varint(); version !== 0; version = wire.varint()) {
      replica.entries.put(wire.bytes(), wire.bytes(), version, readMetadata(wire), REBALANCE);
    }
    if (wire.varint() === 1) joiner.follow();
  }
}
