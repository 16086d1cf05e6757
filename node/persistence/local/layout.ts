import type { CacheId } from '../../../cluster/topology/topology.ts';
import { WireReader } from '../../../proto/wire/reader.ts';
import type { WireWriter } from '../../../proto/wire/writer.ts';
import type { Replica } from '../../replication/replica.ts';
import { decodeWrite, encodeWrite, type Write } from '../../replication/write.ts';

/**
 * What a local store keeps on disk. The data folder's format version covers all of it.
 *
 * A write is recorded once, under the version that it gives, when it enters the log. If it is a put, that same record
 * is the entry from its commit until it is replaced. So no user's key is ever a key on disk, and none is too long.
 */
export const Key = {
  caches: 'c/',
  /** A cache's id, definition and hash seed, as JSON. */
  cache: (id: CacheId): string => `c/${id}`,
  heads: 'h/',
  /** Which segment a copy is of, and how far it is committed. Without its head, a copy does not exist. */
  head: (copy: string): string => `h/${copy}`,
  graves: 'g/',
  /** Marks a copy whose records have yet to be deleted. */
  grave: (copy: string): string => `g/${copy}`,
  records: (copy: string): string => `r/${copy}/`,
  /** An index in the log, and a write. One beyond the head's `committed` is not an entry yet. */
  write: (copy: string, version: number): string => `r/${copy}/${version.toString(36).padStart(11, '0')}`,
  /** An entry's metadata, if it has changed since it was written. It sorts just after the write. */
  times: (copy: string, version: number): string => `${Key.write(copy, version)}${TIMES}`,
  /** The results of one client's recent writes. */
  results: (copy: string, clientId: number): string => `r/${copy}/${RESULTS}${clientId}`,
  note: (copy: string, name: string): string => `r/${copy}/${NOTE}${Buffer.from(name, 'latin1').toString('hex')}`,
};

export const TIMES = '.t';
export const RESULTS = '~';
export const NOTE = '!';

export interface Head {
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly born: number;
  readonly committed: number;
  /** Positioned at a result table without clients. */
  readonly results: WireReader;
}

export function encodeHead(wire: WireWriter, replica: Replica): Uint8Array {
  for (const number of [replica.cacheId, replica.segment, replica.born, replica.committed]) wire.varint(number);
  replica.results.writeTo(wire, []);
  return wire.take();
}

export function decodeHead(bytes: Uint8Array): Head {
  const wire = new WireReader(bytes);
  const cacheId = wire.varint() as CacheId;
  return { cacheId, segment: wire.varint(), born: wire.varint(), committed: wire.varint(), results: wire };
}

export function encodeRecord(wire: WireWriter, index: number, write: Write): Uint8Array {
  wire.varint(index);
  encodeWrite(wire, write);
  return wire.take();
}

export function decodeRecord(bytes: Uint8Array): { index: number; write: Write } {
  const wire = new WireReader(bytes);
  return { index: wire.varint(), write: decodeWrite(wire) };
}
