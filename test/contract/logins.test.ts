import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type ConnectOptions, connect } from '../../index.ts';
import { BOOKS, book, expectError, range, startLoneNode } from './cluster.ts';

const PASSWORD = 'open, sesame=1';
const ADMIN = { username: 'admin', password: PASSWORD };

async function guardedNode(options = {}) {
  const node = await startLoneNode({ adminPassword: PASSWORD, shutdownTimeoutMs: 0, ...options });
  onTestFinished(() => node.close());
  return node;
}

async function client({ address }: { address: string }, auth?: ConnectOptions['auth'], options = {}) {
  const grid = await connect({ servers: [address], auth, onWarning() {}, ...options });
  onTestFinished(() => grid.close());
  return grid;
}

describe('a client with a password', () => {
  test('logs in by each mechanism, and shows the password nowhere', async () => {
    const node = await guardedNode({ adminUser: 'a,b=ç' });
    for (const mechanism of [undefined, 'SCRAM-SHA-384', 'SCRAM-SHA-512', 'PLAIN'] as const) {
      const grid = await client(node, { username: 'a,b=ç', password: PASSWORD, mechanism });
      const cache = await grid.getOrCreateCache('books');
      await cache.put('k', mechanism ?? 'default');
      expect(await cache.get('k')).toBe(mechanism ?? 'default');
      expect(inspect([grid, cache], { depth: Infinity, showHidden: true })).not.toContain('sesame');
    }
  });

  test('is told at once what is wrong with its credentials', async () => {
    const node = await guardedNode();
    await node.users.create('idle', { password: PASSWORD });
    const wrong = 'The name or the password is wrong.';
    await expectError(client(node), 'UNAUTHENTICATED', 'needs a login');
    await expectError(client(node, { ...ADMIN, password: 'guess' }), 'UNAUTHENTICATED', wrong);
    await expectError(client(node, { ...ADMIN, username: 'nobody' }), 'UNAUTHENTICATED', wrong);
    await expectError(client(node, { ...ADMIN, username: 'idle' }), 'FORBIDDEN', 'has no role');
    await expectError(client(node, { token: 'abc' }), 'UNAUTHENTICATED', 'does not offer');
    await expectError(client(node, `admin:${PASSWORD}` as never), 'INVALID_ARGUMENT', /^'auth' must be [^:]*$/);
    await expectError(client(node, { username: 'admin' } as never), 'INVALID_ARGUMENT', "'auth.password'");
  });

  test('learns that a cluster needs no login, and that one has no users yet', async () => {
    const open = await guardedNode({ adminPassword: undefined });
    await expectError(client(open, ADMIN), 'UNAUTHENTICATED', 'needs no login');
    const empty = await guardedNode({ adminPassword: undefined, login: true });
    await expectError(client(empty, ADMIN, { timeoutMs: 300 }), 'NOT_APPLIED', 'knows of no users yet');
  });

  test('works with a role on one cache', async () => {
    const node = await guardedNode();
    await node.schemas.register('books.proto', BOOKS);
    await Promise.all([node.createCache('books'), node.createCache('other')]);
    await node.users.create('shop', { password: PASSWORD, roles: ['application:books'] });
    await node.users.create('reader', { password: PASSWORD, roles: ['observer'] });
    const grid = await client(node, { ...ADMIN, username: 'shop' });
    const books = await grid.getOrCreateCache('books');
    const heard: unknown[] = [];
    await books.on('created', ({ key }) => void heard.push(key));
    await expectError(
      grid.on('merge', () => {}),
      'FORBIDDEN',
    );
    await grid.transaction(() => books.put('b', book(1965)));
    expect((await books.query('FROM library.Book')).hitCount).toBe(1);
    await expectError((await grid.getCache('other')).get('k'), 'FORBIDDEN');
    await vi.waitFor(() => expect(heard).toEqual(['b']));

    const read = await (await client(node, { ...ADMIN, username: 'reader' })).getCache('books');
    expect([await read.get('b'), await read.size()]).toMatchObject([book(1965), 1]);
    await expectError(read.remove('b'), 'FORBIDDEN');
  });

  test('loses its calls, listeners, continuous queries and near cache when its user is removed', async () => {
    const node = await guardedNode();
    await node.schemas.register('books.proto', BOOKS);
    await (await node.createCache('books')).put('b', book(1965));
    await node.users.create('ann', { password: PASSWORD, roles: ['application'] });
    const warnings: string[] = [];
    const options = { onWarning: (it: string) => warnings.push(it), caches: { books: { nearCache: { maxCount: 9 } } } };
    const grid = await client(node, { ...ADMIN, username: 'ann' }, options);
    const books = await grid.getCache('books', { statistics: true });
    const listener = await books.on('created', () => {});
    const query = await books.continuousQuery('FROM library.Book');
    await grid.on('merge', () => {});
    await vi.waitFor(async () => {
      await books.get('b');
      expect(books.clientStatistics().nearCache.hits).toBeGreaterThan(0);
    });

    await node.users.remove('ann');
    for (const { ended } of [listener, query]) expect(await ended).toMatchObject({ code: 'UNAUTHENTICATED' });
    await vi.waitFor(() => expect(warnings.join()).toContain("The grid's listeners have ended"), 5000);
    const calls = [books.get('b'), books.put('b', 1), books.query('FROM library.Book'), grid.cacheNames()];
    await Promise.all(calls.map((call) => expectError(call, 'UNAUTHENTICATED')));
  });

  test('goes on when its node stops', async () => {
    const first = await guardedNode({ shutdownTimeoutMs: 10_000 });
    await guardedNode({ seeds: [first.clusterAddress] });
    const cache = await (await client(first, ADMIN)).createCache('books', { segments: 4 });
    const heard: unknown[] = [];
    await cache.on('created', ({ key }) => void heard.push(key));
    const closed = first.close();
    for (const key of range(20)) await cache.put(key, key);
    await closed;
    await cache.put('last', 1);
    expect(await cache.size()).toBe(21);
    await vi.waitFor(() => expect(heard).toContain('last'), 5000);
  });

  test('logs in to the cluster that it fails over to', async () => {
    const [east, west] = [await guardedNode(), await guardedNode()];
    await (await west.createCache('books')).put('k', 'west');
    await east.createCache('books');
    const grid = await client(east, ADMIN, { clusters: { west: [west.address] }, failoverAfterMs: 50 });
    const cache = await grid.getCache('books');
    await east.close();
    expect(await cache.get('k')).toBe('west');
  });
});
