import type { Backend } from '../../../proto/backend.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { checkOptionNames, checkWholeNumber } from '../../../proto/options.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { printJson } from '../../../proto/values/exact-json.ts';
import { fromJson } from '../../../proto/values/json.ts';
import { CACHE } from './caches.ts';
import { type Answer, type Call, checkObject, numberIfDigits } from './call.ts';
import { encodeWithSchemas } from './current-schemas.ts';
import { quoted } from './failures.ts';
import { JSON_TYPE } from './media-type.ts';
import type { Route } from './routing.ts';
import { searchJson } from './search-json.ts';

/** `hit_count_accuracy` is the count up to which `hit_count` must be exact. Ours always is. */
const PARAMETERS = ['query', 'offset', 'max_results', 'hit_count_accuracy'];

export function searchRoutes(backend: Backend): Route[] {
  async function handle(call: Call): Promise<Answer> {
    const fields = fieldsOf(call);
    const request = await encodeWithSchemas(backend, (schemas) => requestOf(fields, schemas));
    const answer = await backend.query(call.variable('cache'), request, { signal: call.untilDisconnect() });
    return { status: 200, type: JSON_TYPE, body: await searchJson(answer, backend) };
  }
  return [
    { method: 'GET', path: CACHE, action: 'search', parameters: PARAMETERS, handle },
    { method: 'POST', path: CACHE, action: 'search', parameters: PARAMETERS, handle },
  ];
}

/** What the body and the URL give between them. */
function fieldsOf(call: Call): Record<string, unknown> {
  const fields = { ...call.document() };
  checkOptionNames(fields, 'search field', [...PARAMETERS, 'params']);
  for (const name of PARAMETERS) {
    const value = call.parameter(name);
    if (value === undefined) continue;
    if (name in fields) throw new InvalidArgumentError(`'${name}' is in both the URL and the body. Give it once.`);
    fields[name] = value;
  }
  return fields;
}

function requestOf(fields: Record<string, unknown>, schemas: SchemaSet): QueryRequest {
  const { query, params } = fields;
  if (typeof query !== 'string') throw new InvalidArgumentError("A search needs 'query': the text of an Ickle query.");
  const count = (name: string, max: number): number | undefined =>
    fields[name] === undefined ? undefined : checkWholeNumber(numberIfDigits(fields[name]), name, 0, max);
  count('hit_count_accuracy', Number.MAX_SAFE_INTEGER);
  const given = Object.entries(checkObject(params ?? {}, "'params'"));
  return {
    text: query,
    params: new Map(given.map(([name, value]) => [name, marshalParameter(name, value, schemas)])),
    offset: count('offset', limits.queryRows) ?? 0,
    maxResults: count('max_results', limits.queryRows),
  };
}

function marshalParameter(name: string, value: unknown, schemas: SchemaSet): Uint8Array[] {
  const values: unknown[] = Array.isArray(value) ? value : [value];
  if (values.includes(null)) throw new InvalidArgumentError(`The parameter ${quoted(name)} is null. Use IS NULL.`);
  return values.map((one) => fromJson(printJson(one), schemas));
}
