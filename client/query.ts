import { InvalidArgumentError, InvalidQueryError } from '../proto/errors.ts';
import { checkOptionNames, checkWholeNumber } from '../proto/options.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshal } from '../proto/values/marshal.ts';
import type { QueryOptions, QueryResult } from './api.ts';
import { decodeAll, withSchemas } from './codec.ts';
import type { Session } from './session.ts';

/** What the wire can carry. The node has a lower limit, and names it. */
const MAX_UINT32 = 2 ** 32 - 1;

export async function runQuery<Hit>(
  session: Session,
  cache: string,
  text: string,
  options: QueryOptions = {},
): Promise<QueryResult<Hit>> {
  checkOptionNames(options, 'option', ['params', 'offset', 'maxResults', 'timeoutMs', 'signal']);
  const { params = {}, offset = 0, maxResults, ...callOptions } = options;
  if (typeof text !== 'string') throw new InvalidArgumentError('A query is a string, such as "FROM library.Book".');
  checkWholeNumber(offset, 'offset', 0, MAX_UINT32);
  if (maxResults !== undefined) checkWholeNumber(maxResults, 'maxResults', 0, MAX_UINT32);

  const { columns, rows, hitCount, hitCountExact, truncated } = await withSchemas(session, callOptions, (schemas) =>
    session.backend.query(cache, { text, params: marshalParams(params, schemas), offset, maxResults }, callOptions),
  );
  const hits = await decodeAll(session, callOptions, (decode) =>
    rows.map(({ cells }) =>
      columns.length === 0
        ? decode(cells[0]!)
        : Object.fromEntries(columns.map((name, at) => [name, decode(cells[at]!)])),
    ),
  );
  return { hits: hits as Hit[], hitCount, hitCountExact, truncated };
}

function marshalParams(params: Readonly<Record<string, unknown>>, schemas: SchemaSet): Map<string, Uint8Array[]> {
  if (typeof params !== 'object' || params === null || Symbol.iterator in params) {
    throw new InvalidArgumentError("'params' is an object with a property for each parameter, such as { year: 1960 }.");
  }
  const marshalled = new Map<string, Uint8Array[]>();
  for (const [name, given] of Object.entries(params)) {
    const values: unknown[] = Array.isArray(given) ? given : [given];
    if (values.some((value) => value === null || value === undefined)) {
      throw new InvalidQueryError(`The parameter :${name} is null. To look for nulls, write IS NULL.`);
    }
    marshalled.set(
      name,
      values.map((value) => marshal(value, schemas)),
    );
  }
  return marshalled;
}
