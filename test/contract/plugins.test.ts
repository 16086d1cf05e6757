import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import example from '../../examples/plugin.ts';
import { type Cache, connect, type NodeOptions, type Plugin } from '../../index.ts';
import { until } from '../../scripts/processes.ts';
import { failure, send } from '../unit/node/endpoints/rest/client.ts';
import { collect, expectError, range, startLoneNode } from './cluster.ts';

function folderWith(files: Record<string, string> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-plugins-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

async function nodeWith(plugins: NodeOptions['plugins'], options: NodeOptions = {}) {
  const node = await startLoneNode({ plugins, shutdownTimeoutMs: 0, ...options });
  onTestFinished(() => node.close());
  return node;
}

describe('loading', () => {
  test.each([
    [undefined, 'there is no such file'],
    ['throw new Error("No licence")', 'No licence.'],
    ['', 'it exports nothing'],
    ['export const task = {}', "unknown export 'task'. Did you mean 'tasks'?"],
    ['export default { analysers: {} }', "Did you mean 'analyzers'?"],
    ['export default () => {}', 'its default export must be a plain object'],
    ['export const tasks = [() => {}]', "'tasks' must be a plain object"],
    ['export const filters = { a: 1 }', "the filter 'a' must be a function"],
    ['export const tasks = { "a b"() {} }', 'needs a name of up to 255'],
    ['export const tasks = { first() {} }', "the task 'first' is already in the plug-in at index 0"],
    ['export const stores = { own() {} }', "the store 'own' is already in the option 'stores'"],
    ['export const stores = { local() {} }', 'is built in'],
    ['export const analyzers = { standard: { version: 1, tokenize() {} } }', 'is built in'],
    ['export const analyzers = { a: { tokenize() {} } }', "needs 'version'"],
    ['export const analyzers = { a: { version: 1, tokenize() {}, normalise() {} } }', "Did you mean 'normalize'?"],
    ['export const keyTransformers = { a: { toText() {} } }', "needs 'fromText', which is a function"],
  ])('%s stops the start, naming the file and the cause', async (source, cause) => {
    const path = join(folderWith(source === undefined ? {} : { 'a.mjs': source }), 'a.mjs');
    const start = startLoneNode({ plugins: [{ tasks: { first() {} } }, path], stores: { own: vi.fn() } });
    await expectError(start, 'STARTUP_FAILED', `the plug-in ${path}: `);
    await expectError(start, 'STARTUP_FAILED', cause);
  });

  test('a plug-in is a path, a file URL or a module, and nothing else', async () => {
    const folder = folderWith({
      'a.mjs': 'export const tasks = { a() {} }',
      'b.mjs': 'export default { tasks: { b() {} } }',
    });
    const node = await nodeWith([
      join(folder, 'a.mjs'),
      pathToFileURL(join(folder, 'b.mjs')),
      await import('../../examples/plugin.ts'),
    ]);
    expect((await node.plugins()).tasks).toEqual(['a', 'b', 'held', 'move']);
    await expectError(startLoneNode({ plugins: [folder] }), 'STARTUP_FAILED', 'it is not a file');
    await expectError(startLoneNode({ plugins: 'a.mjs' as never }), 'STARTUP_FAILED', "'plugins' must list");
  });
});

test("a client uses a plug-in's filter, converter, compute function and store by name", async () => {
  const node = await nodeWith([
    {
      filters: { above: ({ value }, { least }) => value > least },
      converters: { doubled: ({ value }) => 2 * value },
      computeFunctions: { add: (entry, { n }) => entry.set(entry.value + n) },
      stores: { rows: () => ({ load: async () => null, write }) },
    },
  ]);
  const write = vi.fn(async () => []);
  await using client = await connect({ servers: [node.address] });
  const cache = await client.createCache('c', { segments: 1, store: { type: 'rows' } });
  const heard: unknown[] = [];
  const selection = { filter: { name: 'above', params: { least: 5 } }, converter: { name: 'doubled' } };
  await cache.on('modified', ({ value }) => void heard.push(value), selection);
  await cache.put('k', 1);
  for (const n of [2, 4]) await cache.invoke('k', 'add', { n });
  await vi.waitFor(() => expect(heard).toEqual([14]));
  expect(write.mock.calls.flat(2).flatMap(({ puts }) => puts)).toHaveLength(3);
  const names = { filters: ['above'], converters: ['doubled'], computeFunctions: ['add'], stores: ['rows'] };
  expect(await client.plugins()).toMatchObject(names);
});

test('an iteration takes a filter and a converter by name, embedded and remote', async () => {
  const node = await nodeWith([
    {
      filters: { every: ({ key, initial }, { n }) => initial && key % n === 0, faulty: ({ value }) => value.a.b },
      converters: { halved: ({ value }) => (value > 0 ? value / 2 : undefined) },
    },
  ]);
  await using client = await connect({ servers: [node.address] });
  await (await node.createCache('c', { segments: 3 })).putAll(range(100).map((n) => [n, 10 * n]));
  const [filter, converter] = [{ name: 'every', params: { n: 40 } }, { name: 'halved' }];
  for (const grid of [node, client]) {
    const cache = await grid.getCache<number, number>('c');
    const entries = await collect(cache.entries({ filter, converter, batchSize: 7 }));
    expect(entries.sort().join(' ')).toBe('0, 40,200 80,400');
    expect((await collect(cache.keys({ filter }))).sort()).toEqual([0, 40, 80]);
    expect((await collect(cache.values({ filter }))).sort()).toEqual([0, 400, 800]);
    const some = await collect(cache.keys({ segments: [1] }));
    expect(await collect(cache.values({ converter, segments: [1] }))).toHaveLength(some.length);

    await expectError(
      collect(cache.keys({ filter: { name: 'faulty' } })),
      'PLUGIN_FAILED',
      "'faulty' failed on the key",
    );
    await expectError(collect(cache.keys({ filter: { name: 'evry' } })), 'INVALID_ARGUMENT', "Did you mean 'every'?");
    await expectError(collect(cache.keys({ filter: () => true })), 'INVALID_ARGUMENT', '{ name, params }');
    await expectError(collect(cache.keys({ converter } as never)), 'INVALID_ARGUMENT', 'has no use');
    await expectError(
      grid.transaction(() => collect(cache.keys({ filter }))),
      'INVALID_ARGUMENT',
      'outsideTransaction',
    );
  }
});

test('with a key transformer, REST addresses and lists keys that are not text', async () => {
  const node = await nodeWith([example, { keyTransformers: { broken: { toText: () => 1, fromText: async () => 1 } } }]);
  const cache = await node.createCache('c', { segments: 2 });
  const rest = (method: string, path: string, name = 'bin', body?: string) =>
    send(Number(node.address.split(':')[1]), `${method} /rest/v2/caches/c${path}`, {
      body,
      headers: { 'key-transformer': name },
    });
  await rest('PUT', '/4-2', 'bin', 'bolts');
  expect(await cache.get({ shelf: 2, aisle: 4 })).toBe('bolts');
  expect((await rest('GET', '/4-2')).text).toBe('bolts');
  expect((await rest('GET', '?action=keys')).json).toEqual(['4-2']);
  expect((await rest('GET', '?action=entries')).json).toEqual([{ key: '4-2', value: 'bolts' }]);

  expect(await rest('GET', '/four')).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'aisle-shelf'));
  expect(await rest('GET', '/4-2', 'bon')).toMatchObject(failure(400, 'INVALID_ARGUMENT', "Did you mean 'bin'?"));
  expect(await rest('GET', '/4-2', 'broken')).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'asynchronous'));
  expect(await rest('GET', '?action=keys', 'broken')).toMatchObject(failure(500, 'PLUGIN_FAILED', 'a string'));
  expect([(await rest('DELETE', '/4-2')).status, await cache.size()]).toEqual([204, 0]);
});

describe('analyzers', () => {
  const SCHEMA = `
    syntax = "proto3";
    /** @Indexed */
    message Part {
      /** @Text(analyzer = "own") */
      string name = 1;
      /** @Basic */
      int32 stock = 2;
    }`;
  const NAMES = ['hexHeadBolt', 'wing-nut', 'boltHead'];
  const parts = (count = 3) =>
    range(count).map((at) => [at, { _type: 'Part', name: NAMES[at % 3], stock: at }] as const);
  const own = (analyzer: object) => [{ analyzers: { own: analyzer } } as Plugin];
  const { camelCase } = example.analyzers;
  const found = async (cache: Cache, search: string) =>
    (await collect(cache.keys({ query: `FROM Part WHERE name : ${search} ORDER BY stock` }))).join();
  const indexed = (cache: Cache) =>
    until(
      async () => (await cache.searchStatistics()).index!.backlog === 0,
      () => 'the index',
    );

  test('one gives the same answers by scan, by index and to a continuous query', async () => {
    const node = await nodeWith(own(camelCase));
    await node.schemas.register('parts.proto', SCHEMA);
    for (const [name, settings] of Object.entries({ scanned: {}, indexed: { indexing: {} } })) {
      const cache = await node.createCache(name, { segments: 2, ...settings });
      await cache.putAll(parts());
      if (name === 'indexed') await cache.reindex();
      const answers = await Promise.all(["'BOLT'", "'headBolt'", "'Wi*'", "'hexhead'"].map((it) => found(cache, it)));
      expect(answers).toEqual(['0,2', '0', '1', '']);
      const { queries } = await cache.searchStatistics();
      expect(queries[name as 'indexed'].count).toBeGreaterThan(0);

      using nuts = await cache.continuousQuery("FROM Part WHERE name : 'nut'");
      expect([...nuts.keys()]).toEqual([1]);
    }
  });

  test('a saved index is taken up while the analyzer is the same, and rebuilt when its version changes', async () => {
    const dataDir = folderWith();
    let separator = '-';
    const tokenize = vi.fn((text: string) => text.split(separator));
    const start = (version: number) => nodeWith(own({ version, tokenize }), { dataDir });
    let node = await start(1);
    await node.schemas.register('parts.proto', SCHEMA);
    const settings = { segments: 2, store: { type: 'local' }, indexing: { storage: 'filesystem' } } as const;
    let cache = await node.createCache('parts', settings);
    await cache.putAll(parts());
    await cache.reindex();
    await node.close();

    tokenize.mockClear();
    node = await start(1);
    cache = await node.getCache('parts');
    await indexed(cache);
    expect(tokenize).not.toHaveBeenCalled();
    expect(await found(cache, "'nut'")).toBe('1');
    await node.close();

    separator = 'Head';
    cache = await (await start(2)).getCache('parts');
    expect([await found(cache, "'nut'"), await found(cache, "'hex'")]).toEqual(['', '0']);
  });

  test.each([
    ['lacks it', [], /unknown analyzer 'own'.*plug-in/],
    ['has another version', own({ ...camelCase, version: 2 }), /plug-ins differ.*own@/],
  ])('while a member %s, the queries that use it are refused', async (_, plugins, message) => {
    const first = await nodeWith(own(camelCase), { name: 'a' });
    const second = await nodeWith(plugins, { name: 'b', seeds: [first.clusterAddress] });
    await first.schemas.register('parts.proto', SCHEMA);
    const cache = await first.createCache('parts', { segments: 4, indexing: {} });
    await cache.putAll(parts(30));
    for (const node of [first, second]) {
      const view = await node.getCache('parts');
      await expectError(found(view, "'bolt'"), 'INVALID_QUERY', message);
      expect((await view.query('FROM Part WHERE stock < 5')).hitCount).toBe(5);
    }
    const following = cache.continuousQuery("FROM Part WHERE name : 'nut'");
    await expectError(
      following.then(({ ended }) => ended).then((error) => Promise.reject(error)),
      'INVALID_QUERY',
      message,
    );
  });

  test.each([
    [() => Promise.reject(new Error('Late.')), 'PLUGIN_FAILED', 'cannot be asynchronous'],
    [() => [1], 'PLUGIN_FAILED', 'a token must be a string'],
    [() => JSON.parse('{'), 'PLUGIN_FAILED', "key 1 cannot be searched: the analyzer 'own' failed"],
    [
      function* () {
        for (;;) yield '';
      },
      'LIMIT_EXCEEDED',
      'over 16 times',
    ],
  ] as const)('one that fails on an entry fails only the queries that need it: %#', async (fault, code, message) => {
    const node = await nodeWith(own({ version: 1, tokenize: (text) => (text === 'wing-nut' ? fault() : [text]) }));
    await node.schemas.register('parts.proto', SCHEMA);
    const cache = await node.createCache('parts', { segments: 2, indexing: {} });
    await cache.putAll(parts());
    await cache.reindex();
    await expectError(found(cache, "'boltHead'"), code, message);
    await expectError(found(cache, "'wing-nut'"), code);
    expect((await cache.query('FROM Part WHERE stock >= 1')).hitCount).toBe(2);
    await cache.remove(1);
    expect(await found(cache, "'boltHead'")).toBe('2');
  });
});
