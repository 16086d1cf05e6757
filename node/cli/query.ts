import { pagesOf } from '../../client/query.ts';
import { RemoteBackend } from '../../client/remote-backend.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { deletes, type QueryAnswer, type QueryRequest } from '../../proto/query.ts';
import { readHit } from '../../proto/schema/mismatch.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { parseJson } from '../../proto/values/exact-json.ts';
import { unmarshal } from '../../proto/values/marshal.ts';
import { encodeWithSchemas, type SchemaSource, schemasToShow } from '../endpoints/rest/current-schemas.ts';
import { countsJson, hitsJson, paramsFromJson, searchJson } from '../endpoints/rest/search-json.ts';
import { formatAnswer, formatPlan, formatRows, summary } from './query-table.ts';
import { reachOf } from './reach.ts';
import type { ServerFlags } from './server-option.ts';
import { counted, printable } from './terminal.ts';

export interface QueryFlags extends ServerFlags {
  readonly offset: number;
  readonly maxResults?: number;
  readonly timeoutMs: number;
  /** Each as `name=value`. */
  readonly param?: readonly string[];
  readonly local?: boolean;
  readonly all?: boolean;
  readonly json?: boolean;
}

/** Short, since someone is waiting to learn that the address is wrong. The query itself may take far longer. */
const CONNECT_TIMEOUT_MS = 4000;

export async function query(cache: string, text: string, flags: QueryFlags): Promise<void> {
  const { offset, maxResults, timeoutMs, local, json } = flags;
  const given = (flags.param ?? []).map(parseParameter);
  if (flags.all && deletes({ text }))
    throw new InvalidArgumentError('A DELETE has no rows to stream. Leave out --all.');
  const backend = await RemoteBackend.connect({
    ...(await reachOf(flags)),
    timeoutMs: Math.min(timeoutMs, CONNECT_TIMEOUT_MS),
    onWarning: (message) => process.stderr.write(`warning: ${printable(message)}\n`),
  });
  const fetch = (request: QueryRequest): Promise<QueryAnswer> => backend.query(cache, request, { timeoutMs });
  try {
    const params = await encodeWithSchemas(backend, (schemas) => paramsFromJson(given, schemas));
    const request = { text, params, offset, maxResults, local };
    if (flags.all && !explains(request)) {
      for await (const part of (json ? asJson : asTables)(pagesOf(request, fetch), backend)) {
        if (!(await written(part))) return;
      }
    } else {
      const answer = await fetch(request);
      await written(
        `${json ? printable(await searchJson(answer, backend)) : await forPeople(request, answer, backend)}\n`,
      );
    }
  } finally {
    await backend.close();
  }
}

/** A value is JSON if it parses as such, and otherwise text. */
function parseParameter(flag: string): [name: string, value: unknown] {
  const [, name, value] = /^:?([^=]+)=(.*)$/s.exec(flag) ?? [];
  if (name === undefined) throw new InvalidArgumentError(`--param takes name=value, such as year=1960, not '${flag}'.`);
  try {
    return [name, parseJson(value!)];
  } catch {
    return [name, value];
  }
}

function explains({ text }: QueryRequest): boolean {
  return /^\s*explain\b/i.test(text);
}

async function forPeople(request: QueryRequest, answer: QueryAnswer, source: SchemaSource): Promise<string> {
  if (deletes(request)) return `Removed ${counted(answer.hitCount, 'entry', 'entries')}.`;
  const schemas = await schemasToRead(answer, source);
  return explains(request) ? formatPlan(answer, schemas) : formatAnswer(answer, request.offset, schemas);
}

/** A table for each page, since the widths of its columns depend on all of its rows. */
async function* asTables(pages: AsyncIterable<QueryAnswer>, source: SchemaSource): AsyncGenerator<string, void> {
  let [count, cut] = [0, false];
  for await (const page of pages) {
    if (page.rows.length === 0) continue;
    const table = formatRows(page, await schemasToRead(page, source));
    count += page.rows.length;
    cut ||= table.cut;
    yield `${table.text}\n\n`;
  }
  yield `${summary({ hitCount: count, hitCountExact: true, truncated: false }, { offset: 0, count, cut })}\n`;
}

/** One document like that of a search, with the counts last, since they are known last. */
async function* asJson(pages: AsyncIterable<QueryAnswer>, source: SchemaSource): AsyncGenerator<string, void> {
  const opening = '{"hits":[';
  let hitCount = 0;
  for await (const page of pages) {
    if (page.rows.length > 0) yield (hitCount === 0 ? opening : ',') + printable(await hitsJson(page, source));
    hitCount += page.rows.length;
  }
  yield `${hitCount === 0 ? opening : ''}],${countsJson({ hitCount, hitCountExact: true, truncated: false })}}\n`;
}

/** Throws, naming the entry, if a row does not fit them. */
async function schemasToRead({ rows }: QueryAnswer, source: SchemaSource): Promise<SchemaSet> {
  const schemas = await schemasToShow(
    source,
    rows.flatMap(({ cells }) => cells),
  );
  for (const row of rows) readHit(row, () => row.cells.map((cell) => unmarshal(cell, schemas, 'skip')));
  return schemas;
}

/** Waits for the reader, and resolves to false if it has gone, as `head` does. */
function written(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
