// What adds up across a node's clients.
import { once } from 'node:events';
import { expect } from 'vitest';
import { WaitingRoom } from '../../../node/cache/waiting-room.ts';
import { LocalStream } from '../../../node/events/local-stream.ts';
import { RequestWriter, readResponse } from '../../../proto/calls/batch-codec.ts';
import { Kind, NO_BYTES, Operation, Status } from '../../../proto/calls/operation.ts';
import { systemClock } from '../../../proto/clock.ts';
import { encodeStep, operationOn } from '../../../proto/transactions/step.ts';
import { framed } from '../../../scripts/bench/overload/source.ts';
import { elsewhere, expectRefusal, KiB, lowered, MiB, outside, type Table, times, unit } from '../case.ts';
import { anotherClient, ask, dial, eventually, http2To, request, requestHead, succeeds } from '../crowd.ts';
import { take, wrap } from '../raw-grpc.ts';

const SMALLEST = { flags: ['--max-in-flight', '64MiB'] };
const GET = { cache: 'witness', key: wrap('before') };

/** Resolves to the stream once it has had its first message. */
async function opened(client, method: string, fields: object) {
  const stream = client.open(method, fields);
  await take(stream, '', 1);
  return stream;
}

const watch = (client) => opened(client, 'WatchEvents', {});
const listen = (client) =>
  opened(client, 'Listen', { subscription: { cache: 'witness', events: ['ENTRY_EVENT_TYPE_CREATED'] } });

/** With `limit` open, one more is refused until one has ended. */
const streams = (cause: string, open) => async (node, limit: number) => {
  const all = await Promise.all(times(limit, () => open(node.grpc)));
  await expectRefusal(open(node.grpc), 'NOT_APPLIED', cause);
  all[0].cancel();
  await eventually('room for another', () => succeeds(open(node.grpc)));
};

/** Sends the steps of transactions as a caller would, one at a time, and resolves to their results. */
async function stepsOn(node) {
  const { name } = await node.cache();
  const { topology } = await node.grpc.call('GetTopology', {});
  const stream = http2To(node).call('Batch');
  const answers = new Map();
  stream.on('data', (bytes) => {
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      end = at + 5 + bytes.readUInt32BE(at + 1);
      readResponse(bytes.subarray(at + 5, end), { result: (id, result) => answers.get(id)(result) });
    }
  });
  const send = (operation: Operation) =>
    new Promise<{ status: Status; reason: string }>((resolve) => {
      const id = answers.set(answers.size + 1, resolve).size;
      const writer = new RequestWriter();
      writer.add(id, Object.assign(operation, { clientId: 7, sequence: id }));
      stream.write(framed(writer.take()));
    });
  const step = (kind: Kind, id: number, segment: number, value = NO_BYTES) =>
    send(operationOn({ cache: name, segment }, kind, Buffer.alloc(16, id), value, topology.version));
  return { name, send, step };
}

const refusal = (cause: string) => ({ status: Status.refused, reason: expect.stringContaining(cause) });

function waitingRoom(valueBytes: number, fitting: number) {
  const room = new WaitingRoom(systemClock, () => 'It waits.');
  const operation = new Operation(Kind.put, 'c', NO_BYTES, Buffer.alloc(valueBytes));
  const reasons = [];
  times(fitting + 1, () =>
    room.hold({ operation, respond: ({ reason }) => reasons.push(reason), reason: 'It waits.' }),
  );
  expect(reasons).toEqual(['The node is overloaded. It waits.']);
  room.close('Closed.');
}

export default {
  strangers: lowered(8, async (node, limit) => {
    const silent = [];
    while (silent.length < limit - 1) silent.push(await dial(node));
    expect(await ask(await dial(node), '/health/ready')).toContain('200 OK');
    expect(silent.filter(({ destroyed }) => destroyed)).toEqual([]);
    expect(await ask(await dial(node), '/health/ready')).toContain('200 OK');
    await eventually('the oldest to make way', () => silent[0].destroyed);
    expect(silent[1].destroyed).toBe(false);
  }),

  strangerIdleMs: lowered(1000, async (node) => {
    const [stranger, known] = [http2To(node), await dial(node)];
    await ask(known, '/rest/v2/caches');
    await once(stranger.session, 'goaway');
    expect(await ask(known, '/rest/v2/caches')).toContain('200 OK');
  }),

  idleMs: lowered(
    1000,
    async (node) => {
      const quiet = await listen(node.grpc);
      const heard = [];
      const cache = await node.grid.getOrCreateCache('witness');
      await cache.on('created', ({ key }) => void heard.push(key));
      const [overGrpc, overHttp] = [http2To(node), await dial(node)];
      overGrpc.call('Get').end(request('get', {})).resume();
      await ask(overHttp, '/rest/v2/caches');
      await eventually('both to be closed', () => overGrpc.session.destroyed && overHttp.destroyed);
      await cache.put('news', 1);
      await eventually('the stream to tell', async () => (await take(quiet, 'batch', 1))[0].notices.length === 1);
      await eventually('the listener to hear', () => heard.includes('news'));
    },
    { lowered: { stalledMs: 1000 } },
  ),

  connectionCalls: lowered(50, async (node, limit) => {
    await streams('The connection has 50 calls open', watch)(node, limit);
    expect((await anotherClient(node).call('Get', GET)).found).toBe(true);
  }),

  nodeCalls: lowered(101, async (node) => {
    // The grid has one stream open. Each connection may take as many as it leaves.
    for (const share of [50, 25])
      await streams('its share of 101 open calls', watch)({ grpc: anotherClient(node) }, share);
    expect((await node.grpc.call('Get', GET)).found).toBe(true);
  }),

  watchers: lowered(20, streams('20 watchers', watch)),
  subscriptions: lowered(20, streams('20 subscriptions', listen)),

  iterations: lowered(4, async (node, limit) => {
    const cache = await node.cache();
    await Promise.all(times(8, (key) => cache.put(key, Buffer.alloc(200 * KiB))));
    const { call } = http2To(node);
    const unread = times(limit, () => call('Iterate').end(request('iterate', { cache: cache.name })));
    await Promise.all(unread.map((stream) => once(stream, 'readable')));
    const list = () => node.rest('GET', `caches/${cache.name}?action=keys`);
    await expectRefusal(list, 'NOT_APPLIED', '4 open iterations');
    await expectRefusal(opened(node.grpc, 'Iterate', { cache: cache.name }), 'NOT_APPLIED', '4 open iterations');
    unread[0].resume();
    await eventually('room for another', () => succeeds(list()));
    expect(unread[0].verdict).toBe('0 OK');
  }),

  stalledMs: lowered(1500, async (node) => {
    await (await node.grid.getOrCreateCache('witness')).put('key', Buffer.alloc(16 * MiB));
    const [sender, reader] = [http2To(node), http2To(node)];
    const [silent, halted, haltedBatch] = [sender.call('Put'), sender.call('Put'), sender.call('Batch').resume()];
    for (const stream of [halted, haltedBatch]) stream.write(framed(Buffer.alloc(1000)).subarray(0, 100));
    const unread = reader.call('Get').end(request('get', {}));
    const [upload, download] = [await dial(node), await dial(node)];
    upload.write(requestHead('PUT', '/rest/v2/caches/witness/late', 10));
    download.pause().write(requestHead('GET', '/rest/v2/caches/witness/key'));

    await eventually(
      'all to be given up',
      () => [silent, halted, haltedBatch, unread].every((it) => it.verdict) && upload.destroyed,
    );
    expect([silent.verdict, halted.verdict, haltedBatch.verdict, unread.verdict]).toEqual([
      expect.stringMatching(/^14 The request came too slowly/),
      expect.stringMatching(/^14 The request came too slowly/),
      'reset',
      'reset',
    ]);
    expect(upload.heard).toMatch(/503.*retry-after: 1.*came too slowly/s);
    await eventually('the download to be cut', () => !download.write('\r\n') && download.destroyed);
  }),

  slowestBytesPerSecond: outside(
    async (node, limit) => {
      const { call } = http2To(node);
      const [steady, trickling] = [call('Put').resume(), call('Put').resume()];
      const message = request('put', { value: wrap(Buffer.alloc(MiB)) });
      const began = performance.now();
      const sent = [0, 0];
      await eventually('the trickle to be given up', () => {
        for (const [at, stream] of [steady, trickling].entries()) {
          const due = Math.floor(([1.5, 0.25][at] * limit * (performance.now() - began)) / 1000);
          if (!stream.verdict) stream.write(message.subarray(sent[at], due));
          sent[at] = due;
        }
        return trickling.verdict;
      });
      expect(trickling.verdict).toMatch(/^14 The request came too slowly/);
      await once(steady.end(message.subarray(sent[0])), 'close');
      expect(steady.verdict).toBe('0 OK');
    },
    { lowered: { stalledMs: 1500 } },
  ),

  crowdedHaste: outside(async (node) => {
    const cache = await node.grid.getOrCreateCache('witness');
    const { call, sent } = http2To(node);
    const squatter = await sent(call('Put'), framed(Buffer.alloc(48 * MiB)).subarray(0, MiB));
    // Our client's stream is paused until there is room, long before `stalledMs` have passed.
    await cache.put('large', Buffer.alloc(16 * MiB), { timeoutMs: 30_000 });
    await eventually('the refusal', () => squatter.verdict);
    expect(squatter.verdict).toMatch(/^14 The request came too slowly/);
  }, SMALLEST),

  roomWaitMs: lowered(
    1000,
    async (node) => {
      const half = framed(Buffer.alloc(40 * MiB)).subarray(0, MiB);
      const { call, sent } = http2To(node);
      const first = await sent(call('Batch').resume(), half);
      await node.grpc.call('Get', GET);
      const second = http2To(node).call('Batch').resume();
      second.write(half);
      await eventually('the second to be ended', () => second.verdict);
      expect([first.verdict, second.verdict]).toEqual([undefined, 'reset']);
    },
    { ...SMALLEST, lowered: { crowdedHaste: 1 } },
  ),

  turnWaitMs: elsewhere(
    'unit/node/admission/capacity.test.ts',
    'a call that has waited too long in a long line is refused',
  ),

  nodeOperations: elsewhere(
    'unit/node/admission/capacity.test.ts',
    'a stream has few operations unanswered while the others have many',
  ),

  waitingOperations: unit((limit) => waitingRoom(0, limit)),
  waitingBytes: unit((limit) => waitingRoom(MiB, limit / MiB)),

  queuedEventBytes: unit(async (limit) => {
    const onNode = { bytes: 0 };
    const event = { type: 'created', segment: 0, key: NO_BYTES, value: Buffer.alloc(8 * MiB - 512) };
    const listeners = times(
      limit / (8 * MiB) + 1,
      () => new LocalStream({ apply: (it) => it }, onNode, systemClock, () => {}),
    );
    for (const listener of listeners) await listener.next().then(() => listener.push(event, 0));
    const last = listeners.pop();
    expect([...(await last.next()).notices, ...(await last.next()).notices]).toMatchObject([{ type: 'gap' }]);
    for (const listener of listeners)
      expect((await listener.next()).notices.map(({ type }) => type)).toEqual(['created']);
    expect(onNode.bytes).toBe(0);
  }),

  lockBytesPerNode: lowered(200 * KiB, async (node) => {
    const { name, send, step } = await stepsOn(node);
    const lock = (key: number) =>
      send(
        Object.assign(new Operation(Kind.lock, name, wrap(`${key}`.repeat(30_000))), {
          transaction: Buffer.alloc(16, 1),
        }),
      );
    for (const { status } of await Promise.all(times(7, lock))) expect(status).toBe(Status.miss);
    expect(await lock(7)).toMatchObject(refusal('as many locks as it may'));
    await Promise.all(times(4, (segment) => step(Kind.abort, 1, segment)));
    await node.grid.transaction(async () => (await node.grid.getOrCreateCache(name)).put('7'.repeat(30_000), 1));
  }),

  preparedBytesPerNode: lowered(4 * MiB, async (node) => {
    const [one, other] = [await stepsOn(node), await node.cache({ segments: 1 })];
    const prepare = (id: number) => {
      const accesses = [new Operation(Kind.put, '', wrap(id), wrap(Buffer.alloc(MiB)))];
      const value = encodeStep({ accesses, segments: [{ cache: one.name, segment: 0 }] });
      return one.send(
        operationOn({ cache: other.name, segment: 0 }, Kind.prepare, Buffer.alloc(16, id), value, version),
      );
    };
    const { version } = (await node.grpc.call('GetTopology', {})).topology;
    for (const { status } of await Promise.all(times(4, prepare))) expect(status).toBe(Status.ok);
    expect(await prepare(4)).toMatchObject(refusal('The node holds as much as it may'));
    await one.send(operationOn({ cache: other.name, segment: 0 }, Kind.abort, Buffer.alloc(16, 0)));
    expect((await prepare(4)).status).toBe(Status.ok);
  }),

  abortedPerNode: lowered(20, async (node, limit) => {
    const { step } = await stepsOn(node);
    const resolve = (id: number) => step(Kind.resolve, id, id % 4);
    for (const { status } of await Promise.all(times(limit, resolve))) expect(status).toBe(Status.miss);
    expect(await resolve(limit)).toMatchObject(refusal('as many abandoned transactions as it may'));
    // A newer topology lets a node that is short of room forget them early.
    await node.cache();
    await eventually('room for a decision', async () => (await resolve(limit)).status === Status.miss);
  }),
} satisfies Table;
