import { InvalidArgumentError } from '../../../proto/errors.ts';
import { checkChoice } from '../../../proto/options.ts';
import { ERRORS_KEY, METADATA_CACHE, textIn, wrapText } from '../../../proto/schema/metadata-cache.ts';
import { type Answer, type Call, json, NO_CONTENT } from './call.ts';
import { HttpError, quoted } from './failures.ts';
import { decodeSource, TEXT } from './media-type.ts';
import type { Route } from './routing.ts';

const SCHEMAS = '/rest/v2/schemas';
/** A schema's name may have folders in it, as imports do. */
const SCHEMA = `${SCHEMAS}/*`;

/** As in Infinispan these routes are a view of the metadata cache, so a faulty schema is stored with its error. */
export function schemaRoutes(): Route[] {
  const types = async (call: Call): Promise<Answer> => json((await call.node.refreshSchemas()).messageNames);

  async function read(call: Call, key: string): Promise<string | undefined> {
    const entry = await call.node.cache(METADATA_CACHE).get(wrapText(key));
    return entry && textIn(entry.value);
  }

  async function list(call: Call): Promise<Answer> {
    const entries = new Map<string, string>();
    for await (const page of call.node.cache(METADATA_CACHE).pages()) {
      for (const { key, value } of page) entries.set(textIn(key)!, textIn(value)!);
    }
    const names = [...entries.keys()].filter((key) => !key.endsWith(ERRORS_KEY)).sort();
    return json(names.map((name) => describe(name, entries.get(`${name}${ERRORS_KEY}`))));
  }

  async function contentOf(call: Call): Promise<string> {
    const text = await read(call, nameOf(call));
    if (text === undefined) throw noSuchSchema(call);
    return text;
  }

  async function details(call: Call): Promise<Answer> {
    const name = nameOf(call);
    const content = await contentOf(call);
    const schemas = await call.node.refreshSchemas();
    const caches = (await call.node.listCaches())
      .filter(({ indexing }) => indexing?.entities?.some((entity) => schemas.message(entity)?.filename === name))
      .map((cache) => cache.name);
    return json({ ...describe(name, await read(call, `${name}${ERRORS_KEY}`)), content, caches });
  }

  async function store(call: Call, expected: 'absent' | undefined, status: number): Promise<Answer> {
    const [name, text] = [nameOf(call), sourceOf(call)];
    if ((await call.node.cache(METADATA_CACHE).put(wrapText(name), wrapText(text), expected)) === undefined) {
      throw new HttpError('ALREADY_EXISTS', `The schema ${quoted(name)} exists. Use PUT to replace it.`);
    }
    const error = await read(call, `${name}${ERRORS_KEY}`);
    const advice = mayHaveLostLineEnds(text) ? ' Send a file with curl --data-binary, since -d drops line ends.' : '';
    return json(describe(name, error && `${error}${advice}`), status);
  }

  async function put(call: Call): Promise<Answer> {
    if (checkChoice(call.parameter('force') ?? 'false', 'force', ['true', 'false']) === 'false') {
      return store(call, undefined, 200);
    }
    await call.node.registerSchema(nameOf(call), sourceOf(call), true);
    return json(describe(nameOf(call), undefined));
  }

  async function remove(call: Call): Promise<Answer> {
    if (await call.node.removeSchema(nameOf(call))) return NO_CONTENT;
    throw noSuchSchema(call);
  }

  return [
    ...[SCHEMAS, `${SCHEMAS}/`].flatMap((path): Route[] => [
      { method: 'GET', path, handle: list },
      { method: 'GET', path, action: 'types', handle: types },
    ]),
    { method: 'GET', path: SCHEMA, handle: async (call) => ({ status: 200, type: TEXT, body: await contentOf(call) }) },
    { method: 'GET', path: SCHEMA, action: 'detailed', handle: details },
    { method: 'PUT', path: SCHEMA, parameters: ['force'], handle: put },
    { method: 'POST', path: SCHEMA, handle: (call) => store(call, 'absent', 201) },
    { method: 'DELETE', path: SCHEMA, handle: remove },
  ];
}

function sourceOf({ body, contentType }: Call): string {
  if (body.length === 0) throw new InvalidArgumentError("The body is empty. Send the schema's text.");
  if (contentType.essence.startsWith('multipart/')) {
    throw new HttpError('UNSUPPORTED_MEDIA_TYPE', "Multipart bodies are not supported. Send the schema's text alone.");
  }
  return decodeSource(body, contentType);
}

/** Only a line comment makes their loss matter. */
const mayHaveLostLineEnds = (text: string): boolean => text.includes('//') && !/[\r\n]/.test(text);

function nameOf(call: Call): string {
  const name = call.variable('*');
  return name.endsWith('.proto') ? name : `${name}.proto`;
}

function describe(name: string, cause: string | undefined): object {
  return { name, error: cause === undefined ? null : { message: `Schema ${name} has errors`, cause } };
}

const noSuchSchema = (call: Call): Error => new HttpError('NOT_FOUND', `There is no schema ${quoted(nameOf(call))}.`);
