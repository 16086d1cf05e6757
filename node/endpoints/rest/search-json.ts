import { setImmediate as nextTurn } from 'node:timers/promises';
import type { QueryAnswer, QueryRow } from '../../../proto/query.ts';
import { readHit } from '../../../proto/schema/mismatch.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { toJson, toPlainJson } from '../../../proto/values/json.ts';
import { type SchemaSource, schemasToShow } from './current-schemas.ts';

/** Rows that are turned into JSON in one turn of the event loop. */
const SLICE = 500;

/**
 * What a REST search returns and `tessera query --json` prints. It is put together as text, because an object would
 * neither keep every column in its place nor print 64-bit integers.
 */
export async function searchJson(answer: QueryAnswer, source: SchemaSource): Promise<string> {
  const hits: string[] = [];
  for (let start = 0; start < answer.rows.length; start += SLICE) {
    if (start > 0) await nextTurn();
    const rows = answer.rows.slice(start, start + SLICE);
    const cells = rows.flatMap((row) => row.cells);
    const schemas = await schemasToShow(source, cells);
    hits.push(...rows.map((row) => `{"hit":${readHit(row, () => hitJson(answer.columns, row, schemas))}}`));
  }
  const counts = `"hit_count":${answer.hitCount},"hit_count_exact":${answer.hitCountExact}`;
  return `{${counts},"truncated":${answer.truncated},"hits":[${hits.join(',')}]}`;
}

function hitJson(columns: readonly string[], { cells }: QueryRow, schemas: SchemaSet): string {
  if (columns.length === 0) return toJson(cells[0]!, schemas);
  // A set, since a column that is selected twice can be a member only once.
  const members = new Set(columns.map((name, at) => `${JSON.stringify(name)}:${toPlainJson(cells[at]!, schemas)}`));
  return `{${[...members].join(',')}}`;
}
