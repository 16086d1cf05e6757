import { once } from 'node:events';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { logIn } from '../../client/login/log-in.ts';
import { loginFor } from '../../client/login/login.ts';
import { checkTlsOptions } from '../../client/tls-options.ts';
import { type ConnectOptions, connect } from '../../index.ts';
import { parseAddress } from '../../proto/address.ts';
import { systemClock } from '../../proto/clock.ts';
import { openChannel } from '../../proto/grpc/dial.ts';
import { limits } from '../../proto/limits.ts';
import { RawGrpc } from '../limits/raw-grpc.ts';
import { testCertificates } from '../support/certificates.ts';
import { testIssuer } from '../support/issuer.ts';
import { lowerLimits } from '../support/lowered-limits.ts';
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

describe('a client with a token', () => {
  async function setUp() {
    const issuer = await testIssuer();
    const node = await guardedNode({ adminPassword: undefined, ...issuer.nodeOptions });
    await node.createCache('books');
    return { issuer, node };
  }

  test('renews it without disturbing a listener, and loses that when it expires', async () => {
    const { issuer, node } = await setUp();
    await client(node, { token: await issuer.token() });
    // The node's wall clock moves only when we say so.
    const start = Date.now();
    const wall = vi.spyOn(systemClock, 'wall').mockReturnValue(start);
    onTestFinished(() => wall.mockRestore());
    const lives = [900, 1000];
    const token = () => {
      if (lives.length === 0) throw new Error('The issuer is down.');
      return issuer.token({ exp: (start + lives.shift()!) / 1000, roles: 'application:books' });
    };
    const warnings: string[] = [];
    const grid = await client(node, { token }, { onWarning: (it: string) => warnings.push(it) });
    const books = await grid.getCache('books');
    const heard: unknown[] = [];
    const { ended } = await books.on('created', ({ key }) => void heard.push(key));
    await vi.waitFor(() => expect(warnings).toEqual([expect.stringContaining('The issuer is down.')]), 10_000);
    wall.mockReturnValue(start + 950);
    await books.put('late', 1);
    await vi.waitFor(() => expect(heard).toEqual(['late']), 5000);

    wall.mockReturnValue(start + 1001);
    expect(await ended).toMatchObject({ code: 'UNAUTHENTICATED', message: expect.stringContaining('expired') });
    lives.push(60_000);
    expect(await books.get('late')).toBe(1);
  });

  test('warns once that it travels to another machine without TLS', async () => {
    const { issuer, node } = await setUp();
    const channel = openChannel(parseAddress(node.address, 0));
    onTestFinished(() => channel.destroy());
    const warningsAt = async (hosts: string[], encrypted = false) => {
      const warnings: string[] = [];
      const login = await loginFor(
        { token: issuer.token },
        { encrypted, timeoutMs: 5000, warn: (it) => warnings.push(it) },
      );
      // The channel leads to the node on loopback, whatever the login is told.
      for (const host of hosts) await login!(channel, { host, port: 1 });
      return warnings;
    };
    expect(await warningsAt(['::1', 'a.test', 'b.test'])).toEqual([expect.stringContaining('token goes to a.test:1')]);
    expect(await warningsAt(['a.test'], true)).toEqual([]);
  });

  test('is told at once what is wrong with it', async () => {
    const { issuer, node } = await setUp();
    await expectError(client(node, { token: await issuer.token({ exp: 1 }) }), 'UNAUTHENTICATED', 'has expired');
    await expectError(client(node, { token: () => issuer.token({ roles: ['cook'] }) }), 'FORBIDDEN');
    await expectError(client(node, { token: () => Promise.reject(new Error('No way.')) }), 'NOT_APPLIED', 'No way.');
    await expectError(client(node, { token: 'Bearer abc' }), 'INVALID_ARGUMENT', /^(?!.*abc)/);
  });

  test('can use REST', async () => {
    const { issuer, node } = await setUp();
    const list = (headers = {}) => fetch(`http://${node.address}/rest/v2/caches`, { headers });
    expect((await list()).headers.get('www-authenticate')).toMatch(/^Basic .*, Bearer /);
    expect(await (await list({ authorization: `Bearer ${await issuer.token()}` })).json()).toContain('books');
  });
});

test('a client certificate logs in the user whom it names, unless other credentials are given', async () => {
  const certificates = await testCertificates();
  onTestFinished(certificates.remove);
  const node = await guardedNode(await certificates.nodeOptions());
  await node.users.create('ann', { roles: ['observer'] });
  const tls = await certificates.clientOptions('ann');
  const nameOf = async (auth, options) => (await (await client(node, auth, options)).users.current()).name;
  expect([await nameOf(undefined, { tls }), await nameOf(ADMIN, { tls })]).toEqual(['ann', 'admin']);
  await expectError(nameOf({ ...ADMIN, password: 'guess' }, { tls }), 'UNAUTHENTICATED');
  await expectError(nameOf(undefined, { tls: await certificates.clientOptions('eve') }), 'UNAUTHENTICATED', "'eve'");

  const byExternal = (options, authzid: string) => {
    const server = parseAddress(node.address, 0);
    const channel = openChannel(server, { tls: checkTlsOptions(options)(server) });
    const exchange = { first: () => Buffer.from(authzid), step: () => Buffer.of(), finish() {} };
    return logIn(channel, server, { name: 'EXTERNAL', start: () => exchange }).finally(() => channel.destroy());
  };
  await Promise.all([byExternal(tls, ''), byExternal(tls, 'ann')]);
  await expectError(byExternal(tls, 'admin'), 'UNAUTHENTICATED', 'authorization identity');
  await expectError(byExternal({ ca: tls.ca }, ''), 'UNAUTHENTICATED', 'needs a client certificate');
});

describe('a Login stream', () => {
  async function setUp() {
    const node = await guardedNode();
    const grpc = new RawGrpc(node.address);
    onTestFinished(() => grpc.close());
    const open = () => {
      const stream = grpc.open('Login');
      const ask = async (request: object) => {
        stream.write(request);
        return (await once(stream, 'data'))[0];
      };
      const plain = (name = 'admin', password = PASSWORD) =>
        ask({ start: { mechanism: 'PLAIN', initialResponse: Buffer.from(`\0${name}\0${password}`) } });
      return { stream, ask, plain };
    };
    return { node, open };
  }

  test('keeps a session for one user, for as long as it lasts', async () => {
    const { node, open } = await setUp();
    await node.users.create('ann', { password: PASSWORD, roles: ['admin'] });
    const { stream, ask, plain } = open();
    expect((await ask({ listMechanisms: {} })).mechanisms.names).toContain('SCRAM-SHA-256');
    const { secret } = (await plain()).success;
    const headers = { authorization: `Session ${secret}` };
    const status = async () => (await fetch(`http://${node.address}/rest/v2/caches`, { headers })).status;

    expect((await plain('ann')).renewalFailure.errorMessage).toContain("belongs to 'admin'");
    expect((await plain('admin', 'guess')).renewalFailure.errorCode).toBe('UNAUTHENTICATED');
    expect([(await plain()).success.secret, await status()]).toEqual([secret, 200]);
    await once(stream.end(), 'status');
    expect(await status()).toBe(401);
  });

  test('ends with the reason when its login lapses', async () => {
    const { node, open } = await setUp();
    const { stream, plain } = open();
    await plain();
    const ended = once(stream, 'error');
    await node.users.update('admin', { password: 'another password' });
    expect((await ended)[0].details).toContain('has a new password');
  });

  test('takes only small messages, and few', async () => {
    const { open } = await setUp();
    const large = { start: { mechanism: 'PLAIN', initialResponse: Buffer.alloc(2 * limits.credentialBytes) } };
    await expect(open().ask(large)).rejects.toThrow('larger than max');
    const { ask } = open();
    for (const _ of range(limits.loginMessagesPerMinute)) await ask({ listMechanisms: {} });
    await expect(ask({ listMechanisms: {} })).rejects.toThrow('messages a minute');
  });

  test('gives way to newer ones and runs out of time, unless it has one of the limited sessions', async () => {
    const { open } = await setUp();
    lowerLimits({ pendingLogins: 2, sessions: 1 });
    const loggedIn = open();
    await loggedIn.plain();
    await expect(open().plain()).rejects.toThrow('1 sessions');
    const [oldest, second] = [open(), open()];
    await Promise.all([oldest, second].map(({ ask }) => ask({ listMechanisms: {} })));
    lowerLimits({ loginTimeoutMs: 20 });
    const endings = await Promise.all([oldest, open()].map(({ stream }) => once(stream, 'error')));
    expect(endings.map(([{ details }]) => details)).toEqual([
      expect.stringContaining('the oldest'),
      expect.stringContaining('more than 20 ms'),
    ]);
    for (const { ask } of [loggedIn, second]) expect(await ask({ listMechanisms: {} })).toHaveProperty('mechanisms');
  });
});
