import { InvalidArgumentError, InvalidQueryError, LimitExceededError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkOptionNames, checkWholeNumber } from '../proto/options.ts';
import { readHit } from '../proto/schema/mismatch.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../proto/values/marshal.ts';
import type { QueryOptions, QueryResult } from './cache-api.ts';
import { convert, withSchemas } from './codec.ts';
import type { Coder } from './formats.ts';
import type { Session } from './session.ts';

export async function runQuery<Hit>(
  session: Session,
  cache: string,
  values: Coder,
  text: string,
  options: QueryOptions = {},
): Promise<QueryResult<Hit>> {
  checkOptionNames(options, 'option', ['params', 'offset', 'maxResults', 'timeoutMs', 'signal']);
  const { params = {}, offset = 0, maxResults, ...callOptions } = options;
  if (typeof text !== 'string') throw new InvalidArgumentError('A query is a string, such as "FROM library.Book".');
  checkRowCount(offset, 'offset');
  if (maxResults !== undefined) checkRowCount(maxResults, 'maxResults');

  const { columns, rows, hitCount, hitCountExact, truncated } = await withSchemas(session, callOptions, (schemas) =>
    session.backend.query(cache, { text, params: marshalParams(params, schemas), offset, maxResults }, callOptions),
  );
  const hits = await convert(session, callOptions, (schemas, unknownFields) =>
    rows.map((row) =>
      readHit(row, () =>
        columns.length === 0
          ? values.decode(row.cells[0]!, schemas, unknownFields)
          : Object.fromEntries(columns.map((name, at) => [name, unmarshal(row.cells[at]!, schemas, unknownFields)])),
      ),
    ),
  );
  return { hits: hits as Hit[], hitCount, hitCountExact, truncated };
}

function checkRowCount(count: number, name: string): void {
  if (Number.isInteger(count) && count > limits.queryRows) {
    throw new LimitExceededError(
      `'${name}' is ${count}; the limit is ${limits.queryRows}. ` +
        'To go further, sort by a field and continue with WHERE from the last value you saw.',
    );
  }
  checkWholeNumber(count, name, 0, limits.queryRows);
}

export function marshalParams(
  params: Readonly<Record<string, unknown>>,
  schemas: SchemaSet,
): Map<string, Uint8Array[]> {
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
