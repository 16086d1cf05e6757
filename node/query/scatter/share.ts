import type { CacheId } from '../../../cluster/topology/topology.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import { asBuffer, viewOf, WireReader } from '../../../proto/wire/reader.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import { METHODS, type Method } from '../query-meter.ts';
import type { Page } from '../results/page.ts';
import { readStatistics, type TextStatistics, writeStatistics } from '../text/statistics.ts';

const TASKS = ['survey', 'search', 'explain'] as const;

/** What every member is to do with its segments: gather text statistics, find rows, or say how it would find them. */
export interface Task {
  readonly kind: (typeof TASKS)[number];
  readonly request: Pick<QueryRequest, 'text' | 'params' | 'local'>;
  readonly page: Page;
  /** For the search of a query that scores. */
  readonly statistics: TextStatistics | undefined;
}

/** The segments that the coordinator asks one member to search. */
export interface Share {
  readonly cache: string;
  readonly cacheId: CacheId;
  readonly segments: readonly number[];
  readonly topologyVersion: number;
  readonly schemasVersion: number;
  /** That of the coordinator's plan. */
  readonly analysis: string;
  /** Scans one segment after another, which is slow, but is lost only if a segment leaves while it is being read. */
  readonly bySegment: boolean;
  readonly task: Task;
}

/** A partial result over exactly the `searched` segments. The others have moved, or cannot be read just now. */
export interface Findings {
  readonly searched: readonly number[];
  readonly method: Method;
  readonly partial: Uint8Array;
  /** Work was done, and was lost to a segment's leaving. */
  readonly spoilt?: boolean;
}

export const NOTHING: Findings = { searched: [], method: 'scanned', partial: NO_BYTES };
/** The job holds part of a segment that has left, and cannot give it back. */
export const SPOILT: Findings = { ...NOTHING, spoilt: true };

/** Successive messages share its memory. */
const wire = new WireWriter();

export function encodeShare({ task, ...share }: Share): Uint8Array {
  const { request, page, statistics } = task;
  wire.string(share.cache);
  wire.varint(share.cacheId);
  writeList(wire, share.segments, (segment) => wire.varint(segment));
  wire.varint(share.topologyVersion);
  wire.varint(share.schemasVersion);
  wire.string(share.analysis);
  wire.varint(Number(share.bySegment));
  wire.varint(TASKS.indexOf(task.kind));
  wire.string(request.text);
  writeList(wire, [...request.params], ([name, values]) => {
    wire.string(name);
    writeList(wire, values, (value) => wire.bytes(value));
  });
  for (const number of [page.offset, page.maxResults, page.defaultK]) wire.varint(number);
  writeOptional(wire, page.countTo === Infinity ? undefined : page.countTo, (count) => wire.varint(count));
  writeOptional(wire, page.after, (after) => wire.bytes(Buffer.from(after, 'latin1')));
  writeOptional(wire, statistics, (it) => writeStatistics(wire, it));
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
    analysis: wire.string(),
    bySegment: wire.varint() === 1,
    task: {
      kind: TASKS[wire.varint()]!,
      request: {
        text: wire.string(),
        params: new Map(readList(wire, () => [wire.string(), readList(wire, () => wire.bytes())])),
      },
      page: {
        offset: wire.varint(),
        maxResults: wire.varint(),
        defaultK: wire.varint(),
        countTo: readList(wire, () => wire.varint())[0] ?? Infinity,
        after: readList(wire, () => asBuffer(wire.bytes()).toString('latin1'))[0],
      },
      statistics: readList(wire, () => readStatistics(wire))[0],
    },
  };
}

export function encodeFindings({ searched, method, spoilt = false, partial }: Findings): Uint8Array {
  writeList(wire, searched, (segment) => wire.varint(segment));
  wire.varint(METHODS.indexOf(method));
  wire.varint(Number(spoilt));
  wire.raw(partial);
  return wire.take();
}

export function decodeFindings(bytes: Uint8Array): Findings {
  const wire = new WireReader(bytes);
  return {
    searched: readList(wire, () => wire.varint()),
    method: METHODS[wire.varint()]!,
    spoilt: wire.varint() === 1,
    partial: viewOf(bytes, wire.position, bytes.length),
  };
}

function writeList<T>(wire: WireWriter, items: readonly T[], write: (item: T) => void): void {
  wire.varint(items.length);
  for (const item of items) write(item);
}

function writeOptional<T>(wire: WireWriter, item: T | undefined, write: (item: T) => void): void {
  writeList(wire, item === undefined ? [] : [item], write);
}

function readList<T>(wire: WireReader, read: () => T): T[] {
  return Array.from({ length: wire.varint() }, read);
}
