// The `indexing` and `query` elements of Infinispan's cache configuration, to and from our settings.
import {
  INDEX_STARTUP_MODES,
  INDEXING_MODES,
  type IndexingDefinition,
  type IndexingSettings,
  type QuerySettings,
} from '../../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { INERT_SETTINGS } from '../../../proto/inert-settings.ts';
import type { ConfigElement } from './config-element.ts';

const INDEXING = [
  ...['enabled', 'storage', 'path', 'startup-mode', 'indexing-mode', 'indexed-entities', 'index-reader'],
  ...Object.keys(INERT_SETTINGS).map(hyphenated),
];
const WRITER = ['commit-interval', 'index-merge', ...INERT_SETTINGS.indexWriter.map(hyphenated)];

/** Infinispan's spelling of one of our names. */
export function hyphenated(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

export function indexingOf(cache: ConfigElement): IndexingSettings | undefined {
  const indexing = cache.child('indexing', INDEXING);
  if (indexing === undefined) return undefined;
  if (indexing.choice('enabled', ['true', 'false']) === 'false') {
    const other = INDEXING.find((name) => name !== 'enabled' && indexing.raw(name) !== undefined);
    if (other === undefined) return undefined;
    throw new InvalidArgumentError(`With 'enabled' false, 'indexing' takes no '${other}'. Leave it out.`);
  }
  const writer = indexing.child('index-writer', WRITER);
  const path = indexing.raw<string>('path');
  const commitInterval = writer?.amount<number>('commit-interval');
  // Infinispan's default is `filesystem`, so a configuration that counts on a disk need not say so.
  const implied = (path ?? commitInterval) === undefined ? 'local-heap' : 'filesystem';
  const storage = indexing.choice('storage', ['local-heap', 'filesystem']) ?? implied;
  const entities = indexing.raw<string[]>('indexed-entities');
  const merge = INERT_SETTINGS.indexMerge.map(hyphenated);
  return {
    entities: Array.isArray(entities) && entities.length === 0 ? undefined : entities,
    storage: storage === 'local-heap' ? 'heap' : storage,
    path,
    startupMode: indexing.choiceInAnyCase('startup-mode', INDEX_STARTUP_MODES),
    mode: indexing.choiceInAnyCase('indexing-mode', INDEXING_MODES),
    refreshInterval: indexing.child('index-reader', ['refresh-interval'])?.amount('refresh-interval'),
    commitInterval,
    indexWriter: attributesOf(writer, INERT_SETTINGS.indexWriter),
    indexMerge: attributesOf(
      writer?.child('index-merge', merge) ?? indexing.child('index-merge', merge),
      INERT_SETTINGS.indexMerge,
    ),
    indexSharding: attributesOf(indexing.child('index-sharding', ['shards']), INERT_SETTINGS.indexSharding),
    keyTransformers: indexing.raw('key-transformers'),
    useJavaEmbeddedEntities: indexing.raw('use-java-embedded-entities'),
  };
}

/** `analyzers` is ours, and is written as in the TypeScript API. */
export function queryingOf(cache: ConfigElement): QuerySettings | undefined {
  const query = cache.child('query', ['default-max-results', 'hit-count-accuracy', 'analyzers']);
  return (
    query && {
      defaultMaxResults: query.amount('default-max-results'),
      hitCountAccuracy: query.amount('hit-count-accuracy'),
      analyzers: query.raw('analyzers'),
    }
  );
}

export function indexingConfig(indexing: IndexingDefinition): object {
  const { entities, storage, path, startupMode, mode, refreshInterval, commitInterval, ...rest } = indexing;
  rest satisfies Record<string, never>;
  return {
    enabled: true,
    storage: storage === 'heap' ? 'local-heap' : storage,
    path,
    'startup-mode': startupMode,
    'indexing-mode': mode,
    'indexed-entities': entities,
    'index-reader': refreshInterval && { 'refresh-interval': refreshInterval },
    'index-writer': commitInterval && { 'commit-interval': commitInterval },
  };
}

export function queryConfig({ defaultMaxResults, hitCountAccuracy, analyzers, ...rest }: QuerySettings): object {
  rest satisfies Record<string, never>;
  return { 'default-max-results': defaultMaxResults, 'hit-count-accuracy': hitCountAccuracy, analyzers };
}

function attributesOf(element: ConfigElement | undefined, names: readonly string[]): object | undefined {
  return element && Object.fromEntries(names.map((name) => [name, element.raw(hyphenated(name))]));
}
