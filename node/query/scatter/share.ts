import type { CacheId } from '../../../cluster/topology/topology.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import { viewOf, WireReader } from '../../../proto/wire/reader.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';

/** The segments that the coordinator asks one member to search. */
export interface Share {
  readonly cache: string;
  readonly cacheId: CacheId;
  readonly segments: readonly number[];
  readonly topologyVersion: number;
  readonly schemasVersion: number;
  readonly request: QueryRequest;
}

/** A partial result over exactly the `searched` segments. The others have moved, or cannot be read just now. */
export interface Findings {
  readonly searched: readonly number[];
  readonly partial: Uint8Array;
}

export function encodeShare({ cache, cacheId, segments, topologyVersion, schemasVersion, request }: Share): Uint8Array {
  const wire = new WireWriter();
  wire.string(cache);
  wire.varint(cacheId);
  writeList(wire, segments, (segment) => wire.varint(segment));
  wire.varint(topologyVersion);
  wire.varint(schemasVersion);
  wire.string(request.text);
  writeList(wire, [...request.params], ([name, values]) => {
    wire.string(name);
    writeList(wire, values, (value) => wire.bytes(value));
  });
  wire.varint(request.offset);
  writeList(wire, request.maxResults === undefined ? [] : [request.maxResults], (max) => wire.varint(max));
  return wire.take();
}

export function decodeShare(bytes: Uint8Array): Share {
  const wire = new WireReader(bytes);
  return {
    cache: wire.string(),
    cacheId: wire.varint() as CacheId,
    segments: readList(wire, () => wire.varint()),
    topologyVersion: wire.varint(),
    schemasVersion: wire.varint(),
    request: {
      text: wire.string(),
      params: new Map(readList(wire, () => [wire.string(), readList(wire, () => wire.bytes())])),
      offset: wire.varint(),
      maxResults: readList(wire, () => wire.varint())[0],
    },
  };
}

export function encodeFindings({ searched, partial }: Findings): Uint8Array {
  const wire = new WireWriter();
  writeList(wire, searched, (segment) => wire.varint(segment));
  wire.raw(partial);
  return wire.take();
}

export function decodeFindings(bytes: Uint8Array): Findings {
  const wire = new WireReader(bytes);
  return { searched: readList(wire, () => wire.varint()), partial: viewOf(bytes, wire.position, bytes.length) };
}

function writeList<T>(wire: WireWriter, items: readonly T[], write: (item: T) => void): void {
  wire.varint(items.length);
  for (const item of items) write(item);
}

function readList<T>(wire: WireReader, read: () => T): T[] {
  return Array.from({ length: wire.varint() }, read);
}
