import { once } from 'node:events';
import { get } from 'node:http';
import { finished } from 'node:stream/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type ConnectOptions, connect, type EmbeddedGrid } from '../../index.ts';
import { systemClock } from '../../proto/clock.ts';
import { freePorts } from '../../scripts/processes.ts';
import { openGrpc, plainClient } from '../security/access/plain-grpc.ts';
import { authorizationOf } from '../security/access/stage.ts';
import { testIssuer } from '../support/issuer.ts';
import { BOOKS, book, collect, expectError, range, startLoneNode } from './cluster.ts';

const QUERY = 'FROM library.Book';
const subscription = { cache: 'books', events: ['ENTRY_EVENT_TYPE_CREATED'] };
const STREAMS = {
  'CacheService/Batch': {},
  'CacheService/Iterate': { cache: 'bulk', batchSize: 1 },
  'ListenService/Listen': { subscription },
  'ListenService/Pull': { subscription },
  'ListenService/ContinuousQuery': { cache: 'books', query: QUERY },
  'AdminService/WatchEvents': {},
};

/** Opens all that lasts, and gives a function which checks that each has ended with that code. */
async function openThroughClient({ address }: EmbeddedGrid, auth: ConnectOptions['auth']) {
  const warnings: string[] = [];
  const grid = await connect({ servers: [address], auth, onWarning: (message) => warnings.push(message) });
  onTestFinished(() => grid.close());
  const books = await grid.getCache('books');
  const lasting = [await books.on('created', () => {}), await books.continuousQuery(QUERY)];
  await grid.on('merge', () => {});
  const keys = (await grid.getCache('bulk')).keys({ batchSize: 1 });
  await keys.next();
  return async (code: 'UNAUTHENTICATED' | 'FORBIDDEN') => {
    for (const { ended } of lasting) expect(await ended).toMatchObject({ code });
    await expect.poll(() => warnings.join(), { timeout: 20_000 }).toContain("The grid's listeners have ended");
    await expectError(collect(keys), code);
    // These keys are spread over the streams to all three members.
    await Promise.all(range(12).map((key) => expectError(books.put(key, book(key)), code)));
  };
}

/** Likewise with plain gRPC and HTTP, whose streams nothing renews or repeats. Each is read no further than its start. */
async function openPlainly({ address }: EmbeddedGrid, headers: Record<string, string>) {
  const client = plainClient(address);
  onTestFinished(() => client.close());
  const streams = await Promise.all(
    Object.entries(STREAMS).map(async ([name, request]) => {
      const call = openGrpc(client, headers, `/tessera.grid.v1.${name}`, request);
      const ended = finished(call, { writable: false }).catch((error) => error.metadata.get('tessera-code')[0]);
      await once(call, 'readable');
      // A Pull stream speaks only when it is asked to, and a heartbeat uses up a request.
      if (name.endsWith('Pull')) call.on('data', () => call.write({})).resume();
      return { name, call, ended };
    }),
  );
  const [listing] = await once(get(`http://${address}/rest/v2/caches/bulk?action=entries`, { headers }), 'response');
  expect(listing.statusCode).toBe(200);
  const listed = finished(listing).catch((error) => error.code);
  return async (code: string) => {
    for (const { name, call, ended } of streams) {
      // A Batch stream stays open for whoever has some role, and refuses operations one by one.
      call.resume();
      if (name.endsWith('Batch') && code === 'FORBIDDEN') call.cancel();
      else expect(await ended, name).toBe(code);
    }
    listing.resume();
    expect(await listed).toBe('ECONNRESET');
  };
}

test('a lost role, a removal and an expiry each end the streams that are open on other members', async () => {
  const [issuer, first] = [await testIssuer(), await freePorts(3)];
  const common = { seeds: [`127.0.0.1:${first}`], expect: 3, shutdownTimeoutMs: 0, adminPassword: 'admin-password' };
  const [a, b, c] = await Promise.all(
    range(3).map((index) => startLoneNode({ ...common, ...issuer.nodeOptions, clusterPort: first + index })),
  );
  onTestFinished(async () => void (await Promise.all([a, b, c].map((node) => node.close()))));
  await a.schemas.register('books.proto', BOOKS);
  await a.createCache('books', { segments: 6 });
  // More than the buffers between a node and a reader hold.
  const bulk = await a.createCache('bulk', { segments: 64, owners: 1 });
  await bulk.putAll(range(512).map((key) => [key, 'x'.repeat(48_000)]));

  async function losing(auth: ConnectOptions['auth'], headers: Record<string, string>, code, lose: () => unknown) {
    const checks = await Promise.all([openThroughClient(b, auth), openPlainly(c, headers)]);
    await lose();
    await Promise.all(checks.map((check) => check(code)));
  }

  const ann = { username: 'ann', password: 'ann-password' };
  await a.users.create('ann', { password: ann.password, roles: ['application', '___schema_manager'] });
  await losing(ann, authorizationOf(ann), 'FORBIDDEN', () => a.users.update('ann', { revoke: ['application'] }));
  await a.users.update('ann', { grant: ['application'] });
  await losing(ann, authorizationOf(ann), 'UNAUTHENTICATED', () => a.users.remove('ann'));

  // The clock stands just short of the expiry for as long as the streams take to open.
  const exp = Math.ceil(Date.now() / 1000) + 60;
  const token = await issuer.token({ roles: ['application'], exp });
  const wall = vi.spyOn(systemClock, 'wall').mockReturnValue(exp * 1000 - 100);
  onTestFinished(() => wall.mockRestore());
  await losing({ token }, { authorization: `Bearer ${token}` }, 'UNAUTHENTICATED', () =>
    wall.mockReturnValue(exp * 1000),
  );
  expect(await (await a.getCache('books')).size()).toBe(0);
});
