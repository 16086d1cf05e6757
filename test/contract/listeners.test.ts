import { setImmediate as turn } from 'node:timers/promises';
import { credentials, makeClientConstructor, type ServiceDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { type Cache, connect, type EntryEvent, type ListenerOptions } from '../../index.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../proto/values/marshal.ts';
import { ACCESSES, book, expectError, MODES, range, startLoneNode, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();
const WRITES = ['created', 'modified', 'removed'] as const;
const soon = <T>(read: () => T) => expect.poll(read, { interval: 5, timeout: 10_000 });

const shown = (event: { type: string; key?: unknown; value?: unknown; previous?: unknown; reason?: string }) =>
  [event.type, event.key, event.value, event.previous, event.reason].filter((it) => it !== undefined).join(' ');

async function record(cache: Cache, types: Parameters<Cache['on']>[0], options?: ListenerOptions) {
  const heard: string[] = [];
  const subscription = await cache.on(types, (event) => heard.push(shown(event)), options);
  onTestFinished(() => subscription.close());
  return heard;
}

function warnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([message]) => message).join('\n');
}

function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

beforeAll(() => {
  for (const node of cluster.nodes) {
    node.defineFilter<string, number>('above', ({ value }, { least }) => {
      if (value === 13) throw new Error('Unlucky');
      return value! > Number(least);
    });
    node.defineConverter<string, { title: string }>('title', ({ value }, { suffix }) => `${value?.title}${suffix}`);
  }
});

describe.each(ACCESSES)('%s', (access) => {
  test.each(MODES)("a listener hears a key's life in order, but not what is kept from it: %s", async (_, settings) => {
    const cache = await cluster.cache(access, settings);
    await cache.put('k', 0);
    const heard = await record(cache, [...WRITES, 'expired', 'gap']);
    await cache.put('k', 1);
    await cache.put('k', 2, { skipListeners: true });
    await cache.putIfAbsent('k', 9);
    await cache.remove('k');
    await cache.put('k', 3);
    await cache.clear();
    await cache.put('k', 4, { lifespan: 1 });
    const life = ['modified k 1 0', 'removed k 2', 'created k 3', 'removed k 3', 'created k 4', 'expired k 4'];
    await soon(() => cache.get('k').then(() => heard)).toEqual(life);
  });

  test('an iterator gives the current state, then later events with their versions', async () => {
    const cache = await cluster.cache<number, number>(access);
    await cache.putAll(range(20).map((key) => [key, key]));
    using events = await cache.events(WRITES, { includeCurrentState: true });
    const state: EntryEvent[] = [];
    while (state.length < 20) state.push((await events.next()).value);
    expect(state.map(shown).sort()).toEqual(
      range(20)
        .map((key) => `created ${key} ${key}`)
        .sort(),
    );
    expect(state.every(({ initial }) => initial)).toBe(true);
    await cache.put(3, 4);
    const { version } = (await cache.getWithMetadata(3))!;
    for await (const event of events) {
      expect(event).toEqual({
        type: 'modified',
        cache: cache.name,
        key: 3,
        value: 4,
        previous: 3,
        version,
        initial: false,
      });
      break;
    }
    expect(await events.next()).toMatchObject({ done: true });
  });

  test('filters and converters choose and cut events on the node', async () => {
    const cache = await cluster.cache(access, { segments: 1 });
    const query = 'FROM library.Book WHERE year > :year';
    const heard = await Promise.all([
      record(cache, WRITES, { filter: { keyPrefix: 'n' }, payload: 'key' }),
      record(cache, WRITES, { filter: { keys: ['n1', 7] }, payload: 'value' }),
      record(cache, ['created', 'gap'], { filter: { name: 'above', params: { least: 5 } } }),
      record(cache, 'created', {
        filter: { query, params: { year: 1960 } },
        converter: { name: 'title', params: { suffix: '!' } },
      }),
    ]);
    const writes = [
      ['n1', 1],
      ['n1', 2],
      [7, 13],
      ['b1', book(1950)],
      ['b2', book(1965)],
      ['n2', 6],
    ];
    for (const [key, value] of writes) await cache.put(key, value);
    await soon(() => heard).toEqual([
      ['created n1', 'modified n1', 'created n2'],
      ['created n1 1', 'modified n1 2', 'created 7 13'],
      ['gap failed', 'created n2 6'],
      ['created b2 Book of 1965!'],
    ]);
  });

  test('a large clear is a gap, which a listener that does not hear gaps is warned of', async () => {
    const warned = warnings();
    const cache = await cluster.cache(access, { segments: 1 });
    await cache.putAll(range(600).map((key) => [key, key]));
    const heard = await record(cache, ['removed', 'gap']);
    await record(cache, 'removed');
    await cache.clear();
    await soon(() => heard).toEqual(['gap cleared']);
    await soon(warned).toContain('has missed events in 1 segments (cleared)');
  });

  test('concurrency overlaps keys but never the events of one, and an exception stops nothing', async () => {
    const warned = warnings();
    const cache = await cluster.cache(access, { segments: 1 });
    const { open, opened } = gate();
    const heard: string[] = [];
    const listener = async (event: EntryEvent) => {
      heard.push(shown(event));
      if (event.key === 'slow') await opened;
      else throw new Error('Oops');
    };
    using _ = await cache.on(WRITES, listener, { concurrency: 2, payload: 'value' });
    for (const [key, value] of [
      ['slow', 1],
      ['slow', 2],
      ['quick', 1],
      ['quick', 2],
    ])
      await cache.put(key, value);
    await soon(() => heard).toEqual(['created slow 1', 'created quick 1', 'modified quick 2']);
    open();
    await soon(() => heard.at(-1)).toBe('modified slow 2');
    expect(warned()).toContain('threw: Oops');
  });

  test('dropping the cache ends its subscriptions, and says so', async () => {
    warnings();
    const cache = await cluster.cache(access);
    const [subscription, events] = [await cache.on('created', () => {}), await cache.events('created')];
    await cluster.grid(access).dropCache(cache.name);
    expect(await subscription.ended).toMatchObject({ code: 'CACHE_NOT_FOUND' });
    await expectError(events.next(), 'CACHE_NOT_FOUND');
  });

  test('what is not on offer is refused by name', async () => {
    const cache = await cluster.cache(access, { replication: 'async' });
    const refusals: [unknown, unknown, string][] = [
      ['modifed', {}, "Did you mean 'modified'?"],
      ['gap', {}, 'at least one entry event'],
      ['visited', {}, "'visited' events"],
      ['modified', { includeCurrentState: true }, "'created' events"],
      ['created', { filter: { name: 'abov' } }, "Did you mean 'above'?"],
      ['created', { filter: { keys: [] } }, 'at least one key'],
      ['created', { syncTimeoutMs: 5 }, "'sync: true'"],
      ['created', { sync: true }, access === 'remote' ? 'only for an embedded node' : "Set 'sync: false'"],
    ];
    if (access === 'remote') {
      refusals.push(
        ['created', { filter: () => true }, 'A filter function'],
        ['created', { scope: 'local' }, "'local'"],
      );
    }
    for (const [types, options, message] of refusals) {
      await expectError(cache.on(types as never, vi.fn(), options as never), 'INVALID_ARGUMENT', message);
    }
    await expectError(cache.events('created', { filter: { query: 'SELECT year FROM library.Book' } }), 'INVALID_QUERY');
  });
});

describe('on an embedded node', () => {
  const elsewhere = (cache: Cache) => cluster.nodes[1].getCache(cache.name);

  test.each([
    ['cluster', {}],
    ['local', { mode: 'replicated' }],
  ] as const)('a call on any node waits for a synchronous listener of the scope %s', async (scope, settings) => {
    const cache = await cluster.cache('embedded', settings);
    const other = await elsewhere(cache);
    const done: unknown[] = [];
    const listener = async ({ key }: EntryEvent) => {
      for (const _ of range(20)) await turn();
      done.push(key);
    };
    using _ = await cache.on('created', listener, { sync: true, scope });
    for (const key of range(8)) {
      await other.put(key, 1);
      expect(done).toEqual(range(key + 1));
    }
  });

  test.each([
    ['cluster', {}],
    ['primary', { mode: 'local' }],
  ] as const)('a synchronous listener of the scope %s may call the cache for the same key', async (scope, settings) => {
    const cache = await cluster.cache<string, number>('embedded', settings);
    await cache.put('k', 1);
    const listener = async ({ key }: EntryEvent<string>) => {
      const value = (await cache.get(key))!;
      if (value % 3 !== 0) await cache.put(key, value + 1);
    };
    const options = { sync: true, scope, syncTimeoutMs: 300_000, includeCurrentState: scope === 'cluster' };
    using subscription = await cache.on(['created', 'modified'], listener, options);
    await subscription.caughtUp;
    await cache.put('k', 4);
    expect(await cache.get('k')).toBe(6);
  });

  test('a write to an invalidation cache waits for synchronous listeners, here and where it invalidates', async () => {
    const cache = await cluster.cache('embedded', { mode: 'invalidation' });
    const other = await elsewhere(cache);
    const done: string[] = [];
    const listener = async ({ type }: EntryEvent) => {
      for (const _ of range(200)) await turn();
      done.push(type);
    };
    using _ = await cache.on(['created', 'invalidated'], listener, { sync: true });
    await cache.put('k', 1);
    expect(done).toEqual(['created']);
    await other.put('k', 2);
    expect(done).toEqual(['created', 'invalidated']);
  });

  test('a stuck synchronous listener holds up a call only until its timeout', async () => {
    const cache = await cluster.cache('embedded', { mode: 'local' });
    using _ = await cache.on('created', () => gate().opened, { sync: true, scope: 'local', syncTimeoutMs: 20 });
    await cache.put('k', 1);
  });

  test('in the phase before, throwing vetoes a put, a remove and an eviction', async () => {
    const cache = await cluster.cache('embedded', { mode: 'local' });
    await cache.put('kept', 1);
    const veto = (event: EntryEvent) => {
      throw new Error(`No ${shown(event)}.`);
    };
    const filter = ({ key }: EntryEvent) => key === 'kept';
    const subscription = await cache.on([...WRITES, 'evicted'], veto, { phase: 'before', filter });
    await expectError(cache.put('kept', 2), 'NOT_APPLIED', 'vetoed the change: No modified kept 2 1.');
    await expectError(cache.remove('kept'), 'NOT_APPLIED', 'No removed kept 1.');
    await cache.put('other', 1);
    expect([await cache.evict('kept'), await cache.evict('other'), await cache.get('kept')]).toEqual([false, true, 1]);
    subscription.close();
    expect(await cache.remove('kept')).toBe(true);
  });

  test("the scope 'primary' hears each change on one node, and 'local' on every owner", async () => {
    const { name } = await cluster.cache('embedded');
    const caches = await Promise.all(cluster.nodes.map((node) => node.getCache(name)));
    const primary = await Promise.all(caches.map((it) => record(it, ['created', 'visited'], { scope: 'primary' })));
    const local = await Promise.all(caches.map((it) => record(it, 'created', { scope: 'local' })));
    await caches[0].put('k', 1);
    await caches[1].get('k');
    await soon(() => local.flat()).toEqual(['created k 1', 'created k 1']);
    await soon(() => primary.flat()).toEqual(['created k 1', 'visited k 1']);
  });

  test("another member's write is an invalidation", async () => {
    const cache = await cluster.cache('embedded', { mode: 'invalidation' });
    await cache.put('k', 1);
    const heard = await record(cache, [...WRITES, 'invalidated']);
    await (await elsewhere(cache)).put('k', 2);
    await soon(() => heard).toEqual(['invalidated k 1']);
  });
});

describe('a near cache', () => {
  async function near(cache: Cache, options = {}) {
    const caches = { 'cache-*': { nearCache: { maxCount: 2, maxStalenessMs: 60_000 }, statistics: true } };
    const grid = await connect({ servers: [cluster.nodes[0].address], caches, ...options });
    onTestFinished(() => grid.close());
    const handle = await grid.getCache<string, { n: number }>(cache.name);
    const counts = () => handle.clientStatistics().nearCache!;
    const warm = async (key: string) => {
      const { hits } = counts();
      await soon(() => handle.get(key).then(() => counts().hits)).toBeGreaterThan(hits);
    };
    return { grid, handle, counts, warm };
  }

  test.each(MODES)(
    "follows its own writes at once, and others' even if they skip listeners: %s",
    async (_, settings) => {
      const cache = await cluster.cache('embedded', settings);
      const { handle, warm } = await near(cache);
      await cache.put('k', { n: 1 });
      await warm('k');
      await handle.put('k', { n: 2 });
      expect(await handle.get('k')).toEqual({ n: 2 });
      await warm('k');
      await cache.put('k', { n: 3 }, { skipListeners: true });
      await soon(() => handle.get('k')).toEqual({ n: 3 });
      await warm('k');
      await cache.clear();
      await soon(() => handle.get('k')).toBeUndefined();
    },
  );

  test('keeps to its bound, shares no object with callers, and is emptied by a move to another cluster', async () => {
    const cache = await cluster.cache('embedded');
    const west = await startLoneNode();
    onTestFinished(() => west.close());
    await (await west.createCache(cache.name, { segments: 2 })).put('c', { n: 2 });
    const { grid, handle, counts, warm } = await near(cache, { clusters: { west: [west.address] } });
    await cache.putAll(['a', 'b', 'c'].map((key) => [key, { n: 1 }]));
    for (const key of 'abc') await warm(key);
    (await handle.get('c'))!.n = 9;
    expect([await handle.get('c'), counts().size]).toEqual([{ n: 1 }, 2]);
    await grid.switchToCluster('west');
    expect(await handle.get('c')).toEqual({ n: 2 });
    await warm('c');
  });

  test('tells apart keys and values that look alike, in every format, and answers nothing once closed', async () => {
    const cache = await cluster.cache('embedded');
    const caches = { '*': { nearCache: { maxBytes: '1MB', maxStalenessMs: 60_000 }, statistics: true } };
    const { grid, handle, counts, warm } = await near(cache, { caches });
    const marshalledTrue = `\0${Buffer.from(marshal(true, SchemaSet.empty)).toString('latin1')}`;
    const entries = new Map<never, unknown>([
      [1, 'one'],
      ['1', 1],
      [
        { _type: 'double', _value: 1 },
        { _type: 'float', _value: 1 },
      ],
      [true, -0],
      [marshalledTrue, 0],
      ['é', Buffer.from('é')],
    ] as never);
    const keys = [...entries.keys()];
    const readAll = (view: Cache) => Promise.all(keys.map((key) => view.get(key)));
    await cache.putAll(entries);
    for (const key of keys) await warm(key);
    const { misses } = counts();
    expect(await readAll(handle)).toEqual(await readAll(cache));
    expect(await readAll(handle.withFormat({ value: 'raw' }))).toEqual(
      await readAll(cache.withFormat({ value: 'raw' })),
    );
    expect(await handle.getAll(keys)).toEqual(await cache.getAll(keys));
    expect(counts().misses).toBe(misses);
    await cache.putAll(keys.slice(1).map((key) => [key, 'new']));
    await soon(() => readAll(handle)).toEqual(['one', ...keys.slice(1).map(() => 'new')]);
    await grid.close();
    await expectError(handle.get(keys[0]), 'CLOSED');
  });

  test('follows a cache that another client drops and creates again', async () => {
    const cache = await cluster.cache('embedded');
    const { handle, warm } = await near(cache);
    await cache.put('k', { n: 1 });
    await warm('k');
    await cluster.nodes[0].dropCache(cache.name);
    await cluster.nodes[0].createCache(cache.name, { segments: 2 });
    for (const n of [2, 3]) {
      await cache.put('k', { n });
      await soon(() => handle.get('k')).toEqual({ n });
      await warm('k');
    }
  });

  test('needs a bound', async () => {
    const options = { servers: [cluster.nodes[0].address], caches: { '*': { nearCache: {} } } };
    await expectError(connect(options), 'INVALID_ARGUMENT', 'needs a bound');
  });
});

test('a plain gRPC client resumes on another node with its token', async () => {
  const definitions = loadSync('tessera/grid/v1/listen.proto', { includeDirs: ['proto'], enums: String });
  const service = 'tessera.grid.v1.ListenService';
  const Client = makeClientConstructor(definitions[service] as ServiceDefinition, service);
  const cache = await cluster.cache('embedded');
  const listen = (node: number, resumeToken?: Uint8Array) => {
    const client = new Client(cluster.nodes[node].address, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    const events = ['ENTRY_EVENT_TYPE_CREATED', 'ENTRY_EVENT_TYPE_MODIFIED'];
    const call = client.Listen({ subscription: { cache: cache.name, events, resumeToken } }).on('error', () => {});
    onTestFinished(() => call.cancel());
    const responses = call[Symbol.asyncIterator]();
    const next = async () => (await responses.next()).value.batch;
    const nextEvents = async () => {
      for (;;) {
        const batch = await next();
        if (batch.notices) return batch;
      }
    };
    return { call, next, nextEvents };
  };

  const first = listen(0);
  await first.next();
  await cache.put('k', 1);
  const { notices, resumeToken } = await first.nextEvents();
  const key = Buffer.from(marshal('k', SchemaSet.empty));
  expect(notices).toMatchObject([{ event: { type: 'ENTRY_EVENT_TYPE_CREATED', key } }]);
  first.call.cancel();
  await cache.put('k', 2);
  const [{ event }] = (await listen(1, resumeToken).nextEvents()).notices;
  expect([event.value, event.previous].map((bytes) => unmarshal(bytes, SchemaSet.empty))).toEqual([2, 1]);
  await expect(listen(1, Buffer.from('junk')).next()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});
