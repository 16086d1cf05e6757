import { expect, test } from 'vitest';
import { Capacity } from '../../../../node/admission/capacity.ts';
import { limits } from '../../../../proto/limits.ts';

const MiB = 1024 * 1024;

function stage(turnMs = 0) {
  let now = 0;
  const due = [];
  const tickers = [];
  const clock = {
    now: () => (now += turnMs),
    every: (_, callback) => tickers.push(callback),
    nextTurn: (callback) => due.push(callback),
  };
  const capacity = new Capacity({ maxConnections: 100, maxInFlight: 128 * MiB }, clock as never);
  const [refusals, hungUp] = [[], []];
  const connect = (name = '') => {
    const share = capacity.connect({ delivered: () => 0, hangUp: () => hungUp.push(name) });
    return () =>
      share.open({ arrived: undefined, unwritten: 0, drop: ({ message }) => refusals.push(message) }, 0, false);
  };
  return {
    connect,
    refusals,
    hungUp,
    tick: tickers[0],
    turn: () => due.splice(0).map((callback) => callback()).length > 0,
  };
}

function takeAll(ticket): number {
  let taken = 0;
  for (; ticket.admits(MiB); taken++) ticket.count(MiB);
  return taken;
}

test('each greedy connection leaves as much as it takes, and small requests always find room', () => {
  const { connect } = stage();
  const tickets = Array.from({ length: 5 }, () => connect()());
  expect(tickets.map(takeAll)).toEqual([64, 32, 15, 0, 0]);
  expect(tickets[4].admits(1000)).toBe(true);
  tickets[0].close();
  tickets[0].count(100 * MiB);
  expect(takeAll(tickets[4])).toBe(41);
});

test('a stream has few operations unanswered while the others have many', () => {
  const { connect } = stage();
  const [one, other] = [connect()(), connect()()];
  one.countOperations(limits.nodeOperations - 1);
  expect(other.mayPipeline(1000)).toBe(true);
  one.countOperations(limits.nodeOperations);
  expect([one.mayPipeline(limits.nodeOperations), other.mayPipeline(1000), other.mayPipeline(10)]).toEqual([
    true,
    false,
    true,
  ]);
  one.close();
  expect(other.mayPipeline(1000)).toBe(true);
});

test.each([
  ['room', (open) => takeAll(open())],
  ['calls', (open) => Array.from({ length: limits.nodeCalls / 8 }, open)],
])('strangers that stay cannot keep the %s that users need', (what, hog) => {
  const { connect, hungUp, tick } = stage();
  const [probe, user] = [connect('probe')(), connect('user')];
  user().share.trust();
  hog(user);
  for (const name of ['a', 'b', 'c']) hog(connect(name));
  tick();
  expect(hungUp).toEqual([]);
  for (let ticks = 0; ticks < 3; ticks++) tick();
  expect(hungUp).toEqual(what === 'room' ? ['a'] : ['a', 'b']);
  expect(probe.share.tickets.size).toBe(1);
});

test('far past the limit, the connection that holds most is hung up on', () => {
  const { connect, hungUp } = stage();
  const [large, small] = [connect('large')(), connect('small')()];
  large.count(150 * MiB);
  small.count(41 * MiB);
  expect(hungUp).toEqual([]);
  small.count(MiB);
  expect([hungUp, small.admits(MiB)]).toEqual([['large'], true]);
});

test("a turn takes a bounded number of calls, and a modest connection's goes before a backlog", () => {
  const { connect, turn } = stage();
  const [greedy, modest] = [connect(), connect()];
  const served = [];
  for (let call = 0; call < 1000; call++) greedy().begin(() => served.push('greedy'));
  turn();
  expect(served.length).toBeLessThanOrEqual(256);
  served.length = 0;
  modest().begin(() => served.push('modest'));
  turn();
  expect(served.slice(0, 2)).toEqual(['modest', 'greedy']);
});

test('a node whose turns are long takes fewer calls in each', () => {
  const { connect, turn } = stage(100);
  const open = connect();
  let served = 0;
  for (let call = 0; call < 1000; call++) open().begin(() => served++);
  const byTurn = Array.from({ length: 7 }, () => -served + (turn() && served));
  expect(byTurn).toEqual([63, 32, 16, 8, 4, 4, 4]);
});

test('a call that has waited too long in a long line is refused', () => {
  const { connect, refusals, tick, turn } = stage();
  const open = connect();
  let served = 0;
  for (let call = 0; call < 1000; call++) open().begin(() => served++);
  for (let ms = 0; ms < limits.turnWaitMs; ms += 1000) tick();
  turn();
  expect(refusals).toEqual([]);
  tick();
  while (turn());
  expect(new Set(refusals)).toEqual(
    new Set(['The node is overloaded: the call has waited too long. Try again later.']),
  );
  expect(served + refusals.length).toBe(1000);
});
