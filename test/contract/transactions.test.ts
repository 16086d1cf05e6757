import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../index.ts';
import { ACCESSES, collect, expectError, range, ThreeNodes } from './cluster.ts';

const cluster = new ThreeNodes();
const PESSIMISTIC = { locking: 'pessimistic' } as const;
const LOCKINGS = ['optimistic', 'pessimistic'] as const;

function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

describe.each(ACCESSES)('%s', (access) => {
  const grid = () => cluster.grid(access);
  const outside = <T>(work: () => T) => grid().outsideTransaction(work);
  async function filled(entries: Record<string, unknown>, settings = {}) {
    const cache = await cluster.cache<string, number>(access, settings);
    await cache.putAll(Object.entries(entries) as never);
    return cache;
  }
  const contents = async (cache) => Object.fromEntries(await collect(cache));

  test.each(LOCKINGS)('writes to several segments and caches appear together, at the commit (%s)', async (locking) => {
    const [first, second] = [await filled({ gone: 1 }), await filled({}, { mode: 'replicated' })];
    const result = await grid().transaction(
      async ({ id, attempt }) => {
        await first.putAll(range(30).map((n) => [`k${n}`, n]));
        await first.remove('gone');
        await second.put('k', 1, { lifespan: '1h' });
        expect(await outside(() => Promise.all([contents(first), second.get('k')]))).toEqual([{ gone: 1 }, undefined]);
        return { id, attempt };
      },
      { locking },
    );
    expect(result).toEqual({ id: expect.stringMatching(/^[0-9a-f]{32}$/), attempt: 1 });
    expect([await first.size(), await first.get('k7'), await first.get('gone')]).toEqual([30, 7, undefined]);
    expect(await second.getWithMetadata('k')).toMatchObject({ value: 1, lifespanMs: 3_600_000 });
  });

  test.each(LOCKINGS)('a function that throws applies nothing, and leaves no lock (%s)', async (locking) => {
    const cache = await filled({ a: 1 });
    const refusal = new Error('no');
    const work = vi.fn(async () => {
      await cache.put('a', 2);
      await cache.put('b', 2);
      throw refusal;
    });
    await expect(grid().transaction(work, { locking })).rejects.toBe(refusal);
    expect([work.mock.calls.length, await contents(cache)]).toEqual([1, { a: 1 }]);
    await cache.put('a', 3, { timeoutMs: 2000 });
  });

  test('a transaction sees its own writes in every kind of call', async () => {
    const cache = await filled({ kept: 1, changed: 2, removed: 3 });
    await grid().transaction(async () => {
      expect(await cache.putIfAbsent('kept', 9)).toBe(false);
      expect(await cache.putIfAbsent('added', 4)).toBe(true);
      expect(await cache.replace('changed', 2, 20)).toBe(true);
      expect(await cache.merge('changed', 1, (a, b) => a + b)).toBe(21);
      expect(await cache.getAndRemove('removed')).toBe(3);
      expect(await cache.remove('removed')).toBe(false);
      const { version } = await cache.getWithMetadata('added');
      expect(await cache.replaceWithVersion('added', 5, version)).toBe(true);
      expect(await cache.replaceWithVersion('added', 6, version)).toBe(false);
      expect(await Promise.all([cache.putIfAbsent('once', 1), cache.putIfAbsent('once', 2)])).toEqual([true, false]);
      await cache.remove('once');

      expect(await contents(cache)).toEqual({ kept: 1, changed: 21, added: 5 });
      expect((await collect(cache.keys({ batchSize: 1 }))).sort()).toEqual(['added', 'changed', 'kept']);
      expect([await cache.size(), await cache.containsKey('removed'), await cache.containsValue(21)]).toEqual([
        3,
        false,
        true,
      ]);
    });
    expect(await contents(cache)).toEqual({ kept: 1, changed: 21, added: 5 });
  });

  test('an iteration that writes each entry meets each once', async () => {
    const cache = await filled(Object.fromEntries(range(100).map((n) => [`k${n}`, 0])));
    await grid().transaction(async () => {
      for await (const [key, value] of cache.entries({ batchSize: 2 })) await cache.put(key, value + 1);
    });
    expect(await collect(cache.values())).toEqual(Array(100).fill(1));
  });

  test.each(LOCKINGS)('transfers side by side keep their total in every committed read (%s)', async (locking) => {
    const keys = range(6).map((n) => `account${n}`);
    const cache = await filled(Object.fromEntries(keys.map((key) => [key, 100])));
    const options = { locking, maxAttempts: 1000 };
    const total = async () => [...(await cache.getAll(keys)).values()].reduce((sum, balance) => sum + balance);
    const teller = async (seed: number) => {
      for (const n of range(8)) {
        const [from, to] = [keys[(seed + n) % 6], keys[(seed + n + 1 + (n % 5)) % 6]];
        await grid().transaction(async () => {
          await cache.put(from, (await cache.get(from)) - n);
          await cache.put(to, (await cache.get(to)) + n);
        }, options);
        expect(await grid().transaction(total, options)).toBe(600);
      }
    };
    await Promise.all(range(4).map(teller));
    expect(await total()).toBe(600);
  });

  test('of two that each read what the other writes, one fails', async () => {
    const cache = await filled({ alice: 1, bob: 1 });
    const [first, second] = [grid().beginTransaction(), grid().beginTransaction()];
    await first.run(async () => cache.put('alice', (await cache.get('bob')) - 1));
    await second.run(async () => cache.put('bob', (await cache.get('alice')) - 1));
    await first.commit();
    await expectError(second.commit(), 'TRANSACTION_CONFLICT', cache.name);
    expect(await contents(cache)).toEqual({ alice: 0, bob: 1 });
    await expectError(first.commit(), 'INVALID_ARGUMENT', 'already ended');
  });

  test('a conflict runs the function again, up to its limit', async () => {
    const cache = await filled({ k: 0 });
    const disturbed =
      (times: number) =>
      async ({ attempt }) => {
        const seen = await cache.get('k');
        if (attempt <= times) await outside(() => cache.put('k', seen + 10));
        await cache.put('k', seen + 1);
        return attempt;
      };
    expect([await grid().transaction(disturbed(2)), await cache.get('k')]).toEqual([3, 21]);
    await expectError(grid().transaction(disturbed(9), { maxAttempts: 3 }), 'TRANSACTION_CONFLICT', 'attempt 3');
    expect(await cache.get('k')).toBe(51);
  });

  test('an error that comes of seeing half of another transaction is not reported', async () => {
    const cache = await filled({ a: 1, b: 1 });
    const attempts = await grid().transaction(async ({ attempt }) => {
      const a = await cache.get('a');
      if (attempt === 1)
        await outside(() =>
          cache.putAll([
            ['a', 2],
            ['b', 2],
          ]),
        );
      if (a !== (await cache.get('b'))) throw new Error('They differ.');
      return attempt;
    });
    expect(attempts).toBe(2);
  });

  test('read-committed reads afresh and conflicts only over conditional writes', async () => {
    const cache = await filled({ watched: 1, counted: 1 });
    const options = { isolation: 'read-committed' } as const;
    await grid().transaction(
      async () => {
        expect(await cache.get('watched')).toBe(1);
        await outside(() => cache.put('watched', 2));
        expect(await cache.get('watched')).toBe(2);
        await cache.put('watched', 3);
      },
      { ...options, maxAttempts: 1 },
    );
    await using transaction = grid().beginTransaction(options);
    await transaction.run(() => cache.merge('counted', 1, (a, b) => a + b));
    await cache.put('counted', 10);
    await expectError(transaction.commit(), 'TRANSACTION_CONFLICT');
    expect(await contents(cache)).toEqual({ watched: 3, counted: 10 });
  });

  test('a lock keeps writers waiting, but not readers, and a wait has its timeout', async () => {
    const cache = await filled({ k: 1 });
    const holder = grid().beginTransaction(PESSIMISTIC);
    await holder.run(() => cache.put('k', 2));
    expect(await cache.get('k')).toBe(1);
    await cache.putForExternalRead('k', 9);
    const rival = grid().transaction(() => cache.get('k'), { ...PESSIMISTIC, lockTimeoutMs: 100 });
    await expectError(rival, 'NOT_APPLIED', 'could not lock');
    const waiting = cache.merge('k', 10, (a, b) => a + b);
    await holder.commit();
    expect(await waiting).toBe(12);
  });

  test('a deadlock ends with one giving way, long before a lock times out', async () => {
    const cache = await filled({ a: 0, b: 0, c: 0 });
    const keys = ['a', 'b', 'c'];
    const gates = keys.map(gate);
    const attempts = keys.map((key, at) =>
      grid().transaction(
        async ({ attempt }) => {
          await cache.merge(key, 1, (a, b) => a + b);
          gates[at].open();
          await Promise.all(gates.map(({ opened }) => opened));
          await cache.merge(keys[(at + 1) % 3], 1, (a, b) => a + b);
          return attempt;
        },
        { ...PESSIMISTIC, lockTimeoutMs: 50_000 },
      ),
    );
    const [first, second, third] = await Promise.all(attempts);
    expect([first, second, third > 1]).toEqual([1, 1, true]);
    expect(await contents(cache)).toEqual({ a: 2, b: 2, c: 2 });
  });

  test('transactions that lock all their keys at once never give way', async () => {
    const cache = await filled({ a: 0, b: 0 });
    const both = (keys: string[]) => async () => {
      await cache.lock(keys);
      for (const key of keys) await cache.put(key, (await cache.get(key)) + 1);
    };
    const orders = range(10).map((n) => (n % 2 ? ['a', 'b'] : ['b', 'a']));
    await Promise.all(orders.map((keys) => grid().transaction(both(keys), { ...PESSIMISTIC, maxAttempts: 1 })));
    expect(await contents(cache)).toEqual({ a: 10, b: 10 });
  });

  test('a batch lasts from startBatch to endBatch', async () => {
    const cache = await filled({});
    expect([cache.startBatch(), cache.startBatch()]).toEqual([true, false]);
    await cache.put('discarded', 1);
    expect([await cache.endBatch(false), await cache.endBatch(true)]).toEqual([true, false]);
    expect(cache.startBatch()).toBe(true);
    await cache.put('kept', 1);
    expect(await outside(() => cache.size())).toBe(0);
    await cache.endBatch(true);
    await cache.put('after', 1);
    expect(await outside(() => contents(cache))).toEqual({ kept: 1, after: 1 });
  });

  test('clear and putForExternalRead stay outside', async () => {
    const cache = await filled({ old: 1 });
    await using transaction = grid().beginTransaction();
    await transaction.run(async () => {
      await cache.clear();
      await cache.putForExternalRead('read', 1);
      await cache.put('written', 1);
    });
    await transaction.rollback();
    expect(await contents(cache)).toEqual({ read: 1 });
  });

  test('an inner transaction joins the outer, and takes it along if it fails after a write', async () => {
    const cache = await filled({});
    const failing = (write: boolean) =>
      grid().transaction(async () => {
        await cache.put('outer', 1);
        const inner = grid().transaction(async () => {
          if (write) await cache.put('inner', 1);
          throw new Error('inner');
        });
        await inner.catch(() => {});
      });
    await expect(failing(true)).rejects.toThrow('inner');
    expect(await contents(cache)).toEqual({});
    await failing(false);
    expect(await contents(cache)).toEqual({ outer: 1 });
    await expectError(
      grid().transaction(() => grid().transaction(() => {}, PESSIMISTIC)),
      'INVALID_ARGUMENT',
      'joins',
    );
  });

  test('an inner transaction that comes after the outer has failed does not commit by itself', async () => {
    const cache = await filled({});
    const failed = gate();
    let credit: Promise<void>;
    const outer = grid().transaction(() => {
      credit = failed.opened.then(() => grid().transaction(() => cache.put('bob', 100)));
      throw new Error('no debit');
    });
    await expect(outer).rejects.toThrow('no debit');
    failed.open();
    await expectError(credit, 'INVALID_ARGUMENT', 'has ended');
    expect(await cache.size()).toBe(0);
  });

  test('a transaction inside a read-committed one loses no update', async () => {
    const cache = await filled({ k: 0 });
    await using outer = grid().beginTransaction({ isolation: 'read-committed' });
    await outer.run(() => grid().transaction(async () => cache.put('k', (await cache.get('k')) + 1)));
    await cache.put('k', 10);
    await expectError(outer.commit(), 'TRANSACTION_CONFLICT');
  });

  test('a full cache refuses the whole transaction', async () => {
    const roomy = await filled({});
    const full = await filled({ k: 1 }, { mode: 'replicated', eviction: { maxCount: 1, whenFull: 'refuse' } });
    const work = () => Promise.all([roomy.put('k', 1), full.put('more', 1)]);
    await expectError(grid().transaction(work), 'CACHE_FULL');
    expect([await roomy.get('k', { timeoutMs: 2000 }), await full.size()]).toEqual([undefined, 1]);
  });

  test('what cannot take part is refused by name', async () => {
    const [cache, local] = [await filled({}), await filled({ k: 1 }, { mode: 'local' })];
    const within = (work, options = {}) => grid().transaction(work, options);
    expect(await within(() => local.get('k'))).toBe(1);
    await expectError(
      within(() => local.put('k', 2)),
      'INVALID_ARGUMENT',
      'local mode',
    );
    await expectError(
      within(() => cache.get('k', { localOnly: true })),
      'INVALID_ARGUMENT',
      'localOnly',
    );
    await expectError(
      within(() => cache.executeStatement('DELETE FROM library.Book')),
      'INVALID_ARGUMENT',
      'statement',
    );
    await expectError(
      within(() => cache.lock(['k'])),
      'INVALID_ARGUMENT',
      'pessimistic',
    );
    await expectError(cache.lock(['k']), 'INVALID_ARGUMENT', 'pessimistic');
    await expectError(
      within(() => {}, { lockng: 'x' }),
      'INVALID_ARGUMENT',
      "Did you mean 'locking'",
    );
    await expectError(
      within(() => {}, { lockTimeoutMs: 1 }),
      'INVALID_ARGUMENT',
      'optimistic',
    );
    await expectError(within('text'), 'INVALID_ARGUMENT', 'function');

    const later = gate();
    let stray: Promise<void>;
    await within(() => {
      stray = later.opened.then(() => cache.put('late', 1));
    });
    later.open();
    await expectError(stray, 'INVALID_ARGUMENT', 'has ended');
  });

  test('a transaction may write a value of the largest size, but not three', async () => {
    const cache = await cluster.cache(access);
    const value = Buffer.alloc(16 * 1024 * 1024, 7);
    const write = (count: number) =>
      grid().transaction(() => cache.putAll([...range(count).map((n) => [n, value]), ['small', 1]]));
    await expectError(write(3), 'LIMIT_EXCEEDED', 'Split it');
    expect(await cache.size()).toBe(0);
    await write(1);
    expect(value.equals(await cache.get(0))).toBe(true);
  });

  test('a call that is under way at the commit rolls back', async () => {
    const cache = await filled({});
    const work = async () => {
      await cache.put('awaited', 1);
      cache.putIfAbsent('forgotten', 1).catch(() => {});
    };
    await expectError(grid().transaction(work), 'INVALID_ARGUMENT', 'under way');
    expect(await cache.size()).toBe(0);
  });

  test('a function that never returns ends with the timeout', async () => {
    await expectError(
      grid().transaction(() => gate().opened, { timeoutMs: 20 }),
      'NOT_APPLIED',
      'timed out',
    );
  });

  test('a signal rolls back', async () => {
    const cache = await filled({});
    const controller = new AbortController();
    const work = async () => {
      await cache.put('k', 1);
      controller.abort(new Error('enough'));
    };
    await expect(grid().transaction(work, { signal: controller.signal })).rejects.toThrow('enough');
    expect(await cache.size()).toBe(0);
  });
});

test('a near cache is passed over in a transaction, and forgets what that writes', async () => {
  const { name } = await cluster.cache('embedded');
  const grid = await connect({ servers: [cluster.nodes[0].address], caches: { '*': { nearCache: { maxCount: 10 } } } });
  onTestFinished(() => grid.close());
  const cache = await grid.getCache(name, { statistics: true });
  await cache.put('k', 1);
  await expect.poll(() => cache.get('k').then(() => cache.clientStatistics().nearCache.hits)).toBeGreaterThan(0);
  await grid.transaction(async () => {
    await cache.put('k', 2);
    expect(await cache.get('k')).toBe(2);
  });
  expect(await cache.get('k')).toBe(2);
});

test('a batch that a request leaves open does not pass to the next request on its connection', async () => {
  const cache = await cluster.cache('remote');
  const server = createServer(async ({ url }, response) => {
    if (url === '/abandoned') cache.startBatch();
    await cache.put(url, 1);
    response.end();
  }).listen(0, '127.0.0.1');
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => void [agent.destroy(), server.close()]);
  await once(server, 'listening');
  for (const path of ['/abandoned', '/plain']) {
    const [response] = await once(get({ host: '127.0.0.1', port: server.address().port, path, agent }), 'response');
    await once(response.resume(), 'end');
  }
  expect(await collect(cache.keys())).toEqual(['/plain']);
});

test('closing a client does not wait for a function that is stuck', async () => {
  const grid = await connect({ servers: [cluster.nodes[0].address] });
  const stuck = expectError(
    grid.transaction(() => gate().opened),
    'CLOSED',
  );
  await grid.close();
  await stuck;
});

test('closing a client frees its locks', async () => {
  const cache = await cluster.cache('embedded');
  const grid = await connect({ servers: [cluster.nodes[0].address] });
  const transaction = grid.beginTransaction(PESSIMISTIC);
  await transaction.run(async () => (await grid.getCache(cache.name)).put('k', 1));
  await grid.close();
  await expectError(transaction.commit(), 'CLOSED');
  expect(await cache.putIfAbsent('k', 2, { timeoutMs: 3000 })).toBe(true);
});
