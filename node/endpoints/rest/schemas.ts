import type { Backend } from '../../../proto/backend.ts';
import { InvalidArgumentError, InvalidSchemaError } from '../../../proto/errors.ts';
import { type Answer, type Call, json, NO_CONTENT } from './call.ts';
import { HttpError, quoted } from './failures.ts';
import { decodeSource, TEXT } from './media-type.ts';
import type { Route } from './routing.ts';

const SCHEMAS = '/rest/v2/schemas';
/** A schema's name may have folders in it, as imports do. */
const SCHEMA = `${SCHEMAS}/*`;

export function schemaRoutes(backend: Backend): Route[] {
  const list = async (): Promise<Answer> =>
    json([...(await backend.refreshSchemas()).files.keys()].sort().map(describe));
  const types = async (): Promise<Answer> => json((await backend.refreshSchemas()).messageNames);

  async function get(call: Call): Promise<Answer> {
    const text = (await backend.refreshSchemas()).files.get(nameOf(call));
    if (text === undefined) throw noSuchSchema(call);
    return { status: 200, type: TEXT, body: text };
  }

  async function put(call: Call): Promise<Answer> {
    if (call.body.length === 0) throw new InvalidArgumentError("The body is empty. Send the schema's text.");
    if (call.contentType.essence.startsWith('multipart/')) {
      throw new HttpError(
        'UNSUPPORTED_MEDIA_TYPE',
        "Multipart bodies are not supported. Send the schema's text alone.",
      );
    }
    const text = decodeSource(call.body, call.contentType);
    await backend.registerSchema(nameOf(call), text).catch((error: unknown) => {
      if (!(error instanceof InvalidSchemaError && mayHaveLostLineEnds(text))) throw error;
      throw new InvalidSchemaError(`${error.message} Send a file with curl --data-binary, since -d drops line ends.`);
    });
    return json(describe(nameOf(call)));
  }

  async function post(call: Call): Promise<Answer> {
    if ((await backend.refreshSchemas()).files.has(nameOf(call))) {
      throw new HttpError('ALREADY_EXISTS', `The schema ${quoted(nameOf(call))} exists. Use PUT to replace it.`);
    }
    return { ...(await put(call)), status: 201 };
  }

  async function remove(call: Call): Promise<Answer> {
    if (await backend.removeSchema(nameOf(call))) return NO_CONTENT;
    throw noSuchSchema(call);
  }

  return [
    ...[SCHEMAS, `${SCHEMAS}/`].flatMap((path): Route[] => [
      { method: 'GET', path, handle: list },
      { method: 'GET', path, action: 'types', handle: types },
    ]),
    { method: 'GET', path: SCHEMA, handle: get },
    { method: 'PUT', path: SCHEMA, handle: put },
    { method: 'POST', path: SCHEMA, handle: post },
    { method: 'DELETE', path: SCHEMA, handle: remove },
  ];
}

/** Only a line comment makes their loss matter. */
const mayHaveLostLineEnds = (text: string): boolean => text.includes('//') && !/[\r\n]/.test(text);

function nameOf(call: Call): string {
  const name = call.variable('*');
  return name.endsWith('.proto') ? name : `${name}.proto`;
}

/** Infinispan keeps a faulty schema and reports its `error` here. We refuse one, so there never is any. */
const describe = (name: string): object => ({ name, error: null });

const noSuchSchema = (call: Call): Error => new HttpError('NOT_FOUND', `There is no schema ${quoted(nameOf(call))}.`);
