import { isDeepStrictEqual } from 'node:util';
import type { Backend } from '../../proto/backend.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { defineCache } from '../../proto/define-cache.ts';
import {
  CacheExistsError,
  InvalidArgumentError,
  InvalidSchemaError,
  LimitExceededError,
  messageOf,
} from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { followImports } from '../../proto/schema/imports.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { atOnce } from '../../proto/steps.ts';
import type { Manifest, SavedCache } from './contents.ts';

const WAY_OUT = "Nothing was restored. Remove the cluster's, or ask to keep definitions to use them as they are.";

/** What has to be made before a backup's entries can be written. */
export interface Plan {
  /** Each after those that it imports. */
  readonly schemas: Manifest['schemas'];
  readonly caches: readonly { readonly definition: CacheDefinition; readonly exists: boolean }[];
}

/** Changes nothing, and throws if the backup conflicts with the cluster. */
export async function plan(
  backend: Backend,
  schemas: Manifest['schemas'],
  caches: readonly SavedCache[],
  keepDefinitions: boolean,
): Promise<Plan> {
  return {
    caches: planCaches(caches.map(definitionOf), await backend.listCaches(), keepDefinitions),
    schemas: planSchemas(schemas, (await backend.refreshSchemas()).files, keepDefinitions),
  };
}

function planCaches(saved: CacheDefinition[], present: CacheDefinition[], keepDefinitions: boolean): Plan['caches'] {
  const existing = new Map(present.map((definition) => [definition.name, definition]));
  const conflicts = saved.flatMap((wanted) => differences(existing.get(wanted.name) ?? wanted, wanted));
  if (conflicts.length > 0 && !keepDefinitions) throw new CacheExistsError(`${conflicts.join(' ')} ${WAY_OUT}`);
  if (new Set([...present, ...saved].map(({ name }) => name)).size > limits.caches) {
    throw new LimitExceededError(`With the backup's caches there would be more than the limit of ${limits.caches}.`);
  }
  return saved.map((it) => ({ definition: existing.get(it.name) ?? it, exists: existing.has(it.name) }));
}

function definitionOf({ name, settings }: SavedCache): CacheDefinition {
  try {
    return defineCache(name, settings);
  } catch (error) {
    throw new InvalidArgumentError(
      `The backup's cache '${name}' has settings that this release does not take. ${messageOf(error)}`,
    );
  }
}

function differences(existing: CacheDefinition, wanted: CacheDefinition): string[] {
  const settings = Object.keys({ ...existing, ...wanted }) as (keyof CacheDefinition)[];
  const differing = settings.filter((setting) => !isDeepStrictEqual(existing[setting], wanted[setting]));
  const show = (cache: CacheDefinition): string =>
    differing.map((it) => (cache[it] === undefined ? `no ${it}` : `${it} ${JSON.stringify(cache[it])}`)).join(', ');
  if (differing.length === 0) return [];
  return [`The cache '${existing.name}' exists with ${show(existing)}, but the backup has ${show(wanted)}.`];
}

function planSchemas(
  saved: Manifest['schemas'],
  present: ReadonlyMap<string, string>,
  keepDefinitions: boolean,
): Plan['schemas'] {
  const conflicts = saved
    .filter(({ name, text }) => (present.get(name) ?? text) !== text)
    .map(({ name }) => `The schema '${name}' is registered with other text than the backup has.`);
  if (conflicts.length > 0 && !keepDefinitions) throw new InvalidSchemaError(`${conflicts.join(' ')} ${WAY_OUT}`);
  const together = new Map([...saved.map(({ name, text }) => [name, text] as const), ...present]);
  try {
    SchemaSet.compile(together);
  } catch (error) {
    throw new InvalidSchemaError(
      `Nothing was restored, because the backup's schemas do not fit with the cluster's. ${messageOf(error)}`,
    );
  }
  return atOnce(followImports(together))
    .filter(({ file }) => together.has(file) && !present.has(file))
    .map(({ file }) => ({ name: file, text: together.get(file)! }));
}
