import { defineAnalyzers } from './analyzer-settings.ts';
import {
  INDEX_STARTUP_MODES,
  INDEX_STORAGES,
  INDEXING_MODES,
  type IndexingDefinition,
  type IndexingSettings,
  type QuerySettings,
} from './cache-settings.ts';
import { InvalidArgumentError, LimitExceededError } from './errors.ts';
import { checkInertSettings, INERT_SETTINGS } from './inert-settings.ts';
import { limits } from './limits.ts';
import { checkChoice, checkOptionNames, checkWholeNumber, withoutUndefined } from './options.ts';
import { type Duration, parseDuration } from './units.ts';

const SETTINGS = ['entities', 'storage', 'path', 'startupMode', 'mode', 'refreshInterval', 'commitInterval'];
const DEFAULT_COMMIT_INTERVAL_MS = 1000;
const TYPE_NAME = /^[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*$/;
/** None begins with a dot, so none leads upwards. */
const FOLDER_NAME = /^\w[\w.-]*$/;
/** What a node itself keeps in its data folder. */
const NODES_OWN = /^lock\b|\.mdb\b/i;

export function defineIndexing(settings: IndexingSettings): IndexingDefinition {
  checkOptionNames(settings, 'indexing setting', [...SETTINGS, ...Object.keys(INERT_SETTINGS)]);
  checkInertSettings(settings);
  const { entities, path, refreshInterval = 0, commitInterval = DEFAULT_COMMIT_INTERVAL_MS } = settings;
  const storage = checkChoice(settings.storage ?? 'heap', 'index storage', INDEX_STORAGES);
  const diskOnly = (['path', 'commitInterval'] as const).find((name) => settings[name] !== undefined);
  if (storage === 'heap' && diskOnly) {
    throw new InvalidArgumentError(`An index on the heap takes no '${diskOnly}'. Set 'storage' to 'filesystem'.`);
  }
  return withoutUndefined({
    entities: entities === undefined ? undefined : checkEntities(entities),
    storage,
    path: path === undefined ? undefined : checkPath(path),
    startupMode: checkChoice(settings.startupMode ?? 'auto', 'index startup mode', INDEX_STARTUP_MODES),
    mode: checkChoice(settings.mode ?? 'auto', 'indexing mode', INDEXING_MODES),
    refreshInterval: refreshInterval === 0 ? undefined : interval(refreshInterval, 'refreshInterval'),
    commitInterval: storage === 'heap' ? undefined : interval(commitInterval, 'commitInterval'),
  });
}

/** Undefined if nothing is set. */
export function defineQuerying(settings: QuerySettings): QuerySettings | undefined {
  checkOptionNames(settings, 'query setting', ['defaultMaxResults', 'hitCountAccuracy', 'analyzers']);
  const count = (name: 'defaultMaxResults' | 'hitCountAccuracy', min: number, max: number): number | undefined =>
    settings[name] === undefined ? undefined : checkWholeNumber(settings[name], name, min, max);
  const analyzers = settings.analyzers === undefined ? {} : defineAnalyzers(settings.analyzers);
  const definition = withoutUndefined({
    defaultMaxResults: count('defaultMaxResults', 1, limits.queryRows),
    hitCountAccuracy: count('hitCountAccuracy', 0, Number.MAX_SAFE_INTEGER),
    analyzers: Object.keys(analyzers).length > 0 ? analyzers : undefined,
  });
  return Object.keys(definition).length > 0 ? definition : undefined;
}

/** Sorted, so that two lists of the same types make equal definitions. The types need not be registered yet. */
function checkEntities(entities: readonly string[]): string[] {
  if (!Array.isArray(entities) || entities.length === 0) {
    throw new InvalidArgumentError(
      "'entities' lists one message or more. Leave it out to index all that are @Indexed.",
    );
  }
  if (entities.length > limits.indexedEntities) {
    throw new LimitExceededError(`A cache lists at most ${limits.indexedEntities} entities.`);
  }
  for (const name of entities) {
    if (typeof name === 'string' && name.length <= limits.schemaNameLength && TYPE_NAME.test(name)) continue;
    const given = String(name).slice(0, limits.schemaNameLength);
    throw new InvalidArgumentError(`An entity is the full name of a message, such as 'library.Book', not '${given}'.`);
  }
  return [...new Set(entities)].sort();
}

function checkPath(path: string): string {
  if (typeof path !== 'string' || path.length > limits.indexPathLength) {
    throw new InvalidArgumentError(`An index's 'path' must be text of at most ${limits.indexPathLength} characters.`);
  }
  if (/^(?:[/\\]|[A-Za-z]:)/.test(path)) {
    throw new InvalidArgumentError(
      `The index path '${path}' is absolute, and would let whoever creates a cache write anywhere on every node. ` +
        'Give one relative to the data folder, and mount or link another disk there if need be.',
    );
  }
  if (!path.split('/').every((name) => FOLDER_NAME.test(name))) {
    throw new InvalidArgumentError(
      `The index path '${path}' must stay within the data folder: join with '/' names made of letters, digits, '_', ` +
        "'-' and '.' that do not begin with '.' or '-'.",
    );
  }
  if (NODES_OWN.test(path)) {
    throw new InvalidArgumentError(`The index path '${path}' is too like one of the node's own files. Choose another.`);
  }
  return path;
}

function interval(duration: Duration, name: string): number {
  const ms = duration === 'never' || duration === -1 ? Infinity : parseDuration(duration, name);
  if (ms <= limits.indexIntervalMs) return ms;
  throw new InvalidArgumentError(`'${name}' is at most a day, not ${duration}.`);
}
