import { expect, test, vi } from 'vitest';
import { Rpc, Unanswered } from '../../../../cluster/transport/rpc.ts';
import { CacheNotFoundError, InternalError, LimitExceededError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { Stage, text } from './stage.ts';

/** A member whose requests wait until the test answers them. */
function start(stage: Stage, name: string, boot = 1) {
  const member = stage.start(name, { boot });
  const requests: {
    from: string;
    body: string;
    signal: AbortSignal;
    answer(reply: string | Uint8Array): void;
    fail(error: Error): void;
  }[] = [];
  const rpc = new Rpc('admin', member.peers, member.process.runtime, (from, request, signal) => {
    return new Promise((resolve, fail) => {
      const answer = (reply: string | Uint8Array) => resolve(typeof reply === 'string' ? Buffer.from(reply) : reply);
      requests.push({ from: from.id, body: text(request), signal, answer, fail });
    });
  });
  /** Resolves to the reply or to the error. */
  const ask = (to: string, body = '', timeoutMs = 60_000, signal?: AbortSignal) =>
    rpc.call(to as typeof member.id, Buffer.from(body), timeoutMs, signal).then(text, (error) => error);
  return { ...member, rpc, requests, ask };
}

async function callUnderWay(timeoutMs?: number, signal?: AbortSignal) {
  const stage = new Stage();
  const [a, b] = [start(stage, 'a'), start(stage, 'b')];
  const call = a.ask('b', 'question', timeoutMs, signal);
  await stage.world.run(20);
  return { stage, a, b, request: b.requests[0], outcome: (withinMs = 20) => stage.world.settle(call, withinMs) };
}

test('replies find their calls in whatever order they come', async () => {
  const { stage, a, b, request, outcome } = await callUnderWay();
  const second = a.ask('b', 'another');
  await stage.world.run(20);
  expect(b.requests).toMatchObject([{ from: 'a', body: 'question' }, { body: 'another' }]);
  b.requests[1].answer('second');
  expect(await stage.world.settle(second)).toBe('second');
  request.answer('first');
  expect(await outcome()).toBe('first');
});

test('a member can call itself', async () => {
  const stage = new Stage();
  const a = start(stage, 'a');
  const call = a.ask('a');
  await stage.world.run(1);
  a.requests[0].answer('me');
  expect(await stage.world.settle(call)).toBe('me');
});

test.each([
  [new CacheNotFoundError('No cache books.'), CacheNotFoundError, 'No cache books.'],
  [new TypeError('oops'), InternalError, 'oops'],
  [new Unanswered('a third member is silent'), Unanswered, 'gave up'],
])("the server's %s reaches the caller", async (thrown, errorClass, message) => {
  const { request, outcome } = await callUnderWay();
  request.fail(thrown);
  expect(await outcome()).toBeInstanceOf(errorClass);
  expect((await outcome()).message).toContain(message);
});

test('a request or reply too large to send fails with a limit error', async () => {
  const { a, b, request, outcome } = await callUnderWay();
  const huge = new Uint8Array(limits.peerMessageBytes);
  await expect(a.rpc.call(b.id, huge, 1000)).rejects.toBeInstanceOf(LimitExceededError);
  request.answer(huge);
  expect(await outcome()).toBeInstanceOf(LimitExceededError);
});

test('a call that cannot be sent, or is cancelled beforehand, is unanswered at once', async () => {
  const { a } = await callUnderWay();
  expect(await a.ask('nobody')).toBeInstanceOf(Unanswered);
  expect(await a.ask('b', '', 1000, AbortSignal.abort())).toBeInstanceOf(Unanswered);
});

test('a timeout ends the call on both sides, even when they are cut off from each other', async () => {
  const { stage, request, outcome } = await callUnderWay(300);
  stage.world.internet.partition(['a'], ['b']);
  expect(await outcome(300)).toBeInstanceOf(Unanswered);
  await stage.world.until(() => request.signal.aborted, 20);
});

test('cancelling a call aborts its service', async () => {
  const controller = new AbortController();
  const { stage, request, outcome } = await callUnderWay(60_000, controller.signal);
  controller.abort();
  expect(await outcome()).toBeInstanceOf(Unanswered);
  await stage.world.until(() => request.signal.aborted, 20);
});

test("the server's death ends the call without waiting for the timeout", async () => {
  const { b, outcome } = await callUnderWay();
  b.process.kill();
  expect(await outcome()).toBeInstanceOf(Unanswered);
});

test("the caller's death aborts the service", async () => {
  const { stage, a, request } = await callUnderWay();
  a.process.kill();
  await stage.world.until(() => request.signal.aborted, 20);
});

test('a break that only the server sees still ends the call', async () => {
  const { a, b, request, outcome } = await callUnderWay();
  b.peers.broken.emit(a.id);
  expect([await outcome(), request.signal.aborted]).toEqual([expect.any(Unanswered), true]);
});

test('a reply meant for an earlier boot does not answer a call of this one', async () => {
  const { stage, a, b, request } = await callUnderWay();
  b.peers.broken.emit = () => {};
  a.process.kill();
  const call = start(stage, 'a', 2).ask('b');
  await stage.world.run(50);
  request.answer('stale');
  await stage.world.run(50);
  b.requests[1].answer('current');
  expect(await stage.world.settle(call)).toBe('current');
});

test.each(['a', 'b'] as const)('stopping %s ends the call under way, and any later one', async (who) => {
  const { stage, request, outcome, ...members } = await callUnderWay();
  members[who].rpc.stop();
  expect(await outcome()).toBeInstanceOf(Unanswered);
  await stage.world.until(() => request.signal.aborted, 20);
  expect(await stage.world.settle(members.a.ask('b'), 20)).toBeInstanceOf(Unanswered);
});

test('a caller soon learns of a reply that was dropped although no connection broke', async () => {
  const { stage, b, request, outcome } = await callUnderWay();
  const send = vi.spyOn(b.peers, 'send').mockReturnValue(false);
  request.answer('lost');
  await stage.world.run(10);
  send.mockRestore();
  expect(await outcome(1100)).toBeInstanceOf(Unanswered);
});

test.each([
  ['that is cut short', '\x00\x09id'],
  ['that reports a failure in broken JSON', '\x03\x02id\x00["INTERNAL'],
  ['that reports a failure without a code', '\x03\x02id\x00null'],
])('a message %s is dropped with a warning, and harms no call', async (_, message) => {
  const { stage, b, request, outcome } = await callUnderWay();
  b.send('a', message, 'admin');
  request.answer('answer');
  expect(await outcome()).toBe('answer');
  expect(stage.logOf('a')).toEqual([expect.stringContaining('Dropped a malformed message from member b.')]);
});
