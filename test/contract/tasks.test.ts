import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, NotAppliedError, type TaskContext } from '../../index.ts';
import { limits } from '../../proto/limits.ts';
import { failure, send } from '../unit/node/endpoints/rest/client.ts';
import { ACCESSES, book, collect, expectError, range, startLoneNode, ThreeNodes } from './cluster.ts';

let script: (params: ReturnType<typeof JSON.parse>, context: TaskContext) => unknown;
const plugins = [
  'test/fixtures/plugins/probe.mjs',
  { tasks: { script: (params, context) => script(params, context) } },
];
const cluster = new ThreeNodes({ plugins });
const ALL = { all: true } as const;

describe.each(ACCESSES)('%s', (access) => {
  const grid = () => cluster.grid(access);

  test('a task runs on the node that is called, or on a member given by name or id', async () => {
    const { id } = (await grid().members()).find(({ name }) => name === 'c')!;
    const targets = [undefined, { member: 'b' }, { member: id }];
    expect(await Promise.all(targets.map((target) => grid().execute('where', {}, target)))).toEqual(['a', 'b', 'c']);
  });

  test("on a key's owner, a task finds the key among that member's own entries", async () => {
    const cache = await cluster.cache(access, { owners: 1, keyGroups: true });
    const keys = range(20).flatMap((n) => [n, `{${n}}.name`]);
    await cache.putAll(keys.map((key) => [key, 'here']));
    script = async ({ key }, { grid, member }) =>
      `${await (await grid.getCache(cache.name)).get(key, { localOnly: true })} on ${member.name}`;
    const answers = await Promise.all(keys.map((key) => grid().execute('script', { key }, { cache: cache.name, key })));
    expect(new Set(answers)).toEqual(new Set(['here on a', 'here on b', 'here on c']));
  });

  test('on all members there is a result for each, failures included', async () => {
    const cache = await cluster.cache(access, { owners: 1 });
    await cache.putAll(range(30).map((year) => [year, book(year)]));
    script = async (_, { grid }) =>
      (await (await grid.getCache(cache.name)).query('FROM library.Book', { local: true })).hitCount;
    const counts = await grid().execute<number>('script', {}, ALL);
    expect(counts.reduce((sum, it) => sum + (it.ok ? it.value : Number.NaN), 0)).toBe(30);

    script = (_, { member }) => (member.name === 'b' ? Promise.reject(new Error('No luck.')) : member.name);
    expect(await grid().execute('script', {}, ALL)).toMatchObject([
      { member: { name: 'a' }, ok: true, value: 'a' },
      {
        member: { name: 'b' },
        ok: false,
        error: { code: 'PLUGIN_FAILED', message: expect.stringContaining('No luck') },
      },
      { member: { name: 'c' }, ok: true, value: 'c' },
    ]);
  });

  test('parameters and results come back as they went in', async () => {
    const message = { ...book(1965), authors: [{ name: 'Herbert' }], isbn: 2n ** 60n };
    for (const value of ['', 1.5, 2n ** 60n, false, new Date(7), Buffer.of(1), [1, { a: null }], null, undefined]) {
      expect(await grid().execute('echo', { value }, { member: 'b' })).toEqual(value);
    }
    expect(await grid().execute('echo', { value: message }, { member: 'c' })).toMatchObject(message);
  });

  test('tasks run transactions and batches of their own, and cannot be called in one', async () => {
    const cache = await cluster.cache<string, number>(access);
    script = async (_, { grid }) => {
      const own = await grid.getCache<string, number>(cache.name);
      await grid.transaction(async () => own.put('n', ((await own.get('n')) ?? 0) + 1), { locking: 'pessimistic' });
    };
    await Promise.all(range(4).map(() => grid().execute('script', {}, ALL)));
    expect(await cache.get('n')).toBe(12);
    await expectError(
      grid().transaction(() => grid().execute('script')),
      'INVALID_ARGUMENT',
      'cannot be part of a transaction',
    );

    // A batch that one task leaves open does not take in the writes of the next.
    let own: typeof cache;
    script = async (_, { grid }) => {
      own = await grid.getCache(cache.name);
    };
    await grid().execute('script');
    script = () => void own.startBatch();
    await grid().execute('script');
    script = () => own.put('after', 1);
    await grid().execute('script');
    expect(await cache.get('after')).toBe(1);
  });

  test('a task that throws fails that call alone and is not repeated, whatever it throws', async () => {
    for (const thrown of [new NotAppliedError('Try again.'), Object.create(null), 'x'.repeat(100_000)]) {
      script = vi.fn(() => {
        throw thrown;
      });
      await expectError(grid().execute('script', {}, { member: 'b' }), 'PLUGIN_FAILED', "'script' failed on 'b'");
      expect(script).toHaveBeenCalledOnce();
    }
    script = () => new Map();
    await expectError(grid().execute('script'), 'PLUGIN_FAILED', 'Its result cannot be sent');
    script = (_, { grid }) => (grid as never as { close(): unknown }).close();
    await expectError(grid().execute('script'), 'PLUGIN_FAILED', 'cannot close its grid');
    script = (_, { grid }) => grid.execute('where', {}, { member: 'b' });
    expect(await grid().execute('script')).toBe('b');
  });

  test('a timeout or a signal aborts the task, and leaves the outcome unknown', async () => {
    const signals: AbortSignal[] = [];
    script = (_, { signal, member }) => member.name === 'b' && signals.push(signal) && once(signal, 'abort');
    await expectError(grid().execute('script', {}, { member: 'b', timeoutMs: 300 }), 'OUTCOME_UNKNOWN', 'may have run');
    for (const target of [{ member: 'b' }, ALL]) {
      const [caller, started] = [new AbortController(), signals.length];
      const call = grid().execute('script', {}, { ...target, signal: caller.signal } as never);
      await vi.waitUntil(() => signals.length > started);
      caller.abort();
      await expectError(call, 'OUTCOME_UNKNOWN');
    }
    await vi.waitUntil(() => signals.every(({ aborted }) => aborted));

    const reason = new Error('Never mind.');
    await expect(grid().execute('script', {}, { member: 'b', signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
    expect(signals).toHaveLength(3);
  });

  test('mistakes in a call are refused before anything runs', async () => {
    script = vi.fn();
    const refusals = [
      [['wher'], "The member 'a' has no task named 'wher'. Did you mean 'where'?"],
      [['toString'], 'no task named'],
      [[() => {}], "A task's name is a string"],
      [['script', [1]], "'params' is an object"],
      [['script', {}, { member: 'z' }], "There is no member 'z'"],
      [['script', {}, { membr: 'a' }], "Did you mean 'member'?"],
      [['script', {}, { member: 'a', all: true }], 'at most one'],
      [['script', {}, { key: 'k' }], 'at most one'],
    ] as const;
    for (const [call, message] of refusals) await expectError(grid().execute(...call), 'INVALID_ARGUMENT', message);
    await expectError(grid().execute('script', {}, { cache: 'none', key: 1 }), 'CACHE_NOT_FOUND');
    await expectError(grid().execute('script', { big: Buffer.alloc(limits.taskParameterBytes) }), 'LIMIT_EXCEEDED');
    expect(script).not.toHaveBeenCalled();
  });

  test("a member's code is listed", async () => {
    cluster.nodes[2].defineFilter(access, () => true);
    const nothing = {
      computeFunctions: [],
      filters: [],
      converters: [],
      analyzers: [],
      keyTransformers: [],
      stores: [],
    };
    expect(await grid().plugins()).toEqual({ ...nothing, tasks: ['echo', 'linger', 'script', 'where'] });
    expect((await grid().plugins({ member: 'c' })).filters).toContain(access);
  });
});

test('results have a limit, alone and together', async () => {
  const grid = cluster.grid('remote');
  script = ({ bytes }) => Buffer.alloc(bytes);
  await expectError(grid.execute('script', { bytes: limits.taskResultBytes }), 'PLUGIN_FAILED', 'the limit is');
  const results = await grid.execute('script', { bytes: limits.allTaskResultsBytes / 3 }, ALL);
  expect(results.map((it) => it.ok || it.error.code).sort()).toEqual(['PLUGIN_FAILED', true, true]);
});

test('a member that is running all the tasks it may refuses more, until they end', async () => {
  const grid = cluster.grid('embedded');
  const gate = new AbortController();
  const opened = once(gate.signal, 'abort');
  const waiting = vi.fn(() => opened.then(() => {}));
  script = waiting;
  const calls = range(limits.runningTasks).map(() => grid.execute('script', {}, { member: 'b' }));
  await vi.waitUntil(() => waiting.mock.calls.length === limits.runningTasks);
  await expectError(cluster.grid('remote').execute('where', {}, { member: 'b' }), 'LIMIT_EXCEEDED', 'not started');
  gate.abort();
  await Promise.all(calls);
  expect(await grid.execute('where', {}, { member: 'b' })).toBe('b');
});

test('a node that is closed lets its running task finish, with the use of its caches', async () => {
  const node = await startLoneNode({ plugins });
  const client = await connect({ servers: [node.address] });
  onTestFinished(() => client.close());
  const cache = await client.createCache('c', { segments: 1 });
  await cache.put('k', 'v');
  let closed: Promise<void> | undefined;
  script = async (_, { grid }) => {
    closed = node.close();
    const own = await grid.getCache('c');
    await own.put('other', 'w');
    return (await collect(own.values())).sort();
  };
  expect(await client.execute('script')).toEqual(['v', 'w']);
  await closed;
});

test('REST lists tasks and runs them', async () => {
  const rest = (line: string, sent = {}) => send(Number(cluster.nodes[0].address.split(':')[1]), line, sent);
  const exec = (name: string, more = '', json?: object) =>
    rest(`POST /rest/v2/tasks/${name}?action=exec${more}`, { json });
  expect((await rest('GET /rest/v2/tasks?type=user')).json).toContainEqual(expect.objectContaining({ name: 'echo' }));
  script = (params) => params;
  const echoed = await exec('script', '&param.a=1', { b: [2], c: null, d: 3, e: 'x' });
  expect(echoed.json).toEqual({ a: '1', b: [2], c: null, d: 3, e: 'x' });
  expect([(await exec('echo')).text, (await exec('where', '&member=b')).json]).toEqual(['null', 'b']);

  const { name: cache } = await cluster.cache('embedded');
  for (const key of 'klmn') {
    const owner = await cluster.nodes[0].execute('where', {}, { cache, key });
    expect((await exec('where', `&cache=${cache}&key=${key}`)).json).toBe(owner);
  }
  script = (_, { member }) => (member.name === 'a' ? Promise.reject(new Error('No luck.')) : 1);
  expect((await exec('script', '&all=true')).json).toMatchObject([
    { member: { name: 'a' }, ok: false, error: { code: 'PLUGIN_FAILED' } },
    { ok: true, value: 1 },
    { ok: true, value: 1 },
  ]);
  expect(await exec('script')).toMatchObject(failure(500, 'PLUGIN_FAILED', 'No luck.'));
  expect(await exec('script', '&parm.a=1')).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'parm.a'));
  expect(await exec('script', '&param.a=1', { a: 2 })).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'both'));
});
