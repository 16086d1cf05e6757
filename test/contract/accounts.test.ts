import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, connect as dial } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { HostedCode } from '../../client/tasks/hosted-code.ts';
import { connect, type EmbeddedGrid, type Grid } from '../../index.ts';
import { resolveSettings } from '../../node/config/settings.ts';
import { AccountOffice } from '../../node/security/account-office.ts';
import { startServer } from '../../node/server.ts';
import { freePorts } from '../../scripts/processes.ts';
import { authorizationOf } from '../security/access/stage.ts';
import { ACCESSES, BOOKS, expectError, range, startLoneNode } from './cluster.ts';

const ADMIN = { username: 'admin', password: 'admin-password' };
const folder = mkdtempSync(join(tmpdir(), 'tessera-accounts-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function clientOf(server: string, auth = ADMIN, options = {}): Promise<Grid> {
  const grid = await connect({ servers: [server], auth, onWarning: () => {}, ...options });
  onTestFinished(() => grid.close());
  return grid;
}

const statusOf = async (address: string, login?: typeof ADMIN, path = 'caches', init = {}) =>
  (await fetch(`http://${address}/rest/v2/${path}`, { headers: authorizationOf(login), ...init })).status;

describe('on three founders that each name a first administrator', () => {
  let nodes: EmbeddedGrid[];
  beforeAll(async () => {
    const first = await freePorts(3);
    const common = { seeds: [`127.0.0.1:${first}`], expect: 3, shutdownTimeoutMs: 0, adminPassword: ADMIN.password };
    nodes = await Promise.all(range(3).map((index) => startLoneNode({ ...common, clusterPort: first + index })));
  });
  afterAll(() => Promise.all(nodes.map((node) => node.close())));

  const rolesOf = async (name: string) => (await nodes[2].users.list()).find((user) => user.name === name)?.roles;

  test('there is one, who can log in to each', async () => {
    expect(await nodes[0].users.list()).toEqual([{ name: 'admin', roles: ['admin'], hasPassword: true }]);
    expect(await Promise.all(nodes.map(({ address }) => statusOf(address, ADMIN)))).toEqual([200, 200, 200]);
    expect(await (await clientOf(nodes[1].address)).users.current()).toEqual({ name: 'admin', roles: ['admin'] });
    expect(await nodes[1].users.current()).toEqual({ name: undefined, roles: ['admin'] });
  });

  describe.each(ACCESSES)('%s', (access) => {
    const gridOf = () => (access === 'embedded' ? nodes[0] : clientOf(nodes[0].address));

    test('a change holds on every member once it resolves', async () => {
      const { users, roles } = await gridOf();
      const ann = { username: 'ann', password: 'ann-password' };
      const everywhere = () => Promise.all(nodes.map(({ address }) => statusOf(address, ann)));
      await roles.set('loader', ['bulkWrite', 'write', 'write']);
      await users.create('ann', { password: ann.password, roles: ['loader:books'] });
      expect((await roles.list()).at(-1)).toEqual({ name: 'loader', permissions: ['write', 'bulkWrite'] });
      expect(await everywhere()).toEqual([200, 200, 200]);
      await expectError(roles.remove('loader'), 'INVALID_ARGUMENT', "'ann' still has the role");
      await users.update('ann', { revoke: ['loader:books'] });
      expect(await everywhere()).toEqual([403, 403, 403]);
      await users.update('ann', { password: null, grant: ['monitor'] });
      expect(await users.list()).toContainEqual({ name: 'ann', roles: ['monitor'], hasPassword: false });
      expect(await everywhere()).toEqual([401, 401, 401]);
      expect([await users.remove('ann'), await users.remove('ann')]).toEqual([true, false]);
      expect([await roles.remove('loader'), await roles.remove('loader')]).toEqual([true, false]);
    });

    test('a mistake is refused, and says what it is', async () => {
      const { users, roles } = await gridOf();
      for (const [call, message] of [
        [() => users.create('admin', {}), 'exists already'],
        [() => users.create('a:b', {}), 'without colons'],
        [() => users.create('bob', { password: 'short' }), 'at least 8 characters'],
        [
          () => users.create('bob', 'bob-password' as never),
          /^Expected an object of settings \(password, roles\) after the user's name\.$/,
        ],
        [() => users.create('bob', { role: 'admin' } as never), "Did you mean 'roles'?"],
        [() => users.create('bob', { roles: 'admin' as never }), 'must be a list'],
        [() => users.create('bob', { roles: ['obsrver'] }), "Did you mean 'observer'?"],
        [() => users.create('bob', { roles: ['observer:*-shop'] }), "a cache's name"],
        [() => users.update('bob', {}), "There is no user 'bob'"],
        [() => users.update('admin', { revoke: ['observer'] }), 'does not have'],
        [() => users.update('admin', { revoke: ['admin'], grant: ['admin'] }), 'both granted and revoked'],
        [() => users.update('admin', { revoke: ['admin'], grant: ['admin:*'] }), 'nobody to manage'],
        [() => users.remove('admin'), 'nobody to manage'],
        [() => roles.set('observer', []), 'built in'],
        [() => roles.set('reader', ['bulk_read' as never]), "Did you mean 'bulkRead'?"],
      ] as const) {
        await expectError(call(), 'INVALID_ARGUMENT', message);
      }
    });
  });

  test('changes to one user that are made at once, on every member, all hold', async () => {
    await nodes[0].users.create('busy', {});
    const grants = range(30).map((index) => `observer:cache-${index}`);
    await Promise.all(grants.map((grant, index) => nodes[index % 3].users.update('busy', { grant: [grant] })));
    expect((await rolesOf('busy')).toSorted()).toEqual(grants.toSorted());
  });

  test('of two who create one name, or remove each other as the last administrators, one succeeds', async () => {
    const outcomes = async (calls: Promise<unknown>[]) =>
      (await Promise.allSettled(calls)).map(({ status }) => status).sort();
    const creations = [0, 1].map((index) => nodes[index].users.create('second', { roles: ['admin'] }));
    expect(await outcomes(creations)).toEqual(['fulfilled', 'rejected']);
    const demotions = ['admin', 'second'].map((name, index) => nodes[index].users.update(name, { revoke: ['admin'] }));
    expect(await outcomes(demotions)).toEqual(['fulfilled', 'rejected']);
    await nodes[0].users.update('admin', { grant: ['admin'] });
  });

  test('a change whose answer is lost with its connection is made once, and gives its first result', async () => {
    const sockets = [];
    const relay = createServer((near) => {
      const far = dial(Number(nodes[0].address.split(':')[1]), '127.0.0.1');
      for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
      near.pipe(far).pipe(near);
    }).listen(await freePorts(1), '127.0.0.1');
    onTestFinished(() => void relay.close());
    await new Promise((resolve) => relay.once('listening', resolve));
    const { users } = await clientOf(`127.0.0.1:${relay.address().port}`, ADMIN, { routing: 'basic' });

    async function losingItsAnswer(method: 'createUser' | 'changeUser' | 'removeUser', call: () => Promise<unknown>) {
      const original = AccountOffice.prototype[method];
      const spy = vi.spyOn(AccountOffice.prototype, method).mockImplementationOnce(async function (...given) {
        const result = await original.apply(this, given);
        for (const socket of sockets.splice(0)) socket.destroy();
        return result;
      });
      onTestFinished(() => spy.mockRestore());
      const result = await call();
      expect(spy).toHaveBeenCalledTimes(2);
      return result;
    }
    await losingItsAnswer('createUser', () => users.create('dan', { roles: ['monitor'] }));
    await losingItsAnswer('changeUser', () => users.update('dan', { revoke: ['monitor'] }));
    expect(await losingItsAnswer('removeUser', () => users.remove('dan'))).toBe(true);
  });

  test('administrators learn that the change which ends their own session was made', async () => {
    const eve = { username: 'eve', password: 'first-password' };
    await nodes[0].users.create('eve', { password: eve.password, roles: ['admin'] });
    await (await clientOf(nodes[0].address, eve)).users.update('eve', { password: 'second-password' });
    const { users } = await clientOf(nodes[1].address, { ...eve, password: 'second-password' });
    expect(await users.remove('eve')).toBe(true);
    await expectError(users.list(), 'UNAUTHENTICATED');
  });

  test('a member that joins with a password of its own changes no user, but may set one that was lost', async () => {
    await using joiner = await startLoneNode({ seeds: [nodes[0].clusterAddress], adminPassword: 'other-password' });
    expect(await statusOf(joiner.address, ADMIN)).toBe(200);
    expect(await statusOf(joiner.address, { ...ADMIN, password: 'other-password' })).toBe(401);
    await joiner.users.update('admin', { password: 'other-password' });
    expect(await statusOf(nodes[0].address, { ...ADMIN, password: 'other-password' })).toBe(200);
  });
});

test('a node that was not told of logins lets nobody past them while it is still joining', async () => {
  const clusterPort = await freePorts(1);
  const options = {
    port: 0,
    clusterPort: 0,
    seeds: [`127.0.0.1:${clusterPort}`],
    expect: 3,
    logLevel: 'silent',
    shutdownTimeoutMs: 0,
  } as const;
  const joiner = await startServer(resolveSettings(options), (node) => new HostedCode(node));
  const address = `127.0.0.1:${joiner.clientAddress.port}`;
  onTestFinished(() => joiner.stop());
  const create = () => statusOf(address, undefined, 'caches/early', { method: 'POST' });
  // At once: to wait for the cluster, as a change otherwise does, would be to make it there without a login.
  expect(await Promise.race([create(), setTimeout(10_000, 'waiting', { ref: false })])).toBe(503);
  await using founder = await startLoneNode({ clusterPort, adminPassword: ADMIN.password, shutdownTimeoutMs: 0 });
  await joiner.ready();
  expect(await create()).toBe(401);
  expect(await founder.cacheNames()).toEqual([]);
});

test("users outlast a restart, and the settings' old password opens nothing", async () => {
  const adminPasswordFile = join(folder, 'admin.txt');
  writeFileSync(adminPasswordFile, `\ufeff${ADMIN.password}\r\n`);
  const options = { dataDir: join(folder, 'data'), adminPasswordFile };
  const renewed = { ...ADMIN, password: 'newer-password' };
  {
    await using node = await startLoneNode(options);
    expect(await statusOf(node.address, ADMIN)).toBe(200);
    await node.users.update('admin', { password: renewed.password });
  }
  for (const settings of [options, { dataDir: options.dataDir }]) {
    await using node = await startLoneNode(settings);
    const statuses = [renewed, ADMIN, undefined].map((login) => statusOf(node.address, login));
    expect(await Promise.all(statuses)).toEqual([200, 401, 401]);
  }
});

test('the audit log has each administrative act once, by the time the node has stopped', async () => {
  const auditLog = join(folder, 'audit.jsonl');
  {
    await using node = await startLoneNode({ name: 'a', adminPassword: ADMIN.password, auditLog });
    await using grid = await connect({ servers: [node.address], auth: ADMIN });
    const books = await grid.createCache('books', { segments: 16, indexing: {} });
    const schemas = await grid.getCache('___protobuf_metadata');
    await schemas.put('books.proto', BOOKS);
    await schemas.putIfAbsent('books.proto', BOOKS);
    await books.put('secret-key', 1);
    await books.reindex();
    await books.clear();
    await statusOf(node.address, ADMIN, 'caches/books?action=clear', { method: 'POST' });
    await statusOf(node.address, ADMIN, 'schemas/other', { method: 'PUT', body: 'syntax = "proto3";' });
    await schemas.remove('other.proto');
    await schemas.clear();
    await grid.users.create('ann', { password: 'ann-password', roles: ['monitor'] });
    await using ann = await connect({ servers: [node.address], auth: { username: 'ann', password: 'ann-password' } });
    await expectError((await ann.getCache('books')).get('secret-key'), 'FORBIDDEN');
  }
  const lines = readFileSync(auditLog, 'utf8').trimEnd().split('\n');
  const events = lines.map((line) => JSON.parse(line)).filter(({ action }) => action !== 'login');
  expect(events.map(({ action, target, count }) => [action, target, count].filter(Boolean).join(' '))).toEqual([
    ...['createCache books', 'registerSchema books.proto', 'reindex books', 'clear books'],
    ...['registerSchema other.proto', 'removeSchema other.proto', 'clearSchemas', 'createUser ann', 'access books'],
    'clear books 1',
  ]);
  expect(events.at(-2)).toEqual({
    ...{ format: 1, time: expect.any(String), node: 'a', action: 'access', outcome: 'denied' },
    ...{ user: 'ann', address: '127.0.0.1', target: 'books', needs: ['read'] },
  });
});

test('a node does not start if it cannot write its audit log', async () => {
  await expectError(startLoneNode({ auditLog: join(folder, 'none', 'audit') }), 'STARTUP_FAILED', 'folder is missing');
});
