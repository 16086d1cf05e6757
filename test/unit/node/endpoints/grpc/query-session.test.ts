import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { QuerySession } from '../../../../../node/endpoints/grpc/query-session.ts';
import { Slicer } from '../../../../../node/slicer.ts';
import { QueryWriter, readAnswer, readRequest } from '../../../../../proto/calls/query-codec.ts';
import { systemClock } from '../../../../../proto/clock.ts';
import * as wire from '../../../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { decode, encode } from '../../../../../proto/grpc/methods.ts';
import { limits } from '../../../../../proto/limits.ts';
import { UNCOUNTED } from '../../../../support/uncounted.ts';

const bytes = (length: number) => new Uint8Array(length).fill(7);
const range = (length: number) => Array.from({ length }, (_, index) => index);
const EMPTY = { columns: [], rows: [], hitCount: 0, hitCountExact: true, truncated: false };
const untilCancelled = (_cache, _request, { signal }) => once(signal, 'abort').then(() => signal.throwIfAborted());

/** A session whose client is generated code. */
function open(serve = async (..._: unknown[]): Promise<unknown> => EMPTY) {
  const outcomes: wire.QueryOutcome[] = [];
  const stream = {
    ...{ unwrittenBytes: 0, reading: true, setPaused: vi.fn(), end: vi.fn() },
    send: (response) =>
      outcomes.push(...decode(wire.QueryBatchResponseSchema, response).outcomes) > 0 && stream.reading,
  };
  const query = vi.fn(serve);
  const session = new QuerySession(stream, UNCOUNTED, { query } as never, systemClock, new Slicer(systemClock));
  const send = (ids: number[], cancelled: number[] = [], request: object = { query: 'FROM T' }) => {
    const calls = ids.map((id) => ({ id: BigInt(id), request }));
    const cancellations = cancelled.map((id) => ({ id: BigInt(id) }));
    session.received(encode(wire.QueryBatchRequestSchema, { calls, cancellations }));
  };
  const until = (condition: () => boolean) => vi.waitUntil(condition, { interval: 1, timeout: 10_000 });
  return { session, stream, query, outcomes, send, until };
}

test('requests and answers mean the same to generated code, zeros and empty cursors too', () => {
  const writer = new QueryWriter();
  const values = [bytes(0), bytes(200)];
  const counts = { offset: 300, maxResults: 0, local: true, cursor: bytes(0) };
  const request = { text: 'é', params: new Map([['ü', values]]), ...counts, hitCountAccuracy: 2 ** 40, only: 'delete' };
  const message = { cache: 'c', query: 'é', parameters: [{ name: 'ü', values }], ...counts };
  const generated = { ...message, hitCountAccuracy: 2n ** 40n, only: wire.StatementKind.DELETE };
  writer.request('c', request as never);
  expect(decode(wire.QueryRequestSchema, new Uint8Array(writer.take()))).toMatchObject(generated);
  expect(readRequest(encode(wire.QueryRequestSchema, generated))).toEqual({ cache: 'c', request });

  const rows = [bytes(0), bytes(130)].map((key) => ({ key, cells: values }));
  const answer = {
    columns: ['é', ''],
    rows,
    hitCount: 2 ** 40,
    hitCountExact: false,
    truncated: true,
    cursor: bytes(3),
  };
  writer.answer(answer);
  const response = decode(wire.QueryResponseSchema, new Uint8Array(writer.take()));
  expect(response).toMatchObject({ ...answer, hitCount: 2n ** 40n });
  expect(readAnswer(encode(wire.QueryResponseSchema, response))).toEqual(answer);
});

test('a cancellation stops its own call, and a stream that closes stops the rest', async () => {
  const { session, query, outcomes, send, until } = open(untilCancelled);
  send([1, 2]);
  send([3], [], { query: ' delete FROM T' });
  send([], [1, 3, 99]);
  await until(() => outcomes.length === 2);
  expect(outcomes).toMatchObject([
    { id: 1n, errorCode: 'NOT_APPLIED' },
    { id: 3n, errorCode: 'OUTCOME_UNKNOWN' },
  ]);
  const { signal } = query.mock.calls[1][2] as { signal: AbortSignal };
  expect(signal.aborted).toBe(false);
  session.closed();
  expect(signal.aborted).toBe(true);
});

test('a stream runs a bounded number of queries, and is not read while more are waiting', async () => {
  const { stream, query, send, until } = open(untilCancelled);
  send(range(limits.streamQueries + 1));
  await until(() => query.mock.calls.length === limits.streamQueries);
  await nextTurn();
  expect([query.mock.calls.length, stream.setPaused.mock.calls]).toEqual([limits.streamQueries, [[true]]]);
  send([], [0]);
  await until(() => query.mock.calls.length > limits.streamQueries);
  expect(stream.setPaused).toHaveBeenLastCalledWith(false);
});

test('no query starts while the client is not reading, and a large answer does not pile on a backlog', async () => {
  const rows = [{ key: bytes(1), cells: [bytes(2 ** 20)] }];
  const { session, stream, query, outcomes, send, until } = open(async () => ({ ...EMPTY, rows }));
  Object.assign(stream, { reading: false, unwrittenBytes: limits.streamBytes });
  send([1]);
  await until(() => outcomes.length === 1);
  send([2]);
  await nextTurn();
  expect([outcomes[0].errorCode, query.mock.calls.length]).toEqual(['NOT_APPLIED', 1]);
  Object.assign(stream, { reading: true, unwrittenBytes: 0 });
  session.drained();
  session.finish();
  await until(() => stream.end.mock.calls.length === 1);
  expect(outcomes[1].response?.rows[0].cells[0].length).toBe(2 ** 20);
});

test('an answer of many cells is encoded in slices, so a small one that came later goes first', async () => {
  const rows = range(3000).map((n) => ({ key: bytes(n % 5), cells: range(9).map(bytes) }));
  const large = { ...EMPTY, columns: range(9).map(String), rows, hitCount: 3000 };
  const { outcomes, send, until } = open(async (_, { text }) => (text === 'large' ? large : EMPTY));
  send([1], [], { query: 'large' });
  send([2]);
  await until(() => outcomes.length === 2);
  expect(outcomes.map(({ id }) => id)).toEqual([2n, 1n]);
  const received = readAnswer(encode(wire.QueryResponseSchema, outcomes[1].response));
  expect(JSON.stringify(received)).toBe(JSON.stringify(large));
});

test('a bad request fails alone, while a bad batch ends the stream', async () => {
  const { stream, outcomes, send, until } = open();
  send([1], [], { only: 9 });
  send([2]);
  await until(() => outcomes.length === 2);
  expect(outcomes.map(({ errorCode }) => errorCode)).toEqual(['INVALID_ARGUMENT', '']);
  send([3, 3]);
  expect(stream.end.mock.calls).toMatchObject([[{ code: 'INVALID_ARGUMENT' }]]);
  const other = open();
  other.send([], range(limits.queryBatchItems + 1));
  expect(other.stream.end.mock.calls).toMatchObject([[{ code: 'LIMIT_EXCEEDED' }]]);
});
