import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { Dispatcher, type Route } from '../../../../proto/calls/dispatcher.ts';
import { failed, inDoubt, Kind, Operation, ok, type Result, refused } from '../../../../proto/calls/operation.ts';
import { CacheFullError, CacheNotFoundError } from '../../../../proto/errors.ts';
import { World } from '../../../simulation/world/world.ts';

class FakeRoute implements Route {
  full = false;
  readonly sent: { id: number; sequence: number; clientId: number; completedBelow: number }[] = [];

  send(id: number, { sequence, clientId, completedBelow }: Operation) {
    this.sent.push({ id, sequence, clientId, completedBelow });
  }
}

function stage() {
  const world = new World(1);
  const route = new FakeRoute();
  const routing = {
    topologyVersion: 1,
    route: route as Route | string,
    routeOf: () => routing.route,
    definitionOf: () => undefined,
  };
  const dispatcher = new Dispatcher(world.random.bytes(8), routing, world.spawn('client').runtime.clock, 1000);
  /** Resolves to the result's number, or to the error. */
  const call = (kind: Kind, options = {}) =>
    dispatcher
      .call(new Operation(kind, 'c', Uint8Array.of(1), Uint8Array.of(2)), ({ number }) => number, options)
      .catch((error) => error);
  /** Answers the newest attempt, and allows time for a retry. */
  const answer = (result: Result, from = route) => {
    dispatcher.answered(from, from.sent.at(-1)!.id, result);
    return world.run(100);
  };
  const reroute = (to: Route | string) => {
    routing.route = to;
    dispatcher.reroute();
  };
  return { world, route, dispatcher, call, answer, reroute };
}

test('a write is repeated under one name until it is applied', async () => {
  const { route, call, answer } = stage();
  const put = call(Kind.put);
  for (const result of [refused('Moved.'), inDoubt('Lost.'), ok(7)]) await answer(result);
  expect(await put).toBe(7);
  expect(route.sent).toEqual(Array(3).fill(route.sent[0]));
});

test('a write whose every attempt was refused is not applied, and is never sent again', async () => {
  const { world, route, call, answer, reroute } = stage();
  const put = call(Kind.put);
  reroute('All are down.');
  await answer(refused('Moved.'));
  expect(await world.settle(put)).toMatchObject({
    code: 'NOT_APPLIED',
    message: expect.stringContaining('All are down.'),
  });
  reroute(route);
  await world.run(1000);
  expect(route.sent).toHaveLength(1);
});

test('a write that got no answer has an unknown outcome, where a read has merely failed', async () => {
  const { world, call } = stage();
  const outcomes = await world.settle(Promise.all([call(Kind.put), call(Kind.clear), call(Kind.get)]));
  expect(outcomes.map(({ code }) => code)).toEqual(['OUTCOME_UNKNOWN', 'OUTCOME_UNKNOWN', 'NOT_APPLIED']);
});

test('a later refusal does not settle an attempt that is in doubt', async () => {
  const { world, call, answer, reroute } = stage();
  const put = call(Kind.put);
  await answer(inDoubt('Lost.'));
  reroute('All are down.');
  await answer(refused('Moved.'));
  expect(await world.settle(put)).toMatchObject({ code: 'OUTCOME_UNKNOWN' });
});

test('a failure is final only once no other attempt can still apply', async () => {
  const { world, route, call, answer, reroute } = stage();
  const full = failed(new CacheFullError('Full.'));
  const put = call(Kind.put);
  const other = new FakeRoute();
  reroute(other);
  await answer(full, route);
  await answer(full, other);
  expect(await put).toBeInstanceOf(CacheFullError);

  const doubtful = call(Kind.put);
  for (const result of [inDoubt('Lost.'), full]) await answer(result, other);
  expect(await world.settle(doubtful)).toMatchObject({
    code: 'OUTCOME_UNKNOWN',
    message: expect.stringContaining('Full.'),
  });
});

test('a failure is final, and keeps its class', async () => {
  const { route, call, answer } = stage();
  const put = call(Kind.put);
  await answer(failed(new CacheNotFoundError('None.')));
  expect(await put).toBeInstanceOf(CacheNotFoundError);
  expect(route.sent).toHaveLength(1);
});

test('after a change of route the write goes both ways, and the first answer counts', async () => {
  const { route, call, answer, reroute } = stage();
  const put = call(Kind.put);
  const next = new FakeRoute();
  reroute(next);
  expect(next.sent).toEqual(route.sent);
  await answer(ok(1));
  await answer(ok(2), next);
  expect(await put).toBe(1);
});

test('calls wait in order for a full route, and one that gives up there is not applied', async () => {
  const { world, route, dispatcher, call } = stage();
  route.full = true;
  const [, hasty] = [call(Kind.put), call(Kind.put, { timeoutMs: 10 }), call(Kind.put)];
  expect(await world.settle(hasty, 100)).toMatchObject({ code: 'NOT_APPLIED' });
  route.full = false;
  dispatcher.drained(route);
  expect(route.sent.map(({ sequence }) => sequence)).toEqual([1, 3]);
});

test('each call ends at its own deadline', async () => {
  const { world, call } = stage();
  const ends = [500, 50, 5000, 200].map((timeoutMs) => call(Kind.get, { timeoutMs }).then(() => world.now - timeoutMs));
  for (const lateMs of await world.settle(Promise.all(ends))) expect(Math.abs(lateMs - 5)).toBeLessThanOrEqual(5.001);
});

test('nodes may forget results only below the oldest write that is still open', async () => {
  const { route, dispatcher, call } = stage();
  const complete = (count: number) => {
    for (let done = 0; done < count; done++) {
      void call(Kind.put);
      dispatcher.answered(route, route.sent.at(-1)!.id, ok(1));
    }
  };
  void call(Kind.put);
  complete(600);
  expect(route.sent.at(-1)!.completedBelow).toBe(1);
  dispatcher.answered(route, route.sent[0].id, ok(1));
  complete(1);
  expect(route.sent.at(-1)).toMatchObject({ sequence: 602, completedBelow: 602 });
});

test('an abort gives its reason unless a write is under way, and leaves no listener behind', async () => {
  const { route, call } = stage();
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [call(Kind.get, { signal }), call(Kind.put, { signal })];
  route.full = true;
  calls.push(call(Kind.put, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort('stop');
  expect(await Promise.all(calls)).toMatchObject(['stop', { code: 'OUTCOME_UNKNOWN', cause: 'stop' }, 'stop']);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('close refuses new calls and waits for the open ones', async () => {
  const { dispatcher, call, answer } = stage();
  const put = call(Kind.put);
  let closed = false;
  void dispatcher.close().then(() => (closed = true));
  expect(await call(Kind.get)).toMatchObject({ code: 'CLOSED' });
  await answer(refused('Moved.'));
  expect(closed).toBe(false);
  await answer(ok(3));
  expect([await put, closed]).toEqual([3, true]);
});
