import type { CacheDefinition, CacheSettings } from '../../../proto/cache-settings.ts';
import { listedNames } from '../../../proto/counters/caches.ts';
import { defineCache } from '../../../proto/define-cache.ts';
import { CacheNotFoundError, InvalidArgumentError } from '../../../proto/errors.ts';
import { warningsAbout } from '../../../proto/inert-settings.ts';
import { METADATA_CACHE, refuseMetadataCache } from '../../../proto/schema/metadata-cache.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { configOf, settingsOfDocument, settingsOfTemplate } from './cache-config.ts';
import { type Answer, type Call, json, NO_CONTENT } from './call.ts';
import { quoted } from './failures.ts';
import { hyphenated } from './indexing-config.ts';
import type { Keys } from './keys.ts';
import { listEntries, listKeys } from './listing.ts';
import type { Route } from './routing.ts';

const CACHES = '/rest/v2/caches';
export const CACHE = `${CACHES}/:cache`;

export function cacheRoutes(keys: Keys): Route[] {
  const list = async (call: Call): Promise<Answer> => json(listedNames(await call.node.listCaches()));

  async function exists(call: Call): Promise<Answer> {
    if (nameOf(call) !== METADATA_CACHE) await definitionOf(call);
    return NO_CONTENT;
  }

  async function create(call: Call, ifAbsent: boolean): Promise<Answer> {
    const settings = settingsOf(call);
    await call.node.createCache(nameOf(call), settings, ifAbsent);
    const warnings = warningsAbout(defineCache(nameOf(call), settings), settings, hyphenated);
    return { status: 200, headers: warnings.length > 0 ? { 'tessera-warning': warnings.join(' ') } : {} };
  }

  async function drop(call: Call): Promise<Answer> {
    if (await call.node.dropCache(nameOf(call))) return { status: 200 };
    throw noSuchCache(nameOf(call), []);
  }

  async function details(call: Call): Promise<Answer> {
    const configuration = configOf(await definitionOf(call));
    return json({ size: await sizeOf(call), configuration });
  }

  async function clear(call: Call): Promise<Answer> {
    await call.node.cache(nameOf(call)).clear();
    return NO_CONTENT;
  }

  const sizeOf = (call: Call): Promise<number> => call.node.cache(nameOf(call)).size();
  const path = CACHE;
  return [
    { method: 'GET', path: CACHES, handle: list },
    { method: 'GET', path: `${CACHES}/`, handle: list },
    { method: 'POST', path, parameters: ['template'], handle: (call) => create(call, false) },
    { method: 'PUT', path, parameters: ['template'], handle: (call) => create(call, true) },
    { method: 'HEAD', path, handle: exists },
    { method: 'GET', path, handle: details },
    { method: 'DELETE', path, handle: drop },
    {
      method: 'GET',
      path,
      action: 'config',
      handle: async (call) => json(configOf(await definitionOf(call))),
    },
    { method: 'GET', path, action: 'size', handle: async (call) => json(await sizeOf(call)) },
    { method: 'POST', path, action: 'clear', handle: clear },
    {
      method: 'GET',
      path,
      action: 'keys',
      parameters: ['limit'],
      handle: (call) => listKeys(call, keys.writerFor(call)),
    },
    {
      method: 'GET',
      path,
      action: 'entries',
      parameters: ['limit'],
      handle: (call) => listEntries(call, keys.writerFor(call)),
    },
  ];
}

export async function definitionOf(call: Call): Promise<CacheDefinition> {
  refuseMetadataCache(nameOf(call), 'has no settings');
  const caches = await call.node.listCaches();
  const definition = caches.find(({ name }) => name === nameOf(call));
  if (definition) return definition;
  throw noSuchCache(nameOf(call), caches);
}

const nameOf = (call: Call): string => call.variable('cache');

function settingsOf(call: Call): CacheSettings {
  const template = call.parameter('template');
  if (template === undefined) return settingsOfDocument(nameOf(call), call.document());
  if (call.body.length > 0) throw new InvalidArgumentError('Give a template or settings in the body, not both.');
  return settingsOfTemplate(template);
}

function noSuchCache(name: string, caches: readonly CacheDefinition[]): Error {
  const names = caches.map((cache) => cache.name);
  return new CacheNotFoundError(`There is no cache ${quoted(name)}.${didYouMean(name, names)}`);
}
