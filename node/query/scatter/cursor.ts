import { InvalidArgumentError } from '../../../proto/errors.ts';
import { asBuffer, WireReader } from '../../../proto/wire/reader.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import type { PageOfRows } from '../results/rows.ts';
import { fillStatistics, type TextStatistics, writeStatistics } from '../text/statistics.ts';

const FORMAT = 1;
const FASTEST_WIDENING = 8;
/** A stretch is chosen to fill this much of a page, since one that overflows has to be searched twice. */
const FILL = 0.75;

/**
 * Where a stream stands. No node remembers anything of it, so it goes on through any failover.
 *
 * Each page is a query of its own for the rows after the last. Where any order will do, it covers only a stretch of the
 * segments, so that the whole stream reads each entry about once.
 */
export interface Cursor {
  readonly from: number;
  readonly to: number;
  readonly after: string;
  /** Those of the first page, since rows would change places if their scores changed. */
  readonly statistics: TextStatistics | undefined;
}

export function firstCursor({ plan }: PreparedQuery, segments: number): Cursor {
  const isOrdered = plan.order.length > 0 || plan.grouping || plan.nearest;
  return { from: 0, to: isOrdered ? segments : 1, after: '', statistics: undefined };
}

/** Undefined at the end. */
export function nextCursor(cursor: Cursor, page: PageOfRows, pageSize: number, segments: number): Cursor | undefined {
  if (page.truncated) return { ...cursor, after: page.last };
  const { from, to, after } = cursor;
  if (to === segments) return undefined;
  const widening = after === '' ? Math.min(FASTEST_WIDENING, (FILL * pageSize) / page.rows.length) : 1 / 2;
  const width = Math.max(1, Math.floor((to - from) * widening));
  return { ...cursor, from: to, to: Math.min(to + width, segments), after: '' };
}

export function encodeCursor({ from, to, after, statistics = new Map() }: Cursor): Uint8Array {
  const wire = new WireWriter();
  for (const number of [FORMAT, from, to]) wire.varint(number);
  wire.bytes(Buffer.from(after, 'latin1'));
  writeStatistics(wire, statistics);
  return wire.take();
}

export function decodeCursor(bytes: Uint8Array, query: PreparedQuery, segments: number): Cursor {
  try {
    const wire = new WireReader(bytes);
    const [format, from, to] = [wire.varint(), wire.varint(), wire.varint()];
    const after = asBuffer(wire.bytes()).toString('latin1');
    const statistics = query.isScored ? query.surveyor().statistics : undefined;
    const fits = format === FORMAT && from < to && to <= segments && fillStatistics(wire, statistics ?? new Map());
    if (fits && wire.done) return { from, to, after, statistics };
  } catch (error) {
    if (!(error instanceof InvalidArgumentError)) throw error;
  }
  throw new InvalidArgumentError(
    'The cursor does not belong to this query, or the cache or its schema has changed since. Start the stream again.',
  );
}
