import fc from 'fast-check';
import { expect, test } from 'vitest';
import { configOf, settingsOfDocument, settingsOfTemplate } from '../../../../../node/endpoints/rest/cache-config.ts';
import {
  CACHE_MODES,
  EVICTION_POLICIES,
  INDEX_STARTUP_MODES,
  INDEXING_MODES,
  STORE_MODES,
} from '../../../../../proto/cache-settings.ts';
import { defineCache } from '../../../../../proto/define-cache.ts';
import { warningsAbout } from '../../../../../proto/inert-settings.ts';

const read = (document: object, name = 'c') =>
  defineCache(name, settingsOfDocument(name, JSON.parse(JSON.stringify(document))));
const distributed = (element: object) => read({ 'distributed-cache': element });

test('whatever a cache is like, what is shown of it creates the same again', () => {
  const some = (fields) => fc.record(fields, { requiredKeys: ['prefix', 'type'].filter((name) => name in fields) });
  const amount = fc.integer({ min: 1, max: 200 });
  const text = fc.constantFrom('a', '7', '-1', 'true', 'é/ ');
  const bounds = { maxCount: amount, maxBytes: amount, policy: fc.constantFrom(...EVICTION_POLICIES) };
  const settings = some({
    mode: fc.constantFrom(...CACHE_MODES),
    replication: fc.constantFrom('sync', 'async'),
    ...{ owners: amount, segments: amount, lifespan: amount, maxIdle: amount },
    eviction: some({
      ...bounds,
      whenFull: fc.constantFrom('evict', 'refuse'),
      regions: fc.array(some({ prefix: text, ...bounds }), { maxLength: 2 }),
    }),
    store: some({
      type: fc.constantFrom('local', 'postgres', '7'),
      ...{ mode: fc.constantFrom(...STORE_MODES), preload: fc.boolean(), table: text },
    }),
    indexing: fc.oneof(
      some({ mode: fc.constantFrom(...INDEXING_MODES), refreshInterval: amount, entities: fc.constant(['a.B', 'C']) }),
      fc.record({
        ...{ storage: fc.constant('filesystem'), startupMode: fc.constantFrom(...INDEX_STARTUP_MODES) },
        ...{ path: fc.constantFrom(undefined, '7', 'a/b.c'), commitInterval: amount },
      }),
    ),
    query: some({
      defaultMaxResults: amount,
      hitCountAccuracy: fc.nat(2),
      analyzers: fc.constant({ a: { tokenizer: 'letter' } }),
    }),
  });
  const definitions = fc.sample(settings, { seed: 1, numRuns: 2000 }).flatMap((given) => {
    try {
      return [defineCache('c', given)];
    } catch {
      return [];
    }
  });
  expect(definitions.length).toBeGreaterThan(200);
  for (const definition of definitions) expect(read(configOf(definition))).toEqual(definition);
});

test("Infinispan's names are read, with numbers and booleans in quotes", () => {
  expect(
    distributed({
      mode: 'ASYNC',
      expiration: { lifespan: '5000', 'max-idle': '1m' },
      memory: { storage: 'OFF_HEAP', 'max-size': '1.5GB', 'max-count': '-1', 'when-full': 'EXCEPTION' },
      persistence: { passivation: 'false', 'file-store': { preload: 'true', shared: false, 'write-behind': {} } },
    }),
  ).toEqual({
    ...{
      name: 'c',
      mode: 'distributed',
      replication: 'async',
      owners: 2,
      segments: 256,
      lifespan: 5000,
      maxIdle: 60_000,
    },
    eviction: { maxBytes: 1.5e9, policy: 'w-tinylfu', whenFull: 'refuse', regions: [] },
    store: { type: 'local', mode: 'write-behind', preload: true },
  });
});

test("Infinispan's ways of saying 'none' ask for nothing", () => {
  const none = {
    expiration: { lifespan: -1 },
    memory: { 'max-count': -1, 'when-full': 'NONE' },
    persistence: {},
    indexing: { enabled: 'false' },
    query: {},
  };
  expect(distributed(none)).toEqual(distributed({}));
});

test.each([
  ['DIST_ASYNC', 'distributed', 'async'],
  ['REPL_ASYNC', 'replicated', 'async'],
  ['INVALIDATION_SYNC', 'invalidation', 'sync'],
  ['INVALIDATION_ASYNC', 'invalidation', 'async'],
])('the template %s is %s and %s', (name, mode, replication) => {
  expect(settingsOfTemplate(`org.infinispan.${name}`)).toEqual({ mode, replication });
});

test("Infinispan's indexing is read, and a path or a commit interval implies its default storage", () => {
  const indexing = {
    ...{ enabled: true, 'startup-mode': 'PURGE', 'indexed-entities': [], 'index-reader': { 'refresh-interval': '0' } },
    'index-writer': { 'commit-interval': '2000', 'index-merge': { factor: '2' } },
  };
  expect(distributed({ indexing }).indexing).toEqual({
    storage: 'filesystem',
    startupMode: 'purge',
    mode: 'auto',
    commitInterval: 2000,
  });
});

test.each([
  [{ indexing: {}, store: { type: 'postgres' } }, ['shared store']],
  [{ indexing: { storage: 'filesystem' } }, ['without a local store']],
  [{ indexing: { storage: 'filesystem', indexWriter: {} }, store: { type: 'local' } }, []],
])('%j draws the warnings %j', (settings, warnings) => {
  expect(warningsAbout(read(settings), settings as never)).toEqual(warnings.map((it) => expect.stringContaining(it)));
});

test("a cache named 'store' takes flat settings and Infinispan's", () => {
  expect(read({ store: { type: 'local' } }, 'store').store).toMatchObject({ type: 'local' });
  expect(read({ store: { 'local-cache': {} } }, 'store').mode).toBe('local');
});

test.each([
  [{ indexing: { enabled: false, storage: 'filesystem' } }, "takes no 'storage'"],
  [{ indexing: { storage: 'local-heap', path: 'a' } }, "takes no 'path'"],
  [{ indexing: { path: '/var/index' } }, 'is absolute'],
  [{ indexing: { path: 'a/../../b' } }, 'within the data folder'],
  [{ indexing: { path: 'a\\..\\..\\b' } }, 'within the data folder'],
  [{ indexing: { path: 'entries.mdb' } }, "the node's own files"],
  [{ indexing: { 'indexed-entities': ['a b'] } }, 'the full name of a message'],
  [{ indexing: { 'index-reader': { 'refresh-interval': -1 } } }, 'at most a day'],
  [{ indexing: { 'index-writer': { 'queue-sise': 1 } } }, "Did you mean 'queue-size'?"],
  [{ query: { 'default-max-results': 0 } }, "'defaultMaxResults' must be"],
  [{ mode: 'async' }, "Did you mean 'ASYNC'?"],
  [{ expiration: { interval: 5 } }, "'interval'"],
  [{ expiration: { lifespan: 'soon' } }, "'lifespan' must be"],
  [{ memory: { maxCount: 5 } }, "Did you mean 'max-count'?"],
  [{ memory: { storage: 'HEAP' } }, "memory.storage' is supported only as 'OFF_HEAP'"],
  [{ memory: { 'max-count': 5, 'when-full': 'MANUAL' } }, 'takes no bounds'],
  [{ memory: { regions: {} } }, 'must be a list'],
  [{ persistence: { passivation: true } }, "either a 'file-store' or a 'store'"],
  [{ persistence: { 'file-store': {}, store: { class: 'postgres' } } }, "either a 'file-store' or a 'store'"],
  [{ persistence: { store: {} } }, "needs a 'class'"],
  [{ persistence: { 'file-store': { path: '/data' } } }, "'path'"],
  [{ persistence: { 'file-store': { preload: 'yes' } } }, 'file-store.preload'],
  [{ persistence: { 'file-store': { shared: true } } }, "supported only as 'false'"],
  [{ persistence: { 'file-store': { 'write-behind': { 'fail-silently': true } } } }, 'fail-silently'],
  [{ persistence: { passivation: true, 'file-store': { 'write-behind': {} } } }, 'both passivation and write-behind'],
])('%j is refused by name', (element, message) => {
  expect(() => distributed(element)).toThrow(message);
});
