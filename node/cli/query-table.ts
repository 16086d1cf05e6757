import type { QueryAnswer } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { printJson } from '../../proto/values/exact-json.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import { type Cell, formatTable } from './table.ts';

/** A query's answer for a person to read: a table, and a line that says how much of the answer it holds. */
export function formatAnswer(answer: QueryAnswer, offset: number, schemas: SchemaSet): string {
  if (answer.rows.length === 0) return summary(answer, offset);
  const decoded = answer.rows.map(({ cells }) => cells.map((cell) => unmarshal(cell, schemas, 'skip')));
  const { columns, rows } =
    answer.columns.length > 0
      ? { columns: answer.columns, rows: decoded }
      : spread(decoded.flat() as Message[], schemas);
  const cells = rows.map((row) => row.map(cellOf));
  const { text, cut } = formatTable(columns, cells);
  return `${text}\n\n${summary(answer, offset)}${cut ? ' Long values are cut short; --json prints them whole.' : ''}`;
}

type Message = Readonly<Record<string, unknown>> & { readonly _type: string };

/** Gives each field of whole entries a column. A query's hits are all of the type that it names. */
function spread(messages: readonly Message[], schemas: SchemaSet): { columns: string[]; rows: unknown[][] } {
  const columns = schemas.message(messages[0]!._type)!.fieldsArray.map(({ name }) => name);
  const rows = messages.map((message) => columns.map((name) => (Object.hasOwn(message, name) ? message[name] : null)));
  return { columns, rows };
}

function cellOf(value: unknown): Cell {
  if (typeof value === 'number' || typeof value === 'bigint') return { text: String(value), numeric: true };
  if (value instanceof Date) return { text: value.toISOString(), numeric: false };
  return { text: typeof value === 'string' ? value : printJson(value), numeric: false };
}

function summary({ rows, hitCount, hitCountExact, truncated }: QueryAnswer, offset: number): string {
  const total = `${hitCountExact ? '' : 'at least '}${hitCount}`;
  const advice = truncated ? ' The result is truncated: use --max-results or --offset for the rest.' : '';
  if (rows.length === hitCount && !truncated) return `${hitCount} ${hitCount === 1 ? 'row' : 'rows'}.`;
  if (rows.length === 0) return `0 rows shown of ${total}.${advice}`;
  return `Rows ${offset + 1} to ${offset + rows.length} of ${total}.${advice}`;
}
