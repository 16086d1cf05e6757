import { expect, test } from 'vitest';
import { Capacity } from '../../../../../node/admission/capacity.ts';
import { BatchSession } from '../../../../../node/endpoints/grpc/batch-session.ts';
import { RequestWriter } from '../../../../../proto/calls/batch-codec.ts';
import { Kind, Operation } from '../../../../../proto/calls/operation.ts';
import { wrapText } from '../../../../../proto/schema/metadata-cache.ts';
import { Signal } from '../../../../../proto/signal.ts';

const MiB = 1024 * 1024;

test('clients whose large writes were given room are not hung up on while those wait for their backups', () => {
  const due = [];
  const later = (callback) => due.push(callback);
  const clock = { now: () => 0, every() {}, nextTurn: later, atTurnEnd: later } as never;
  const capacity = new Capacity({ maxConnections: 100, maxInFlight: 128 * MiB }, clock);
  const topology = { changed: new Signal(), version: 1, encoded: Buffer.alloc(0) } as never;
  const stream = { send: () => true, setPaused() {}, end() {} };
  const writer = new RequestWriter();
  const put = new Operation(Kind.put, 'books', wrapText('k'), wrapText('v'.repeat(15 * MiB)));
  writer.add(1, Object.assign(put, { clientId: 1, sequence: 1 }));
  const request = writer.take();
  let [hungUp, executed] = [0, 0];

  const tickets = Array.from({ length: 7 }, () => {
    const share = capacity.connect({ delivered: () => 0, hangUp: () => hungUp++ });
    const ticket = share.open({ arrived: undefined, unwritten: 0, drop() {} }, 0, false);
    expect(ticket.admits(request.length)).toBe(true);
    ticket.count(request.length);
    return ticket;
  });
  for (const ticket of tickets) {
    ticket.count(-request.length);
    new BatchSession(stream, ticket, { execute: () => void executed++ }, topology, clock).received(request);
    while (due.length > 0) due.shift()();
  }
  expect({ hungUp, executed }).toEqual({ hungUp: 0, executed: 7 });
});
