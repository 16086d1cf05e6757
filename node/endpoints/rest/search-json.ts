import { setImmediate as nextTurn } from 'node:timers/promises';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import type { QueryAnswer, QueryRequest, QueryRow } from '../../../proto/query.ts';
import { readHit } from '../../../proto/schema/mismatch.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { printJson } from '../../../proto/values/exact-json.ts';
import { fromJson, toJson, toPlainJson } from '../../../proto/values/json.ts';
import { type SchemaSource, schemasToShow } from './current-schemas.ts';
import { quoted } from './failures.ts';

/** What is turned into JSON in one turn of the event loop. */
const SLICE_ROWS = 500;
const SLICE_CELLS = 5000;

export type Counts = Pick<QueryAnswer, 'hitCount' | 'hitCountExact' | 'truncated'>;

/** Takes values as `parseJson` gives them. */
export function paramsFromJson(
  given: readonly [name: string, value: unknown][],
  schemas: SchemaSet,
): QueryRequest['params'] {
  const params = new Map<string, Uint8Array[]>();
  for (const [name, value] of given) {
    const values: unknown[] = Array.isArray(value) ? value : [value];
    if (values.includes(null)) throw new InvalidArgumentError(`The parameter ${quoted(name)} is null. Use IS NULL.`);
    if (params.has(name)) throw new InvalidArgumentError(`The parameter ${quoted(name)} is given more than once.`);
    params.set(
      name,
      values.map((one) => fromJson(printJson(one), schemas)),
    );
  }
  return params;
}

/**
 * What a REST search returns and `tessera query --json` prints. It is put together as text, because an object would
 * neither keep every column in its place nor print 64-bit integers.
 */
export async function searchJson(answer: QueryAnswer, source: SchemaSource): Promise<string> {
  return `{${countsJson(answer)},"hits":[${await hitsJson(answer, source)}]}`;
}

/** Members of an object, without its braces. */
export function countsJson({ hitCount, hitCountExact, truncated }: Counts): string {
  return `"hit_count":${hitCount},"hit_count_exact":${hitCountExact},"truncated":${truncated}`;
}

/** Elements of an array, without its brackets. */
export async function hitsJson(answer: QueryAnswer, source: SchemaSource): Promise<string> {
  const hits: string[] = [];
  const slice = Math.min(SLICE_ROWS, Math.ceil(SLICE_CELLS / (1 + answer.columns.length)));
  for (let start = 0; start < answer.rows.length; start += slice) {
    if (start > 0) await nextTurn();
    const rows = answer.rows.slice(start, start + slice);
    const cells = rows.flatMap((row) => row.cells);
    const schemas = await schemasToShow(source, cells);
    hits.push(...rows.map((row) => `{"hit":${readHit(row, () => hitJson(answer.columns, row, schemas))}}`));
  }
  return hits.join(',');
}

function hitJson(columns: readonly string[], { cells }: QueryRow, schemas: SchemaSet): string {
  if (columns.length === 0) return toJson(cells[0]!, schemas);
  // A set, since a column that is selected twice can be a member only once.
  const members = new Set(columns.map((name, at) => `${JSON.stringify(name)}:${toPlainJson(cells[at]!, schemas)}`));
  return `{${[...members].join(',')}}`;
}
