import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { CACHE } from './caches.ts';
import { type Answer, type Call, NO_CONTENT } from './call.ts';
import { encodeWithSchemas, schemasToShow } from './current-schemas.ts';
import { expiryHeaders, expiryOf } from './expiry.ts';
import { HttpError, quoted } from './failures.ts';
import type { Keys } from './keys.ts';
import { negotiate, PROTOSTREAM } from './media-type.ts';
import { etagOf, Preconditions } from './preconditions.ts';
import { offersFor, readValue, writeValue } from './representation.ts';
import type { Route } from './routing.ts';

const ENTRY = `${CACHE}/*`;
/** Infinispan's other resources under a cache. A request for one must not be taken for a key with slashes in it. */
const OTHER_RESOURCE = /^(?:\/[^/]*){4}\/(search\/(?:indexes|stats)|x-site\/[^/?]*|rolling-upgrade\/[^/?]*)(?:[/?]|$)/;

export function entryRoutes(keys: Keys): Route[] {
  async function locate(call: Call): Promise<{ cache: ByteCache; key: Uint8Array }> {
    const other = OTHER_RESOURCE.exec(call.url)?.[1];
    if (other !== undefined) {
      throw new HttpError('NOT_FOUND', `${quoted(other)} is not supported. If it is a key, write its slash as %2F.`);
    }
    const key = await keys.read(call, call.variable('*'));
    return { cache: call.node.cache(call.variable('cache')), key };
  }

  const bodyOf = (call: Call): Promise<Uint8Array> =>
    encodeWithSchemas(call.node, (schemas) => readValue(call.body, call.contentType, schemas));

  async function get(call: Call): Promise<Answer> {
    const { cache, key } = await locate(call);
    const entry = await cache.get(key);
    if (entry === undefined) throw noSuchEntry(call);
    const type = negotiate(call.header('accept'), offersFor(entry.value));
    const headers = {
      etag: etagOf(entry.version),
      vary: 'Accept, Key-Content-Type, Key-Transformer',
      'cache-control': 'no-cache',
      ...expiryHeaders(entry.metadata),
    };
    const conditions = new Preconditions(call);
    conditions.checkMatch(entry.version);
    if (conditions.excludes(entry.version)) return { status: 304, headers };
    const schemas = type === PROTOSTREAM ? call.node.schemas : await schemasToShow(call.node, [entry.value]);
    return { status: 200, type, headers, body: writeValue(entry.value, type, schemas) };
  }

  async function put(call: Call): Promise<Answer> {
    const { cache, key } = await locate(call);
    const value = await bodyOf(call);
    const expiry = expiryOf(call);
    const conditions = new Preconditions(call);
    const version = conditions.given
      ? await conditions.write(cache, key, (expected) => cache.put(key, value, expected, expiry))
      : await cache.put(key, value, undefined, expiry);
    return stored(version!);
  }

  async function post(call: Call): Promise<Answer> {
    if (call.header('if-match') !== undefined) {
      throw new InvalidArgumentError('POST only creates an entry, so If-Match is not supported. Use PUT.');
    }
    const { cache, key } = await locate(call);
    const version = await cache.put(key, await bodyOf(call), 'absent', expiryOf(call));
    if (version !== undefined) return stored(version);
    throw new HttpError('ALREADY_EXISTS', `The key ${quoted(call.variable('*'))} has a value. Use PUT to replace it.`);
  }

  async function remove(call: Call): Promise<Answer> {
    const { cache, key } = await locate(call);
    const conditions = new Preconditions(call);
    const removed = conditions.given
      ? await conditions.write(cache, key, async (expected) =>
          expected === 'absent' ? false : (await cache.remove(key, expected)) || undefined,
        )
      : await cache.remove(key);
    if (removed) return NO_CONTENT;
    throw noSuchEntry(call);
  }

  return [
    { method: 'GET', path: ENTRY, handle: get },
    { method: 'PUT', path: ENTRY, expires: true, handle: put },
    { method: 'POST', path: ENTRY, expires: true, handle: post },
    { method: 'DELETE', path: ENTRY, handle: remove },
  ];
}

const stored = (version: number): Answer => ({ status: 204, headers: { etag: etagOf(version) } });

function noSuchEntry(call: Call): Error {
  const key = call.variable('*');
  const mayBeNumber =
    /^-?\d+$/.test(key) && (call.header('key-content-type') ?? call.header('key-transformer')) === undefined;
  const advice = mayBeNumber ? ' It was read as text. For a number, send Key-Content-Type: application/json.' : '';
  return new HttpError('NOT_FOUND', `The cache ${quoted(call.variable('cache'))} has no key ${quoted(key)}.${advice}`);
}
