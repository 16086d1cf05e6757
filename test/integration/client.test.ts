import { once } from 'node:events';
import { type AddressInfo, createConnection, createServer, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type ConnectOptions, connect } from '../../index.ts';
import { BOOKS, book, collect, expectError, range, startLoneNode, ThreeNodes } from '../contract/cluster.ts';

const PATIENT = { timeout: 20_000, interval: 10 };

async function client(options: ConnectOptions) {
  const grid = await connect({ onWarning: () => {}, ...options });
  onTestFinished(() => grid.close());
  return grid;
}

/** A cluster of one, with a cache that says where it is, behind a relay that the test can spoil. */
async function site(name: string) {
  const node = await startLoneNode({ name, shutdownTimeoutMs: 0 });
  const cache = await node.createCache('c', { segments: 16 });
  await cache.put('site', name);

  const sockets = new Set<Socket>();
  let state: 'up' | 'mute' | 'down' = 'up';
  const relay = createServer((near) => {
    if (state === 'down') return near.destroy();
    const far = createConnection(Number(node.address.split(':')[1]), '127.0.0.1');
    for (const socket of [near, far]) sockets.add(socket.setNoDelay().on('error', () => {}));
    near.pipe(far).on('data', (bytes) => state === 'up' && near.write(bytes));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const become = (next: typeof state) => {
    state = next;
    if (next === 'down') for (const socket of sockets) socket.destroy();
  };
  onTestFinished(async () => {
    become('down');
    relay.close();
    await node.close();
  });
  return { node, cache, become, servers: [`127.0.0.1:${(relay.address() as AddressInfo).port}`] };
}

/** Basic routing keeps the client to the relays. */
async function twoSites(options: Partial<ConnectOptions> = {}) {
  const [east, west] = await Promise.all([site('east'), site('west')]);
  const clusters = { west: west.servers };
  const grid = await client({ servers: east.servers, clusters, routing: 'basic', failoverAfterMs: 50, ...options });
  return { east, west, grid, cache: await grid.getCache('c') };
}

describe('routing', () => {
  const cluster = new ThreeNodes();
  const addresses = () => cluster.nodes.map(({ address }) => address);

  test.each([
    ['basic', [0, 1]],
    ['topology-aware', [0, 1, 2]],
    ['hash-aware', []],
  ] as const)('%s routing balances over the nodes %j, and finds every key', async (routing, expected) => {
    const offered = new Set<string>();
    const balancer = (servers: readonly string[]) => {
      for (const server of servers) offered.add(server);
      return servers.at(-1)!;
    };
    const { name } = await cluster.cache('embedded');
    const cache = await (await client({ servers: addresses().slice(0, 2), routing, balancer })).getCache(name);
    await cache.putAll(range(100).map((key) => [key, key]));
    expect([(await cache.getAll(range(100))).size, await cache.size()]).toEqual([100, 100]);
    await expect
      .poll(() => cache.get(1).then(() => offered), PATIENT)
      .toEqual(new Set(expected.map((index) => addresses()[index])));
  });

  test('a local cache stays with one node, and a broken balancer and warning handler stop nothing', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const broken = () => JSON.parse('{');
    const grid = await client({ servers: addresses(), routing: 'basic', balancer: broken, onWarning: broken });
    for (const mode of ['local', 'distributed'] as const) {
      const embedded = await cluster.cache('embedded', { mode });
      await (await grid.getCache(embedded.name)).putAll(range(30).map((key) => [key, key]));
      expect(await embedded.size()).toBe(30);
    }
    expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('The balancer threw'), 'TesseraWarning');
  });

  test('options by pattern create a cache on first access, and take one that exists as it is', async () => {
    const caches = { 'auto-*': { create: { segments: 2, owners: 3 }, format: { value: 'json' }, statistics: true } };
    const grid = await client({ servers: addresses(), caches } as ConnectOptions);
    await cluster.nodes[0].createCache('auto-old', { segments: 3 });
    const [cache] = await Promise.all(['auto-new', 'auto-new', 'auto-old'].map((name) => grid.getCache(name)));
    await grid.getOrCreateCache('auto-other');
    await cache.put('k', '{"a":1}');

    const embedded = await cluster.nodes[1].getOrCreateCache('auto-new', caches['auto-*'].create);
    await cluster.nodes[1].getOrCreateCache('auto-other', caches['auto-*'].create);
    expect([await embedded.get('k'), cache.clientStatistics().writes]).toEqual([{ a: 1 }, 1]);
    await expectError(grid.getCache('manual'), 'CACHE_NOT_FOUND');
  });
});

describe('clusters', () => {
  test('on failover reads and unsent writes go on, and a write that may have arrived is never sent again', async () => {
    const onWarning = vi.fn();
    const { east, west, grid, cache } = await twoSites({ onWarning });
    east.become('mute');
    const [doubtful, read] = [
      expectError(cache.put('sent', 1), 'OUTCOME_UNKNOWN', 'another cluster'),
      cache.get('site'),
    ];
    const change = expectError(grid.createCache('made', { segments: 1 }), 'OUTCOME_UNKNOWN', 'another cluster');
    await expect
      .poll(async () => [await east.cache.get('sent'), await east.node.cacheNames()], PATIENT)
      .toEqual([1, ['c', 'made']]);
    east.become('down');

    expect([await read, grid.cluster]).toEqual(['west', 'west']);
    await Promise.all([doubtful, change]);
    expect([await west.cache.get('sent'), await west.node.cacheNames()]).toEqual([undefined, ['c']]);
    await expect.poll(() => onWarning.mock.calls.join(), PATIENT).toContain("from the cluster 'default' to 'west'");

    west.become('down');
    await expect.poll(() => cache.get('site', { timeoutMs: 20 }).catch(String), PATIENT).toContain('No server');
    const unsent = cache.put('unsent', 1);
    east.become('up');
    await unsent;
    expect([grid.cluster, await east.cache.get('unsent')]).toEqual(['default', 1]);
  });

  test('an idle client leaves a cluster that has fallen silent', async () => {
    const { east, grid } = await twoSites();
    east.become('mute');
    await expect.poll(() => grid.cluster, PATIENT).toBe('west');
  });

  test('a switch lets writes finish, and takes caches, schemas and subscriptions along', async () => {
    const { east, west, grid, cache } = await twoSites();
    await east.node.schemas.register('books.proto', BOOKS);
    await west.node.schemas.register('books.proto', BOOKS.replace('year = 2', 'year = 9'));
    await cache.put('book', book(1));
    const views = vi.fn();
    await grid.on('viewChanged', views);

    let writing = true;
    const writers = range(8).map(async (writer) => {
      let count = 0;
      while (writing) await cache.put(`${writer} ${count++}`, 1);
      return count;
    });
    await grid.switchToCluster('west');
    writing = false;
    const written = (await Promise.all(writers)).reduce((a, b) => a + b);
    await cache.put('book', book(2));
    expect((await east.cache.size()) + (await west.cache.size())).toBe(written + 4);
    expect([grid.cluster, await west.cache.get('book')]).toEqual(['west', book(2)]);

    const joiner = await startLoneNode({ seeds: [west.node.clusterAddress], shutdownTimeoutMs: 0 });
    onTestFinished(() => joiner.close());
    await expect.poll(() => views.mock.calls.length, PATIENT).toBeGreaterThan(0);
    await grid.switchToCluster('default');
    expect(await cache.get('book')).toEqual(book(1));
  });

  test('an iteration, a stream and an update do not mix two clusters', async () => {
    const { east, west, grid, cache } = await twoSites();
    for (const { cache: each } of [east, west]) {
      await each.put('large', Buffer.alloc(1 << 20));
      await each.putAll(range(100).map((key) => [key, key]));
    }
    const [keys, stream] = [cache.keys(), await cache.getStream('large')];
    await keys.next();
    const updated = await cache.compute('site', (name) => grid.switchToCluster('west').then(() => `${name}!`));
    expect([updated, await east.cache.get('site')]).toEqual(['west!', 'east']);
    await expectError(collect(keys), 'NOT_APPLIED', 'another cluster');
    await expectError(buffer(stream!), 'NOT_APPLIED', 'another cluster');
  });

  test('an update whose answer is lost is not made again', async () => {
    const east = await site('east');
    const cache = await (await client({ servers: east.servers, routing: 'basic' })).getCache<string, number>('c');
    const increment = vi.fn((value = 0) => {
      east.become('mute');
      return value + 1;
    });
    await expectError(cache.compute('n', increment, { timeoutMs: 500 }), 'OUTCOME_UNKNOWN');
    expect([increment.mock.calls.length, await east.cache.get('n')]).toEqual([1, 1]);
  });

  test('a cluster that does not answer is passed over at the start, and is not switched to', async () => {
    const [east, west] = await Promise.all([site('east'), site('west')]);
    const options = { servers: east.servers, clusters: { west: west.servers }, timeoutMs: 500 };
    east.become('down');
    const grid = await client(options);
    await expectError(grid.switchToCluster('default'), 'NOT_APPLIED', "The cluster 'default' does not answer");
    await expectError(grid.switchToCluster('wesr'), 'INVALID_ARGUMENT', "Did you mean 'west'?");
    expect([grid.cluster, await (await grid.getCache('c')).get('site')]).toEqual(['west', 'west']);
    west.become('down');
    await expectError(connect(options), 'NOT_APPLIED', new RegExp(`${east.servers}.*'west'.*${west.servers}`));
  });
});
