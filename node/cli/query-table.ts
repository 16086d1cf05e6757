import type { QueryAnswer } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { printJson } from '../../proto/values/exact-json.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import { isPlainObject, type Properties } from '../../proto/values/objects.ts';
import type { Counts } from '../endpoints/rest/search-json.ts';
import { type Cell, formatTable } from './table.ts';
import { printable } from './terminal.ts';

/** Plain JSON objects with more different properties than this between them are shown whole, in one column. */
const MAX_COLUMNS = 100;

/** A query's answer for a person to read: a table, and a line that says how much of the answer it holds. */
export function formatAnswer(answer: QueryAnswer, offset: number, schemas: SchemaSet): string {
  const count = answer.rows.length;
  if (count === 0) return summary(answer, { offset, count, cut: false });
  const { text, cut } = formatRows(answer, schemas);
  return `${text}\n\n${summary(answer, { offset, count, cut })}`;
}

/** There must be a row. `cut` tells whether any value was too long to show whole. */
export function formatRows(answer: QueryAnswer, schemas: SchemaSet): { text: string; cut: boolean } {
  const decoded = valuesOf(answer, schemas);
  const { columns, rows } =
    answer.columns.length > 0 ? { columns: answer.columns, rows: decoded } : spread(decoded.flat(), schemas);
  return formatTable(
    columns,
    rows.map((row) => row.map(cellOf)),
  );
}

/** The answer to an EXPLAIN. Its rows are no hits, so they are not counted, and none is cut short. */
export function formatPlan(answer: QueryAnswer, schemas: SchemaSet): string {
  const body = valuesOf(answer, schemas).map((row) =>
    row.map((value) => printable(value === null ? '' : cellOf(value).text)),
  );
  const widths = answer.columns.map((name, at) => Math.max(name.length, ...body.map((row) => row[at]!.length)));
  const rule = widths.map((width) => '-'.repeat(width));
  const line = (cells: readonly string[]): string =>
    cells
      .map((text, at) => text.padEnd(widths[at]!))
      .join('  ')
      .trimEnd();
  return [answer.columns, rule, ...body].map(line).join('\n');
}

export function summary(
  { hitCount, hitCountExact, truncated }: Counts,
  { offset, count, cut }: { offset: number; count: number; cut: boolean },
): string {
  const total = `${hitCountExact ? '' : 'at least '}${hitCount}`;
  const advice =
    (truncated ? ' The result is truncated: use --all, --max-results or --offset for the rest.' : '') +
    (cut ? ' Long values are cut short; --json prints them whole.' : '');
  if (count === hitCount && !truncated) return `${hitCount} ${hitCount === 1 ? 'row' : 'rows'}.${advice}`;
  if (count === 0) return `0 rows shown of ${total}.${advice}`;
  return `Rows ${offset + 1} to ${offset + count} of ${total}.${advice}`;
}

function valuesOf({ rows }: QueryAnswer, schemas: SchemaSet): unknown[][] {
  return rows.map(({ cells }) => cells.map((cell) => unmarshal(cell, schemas, 'skip')));
}

/** Gives each field of whole entries a column. A query's hits are all of one message type, or all plain JSON. */
function spread(hits: readonly unknown[], schemas: SchemaSet): { columns: string[]; rows: unknown[][] } {
  const objects = hits.filter(isPlainObject);
  const columns = objects.length === hits.length ? fieldsOf(objects, schemas) : [];
  if (columns.length === 0) return { columns: ['value'], rows: hits.map((hit) => [hit]) };
  return { columns, rows: objects.map((hit) => columns.map((name) => (Object.hasOwn(hit, name) ? hit[name] : null))) };
}

function fieldsOf(hits: readonly Properties[], schemas: SchemaSet): string[] {
  const type = schemas.message(String(hits[0]!._type));
  if (type) return type.fieldsArray.map(({ name }) => name);
  const names = new Set(hits.flatMap((hit) => Object.keys(hit)));
  return names.size <= MAX_COLUMNS ? [...names] : [];
}

function cellOf(value: unknown): Cell {
  if (typeof value === 'number' || typeof value === 'bigint') return { text: String(value), numeric: true };
  if (value instanceof Date) return { text: value.toISOString(), numeric: false };
  return { text: typeof value === 'string' ? value : printJson(value), numeric: false };
}
