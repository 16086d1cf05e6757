import { InvalidArgumentError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { checkOptionNames, checkWholeNumber } from '../../../proto/options.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { CACHE } from './caches.ts';
import { type Answer, type Call, checkBoolean, checkObject, numberIfDigits } from './call.ts';
import { encodeWithSchemas } from './current-schemas.ts';
import { JSON_TYPE } from './media-type.ts';
import type { Route } from './routing.ts';
import { paramsFromJson, searchJson } from './search-json.ts';

const DELETE_PARAMETERS = ['query', 'local'];
const SEARCH_PARAMETERS = [...DELETE_PARAMETERS, 'offset', 'max_results', 'hit_count_accuracy'];

export function searchRoutes(): Route[] {
  function route(method: Route['method'], only: 'select' | 'delete'): Route {
    const [action, parameters] =
      only === 'select' ? ['search', SEARCH_PARAMETERS] : ['deleteByQuery', DELETE_PARAMETERS];
    async function handle(call: Call): Promise<Answer> {
      const fields = fieldsOf(call, parameters);
      const request = await encodeWithSchemas(call.node, (schemas) => ({ ...requestOf(fields, schemas), only }));
      const answer = await call.node.query(call.variable('cache'), request, { signal: call.untilDisconnect() });
      return { status: 200, type: JSON_TYPE, body: await searchJson(answer, call.node) };
    }
    return { method, path: CACHE, action, parameters, handle };
  }
  return [route('GET', 'select'), route('POST', 'select'), route('POST', 'delete'), route('DELETE', 'delete')];
}

/** What the body and the URL give between them. */
function fieldsOf(call: Call, parameters: readonly string[]): Record<string, unknown> {
  const fields = { ...call.document() };
  checkOptionNames(fields, 'search field', [...parameters, 'params']);
  for (const name of parameters) {
    const value = call.parameter(name);
    if (value === undefined) continue;
    if (name in fields) throw new InvalidArgumentError(`'${name}' is in both the URL and the body. Give it once.`);
    fields[name] = value;
  }
  return fields;
}

function requestOf(fields: Record<string, unknown>, schemas: SchemaSet): QueryRequest {
  const { query, params, local } = fields;
  if (typeof query !== 'string') throw new InvalidArgumentError("A search needs 'query': the text of an Ickle query.");
  const count = (name: string, max: number): number | undefined =>
    fields[name] === undefined ? undefined : checkWholeNumber(numberIfDigits(fields[name]), name, 0, max);
  return {
    text: query,
    params: paramsFromJson(Object.entries(checkObject(params ?? {}, "'params'")), schemas),
    offset: count('offset', limits.queryRows) ?? 0,
    maxResults: count('max_results', limits.queryRows),
    hitCountAccuracy: count('hit_count_accuracy', Number.MAX_SAFE_INTEGER),
    local: checkBoolean(local ?? false, 'local'),
  };
}
