import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, Listener, On } from '../../index.ts';
import { ACCESSES, BOOKS, book, collect, expectError, range, startLoneNode, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();
const WRITES = ['created', 'modified', 'removed'] as const;
const BOUNDS = ['transactionRegistered', 'transactionCompleted'] as const;
const ALL = [...WRITES, ...BOUNDS] as const;
const KEYS = range(12).map((n) => `k${n}`);
const embedded = () => cluster.grid('embedded');
const until = (check: () => unknown) => vi.waitFor(check, { interval: 5, timeout: 5000 });
const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

const brief = ({ type, key, previous, value, outcome }) =>
  [type, key, previous, value, outcome].filter((part) => part !== undefined).join(' ');

async function forThisTest(subscribing) {
  const subscription = await subscribing;
  onTestFinished(() => subscription.close());
  return subscription;
}

async function record(cache, types: readonly string[] = ALL, options = {}) {
  const events = [];
  const subscription = await forThisTest(cache.on(types, (event) => void events.push(event), options));
  return { events, subscription, said: () => events.map(brief) };
}

/** Writes each key once more, and waits for that to be heard: whatever was still to come for it has come by then. */
async function drained(cache, keys: string[], { events }) {
  await cache.putAll(keys.map((key) => [key, 'end']));
  await until(() => expect(events.filter(({ value }) => value === 'end')).toHaveLength(keys.length));
  return events.filter(({ value }) => value !== 'end');
}

/** As a compiler would apply the decorators. */
function decorated(instance, options, methods: Record<string, string[]>) {
  Listener(options)(instance.constructor, {} as never);
  for (const [name, types] of Object.entries(methods)) {
    const access = { get: (self) => self[name] };
    const context = { kind: 'method', access, addInitializer: (initialize) => initialize.call(instance) };
    On(...(types as ['created']))(instance[name], context as never);
  }
  return instance;
}

describe.each(ACCESSES)('%s', (access) => {
  const grid = () => cluster.grid(access);

  test('each attempt, batch and explicit transaction is registered and completed, on the caches that it touches', async () => {
    const [cache, untouched] = [await cluster.cache(access), await cluster.cache(access)];
    const [heard, silent] = [await record(cache, BOUNDS), await record(untouched, BOUNDS)];
    const foreign = await record(await cluster.nodes[1].getCache(cache.name), BOUNDS);
    const ids = [];
    await grid().transaction(async ({ id, attempt }) => {
      ids.push(id);
      await Promise.all([cache.get('a'), cache.put('b', 1)]);
      if (attempt === 1) await grid().outsideTransaction(() => cache.put('a', 1));
    });
    const explicit = grid().beginTransaction();
    await explicit.run(() => cache.get('a'));
    await explicit.rollback();
    cache.startBatch();
    await cache.put('c', 1);
    await cache.endBatch(true);

    await until(() => expect(heard.events).toHaveLength(8));
    const told = (transaction, outcome) => [
      { type: 'transactionRegistered', cache: cache.name, transaction },
      { type: 'transactionCompleted', cache: cache.name, transaction, outcome, successful: outcome === 'committed' },
    ];
    expect(heard.events).toEqual([
      ...told(ids[0], 'rolledBack'),
      ...told(ids[1], 'committed'),
      ...told(explicit.id, 'rolledBack'),
      ...told(expect.stringMatching(/^[0-9a-f]{32}$/), 'committed'),
    ]);
    expect([silent.events, foreign.events]).toEqual([[], []]);
    heard.subscription.close();
    expect(await heard.subscription.ended).toBeUndefined();
  });

  test('everyone else hears only what is committed, with the id of its transaction', async () => {
    const cache = await cluster.cache(access);
    const [own, other] = [await embedded().getCache(cache.name), await cluster.nodes[1].getCache(cache.name)];
    const iterator = await own.events('created');
    const listeners = [
      await record(await cluster.grid('remote').getCache(cache.name), WRITES),
      await record(other, WRITES),
      await record(other, WRITES, { sync: true }),
      await record(own, WRITES, { committedOnly: true }),
      await record(own, WRITES, { includeCurrentState: true }),
    ];
    const discarded = grid().beginTransaction();
    await discarded.run(() => cache.putAll(KEYS.map((key) => [key, 'discarded'])));
    await discarded.rollback();
    const transaction = await grid().transaction(async ({ id }) => {
      for (const value of [1, 2]) await cache.putAll(KEYS.map((key) => [key, value]));
      return id;
    });

    for (const { events } of listeners) {
      await until(() => expect(events).toHaveLength(KEYS.length));
      for (const event of events) expect(event).toMatchObject({ type: 'created', value: 2, transaction });
    }
    expect((await iterator.next()).value).toMatchObject({ value: 2, transaction });
    iterator.close();
    await cache.put('plain', 1);
    await until(() => expect(listeners[0].events.at(-1)).toMatchObject({ key: 'plain', transaction: undefined }));
  });

  test('a veto of one write refuses the whole transaction', async () => {
    const cache = await cluster.cache(access);
    const veto = ({ key }) => expect(key).not.toBe('k7');
    for (const node of cluster.nodes)
      await forThisTest((await node.getCache(cache.name)).on('created', veto, { phase: 'before' }));
    const heard = await record(cache, BOUNDS);
    const work = () => cache.putAll(KEYS.map((key) => [key, 1]));
    await expectError(grid().transaction(work), 'NOT_APPLIED', 'vetoed');
    expect(await cache.size()).toBe(0);
    await until(() => expect(heard.said()).toEqual(['transactionRegistered', 'transactionCompleted rolledBack']));
  });

  test('a synchronous listener can read the other keys of the commit that it holds up', async () => {
    const cache = await cluster.cache(access);
    const other = await cluster.nodes[1].getCache(cache.name);
    const seen = [];
    const read = async () => void seen.push((await other.getAll(KEYS, { timeoutMs: 2000 })).size);
    await forThisTest(other.on('created', read, { sync: true }));
    await grid().transaction(() => cache.putAll(KEYS.map((key) => [key, 1])));
    expect(seen).toEqual(KEYS.map(() => KEYS.length));
  });

  test('options that could have no effect are refused', async () => {
    const cache = await cluster.cache(access);
    const on = (types, options) => cache.on(types, () => {}, options);
    await expectError(on(BOUNDS, { payload: 'key' }), 'INVALID_ARGUMENT', "'payload' is about entry events");
    await expectError(on(WRITES, { committedOnly: 1 }), 'INVALID_ARGUMENT', 'true or false');
    const early = { committedOnly: false, includeCurrentState: access === 'embedded' };
    await expectError(on(WRITES, early), 'INVALID_ARGUMENT', 'hears only committed changes');
    await expectError(on(ALL, { phase: 'before' }), 'INVALID_ARGUMENT', "phase 'before'");
    await expectError(cache.events(ALL as never), 'INVALID_ARGUMENT', "Use 'on'");
  });
});

describe("an embedded listener and its grid's own transactions", () => {
  const MANNERS = [{ sync: true }, {}, { concurrency: 8 }];

  test.each(MANNERS)('it hears each write before the outcome, and not again at the commit (%o)', async (options) => {
    const cache = await cluster.cache('embedded');
    await cache.putAll(Object.entries({ old: 1, gone: 2 }));
    const heard = await record(cache, ALL, options);
    const story = ['transactionRegistered', 'created new 1', 'modified new 1 2', 'modified old 1 3', 'removed gone 2'];
    const ids = [];
    for (const commits of [false, true]) {
      const transaction = embedded().beginTransaction();
      ids.push(transaction.id);
      await transaction.run(async () => {
        await cache.put('new', 1);
        await cache.merge('new', 1, (a: number, b: number) => a + b);
        await cache.put('old', 3);
        await cache.putIfAbsent('old', 4);
        await cache.put('quiet', 1, { skipListeners: true });
        await cache.remove('gone');
      });
      await until(() => expect(heard.said().slice(-5)).toEqual(story));
      await (commits ? transaction.commit() : transaction.rollback());
    }
    const events = await drained(cache, ['new', 'old', 'gone', 'quiet'], heard);
    const ends = ['transactionCompleted rolledBack', 'transactionCompleted committed'];
    expect(events.map(brief)).toEqual(ends.flatMap((end) => [...story, end]));
    expect(events.map(({ transaction }) => transaction)).toEqual(ids.flatMap((id) => Array(6).fill(id)));
    expect(events[1].version).toBe(0);
  });

  test('a class can queue the events of each transaction, and process those that commit', async () => {
    class Committed {
      readonly queues = new Map();
      readonly processed = [];
      start({ transaction }) {
        this.queues.set(transaction, []);
      }
      async add(event) {
        await nextTurn();
        this.queues.get(event.transaction).push(event);
      }
      async end({ transaction, successful }) {
        await nextTurn();
        if (successful) this.processed.push(...this.queues.get(transaction).map(brief));
        this.queues.delete(transaction);
      }
    }
    const cache = await cluster.cache('embedded');
    const methods = { start: ['transactionRegistered'], add: [...WRITES], end: ['transactionCompleted'] };
    const listener = decorated(new Committed(), {}, methods);
    await forThisTest(cache.addListener(listener));
    const attempt = (key, fails) =>
      embedded().transaction(async ({ id }) => {
        await cache.put(key, 1);
        expect(listener.queues.get(id)).toHaveLength(1);
        await cache.put(key, 2);
        if (fails) throw new Error('no');
      });
    const outcomes = await Promise.allSettled([attempt('dropped', true), attempt('kept', false)]);
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
    expect([listener.processed, listener.queues.size]).toEqual([['created kept 1', 'modified kept 1 2'], 0]);
  });

  test('payloads, filters, converters and scopes apply', async () => {
    const cache = await cluster.cache('embedded');
    embedded().defineConverter('year', ({ value }: { value }) => value.year);
    const sync = (options, on = cache) => record(on, WRITES, { sync: true, ...options });
    const listeners = [
      await sync({ payload: 'key', filter: { keys: ['k1'] } }),
      await sync({ filter: { keyPrefix: 'k1' }, converter: { name: 'year' } }),
      await sync({ payload: 'key', filter: { query: 'FROM library.Book WHERE year = 3' } }),
      await sync({ payload: 'key', filter: ({ key }) => key === 'k4' }),
    ];
    const primaries = [];
    for (const node of cluster.nodes) primaries.push(await sync({ scope: 'primary' }, await node.getCache(cache.name)));
    const expected = [
      ['created k1'],
      ['created k1 1', 'created k10 10', 'created k11 11'],
      ['created k3'],
      ['created k4'],
    ];
    await embedded().transaction(async () => {
      for (const [year, key] of KEYS.entries()) await cache.put(key, book(year));
      expect(listeners.map(({ said }) => said())).toEqual(expected);
    });
    expect(listeners.map(({ said }) => said())).toEqual(expected);
    expect(primaries.flatMap(({ events }) => events.map(({ key }) => key)).sort()).toEqual([...KEYS].sort());
  });

  test('a blind put reads only for a listener, and that read causes no conflict', async () => {
    const cache = await cluster.cache('embedded');
    const blindly = async (key) => {
      const work = async () => {
        await cache.put(key, 'mine');
        await embedded().outsideTransaction(() => cache.put(key, 'theirs'));
      };
      await embedded().transaction(work, { maxAttempts: 1 });
      return (await cache.statistics()).misses;
    };
    await record(cache, ['removed', ...BOUNDS]);
    await record(cache, WRITES, { committedOnly: true });
    expect(await blindly('a')).toBe(0);
    const [all, changes] = [
      await record(cache, WRITES, { sync: true }),
      await record(cache, ['modified'], { sync: true }),
    ];
    expect(await blindly('b')).toBe(1);
    expect(all.said()).toEqual(['created b mine', 'created b theirs']);
    // It was told nothing of the key, so the commit is news to it.
    expect(changes.said()).toEqual(['modified b theirs mine']);
  });

  test('one that comes in the midst of a transaction hears its commit', async () => {
    const cache = await cluster.cache('embedded');
    const heard = await embedded().transaction(async () => {
      await cache.put('a', 1);
      const late = await record(cache, ALL, { sync: true });
      await cache.put('a', 2);
      return late;
    });
    expect(heard.said()).toEqual(['created a 2']);
  });

  test('a synchronous one that hangs is waited for only so long, or until it is closed', async () => {
    const cache = await cluster.cache('embedded');
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const hang = vi.fn(() => new Promise(() => {}));
    await forThisTest(cache.on(ALL, hang, { sync: true, syncTimeoutMs: 10 }));
    const patient = await cache.on('created', hang, { sync: true, syncTimeoutMs: 60_000 });
    const done = embedded().transaction(() => cache.put('a', 1));
    await until(() => expect(hang).toHaveBeenCalledTimes(3));
    patient.close();
    await done;
    expect(warn.mock.calls).toEqual([[expect.stringContaining('took more than 10 ms'), 'TesseraWarning']]);
  });

  test('a commit that it has seen counts as successful, even if the caller never learns of it', async () => {
    const cache = await cluster.cache('embedded');
    const heard = await record(cache, ALL, { sync: true });
    const [stuck, caller] = [gate(), new AbortController()];
    await forThisTest(cache.on('created', () => stuck.promise, { sync: true, committedOnly: true }));
    const ending = embedded().transaction(() => cache.put('a', 1), { signal: caller.signal });
    await until(async () => expect(await cache.get('a')).toBe(1));
    await drained(cache, ['a'], heard);
    caller.abort();
    await expectError(ending, 'OUTCOME_UNKNOWN');
    stuck.resolve();
    expect(heard.said().slice(1)).toEqual(['created a 1', 'modified a 1 end', 'transactionCompleted committed']);
  });

  test('an asynchronous one that falls behind gets the committed events instead', async () => {
    const cache = await cluster.cache('embedded');
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const [stuck, events] = [gate(), []];
    await forThisTest(cache.on(WRITES, (event) => stuck.promise.then(() => events.push(event)), { payload: 'key' }));
    await embedded().transaction(async () => {
      for (const _ of range(12)) await cache.put('large', Buffer.alloc(1024 * 1024));
      await cache.put('last', 1);
    });
    stuck.resolve();
    await until(() => expect(events.filter(({ version }) => version > 0)).toHaveLength(2));
    expect(warn.mock.calls).toEqual([[expect.stringContaining('too slow'), 'TesseraWarning']]);
  });
});

function gate() {
  let resolve!: () => void;
  const promise = new Promise<void>((open) => {
    resolve = open;
  });
  return { promise, resolve };
}

/** A node whose store type 'map' calls `before` ahead of each call. */
async function nodeWithStore(before: (method: string) => unknown) {
  const rows = new Map();
  const store = {
    async load(key) {
      await before('load');
      return rows.get(key.join());
    },
    async write(changes) {
      await before('write');
      for (const { puts } of changes) for (const put of puts) rows.set(put.key.join(), put);
      return [];
    },
  };
  const node = await startLoneNode({ stores: { map: () => store } });
  onTestFinished(() => node.close());
  return { node, rows };
}

async function clientOf(node, options = {}) {
  const client = await connect({ servers: [node.address], ...options });
  onTestFinished(() => client.close());
  return client;
}

describe('a commit that a store holds up', () => {
  test('if its outcome is unknown, listeners are told so, and then get what it committed', async () => {
    let stall: ReturnType<typeof gate> | undefined;
    const { node } = await nodeWithStore((method) => method === 'write' && stall?.promise);
    const cache = await node.createCache('stored', { segments: 1, store: { type: 'map' } });
    await cache.put('first', 1);
    const heard = await record(cache);
    stall = gate();
    await expectError(
      node.transaction(() => cache.put('a', 1), { timeoutMs: 300 }),
      'OUTCOME_UNKNOWN',
    );
    stall.resolve();
    const story = ['transactionRegistered', 'created a 1', 'transactionCompleted unknown', 'created a 1'];
    await until(() => expect(heard.said()).toEqual(story));
    expect(heard.events[2].successful).toBe(false);
    expect(heard.events[3]).toMatchObject({ transaction: heard.events[0].transaction, version: expect.any(Number) });
  });

  test('nobody sees a prepared write before the decision, nor after a rollback, and everybody after the commit', async () => {
    let stall: ReturnType<typeof gate> | undefined;
    const stalled = vi.fn(() => stall.promise);
    const { node, rows } = await nodeWithStore((method) => method === 'load' && stall && stalled());
    const client = await clientOf(node, { caches: { books: { nearCache: { maxCount: 100 } } } });
    await node.schemas.register(
      'books.proto',
      `${BOOKS.replace('message Book', '/** @Indexed */ message Book').replace('int32 year', '/** @Basic */ int32 year')}`,
    );
    // The home is the first in order. It asks its store about a key that was read, once all others are prepared.
    const home = await node.createCache('a-home', { segments: 1, store: { type: 'map', table: 'home' } });
    const stored = await node.createCache('stored', { segments: 2, store: { type: 'map', table: 'stored' } });
    const books = await node.createCache('books', { segments: 4, indexing: { entities: ['library.Book'] } });
    await books.putAll(KEYS.map((key) => [key, book(1)]));
    const remote = await client.getCache('books');
    const heard = await record(remote, WRITES);
    await books.reindex();
    const query = 'FROM library.Book WHERE year = 2';
    const continuous = await remote.continuousQuery(query);
    await until(async () => {
      for (const key of KEYS) await remote.get(key);
      expect((await client.getCache('books', { statistics: true })).clientStatistics().nearCache.size).toBe(
        KEYS.length,
      );
    });
    const sights = async () => ({
      events: heard.events.length,
      hits: (await remote.query(query)).hitCount,
      continuous: continuous.size,
      near: (await Promise.all(KEYS.map((key) => remote.get(key)))).filter(({ year }) => year === 2).length,
      stored: [...rows.values()].length,
    });
    const nothing = { events: 0, hits: 0, continuous: 0, near: 0, stored: 0 };

    const veto = await home.on('created', () => expect.fail('no'), { phase: 'before' });
    for (const commits of [false, true]) {
      if (commits) veto.close();
      const transaction = node.beginTransaction();
      await transaction.run(async () => {
        await home.putIfAbsent('decision', 1);
        await books.putAll(KEYS.map((key) => [key, book(2)]));
        await stored.putAll(KEYS.map((key) => [key, 2]));
      });
      stalled.mockClear();
      stall = gate();
      const ending = transaction.commit().then(
        () => 'committed',
        ({ code }) => code,
      );
      await until(() => expect(stalled).toHaveBeenCalled());
      await expectError(books.get('k1', { timeoutMs: 50 }), 'NOT_APPLIED');
      expect(await sights()).toEqual(nothing);
      stall.resolve();
      stall = undefined;
      expect(await ending).toBe(commits ? 'committed' : 'NOT_APPLIED');
      if (!commits) expect(await sights()).toEqual(nothing);
    }
    await until(async () =>
      expect(await sights()).toEqual({ events: 12, hits: 12, continuous: 12, near: 12, stored: 13 }),
    );
  });
});

test('whatever the grid calls runs outside every transaction, even if it was set up or set off in one', async () => {
  const verdicts = new Map<string, Promise<unknown>>();
  let logs = [];
  /** A write in a transaction would be rolled back with it, or refused once that has ended. */
  const probe = (name: string) => () => {
    if (logs.length === 0 || verdicts.has(name)) return true;
    const write = () => Promise.all(logs.map((log, at) => log.put(`${name} ${at}`, 1)));
    verdicts.set(name, Promise.resolve().then(write));
    return true;
  };
  const { node } = await nodeWithStore((method) => probe(`store ${method}`)());
  const balancer = (servers) => probe('balancer')() && servers[0];
  const client = await clientOf(node, { onWarning: probe('onWarning') });
  const balancing = await clientOf(cluster.nodes[0], { balancer, routing: 'topology-aware' });
  const balanced = await balancing.getCache((await cluster.cache('remote')).name);
  await node.schemas.register('books.proto', BOOKS);
  const log = await node.createCache('log');
  const cache = await node.createCache('books', { segments: 2 });
  const [remote, remoteLog] = [await client.getCache('books'), await client.getCache('log')];
  node.defineFilter('filter', probe('named filter'));
  node.defineConverter('converter', probe('converter'));
  const folder = mkdtempSync(join(tmpdir(), 'backup-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  logs = [log, remoteLog];

  const [own, theirs] = [node.beginTransaction(), client.beginTransaction()];
  const work = async () => {
    await remoteLog.get('k');
    await until(() => balanced.get('k').then(() => expect(verdicts.has('balancer')).toBe(true)));
    await cache.on('created', probe('early'));
    await cache.on('created', probe('early sync'), { sync: true });
    await cache.on('transactionRegistered', probe('registered'));
    await remote.on('transactionCompleted', probe('completed'));
    await cache.on('modified', probe('async'), { filter: probe('filter') });
    await cache.on('modified', probe('sync'), { sync: true });
    await cache.on('modified', probe('local'), { scope: 'local' });
    await cache.on('visited', probe('visited'), { scope: 'local', sync: true });
    await cache.on('modified', probe('veto'), { phase: 'before' });
    await remote.on('modified', probe('remote'), { filter: { name: 'filter' }, converter: { name: 'converter' } });
    await remote.on('modified', () => expect.fail('for a warning'));
    await node.on('cacheStarted', probe('grid'));
    await client.on('cacheStarted', probe('remote grid'));
    await cache.continuousQuery('FROM library.Book', { onChange: probe('onChange') });
    await cache.put('enlisted', book(1));
    await cache.putForExternalRead('k', book(1));
    await remote.get('enlisted');
    await cache.get('k');
    await node.backup(join(folder, 'file'), { caches: ['books'], onProgress: probe('backup') });
    await (await node.createCache('indexed', { segments: 1, indexing: {} })).reindex({ onProgress: probe('reindex') });
    const stored = await node.createCache('stored', { segments: 1, store: { type: 'map' } });
    await stored.get('k');
    await stored.putForExternalRead('k', 1);
  };
  await own.run(() => theirs.run(work));
  await own.run(() => theirs.run(() => Promise.all([own.rollback(), theirs.rollback()])));
  await cache.put('k', book(2));

  const names = [
    ...['early', 'early sync', 'registered', 'completed', 'async', 'filter', 'sync', 'local', 'visited', 'veto'],
    ...['remote', 'named filter', 'converter', 'onWarning', 'balancer', 'grid', 'remote grid', 'onChange', 'backup'],
    ...['reindex', 'store load', 'store write'],
  ];
  const expected = names.flatMap((name) => [`${name} 0`, `${name} 1`]).sort();
  await until(async () => expect((await collect(log.keys())).sort()).toEqual(expected));
  await Promise.all(verdicts.values());
});
