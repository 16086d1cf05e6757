import fc from 'fast-check';
import { expect, test } from 'vitest';
import { configOf, settingsOfDocument, settingsOfTemplate } from '../../../../../node/endpoints/rest/cache-config.ts';
import { CACHE_MODES, EVICTION_POLICIES, STORE_MODES } from '../../../../../proto/cache-settings.ts';
import { defineCache } from '../../../../../proto/define-cache.ts';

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
  const none = { expiration: { lifespan: -1 }, memory: { 'max-count': -1, 'when-full': 'NONE' }, persistence: {} };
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

test("a cache named 'store' takes flat settings and Infinispan's", () => {
  expect(read({ store: { type: 'local' } }, 'store').store).toMatchObject({ type: 'local' });
  expect(read({ store: { 'local-cache': {} } }, 'store').mode).toBe('local');
});

test.each([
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
