// From what a caller gives for a query to the request that a node takes.
import { isFloat32Array, isFloat64Array, isInt8Array } from 'node:util/types';
import { InvalidArgumentError, InvalidQueryError, LimitExceededError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkWholeNumber } from '../proto/options.ts';
import type { QueryRequest } from '../proto/query.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshal } from '../proto/values/marshal.ts';
import type { BuiltQuery, QueryOptions } from './query-api.ts';

type Params = BuiltQuery['params'];

/** The names of the options must have been checked. */
export function requestOf(
  query: string | BuiltQuery,
  { params: given, offset = 0, maxResults, hitCountAccuracy, local = false }: QueryOptions,
  only: QueryRequest['only'],
  schemas: SchemaSet,
): QueryRequest {
  const { text, params } = statementOf(query, given);
  checkRowCount(offset, 'offset');
  if (maxResults !== undefined) checkRowCount(maxResults, 'maxResults');
  if (hitCountAccuracy !== undefined)
    checkWholeNumber(hitCountAccuracy, 'hitCountAccuracy', 0, Number.MAX_SAFE_INTEGER);
  if (typeof local !== 'boolean') throw new InvalidArgumentError("'local' must be true or false.");
  return { text, params: marshalParams(params, schemas), offset, maxResults, hitCountAccuracy, local, only };
}

/** A query in either form, with the parameters that were given beside it. */
export function statementOf(query: string | BuiltQuery, params: Params = {}): BuiltQuery {
  if (typeof query === 'string') return { text: query, params };
  const text: unknown = query?.text;
  if (typeof text === 'string') return { text, params: { ...checkParams(query.params), ...checkParams(params) } };
  throw new InvalidArgumentError('A query is a string, such as "FROM library.Book", or what the query builder makes.');
}

export function marshalParams(params: Params, schemas: SchemaSet): Map<string, Uint8Array[]> {
  const marshalled = new Map<string, Uint8Array[]>();
  for (const name of Object.keys(checkParams(params))) {
    const given = params[name];
    const isList = Array.isArray(given) || isFloat32Array(given) || isFloat64Array(given);
    const values: Uint8Array[] = [];
    for (const value of isList ? given : [given]) {
      if (value === null || value === undefined) {
        throw new InvalidQueryError(`The parameter :${name} is null. To look for nulls, write IS NULL.`);
      }
      const plain = isInt8Array(value) ? new Uint8Array(value.buffer, value.byteOffset, value.length) : value;
      values.push(marshal(plain, schemas));
    }
    marshalled.set(name, values);
  }
  return marshalled;
}

function checkParams(params: Params): Params {
  if (typeof params === 'object' && params !== null && !(Symbol.iterator in params)) return params;
  throw new InvalidArgumentError("'params' is an object with a property for each parameter, such as { year: 1960 }.");
}

function checkRowCount(count: number, name: string): void {
  if (Number.isInteger(count) && count > limits.queryRows) {
    throw new LimitExceededError(
      `'${name}' is ${count}; the limit is ${limits.queryRows}. To go further, use queryStream.`,
    );
  }
  checkWholeNumber(count, name, 0, limits.queryRows);
}
