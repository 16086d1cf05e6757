// The two limits that are settings, and what a node does past them.
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../client/index.ts';
import { limits } from '../../proto/limits.ts';
import { BatchSource } from '../../scripts/bench/overload/batch-source.ts';
import { RestSource, UnarySource } from '../../scripts/bench/overload/call-sources.ts';
import { CACHE, Tally } from '../../scripts/bench/overload/source.ts';
import { until } from '../../scripts/processes.ts';
import { CappedNode, type NodeOptions } from './capped-node.ts';
import { expectRefusal, MiB, times } from './case.ts';
import { anotherClient, ask, dial, eventually, http2To, request, requestHead, succeeds } from './crowd.ts';
import { wrap } from './raw-grpc.ts';

const SMALLEST = { flags: ['--max-in-flight', '64MiB'], residentMiB: 600 };
const NO_ROOM = /^14 The node is overloaded.*maxInFlight/;

async function start(options: NodeOptions): Promise<CappedNode> {
  const node = await CappedNode.start(options);
  onTestFinished(() => node.stop());
  return node;
}

test('past maxConnections calls are refused, and probes are still answered', async () => {
  const node = await start({ flags: ['--max-connections', '3'] });
  const [second, third, fourth] = [await dial(node), await dial(node), await dial(node)];
  for (const socket of [second, third]) expect(await ask(socket, '/rest/v2/caches')).toContain('200 OK');
  expect(await ask(fourth, '/rest/v2/caches')).toMatch(/503.*retry-after: 1.*maxConnections/s);
  expect(await ask(fourth, '/health/ready')).toContain('200 OK');
  await expectRefusal(node.grpc.call('GetTopology', {}), 'NOT_APPLIED', 'has 3 connections');
  await expectRefusal(connect({ servers: [node.server], timeoutMs: 2000 }), 'NOT_APPLIED', 'maxConnections');
  second.destroy();
  await eventually('room for another', () => succeeds(node.grpc.call('GetTopology', {})));
  await node.expectUnharmed();
});

test('of half-sent requests for many times maxInFlight, those that were let in can finish', async () => {
  const node = await start({ ...SMALLEST, lowered: { crowdedHaste: 1 } });
  const message = request('put', { value: wrap(Buffer.alloc(16 * MiB)) });
  const calls = times(40, () => http2To(node).call('Put').resume());
  for (const call of calls) call.write(message.subarray(0, 15 * MiB));
  await eventually(
    'all but three to be refused',
    () => calls.filter(({ verdict }) => NO_ROOM.test(verdict)).length === 37,
  );

  const upload = await dial(node);
  upload.write(requestHead('PUT', '/rest/v2/caches/witness/key', 16 * MiB));
  await eventually('the refusal', () => /503.*retry-after: 1.*maxInFlight/s.test(upload.heard));
  const chunked = await dial(node);
  chunked.write(
    requestHead('PUT', '/rest/v2/caches/witness/key').replace('Content-Length: 0', 'Transfer-Encoding: chunked'),
  );
  chunked.write(`${(16 * MiB).toString(16)}\r\n${'v'.repeat(16 * MiB)}\r\n0\r\n\r\n`);
  await eventually('the upload to be cut', () => chunked.destroyed);
  const streamed = http2To(node).call('PutStream').resume();
  streamed.write(request('putStream', { header: { cache: 'witness', key: wrap('key'), size: 16 * MiB } }));
  times(16, () => streamed.write(request('putStream', { chunk: Buffer.alloc(MiB) })));
  await eventually('the refusal', () => NO_ROOM.test(streamed.verdict));
  expect((await node.grpc.call('Get', { cache: 'witness', key: wrap('key') })).found).toBe(false);
  await node.expectUnharmed();

  const admitted = calls.filter(({ verdict }) => verdict === undefined);
  await Promise.all(admitted.map((call) => once(call.end(message.subarray(15 * MiB)), 'close')));
  expect(admitted.map(({ verdict }) => verdict)).toEqual(times(3, () => '0 OK'));
});

test('answers that nobody reads are refused past their share of maxInFlight', async () => {
  // On a slow machine the first readers would be reset, and others have their room, before all have been answered.
  const node = await start({ ...SMALLEST, lowered: { crowdedHaste: 1 } });
  await (await node.grid.getOrCreateCache('witness')).put('key', Buffer.alloc(8 * MiB));
  const { call } = http2To(node);
  const calls = ['Get', 'GetStream'].flatMap((method) => times(40, () => call(method).end(request('get', {}))));
  await eventually('most to be refused', () => calls.filter(({ verdict }) => NO_ROOM.test(verdict)).length >= 75);
  expect((await anotherClient(node).call('Get', { cache: 'witness', key: wrap('key') })).value.length).toBeGreaterThan(
    8 * MiB,
  );
  await node.expectUnharmed();
});

test('our clients are pushed back, and all their large writes and reads succeed', async () => {
  const node = await start(SMALLEST);
  const value = Buffer.alloc(12 * MiB, 7);
  const use = async () => {
    const grid = await connect({ servers: [node.server], timeoutMs: 100_000 });
    onTestFinished(() => grid.close());
    const cache = await grid.getOrCreateCache('witness');
    await Promise.all(times(2, () => cache.put('large', value)));
    return value.equals(await cache.get('large'));
  };
  expect(await Promise.all(times(8, use))).toEqual(times(8, () => true));
  await node.expectUnharmed();
});

test('a modest client is served beside greedy ones', async () => {
  const node = await start(SMALLEST);
  await node.grid.getOrCreateCache(CACHE);
  const tally = new Tally();
  const greedy = times(
    32,
    (at) =>
      new BatchSource(
        node.server,
        times(256, (key) => `${at}-${key}`),
        100,
        tally,
      ),
  );
  onTestFinished(() => void greedy.map((source) => source.close()));
  for (const source of greedy) times(100, () => source.send());
  const backlog = () => greedy.reduce((sum, { unanswered }) => sum + unanswered, 0);
  await eventually('the flood to arrive', () => tally.served > 20_000);
  for (let turn = 0; turn < 5; turn++) {
    await node.expectUnharmed();
    expect(await ask(await dial(node), '/health/ready')).toContain('200 OK');
  }
  expect(backlog()).toBeGreaterThan(32 * 512 * 50);
  expect(greedy.filter(({ closed }) => closed)).toEqual([]);
});

test.each(Object.entries({ REST: RestSource, gRPC: UnarySource }))(
  'a flood of calls on one connection is read as it is served: %s',
  async (_, Source) => {
    // Read all at once, they would be refused.
    const node = await start({ lowered: { connectionCalls: 1500, turnWaitMs: 100_000 } });
    await node.grid.getOrCreateCache(CACHE);
    const tally = new Tally();
    const source = new Source(node.server, ['key'], 100, tally);
    onTestFinished(() => source.close());
    source.send();
    await eventually('the first answers', () => tally.served === 2);
    times(1500, () => source.send());
    await until(
      () => source.unanswered === 0 || source.closed,
      () => 'the answers',
      100_000,
    );
    expect([tally.refused, source.closed]).toEqual([0, false]);
  },
);

test('members compile the largest schemas without being taken for dead', async () => {
  const node = await start({ members: 2 });
  const fields = times(limits.messageFields, (at) => `/** @Text */ string f${at} = ${at + 1};`).join('\n');
  const nested = times(19, (at) => `message M${at} { ${fields} }`).join('\n');
  await node.grid.schemas.register('wide.proto', `syntax = "proto3"; message Outer { ${nested} }`);
  const [, other] = node.cluster.servers;
  const search = await fetch(`http://${other}/rest/v2/caches/witness?action=search&query=FROM Outer.M18`);
  expect(await search.json()).toMatchObject({ hit_count: 0 });
  expect(node.cluster.nodes.map(({ process }) => process.output).join('')).not.toMatch(/stopped answering|is down/);
});
