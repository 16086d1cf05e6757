import { expect, onTestFinished, test, vi } from 'vitest';
import { Pool } from '../../../client/pool.ts';
import { ResponseWriter } from '../../../proto/calls/batch-codec.ts';
import { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { systemClock } from '../../../proto/clock.ts';
import type { ConnectionHandler } from '../../../proto/connection.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { TopologySchema } from '../../../proto/generated/tessera/grid/v1/topology_pb.ts';
import { encode } from '../../../proto/grpc/methods.ts';

const KEY = Uint8Array.of(1);

test('a client whose login is revoked fails fast, leaves a sent write in doubt, and tries again only now and then', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const dialled: ConnectionHandler[] = [];
  let revoked = false;
  const revoke = (handler: ConnectionHandler) => handler.closed('broken', new UnauthenticatedError('No such user.'));
  const greet = (handler: ConnectionHandler) => {
    const response = new ResponseWriter();
    const members = [{ id: 'a', address: 'a:1' }];
    response.addTopology(encode(TopologySchema, { version: 1n, members, senderId: 'a' }));
    handler.received(response.take());
  };
  const pool = new Pool({
    seeds: [{ host: 'a', port: 1 }],
    dial(_address, handler) {
      dialled.push(handler);
      setTimeout(revoked ? revoke : greet, 1, handler);
      return { send: () => true, close() {} };
    },
    clock: { ...systemClock, now: () => Date.now(), atTurnEnd: queueMicrotask },
    entropy: new Uint8Array(8),
    timeoutMs: 60_000,
    warn() {},
  });
  onTestFinished(() => pool.close());
  const cache = new ByteCache('books', pool.dispatcher, async () => 1);
  const codes: string[] = [];
  const note = (call: Promise<unknown>) => call.catch(({ code }) => codes.push(code));
  await vi.advanceTimersByTimeAsync(10);

  void note(cache.put(KEY, KEY));
  void note(cache.get(KEY));
  revoked = true;
  revoke(dialled[0]);
  await vi.advanceTimersByTimeAsync(300);
  await note(cache.put(KEY, KEY));
  expect(codes).toEqual(['OUTCOME_UNKNOWN', 'UNAUTHENTICATED', 'UNAUTHENTICATED']);

  await vi.advanceTimersByTimeAsync(60_000);
  expect(dialled.length).toBeLessThan(12);
  revoked = false;
  await vi.advanceTimersByTimeAsync(11_000);
  expect([pool.denial, pool.home?.member]).toEqual([undefined, 'a']);
});
