// The settings of caches and clients, and what REST takes.
import { once } from 'node:events';
import { createConnection } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { connect } from '../../../client/index.ts';
import type { ErrorCode } from '../../../proto/errors.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, elsewhere, expectRefusal, lowered, outside, type Table, times } from '../case.ts';
import { take, wrap } from '../raw-grpc.ts';

const JSON_BODY = { 'content-type': 'application/json' };
let made = 0;

/** The node's own check, through REST. The cache keeps the settings and serves, or does not come to exist. */
function setting(code: ErrorCode, cause: RegExp | string, settingsOf: (size: number) => object) {
  return outside(async (node, limit) => {
    const name = `set-${++made}`;
    const create = (size) => node.rest('POST', `caches/${name}`, JSON.stringify(settingsOf(size)), JSON_BODY);
    await expectRefusal(create(limit + 1), code, cause);
    expect(await node.grid.cacheNames()).not.toContain(name);
    await create(limit);
    const cache = await node.grid.getCache(name);
    expect(await cache.settings()).toMatchObject(settingsOf(limit));
    await cache.put('k', 1);
    expect(await cache.get('k')).toBe(1);
  });
}

const regions = (prefixes: string[]) => ({
  eviction: { regions: prefixes.map((prefix) => ({ prefix, maxCount: 5 })) },
});
const analyzers = (entries) => ({ query: { analyzers: Object.fromEntries(entries) } });
const filters = (...all) => analyzers([['own', { tokenizer: 'standard', filters: all }]]);
const words = (count: number) => times(count, (at) => `w${at}`);

/** Sends bytes that `fetch` would not, and resolves to all that the node says before it hangs up. */
async function exchange(node: CappedNode, request: string): Promise<string> {
  const [host, port] = node.server.split(':');
  const socket = createConnection(Number(port), host);
  await once(socket, 'connect');
  socket.write(request);
  return text(socket);
}

export default {
  caches: outside(async (node, limit) => {
    const create = (name) => node.grpc.call('CreateCache', { cache: { name, segments: 1 } });
    const { topology } = await node.grpc.call('GetTopology', {});
    const room = limit - topology.caches.filter(({ cache }) => !cache.name.startsWith('___')).length;
    await Promise.all(times(room, (at) => create(`c${at}`)));
    await expectRefusal(create('over'), 'LIMIT_EXCEEDED', 'There are 1000 caches');
    await node.grid.dropCache('c0');
    await create('over');
  }, {}),
  cacheNameLength: outside(
    edge('INVALID_ARGUMENT', '1 to 255 characters', async (node, length) => {
      const name = 'é'.repeat(length);
      await node.grpc.call('CreateCache', { cache: { name, segments: 1, store: { type: 'local' } } });
      await node.rest('PUT', `caches/${name}/k`, 'v');
      expect(await node.rest('GET', `caches/${name}/k`)).toBe('v');
    }),
  ),
  segments: setting('INVALID_ARGUMENT', /'segments'.*4,?096/, (segments) => ({ segments })),
  owners: setting('INVALID_ARGUMENT', /'owners'.*255/, (owners) => ({ owners })),
  regions: setting('LIMIT_EXCEEDED', 'at most 64 regions', (count) => regions(words(count))),
  regionPrefixLength: setting('INVALID_ARGUMENT', /'prefix'.*255/, (length) => regions(['p'.repeat(length)])),
  durationMs: [
    setting('INVALID_ARGUMENT', /lifespan.*1,?000 years/, (lifespan) => ({ lifespan })),
    outside(
      edge('INVALID_ARGUMENT', /1,?000 years/, async (node, lifespanMs) => {
        const entry = { cache: (await node.cache()).name, key: wrap('k') };
        await node.grpc.call('Put', { ...entry, value: wrap(1), expiry: { lifespanMs } });
        expect((await node.grpc.call('Get', entry)).metadata).toMatchObject({ lifespanMs });
      }),
    ),
  ],
  indexedEntities: setting('LIMIT_EXCEEDED', 'at most 256 entities', (count) => ({
    indexing: { entities: words(count).sort() },
  })),
  indexPathLength: setting('INVALID_ARGUMENT', /'path'.*255/, (length) => ({
    indexing: { storage: 'filesystem', path: 'p'.repeat(length) },
  })),
  indexIntervalMs: setting('INVALID_ARGUMENT', /refreshInterval.*day/, (refreshInterval) => ({
    indexing: { refreshInterval },
  })),

  analyzers: setting('LIMIT_EXCEEDED', 'at most 64 analyzers', (count) =>
    analyzers(words(count).map((name) => [name, { tokenizer: 'letter' }])),
  ),
  analyzerNameLength: setting('INVALID_ARGUMENT', 'up to 64 letters', (length) =>
    analyzers([['a'.repeat(length), { tokenizer: 'letter' }]]),
  ),
  analyzerFilters: setting('LIMIT_EXCEEDED', /'filters'.*16/, (count) => filters(...times(count, () => 'lowercase'))),
  analyzerWords: setting('LIMIT_EXCEEDED', 'at most 20000 stop words and synonyms', (count) =>
    filters({ type: 'stop', words: words(count - 2) }, { type: 'synonyms', groups: [['a', 'b']] }),
  ),
  synonymGroupWords: setting('LIMIT_EXCEEDED', /groups\[0].*32/, (count) =>
    filters({ type: 'synonyms', groups: [words(count)] }),
  ),
  gramLength: setting('INVALID_ARGUMENT', /'max'.*32/, (max) => filters({ type: 'ngram', min: 1, max })),
  wordLength: setting('INVALID_ARGUMENT', '1 to 255 characters', (length) =>
    filters({ type: 'stop', words: ['w'.repeat(length)] }),
  ),

  clientClusters: outside(
    edge('LIMIT_EXCEEDED', "at most 64 'clusters'", async ({ server }, count) => {
      const clusters = Object.fromEntries(words(count).map((name) => [name, [server]]));
      await using grid = await connect({ servers: [server], clusters });
      await grid.switchToCluster(`w${count - 1}`);
      expect(await grid.cacheNames()).toContain('witness');
    }),
  ),
  nearCacheEntries: outside(
    edge('INVALID_ARGUMENT', /'maxCount'.*10,?000,?000/, async ({ server }, maxCount) => {
      await using grid = await connect({ servers: [server], caches: { witness: { nearCache: { maxCount } } } });
      expect(await (await grid.getCache('witness')).get('before')).toBe('kept');
    }),
  ),
  listenerConcurrency: outside(
    edge('INVALID_ARGUMENT', /'concurrency'.*1,?024/, async (node, concurrency) => {
      const [cache, heard] = [await node.cache(), []];
      using _ = await cache.on('created', ({ key }) => heard.push(key), { concurrency });
      await cache.put('k', 1);
      await expect.poll(() => heard).toEqual(['k']);
    }),
  ),
  filterKeys: outside(
    edge('LIMIT_EXCEEDED', 'The filter lists 10001 keys', async (node, count) => {
      const cache = await node.cache();
      await cache.putAll([
        [count - 1, 'listed'],
        [count, 'not listed'],
      ]);
      const subscription = {
        cache: cache.name,
        events: ['ENTRY_EVENT_TYPE_CREATED'],
        includeCurrentState: true,
        filter: { keys: times(count, wrap) },
      };
      const stream = node.grpc.open('Listen', { subscription });
      const keys = [];
      for (let batch = { caughtUp: false }; !batch.caughtUp; ) {
        [batch] = await take(stream, 'batch', 1);
        keys.push(...batch.notices.map(({ event }) => event.key));
      }
      expect(keys).toEqual([wrap(count - 1)]);
    }),
  ),
  eventHistoryBytes: elsewhere(
    'simulation/hazards/listeners.test.ts',
    'a listener that stops reading during writes to a hot key holds up no writer, costs bounded memory, and is told of the gap',
  ),
  eventBatchBytes: elsewhere(
    'simulation/hazards/listeners.test.ts',
    'gets a gap for what its converter makes too large for a batch',
  ),

  httpHeaderBytes: outside(async (node, limit) => {
    const get = (padding) => node.rest('GET', 'caches/witness/before', undefined, { padding: 'p'.repeat(padding) });
    expect(await get(limit - 512)).toBe('kept');
    await expectRefusal(get(limit), 'LIMIT_EXCEEDED', 'The URL and headers take more than 131072 bytes');
  }),
  httpDocumentBytes: outside(
    edge('LIMIT_EXCEEDED', 'The body takes 4194305 bytes', async (node, size) => {
      await node.rest('POST', `caches/padded-${size}`, '{"segments":3}'.padEnd(size), JSON_BODY);
      expect(await (await node.grid.getCache(`padded-${size}`)).settings()).toMatchObject({ segments: 3 });
    }),
  ),
  httpHeadersTimeoutMs: lowered(600, async (node) => {
    const head = `GET /rest/v2/caches/witness/before HTTP/1.1\r\nHost: ${node.server}\r\nConnection: close\r\n`;
    expect(await exchange(node, `${head}\r\n`)).toMatch(/^HTTP\/1.1 200.*kept$/s);
    expect(await exchange(node, head)).toMatch(/^HTTP\/1.1 408.*came too slowly/s);
  }),
  httpRequestTimeoutMs: lowered(
    1000,
    async (node) => {
      const head = `PUT /rest/v2/caches/witness/slow HTTP/1.1\r\nHost: ${node.server}\r\nConnection: close\r\n`;
      expect(await exchange(node, `${head}Content-Length: 5\r\n\r\nwhole`)).toMatch(/^HTTP\/1.1 204/);
      // The same figure ends a silent connection, without a word, and either may come first.
      expect(await exchange(node, `${head}Content-Length: 5\r\n\r\npart`)).toMatch(/^$|^HTTP\/1.1 408/);
      expect(await node.rest('GET', 'caches/witness/slow')).toBe('whole');
    },
    { lowered: { httpHeadersTimeoutMs: 600 } },
  ),
} satisfies Table;
