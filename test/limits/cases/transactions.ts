import { expect } from 'vitest';
import { Kind, Operation } from '../../../proto/calls/operation.ts';
import { segmentOf } from '../../../proto/key-hash.ts';
import { limits } from '../../../proto/limits.ts';
import { encodeStep } from '../../../proto/transactions/step.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, elsewhere, expectRefusal, lowered, MiB, outside, type Table, times } from '../case.ts';
import { bytesOf, take, wrap } from '../raw-grpc.ts';

/** The transaction at the limit is committed whole, and the one past it leaves nothing. */
function writing(cause: string, segments: number, entriesOf: (size: number) => [unknown, unknown][]) {
  return async (node: CappedNode, limit: number) => {
    const cache = await node.cache({ segments });
    const write = (size) => node.grid.transaction(() => cache.putAll(entriesOf(size)), { timeoutMs: 100_000 });
    await expectRefusal(write(limit + 1), 'LIMIT_EXCEEDED', cause);
    expect(await cache.size()).toBe(0);
    await write(limit);
    expect(await cache.size()).toBe(entriesOf(limit).length);
  };
}

const numbers = (count: number) => times(count, (key) => [key, key]);

/** Sends one step of a commit to segment 0, as a client in another language would. */
async function step(node: CappedNode, cache: string, kind: string, id: number, accesses: Operation[], segments = []) {
  const { topology } = await node.grpc.call('GetTopology', {});
  const stream = node.grpc.open('Batch');
  const scope = { cache, clientId: id, topologyVersion: topology.version };
  const value = encodeStep({ accesses, segments });
  const operation = { kind: `OPERATION_KIND_${kind}`, transaction: Buffer.alloc(16, id), number: topology.version };
  stream.write({ operations: [{ ...operation, scope, sequence: 1, value }] });
  const [{ status, errorCode, reason }] = await take(stream, 'results', 1);
  return `${errorCode || status} ${reason}`.trim();
}

const put = (key: number, value: unknown) => new Operation(Kind.put, '', wrap(key), wrap(value));

export default {
  transactionKeys: outside(writing('it may have 100000 keys', 16, numbers), {}),
  transactionKeysPerSegment: [
    outside(writing('it may have 10000 keys in one segment', 1, numbers)),
    outside(async (node, limit) => {
      const cache = await node.cache({ segments: 1 });
      const commit = (id, count) =>
        step(
          node,
          cache.name,
          'COMMIT',
          id,
          times(count, (key) => put(key, key)),
        );
      expect(await commit(1, limit + 1)).toMatch(/^LIMIT_EXCEEDED A step may have 10000 accesses/);
      expect([await commit(2, limit), await cache.size()]).toEqual(['STATUS_OK', limit]);
    }),
  ],
  transactionBytes: outside(
    writing('33554432 bytes of keys and written values', 1, (size) => {
      const room = size - 2 * wrap('a').length;
      return [
        ['a', bytesOf(room >> 1)],
        ['b', bytesOf(room - (room >> 1))],
      ];
    }),
    { members: 2 },
  ),
  stepBytes: outside(async (node, limit) => {
    const cache = await node.cache({ segments: 1 });
    const commit = (id, bytes) =>
      step(
        node,
        cache.name,
        'COMMIT',
        id,
        times(4, (key) => put(key, Buffer.alloc(bytes / 4))),
      );
    expect(await commit(1, limit)).toMatch(/^LIMIT_EXCEEDED The step takes \d+ bytes; the limit is 41943040/);
    expect([await commit(2, limit - 200), await cache.size()]).toEqual(['STATUS_OK', 4]);
  }, {}),
  transactionSegments: outside(async (node, limit) => {
    const caches = await Promise.all(
      times(limit / limits.segments + 1, () => node.cache({ segments: limits.segments })),
    );
    const keyOf = new Map();
    for (let key = 0; keyOf.size < limits.segments; key++)
      keyOf.set(segmentOf(wrap(key), { segments: limits.segments }), key);
    const keys = [...keyOf.values()];
    const write = (count) => {
      const puts = () => times(count, (at) => caches[Math.floor(at / keys.length)].put(keys[at % keys.length], at));
      return node.grid.transaction(() => Promise.all(puts()), { timeoutMs: 100_000 });
    };
    await expectRefusal(write(limit + 1), 'LIMIT_EXCEEDED', 'it may have 16384 segments');
    await write(limit);
    expect(await Promise.all(caches.map((cache) => cache.size()))).toEqual([...times(4, () => limits.segments), 0]);
  }, {}),
  transactionAttempts: outside(
    edge('INVALID_ARGUMENT', /'maxAttempts'.*1,?000/, async (node, maxAttempts) => {
      const cache = await node.cache();
      await node.grid.transaction(() => cache.put('k', 1), { maxAttempts });
      expect(await cache.get('k')).toBe(1);
    }),
  ),
  preparedBytesPerSegment: lowered(MiB, async (node, limit) => {
    const [cache, home] = [await node.cache({ segments: 1 }), await node.cache({ segments: 1 })];
    const prepare = (id) =>
      step(node, cache.name, 'PREPARE', id, [put(id, Buffer.alloc(limit / 2))], [{ cache: home.name, segment: 0 }]);
    expect([await prepare(1), await prepare(2)]).toEqual(['STATUS_OK', 'STATUS_OK']);
    expect(await prepare(3)).toMatch(/^STATUS_REFUSED The segment holds as much as it may/);
    // Their callers never decide, so the node gives them up.
    await expect.poll(() => prepare(3), { timeout: 60_000 }).toBe('STATUS_OK');
    expect(await cache.size()).toBe(0);
  }),
  locksPerSegment: outside(async (node, limit) => {
    const cache = await node.cache({ segments: 1 });
    const each = limits.transactionKeysPerSegment;
    const lock = async (keys, lockTimeoutMs) => {
      const transaction = node.grid.beginTransaction({ locking: 'pessimistic', lockTimeoutMs, timeoutMs: 100_000 });
      await transaction.run(() => cache.lock(keys));
      return transaction;
    };
    const holders = [];
    for (let first = 0; first < limit; first += each)
      holders.push(
        await lock(
          times(each, (at) => first + at),
          60_000,
        ),
      );
    await expectRefusal(lock(['over'], 1000), 'NOT_APPLIED', 'The segment has 100000 locked keys');
    await holders[0].rollback();
    await (await lock(['over'], 60_000)).commit();
  }, {}),
  queuedTransactionEventBytes: elsewhere(
    'contract/transaction-events.test.ts',
    'an asynchronous one that falls behind gets the committed events instead',
  ),
  // Past the limit the oldest keys are forgotten, and the listener hears their commit as well.
  toldWritesBytes: lowered(10_000, async (node) => {
    const heard = async (count) =>
      node.grid.execute('hearTransaction', { name: (await node.cache({ segments: 1 })).name, count });
    expect(await heard(50)).toEqual({ early: 50, again: 0 });
    const { early, again } = await heard(100);
    expect([early, again > 0 && again <= 50]).toEqual([100, true]);
  }),

  treeDepth: outside(
    edge('LIMIT_EXCEEDED', 'at most 256 names', async (node, depth) => {
      const [tree, path] = [await node.grid.getTree((await node.cache()).name), times(depth, () => 'n')];
      await tree.put(path, 'a', 1);
      expect(await tree.get(path, 'a')).toBe(1);
    }),
  ),
  treePathBytes: outside(
    edge('LIMIT_EXCEEDED', '4096 bytes', async (node, bytes) => {
      const [tree, path] = [await node.grid.getTree((await node.cache()).name), '/'.padEnd(bytes, 'n')];
      await tree.put(path, 'a', 1);
      expect([await tree.get(path, 'a'), await tree.children('/')]).toEqual([1, [path.slice(1)]]);
    }),
  ),
  counterNameLength: outside(
    edge('INVALID_ARGUMENT', '1 to 255 characters', async (node, length) => {
      const counter = await node.grid.getOrCreateCounter('c'.repeat(length));
      expect(Number(await counter.add(2))).toBe(2);
    }),
  ),
} satisfies Table;
