import { decodeToken, encodeToken } from '../../../node/events/position.ts';
import { readMessages } from '../../../node/replication/messages.ts';
import { decodeWrite, encodeWrite, Write } from '../../../node/replication/write.ts';
import { decodeOrder, encodeOrder } from '../../../node/tasks/messages.ts';
import { RequestReader, RequestWriter, ResponseWriter, readResponse } from '../../../proto/calls/batch-codec.ts';
import { decodeCall, encodeCall } from '../../../proto/calls/compute-call.ts';
import { Kind, Operation } from '../../../proto/calls/operation.ts';
import { PageWriter, readPage } from '../../../proto/calls/page.ts';
import { answerSize, QueryWriter, readCalls, readOutcomes, readRequest } from '../../../proto/calls/query-codec.ts';
import { decodeStep, encodeStep } from '../../../proto/transactions/step.ts';
import { WireReader } from '../../../proto/wire/reader.ts';
import { WireWriter } from '../../../proto/wire/writer.ts';
import type { SeededRandom } from '../../simulation/world/random.ts';
import { codec, drawBytes, drawList, drawName, drawNumber, drawNumbers } from '../codec.ts';
import { mutateBytes } from '../mutation/bytes.ts';
import { peerFrames } from '../peer-frames.ts';
import type { Entry } from '../target.ts';

/** One writer serves all cases, as one serves all of a connection's messages. */
function using<W extends { take(): Uint8Array }, T>(writer: W, write: (writer: W, value: T) => void) {
  return (value: T) => {
    write(writer, value);
    return writer.take();
  };
}

/** For readers that hand over one item at a time. Their callers do not keep a whole message's, so neither does this. */
function collected<T>(read: (take: (item: T) => void) => void): T[] {
  const items: T[] = [];
  read((item) => items.length < 1000 && items.push(item));
  return items;
}

function drawMetadata(random: SeededRandom) {
  if (random.chance(0.5)) return undefined;
  return { ...drawNumbers(random, 'lifespanMs', 'lastUsed', 'maxIdleMs', 'pinnedUntil'), created: 1 };
}

/** Metadata that is all zeros is written as none. */
const saysSomething = (holder) => !holder?.metadata || Object.values(holder.metadata).some(Boolean);
/** The segment of an operation with a key is not sent. */
const isSendable = ({ hasKey, segment }: Operation) => !hasKey || segment === 0;

function drawOperation(random: SeededRandom): Operation {
  const operation = new Operation(
    random.pick(Object.values(Kind)),
    drawName(random),
    drawBytes(random),
    drawBytes(random),
  );
  Object.assign(operation, drawNumbers(random, 'clientId', 'sequence', 'completedBelow', 'topologyVersion'));
  if (random.chance(0.5)) return operation;
  return Object.assign(
    operation,
    drawNumbers(random, 'number', 'segment', 'flags', 'lifespanMs', 'maxIdleMs', 'limit'),
    {
      condition: random.int(0, 4),
      expectedValue: drawBytes(random),
      transaction: drawBytes(random),
    },
  );
}

function drawWrite(random: SeededRandom): Write {
  return Object.assign(
    new Write(random.int(0, 10), drawBytes(random), drawBytes(random)),
    drawNumbers(random, 'epoch', 'version', 'clientId', 'sequence', 'completedBelow'),
    { marks: random.int(0, 15), metadata: drawMetadata(random), reply: drawBytes(random) },
  );
}

const drawParams = <T>(random: SeededRandom, draw: (random: SeededRandom) => T) =>
  new Map(drawList(random, () => [drawName(random), draw(random)]));

const drawAnswer = (random: SeededRandom) => ({
  columns: drawList(random, drawName),
  rows: drawList(random, () => ({ key: drawBytes(random), cells: drawList(random, drawBytes) })),
  hitCount: drawNumber(random),
  hitCountExact: random.chance(0.5),
  truncated: random.chance(0.5),
  cursor: random.chance(0.5) ? drawBytes(random) : undefined,
});

const HEADER = ['cacheId', 'segment', 'epoch', 'index', 'committed', 'unstored'];

export const entries: Entry[] = [
  codec('batch requests', {
    draw: (random) => drawList(random, () => [drawNumber(random), drawOperation(random)]),
    write: using(new RequestWriter(), (writer, items) => {
      for (const [id, operation] of items) writer.add(id, operation);
    }),
    read: (bytes) =>
      collected((take) => {
        const reader = new RequestReader(bytes);
        for (let operation = reader.next(); operation; operation = reader.next()) take([reader.id, operation]);
      }),
    // An empty scope is not written, so the one before it would hold.
    writable: (items) => items.every(([, operation]) => isSendable(operation) && operation.cache !== ''),
  }),
  codec('batch responses', {
    draw: (random) =>
      drawList(random, () => ({
        ...drawNumbers(random, 'id', 'number'),
        ...{ status: random.int(1, 5), value: drawBytes(random), metadata: drawMetadata(random) },
        ...{ errorCode: random.pick(['', 'NOT_APPLIED']), reason: random.pick(['', drawName(random)]) },
      })),
    write: using(new ResponseWriter(), (writer, results) => {
      for (const result of results) writer.add(result.id, result);
    }),
    read: (bytes) => collected((take) => readResponse(bytes, { result: (id, result) => take({ id, ...result }) })),
    writable: (results) => results.every(saysSomething),
  }),
  codec('query requests', {
    draw: (random) => ({
      cache: drawName(random),
      request: {
        ...drawNumbers(random, 'offset', 'maxResults', 'hitCountAccuracy'),
        ...{ text: 'FROM a.B', params: drawParams(random, () => drawList(random, drawBytes)) },
        ...{ local: random.chance(0.5), only: random.pick([undefined, 'select', 'delete']), cursor: drawBytes(random) },
      },
    }),
    write: using(new QueryWriter(), (writer, { cache, request }) => writer.request(cache, request)),
    read(bytes) {
      const { cache, request } = readRequest(bytes);
      return { cache, request: { local: false, only: undefined, ...request } };
    },
  }),
  codec('query calls', {
    draw: (random) => ({
      calls: drawList(random, () => ({ ...drawNumbers(random, 'id', 'timeoutMs'), request: drawBytes(random) })),
      cancelled: drawList(random, drawNumber),
    }),
    write: using(new QueryWriter(), (writer, { calls, cancelled }) => {
      for (const { id, timeoutMs, request } of calls) writer.call(id, timeoutMs, request);
      for (const id of cancelled) writer.cancellation(id);
    }),
    read: readCalls,
  }),
  codec('query outcomes', {
    draw: (random) =>
      drawList(random, () => ({
        ...{ id: drawNumber(random), errorCode: 'INVALID_QUERY', reason: drawName(random) },
        answer: random.chance(0.8) ? drawAnswer(random) : undefined,
      })),
    write: using(new QueryWriter(), (writer, outcomes) => {
      for (const { id, answer, errorCode, reason } of outcomes) {
        if (answer) {
          writer.success(id, answerSize(answer));
          writer.answer(answer);
        } else writer.failure(id, errorCode, reason);
      }
    }),
    read: readOutcomes,
    writable: (outcomes) => outcomes.every(({ answer, errorCode, reason }) => !answer || errorCode + reason === ''),
  }),
  codec('transaction steps', {
    draw: (random) => ({
      accesses: drawList(random, drawOperation),
      segments: drawList(random, () => ({ cache: drawName(random), segment: drawNumber(random) })),
    }),
    write: encodeStep,
    read: (bytes) => decodeStep(bytes, 10_000),
    writable: ({ accesses }) => accesses.every((access) => isSendable(access) && access.cache !== ''),
  }),
  codec('compute calls', {
    draw: (random) => ({ name: drawName(random), params: drawParams(random, drawBytes) }),
    write: ({ name, params }) => encodeCall(name, params),
    read: decodeCall,
  }),
  codec('pages', {
    draw: (random) =>
      drawList(random, () => ({
        ...{ key: drawBytes(random), value: drawBytes(random) },
        ...{ version: drawNumber(random), metadata: drawMetadata(random) },
      })),
    write: using(new PageWriter(), (writer, page) => {
      for (const { key, value, version, metadata } of page) writer.add(key, value, version, metadata);
    }),
    read: readPage,
    writable: (page) => page.every(saysSomething),
  }),
  codec('log writes', {
    draw: drawWrite,
    write: using(new WireWriter(), encodeWrite),
    read: (bytes) => decodeWrite(new WireReader(bytes)),
    mutate: mutateBytes,
    writable: saysSomething,
  }),
  codec('replication messages', {
    draw: (random) =>
      drawList(random, () => ({
        type: random.int(1, 5),
        ...drawNumbers(random, ...HEADER, 'ticket'),
        write: drawWrite(random),
      })),
    write: using(new WireWriter(), (wire, messages) => {
      for (const message of messages) {
        for (const name of ['type', ...HEADER]) wire.varint(message[name]);
        if (message.type === 1) encodeWrite(wire, message.write);
        if (message.type >= 3) wire.varint(message.ticket);
      }
    }),
    read: (bytes) => collected((take) => readMessages(bytes, take)),
    mutate: mutateBytes,
    writable: (messages) => messages.every(({ write }) => saysSomething(write)),
  }),
  codec('resume tokens', {
    draw: (random) => ({
      source: drawName(random),
      positions: drawList(random, () => ({
        ...drawNumbers(random, 'history', 'index'),
        scanned: random.int(0, 2 ** 31),
      })),
    }),
    write: (token) => encodeToken(new WireWriter(), token),
    read: decodeToken,
    mutate: mutateBytes,
  }),
  codec('task orders', {
    draw: (random) => ({
      topologyVersion: drawNumber(random),
      call: { name: drawName(random), params: drawParams(random, drawBytes) },
    }),
    write: encodeOrder,
    read: decodeOrder,
    mutate: mutateBytes,
  }),
  peerFrames,
];
