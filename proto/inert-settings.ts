// Settings that are accepted although they change nothing, and the warnings that say so.
import {
  type CacheDefinition,
  type CacheSettings,
  hasLocalStore,
  hasSharedStore,
  type InertIndexingSettings,
} from './cache-settings.ts';
import { InvalidArgumentError } from './errors.ts';
import { checkOptionNames } from './options.ts';

/** Infinispan's settings for Lucene and Java, each with its attributes if it has any. */
export const INERT_SETTINGS = {
  indexWriter: ['lowLevelTrace', 'maxBufferedEntries', 'queueCount', 'queueSize', 'ramBufferSize', 'threadPoolSize'],
  indexMerge: ['calibrateByDeletes', 'factor', 'maxEntries', 'maxForcedSize', 'maxSize', 'minSize'],
  indexSharding: ['shards'],
  keyTransformers: undefined,
  useJavaEmbeddedEntities: undefined,
} as const satisfies Record<keyof InertIndexingSettings, readonly string[] | undefined>;

const NAMES = Object.keys(INERT_SETTINGS) as (keyof InertIndexingSettings)[];

/** Nothing reads the values, so they only have to be able to travel as JSON. A misspelt name is still an error. */
export function checkInertSettings(settings: InertIndexingSettings): void {
  for (const name of NAMES) {
    const known = INERT_SETTINGS[name];
    if (known && settings[name] !== undefined) checkOptionNames(settings[name] as object, `${name} setting`, known);
  }
  try {
    JSON.stringify(inertPart(settings));
  } catch {
    throw new InvalidArgumentError(`The settings ${inertNames(settings).join(', ')} must be plain JSON.`);
  }
}

export function inertPart(settings: InertIndexingSettings): InertIndexingSettings {
  return Object.fromEntries(NAMES.flatMap((name) => (settings[name] === undefined ? [] : [[name, settings[name]]])));
}

/** What the creator of a cache should know about settings that it gave in vain. `spell` writes a setting's name. */
export function warningsAbout(
  definition: CacheDefinition,
  { indexing: given }: CacheSettings,
  spell = (name: string): string => name,
): string[] {
  const { indexing } = definition;
  if (indexing === undefined || given === undefined) return [];
  const warnings: string[] = [];
  const inert = inertNames(given).map(spell);
  if (inert.length > 0) {
    warnings.push(`These indexing settings are for Lucene or Java, and have no effect: ${inert.join(', ')}.`);
  }
  if (hasSharedStore(definition)) {
    warnings.push('Indexing has no effect with a shared store: queries scan the store, which others may write to.');
  } else if (indexing.storage === 'filesystem' && !hasLocalStore(definition)) {
    warnings.push(
      "Index storage 'filesystem' has no effect without a local store: a node that starts has no entries to go with it.",
    );
  }
  return warnings;
}

function inertNames(settings: InertIndexingSettings): string[] {
  return Object.entries(inertPart(settings)).flatMap(([name, value]) => {
    if (INERT_SETTINGS[name as keyof InertIndexingSettings] === undefined) return [name];
    return Object.keys(value).flatMap((attribute) => (value[attribute] === undefined ? [] : `${name}.${attribute}`));
  });
}
