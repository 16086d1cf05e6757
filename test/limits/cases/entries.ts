// Keys, values, messages and calls.
import { status } from '@grpc/grpc-js';
import { expect } from 'vitest';
import { connect } from '../../../client/index.ts';
import { limits } from '../../../proto/limits.ts';
import { edge, elsewhere, expectRefusal, lowered, MiB, outside, type Table, times } from '../case.ts';
import { take, wrap, wrappedOf } from '../raw-grpc.ts';

const JSON_BODY = { 'content-type': 'application/json' };
const BYTES = { 'content-type': 'application/octet-stream' };
const COMMON = 'syntax = "proto3"; import "common-java-types.proto";';

export default {
  keyBytes: [
    outside(
      edge('LIMIT_EXCEEDED', 'The key takes 32769 bytes', async (node, size) => {
        const entry = { cache: (await node.cache()).name, key: wrappedOf(size) };
        await node.grpc.call('Put', { ...entry, value: wrap(1) });
        expect((await node.grpc.call('Get', entry)).value).toEqual(wrap(1));
      }),
    ),
    // Every byte of this key is percent-encoded in the URL, and LMDB's own keys are far shorter.
    outside(
      edge('LIMIT_EXCEEDED', 'The key takes 32769 bytes', async (node, size) => {
        const cache = await node.cache({ store: { type: 'local' } });
        const key = ' '.repeat(size - 4);
        await node.rest('PUT', `caches/${cache.name}/${encodeURIComponent(key)}`, 'value');
        expect([await cache.evict(key), await cache.get(key)]).toEqual([true, 'value']);
      }),
    ),
  ],
  valueBytes: [
    outside(
      async (node, limit) => {
        const entry = { cache: (await node.cache({ store: { type: 'local' } })).name, key: wrap('k') };
        const [first, next] = [wrappedOf(limit, 1), wrappedOf(limit, 2)];
        await node.grpc.call('Put', { ...entry, value: first });
        const replaced = await node.grpc.call('Replace', { ...entry, value: next, expectedValue: first });
        expect(replaced.applied).toBe(true);
        const over = node.grpc.call('Put', { ...entry, value: wrappedOf(limit + 1) });
        await expectRefusal(over, 'LIMIT_EXCEEDED', `The value takes ${limit + 1} bytes`);
        expect(next.equals((await node.grpc.call('Get', entry)).value)).toBe(true);
      },
      { members: 2 },
    ),
    outside(async (node, limit) => {
      const cache = await node.cache();
      const path = `caches/${cache.name}/k`;
      await node.rest('PUT', path, Buffer.alloc(16 * MiB), BYTES);
      await expectRefusal(node.rest('PUT', path, Buffer.alloc(limit), BYTES), 'LIMIT_EXCEEDED', 'limit is 16 MiB');
      await expectRefusal(cache.put('k', Buffer.alloc(limit)), 'LIMIT_EXCEEDED', 'limit is 16 MiB');
      expect((await cache.get('k')).length).toBe(16 * MiB);
    }),
  ],
  messageBytes: outside(async (node, limit) => {
    const cache = await node.cache();
    const value = wrappedOf(limit / 4 - 100);
    const entries = times(5, (key) => ({ key: wrap(key), value }));
    const some = (count) => ({ cache: cache.name, entries: entries.slice(0, count) });
    await node.grpc.call('PutAll', some(4));
    await expect(node.grpc.call('PutAll', some(5))).rejects.toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
      details: expect.stringContaining('larger than max'),
    });
    expect(await cache.size()).toBe(4);

    await node.grpc.call('Put', { cache: cache.name, ...entries[4] });
    const getAll = (count) => node.grpc.call('GetAll', { cache: cache.name, keys: times(count, wrap) });
    expect((await getAll(4)).entries.map((entry) => value.equals(entry.value))).toEqual([true, true, true, true]);
    await expectRefusal(getAll(5), 'LIMIT_EXCEEDED', 'Ask for fewer');
  }, {}),

  timeoutMs: outside(
    edge('INVALID_ARGUMENT', /'timeoutMs'.*300,?000/, async (node, timeoutMs) => {
      const cache = await node.cache();
      await cache.put('k', 1, { timeoutMs });
      expect(await cache.get('k')).toBe(1);
    }),
  ),
  outstandingOperations: lowered(1000, async (node, limit) => {
    await using grid = await connect({ servers: [node.server] });
    const cache = await grid.getCache((await node.cache()).name);
    const puts = times(limit, (key) => cache.put(key, key));
    await expectRefusal(cache.put('over', 1), 'NOT_APPLIED', `${limit} calls are under way`);
    await Promise.all(puts);
    expect(await cache.size()).toBe(limit);
  }),
  // Past the limit the node stops reading for a while, and nobody is refused.
  streamOperations: outside(async (node, limit) => {
    const cache = await node.cache({ store: { type: 'local' } });
    await cache.putAll(times(2 * limit, (key) => [key, key]));
    expect(await cache.size()).toBe(2 * limit);
  }),
  streamBytes: elsewhere(
    'integration/grpc.test.ts',
    'a client that asks for gigabytes and reads nothing costs the nodes little memory, and others are served',
  ),
  requestIdLength: outside(
    edge('INVALID_ARGUMENT', 'A request id has at most 64', async (node, length) => {
      const request = { name: (await node.cache()).name, requestId: 'r'.repeat(length) };
      for (const _ of [1, 2]) expect(await node.grpc.call('DropCache', request)).toEqual({ dropped: true });
    }),
  ),
  clientsPerSegment: outside(async (node, limit) => {
    const write = await writer(node);
    expect(await write(times(limit, (client) => [client + 1, 1]))).toEqual(['STATUS_OK']);
    expect(await write([[limit + 1, 1]])).toEqual([expect.stringContaining('Too many clients have written')]);
    expect(await write([[1, 2]])).toEqual(['STATUS_OK']);
  }),
  resultsPerClient: lowered(1000, async (node, limit) => {
    const write = await writer(node);
    expect(await write(times(limit, (at) => [1, at + 1]))).toEqual(['STATUS_OK']);
    expect(await write([[1, limit + 1]])).toEqual([expect.stringContaining('completed_below is not rising')]);
    expect(await write([[1, limit + 1, limit]])).toEqual(['STATUS_OK']);
  }),
  resultsPerSegment: lowered(
    4000,
    async (node, limit) => {
      const write = await writer(node);
      expect(await write(times(limit, (at) => [(at % 8) + 1, at + 1]))).toEqual(['STATUS_OK']);
      expect(await write([[1, limit + 1]])).toEqual([expect.stringContaining('completed_below is not rising')]);
      expect(await write([[1, limit + 1, limit]])).toEqual(['STATUS_OK']);
    },
    { lowered: { resultsPerClient: 1000 } },
  ),

  batchSize: outside(
    edge('INVALID_ARGUMENT', /batchSize.*1,?000,?000/, async (node, batchSize) => {
      const cache = await node.cache();
      await cache.put('k', 1);
      const stream = node.grpc.open('Iterate', { cache: cache.name, batchSize });
      expect(await take(stream, 'entries', 1)).toMatchObject([{ key: wrap('k') }]);
    }),
  ),
  pageBytes: outside(async (node, limit) => {
    const cache = await node.cache({ segments: 1 });
    await cache.putAll(times(6, (key) => [key, Buffer.alloc(limit / 4)]));
    const request = { cache: cache.name, segment: 0, batchSize: limits.batchSize };
    const { page, cursor } = await node.grpc.call('Sieve', request);
    expect([Math.round((4 * page.length) / limit), cursor > 0]).toEqual([4, true]);
    expect(await take(node.grpc.open('Iterate', request), 'entries', 6)).toHaveLength(6);
  }),

  messageDepth: outside(async (node, limit) => {
    await node.grid.schemas.register('link.proto', 'syntax = "proto3"; message Link { Link next = 1; }');
    const cache = await node.cache();
    const chain = (depth) => (depth === 1 ? {} : { next: chain(depth - 1) });
    const put = (depth) =>
      node.rest('PUT', `caches/${cache.name}/k`, JSON.stringify({ _type: 'Link', ...chain(depth) }), JSON_BODY);
    await put(limit);
    await expectRefusal(put(limit + 1), 'LIMIT_EXCEEDED', /nests deeper.* 100 messages/);
    expect(await cache.get('k')).toEqual({ _type: 'Link', ...chain(limit) });
  }),
  jsonDepth: outside(
    edge('LIMIT_EXCEEDED', /nests deeper.* 256 levels/, async (node, depth) => {
      const [path, text] = [`caches/${(await node.cache()).name}/k`, `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`];
      await node.rest('PUT', path, text, JSON_BODY);
      expect(await node.rest('GET', path)).toBe(text);
    }),
  ),
  integerDigits: outside(
    edge('LIMIT_EXCEEDED', '4096 digits', async (node, digits) => {
      await node.grid.schemas.register(
        'n.proto',
        `${COMMON} message N { org.infinispan.protostream.commons.BigInteger n = 1; }`,
      );
      const cache = await node.cache();
      await node.rest('PUT', `caches/${cache.name}/k`, `{"_type":"N","n":${'9'.repeat(digits)}}`, JSON_BODY);
      expect((await cache.get('k')).n).toBe(10n ** BigInt(digits) - 1n);
    }),
  ),
  decimalScale: outside(
    edge('LIMIT_EXCEEDED', '1024 places', async (node, places) => {
      await node.grid.schemas.register(
        'd.proto',
        `${COMMON} message D { org.infinispan.protostream.commons.BigDecimal d = 1; }`,
      );
      const [cache, d] = [await node.cache(), `0.${'1'.repeat(places)}`];
      await node.rest('PUT', `caches/${cache.name}/k`, JSON.stringify({ _type: 'D', d }), JSON_BODY);
      expect((await cache.get('k')).d).toBe(d);
    }),
  ),
} satisfies Table;

/** Puts to one segment on a Batch stream, each as [client, sequence, completed below]. Resolves to the distinct outcomes. */
async function writer(node) {
  const { name: cache } = await node.cache({ segments: 1 });
  const { topology } = await node.grpc.call('GetTopology', {});
  const stream = node.grpc.open('Batch');
  const put = { kind: 'OPERATION_KIND_PUT', key: wrap('k'), value: wrap(1) };
  return async (writes: number[][]) => {
    const operations = writes.map(([clientId, sequence, completedBelow], id) => {
      return { ...put, id, sequence, scope: { cache, clientId, completedBelow, topologyVersion: topology.version } };
    });
    for (let at = 0; at < operations.length; at += 1000) stream.write({ operations: operations.slice(at, at + 1000) });
    return [...new Set((await take(stream, 'results', writes.length)).map((it) => it.reason || it.status))];
  };
}
