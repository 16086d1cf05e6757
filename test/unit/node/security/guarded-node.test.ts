import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { HostedCode } from '../../../../client/tasks/hosted-code.ts';
import { COUNTER_FUNCTIONS } from '../../../../node/compute/counter-functions.ts';
import { resolveSettings } from '../../../../node/config/settings.ts';
import type { AuditEvent } from '../../../../node/security/audit.ts';
import { Directory } from '../../../../node/security/directory.ts';
import { Guard } from '../../../../node/security/guard.ts';
import { GuardedNode } from '../../../../node/security/guarded-node.ts';
import { type Identity, Principal } from '../../../../node/security/principal.ts';
import { type Server, startServer } from '../../../../node/server.ts';
import { encodeCall } from '../../../../proto/calls/compute-call.ts';
import { Kind, keptResult, Operation, type Result, Status } from '../../../../proto/calls/operation.ts';
import { systemClock } from '../../../../proto/clock.ts';
import { CounterDirectory } from '../../../../proto/counters/directory.ts';
import { METADATA_CACHE, wrapText } from '../../../../proto/schema/metadata-cache.ts';
import { termsOf } from '../../../../proto/transactions/options.ts';
import { encodeStep, operationOn } from '../../../../proto/transactions/step.ts';
import { freePorts } from '../../../../scripts/processes.ts';
import { testIssuer } from '../../../support/issuer.ts';

const [KEY, VALUE] = [wrapText('k'), wrapText('v')];
const forbidden = { code: 'FORBIDDEN' };
const trail: AuditEvent[] = [];
let server: Server;
let directory: Directory;

beforeAll(async () => {
  const settings = resolveSettings({ port: 0, clusterPort: 0, adminPassword: 'first-password', logLevel: 'silent' });
  server = await startServer(settings, (node) => new HostedCode(node));
  await server.ready();
  directory = new Directory(server.backend.cluster.agreement, true);
  for (const name of ['books', 'shop-1', 'vault']) await server.backend.createCache(name, { segments: 4 }, false);
});
afterAll(() => server.stop());

function nodeFor(identity: Identity) {
  const principal = new Principal(identity, '127.0.0.1', directory, systemClock);
  return new GuardedNode(server.backend, new Guard(principal, (event) => trail.push(event)));
}

const holding = (...grants: string[]) => nodeFor({ kind: 'bearer', name: 'pat', grants, expiresAt: Infinity });

async function user(name: string, ...roles: string[]) {
  await server.backend.accounts.createUser(name, { roles });
  return nodeFor({ kind: 'user', name, stamp: directory.userNamed(name).stamp });
}

test('a role on some caches holds there, and nowhere else', async () => {
  const node = holding('application:shop-*', 'observer:books');
  await node.cache('shop-1').put(KEY, VALUE);
  expect(await node.cache('books').get(KEY)).toBeUndefined();
  await expect(node.cache('books').put(KEY, VALUE)).rejects.toThrow("'pat' lacks the permission 'write' on 'books'.");
  await expect(node.cache('vault').get(KEY)).rejects.toMatchObject(forbidden);
  await expect(node.tasks.execute({ name: 't', params: new Map() }, undefined)).rejects.toMatchObject(forbidden);
  expect(trail.at(-1)).toMatchObject({ action: 'execute', outcome: 'denied', user: 'pat', needs: ['exec'] });
});

test('a transaction may read where its user only reads, but not write there', async () => {
  const node = holding('application:shop-1', 'observer:books');
  const copy = (from: string, to: string) =>
    node.transactions.run(termsOf({}, []), async (transaction) => {
      const within = (name: string) => node.cache(name).through(() => transaction);
      await within(from).get(KEY);
      await within(to).put(wrapText('copy'), VALUE);
    });
  await copy('books', 'shop-1');
  await expect(copy('shop-1', 'books')).rejects.toMatchObject(forbidden);
  await expect(copy('vault', 'shop-1')).rejects.toMatchObject(forbidden);
  expect(await node.cache('books').size()).toBe(0);
});

test('an application may ask for a cache that exists and make counters, but not create other caches', async () => {
  const node = holding('application');
  await node.createCache('books', { segments: 4 }, true);
  await expect(node.createCache('books', { segments: 8 }, true)).rejects.toMatchObject({ code: 'CACHE_EXISTS' });
  await expect(node.createCache('new', {}, true)).rejects.toMatchObject(forbidden);
  await expect(node.createCache('___counters', { owners: 1 }, true)).rejects.toMatchObject(forbidden);
  await new CounterDirectory(node).getOrCreate('visits', {});
  expect(await new CounterDirectory(node).names()).toEqual(['visits']);
});

test('whoever may change counters may not run other functions on their cache', async () => {
  await server.backend.accounts.defineRole('counting', ['read', 'write']);
  server.backend.functions.define('audit', () => ({ change: 'keep', reply: VALUE }));
  const node = holding('counting');
  await new CounterDirectory(node).getOrCreate('laps', {});
  const invoke = (name: string, as = node) => as.cache('___counters').invoke(wrapText('none'), encodeCall(name));
  await expect(invoke('audit')).rejects.toThrow("'exec'");
  expect(await invoke('audit', holding('application'))).toEqual(Buffer.from(VALUE));
  for (const name of COUNTER_FUNCTIONS.keys()) {
    await expect(invoke(name)).rejects.toMatchObject({ code: 'COUNTER_NOT_FOUND' });
  }
});

test('a subscription that asks for more than a near cache does needs the right to listen', async () => {
  const near = { events: ['modified', 'removed'], payload: 'key', nearCache: true } as const;
  const listen = async (more: object) => (await holding('observer').listen('books', { ...near, ...more })).close();
  await listen({});
  const named = { name: 'any', params: undefined };
  const wishes = [{ payload: undefined }, { events: ['created'] }, { filter: named }, { query: { text: 'FROM a.B' } }];
  for (const more of wishes) await expect(listen(more)).rejects.toThrow("'listen'");
});

test("a role on some caches cannot choose a store's table, which may be that of another cache", async () => {
  const create = (grant: string) =>
    holding(grant).createCache('shop-2', { store: { type: 'archive', table: 'vault' } }, false);
  await expect(create('deployer:shop-*')).rejects.toThrow("'create' on the cluster");
  await expect(create('deployer')).rejects.toThrow('archive');
});

test('the id of a transaction that an event or a lock shows gives no say in it', async () => {
  await server.backend.createCache('left', { segments: 1 }, false);
  await server.backend.createCache('right', { segments: 1 }, false);
  const [writer, watcher] = [holding('application'), holding('application:left', 'observer:right')];
  const [left, right] = ['left', 'right'].map((cache) => ({ cache, segment: 0 }));
  let sequence = 0;
  const send = (node: GuardedNode, operation: Operation) => {
    const topologyVersion = server.backend.cluster.agreement.topology.version;
    Object.assign(operation, { clientId: 7, sequence: ++sequence, topologyVersion });
    if (operation.kind === Kind.prepare || operation.kind === Kind.commit) operation.number = topologyVersion;
    return new Promise<Result>((resolve) => node.execute(operation, (result) => resolve(keptResult(result))));
  };
  const id = Buffer.alloc(16, 1);
  const step = (other) => encodeStep({ accesses: [new Operation(Kind.put, '', KEY, VALUE)], segments: [other] });
  const events = await watcher.listen('left', { events: ['created'] });
  onTestFinished(() => events.close());
  await events.next();

  await send(writer, Object.assign(operationOn(left, Kind.lock, id), { key: KEY }));
  await send(writer, operationOn(right, Kind.prepare, id, step(left)));
  const holder = await send(watcher, Object.assign(operationOn(left, Kind.renew, Buffer.alloc(16)), { key: KEY }));
  await send(writer, operationOn(left, Kind.commit, id, step(right)));
  const [{ transaction }] = (await events.next()).notices;
  for (const shown of [holder.value, Buffer.from(transaction, 'hex')]) {
    expect((await send(watcher, operationOn(right, Kind.abort, shown))).status).toBe(Status.miss);
  }
  await send(writer, operationOn(right, Kind.finish, id));
  expect(await writer.cache('right').has(KEY)).toBe(true);
});

test('a node that does not know yet whether to ask for logins lets no read of the schemas wait for that', async () => {
  const principal = new Principal(
    { kind: 'bearer', name: 'pat', grants: ['admin'], expiresAt: Infinity },
    '',
    directory,
    systemClock,
  );
  const node = new GuardedNode(
    server.backend,
    new Guard(
      principal,
      () => {},
      () => 'It has not joined.',
    ),
  );
  await expect(node.cache(METADATA_CACHE).get(KEY)).rejects.toMatchObject({ code: 'NOT_APPLIED' });
});

test.each([
  ['is removed', 'UNAUTHENTICATED', (name: string) => server.backend.accounts.removeUser(name)],
  [
    'has a new password',
    'UNAUTHENTICATED',
    (name) => server.backend.accounts.changeUser(name, { password: 'another one' }),
  ],
  ['loses its role', 'FORBIDDEN', (name) => server.backend.accounts.changeUser(name, { revoke: ['application'] })],
])('a listener ends when its user %s', async (name, code, revoke) => {
  const node = await user(name, 'application', 'monitor');
  const stream = await node.listen('books', { events: ['created'] });
  await stream.next();
  const ended = expect(stream.next()).rejects.toMatchObject({ code });
  await revoke(name);
  await ended;
});

test('a listener ends when its token expires, and not if the token was renewed', async () => {
  const token = (lifeMs: number): Identity => ({
    kind: 'bearer',
    name: 'pat',
    grants: ['application'],
    expiresAt: Date.now() + lifeMs,
  });
  const [lapsing, renewed] = [nodeFor(token(60_000)), nodeFor(token(60_000))];
  const [lost, kept] = await Promise.all(
    [lapsing, renewed].map((node) => node.listen('books', { events: ['created'] })),
  );
  await lost.next();
  for (const node of [lapsing, renewed]) node.guard.principal.renew(token(20));
  renewed.guard.principal.renew(token(60_000));
  await expect(lost.next()).rejects.toThrow('expired');
  expect(await kept.next()).toMatchObject({ notices: [] });
  kept.close();
});

test('the last administrator stays', async () => {
  const { accounts } = server.backend;
  await expect(accounts.removeUser('admin')).rejects.toThrow('nobody to manage the users');
  await expect(accounts.changeUser('admin', { revoke: ['admin'], grant: ['admin:books'] })).rejects.toThrow('nobody');
});

test('REST asks for a login, and takes the first administrator', async () => {
  const get = (path: string, password?: string) =>
    fetch(`http://127.0.0.1:${server.clientAddress.port}${path}`, {
      headers: password ? { authorization: `Basic ${btoa(`admin:${password}`)}` } : {},
    });
  expect((await get('/rest/v2/caches')).headers.get('www-authenticate')).toContain('Basic');
  expect((await get('/rest/v2/caches', 'wrong-password')).status).toBe(401);
  expect(await (await get('/rest/v2/caches', 'first-password')).json()).toContain('books');
  expect(await (await get('/health/safe')).json()).toEqual({ safe: expect.any(Boolean) });
});

test("a node that has not joined gives no verdict on a token's role, which its cluster may have defined", async () => {
  const issuer = await testIssuer();
  const clusterPort = await freePorts(1);
  const options = {
    port: 0,
    clusterPort,
    expect: 2,
    seeds: [`127.0.0.1:${clusterPort}`],
    logLevel: 'silent',
    shutdownTimeoutMs: 0,
  } as const;
  const lonely = await startServer(resolveSettings({ ...options, ...issuer.nodeOptions }), (it) => new HostedCode(it));
  onTestFinished(() => lonely.stop());
  const headers = { authorization: `Bearer ${await issuer.token({ roles: ['loader'] })}` };
  expect((await fetch(`http://127.0.0.1:${lonely.clientAddress.port}/rest/v2/caches`, { headers })).status).toBe(503);
});
