import { expect, test } from 'vitest';
import { apply } from '../../../../cluster/topology/apply.ts';
import { NO_TOPOLOGY } from '../../../../cluster/topology/topology.ts';
import { nextVoterChange } from '../../../../cluster/topology/voters.ts';

/** Members with one-letter names, and a cache of one segment whose owners are `owners`, primary first. */
function cluster(names: string, owners = 'ab') {
  let topology = NO_TOPOLOGY;
  let index = 0;
  const run = (command) => {
    topology = apply(topology, command, ++index);
    return index;
  };
  const segment = () => topology.caches[0].segments[0];
  const it = {
    run,
    segment,
    topology: () => topology,
    owners: () => [segment().primary, ...segment().backups].join(''),
    start: (id, boot = 1) => run({ type: 'join', member: { id, boot, zone: '', machine: id } }),
    set: (id, up, leaving = false) => run({ type: 'status', member: { id, boot: 1 }, up, leaving }),
    move: (step, member, more = {}) =>
      run({
        type: 'moves',
        cache: topology.caches[0].id,
        moves: [{ step, member, segment: 0, epoch: segment().epoch, ...more }],
      }),
  };
  for (const id of names) it.start(id);
  const definition = { name: 'c', mode: 'distributed', owners: 2, segments: 1 };
  run({ type: 'request', id: 'create', request: { type: 'createCache', definition, owners: [[...owners]] } });
  return it;
}

test('a primary that is down is replaced, and stays in sync until its successor expels it', () => {
  const { set, move, owners, segment } = cluster('abc');
  set('a', false);
  expect([owners(), segment().epoch]).toEqual(['ba', 2]);
  move('expel', 'a');
  expect([owners(), segment().epoch]).toEqual(['b', 2]);
});

test('a deposed primary can no longer change the in-sync set', () => {
  const { set, move, owners } = cluster('abc', 'abc');
  set('a', false);
  move('expel', 'c', { epoch: 1 });
  expect(owners()).toBe('bca');
});

test('a joiner is never promoted, even when it is all that is up', () => {
  const { set, move, owners } = cluster('abc');
  move('invite', 'c');
  move('promote', 'c');
  for (const id of 'ab') set(id, false);
  expect(owners()).toBe('ba');
});

test('an admission for an abandoned transfer does not count for the next', () => {
  const { move, owners } = cluster('abc');
  const first = move('invite', 'c');
  move('dismiss', 'c', { ticket: first });
  const second = move('invite', 'c');
  move('admit', 'c', { ticket: first });
  expect(owners()).toBe('ab');
  move('admit', 'c', { ticket: second });
  expect(owners()).toBe('abc');
});

test('a copy is retired only while enough others are on members that are staying', () => {
  const { set, move, owners } = cluster('abcd', 'abc');
  set('b', true, true);
  move('retire', 'c');
  expect(owners()).toBe('abc');
  move('retire', 'b');
  expect(owners()).toBe('ac');
});

test('a member that restarts owns nothing, and the last to do so leaves the segment born again', () => {
  const { start, owners, segment } = cluster('abc');
  const { born } = segment();
  start('a', 2);
  expect([owners(), segment().born]).toEqual(['b', born]);
  const index = start('b', 2);
  expect([owners(), segment().born]).toEqual(['b', index]);
});

test("an earlier boot's commands and a repeated request change nothing", () => {
  const { run, start, set, topology } = cluster('abc');
  start('c', 2);
  const before = topology();
  start('c', 1);
  set('c', false);
  run({ type: 'request', id: 'create', request: { type: 'dropCache', name: 'c' } });
  expect(topology()).toBe(before);
});

test.each([
  ['two members keep one voter', 'ab', 'a', '', undefined],
  ['three members call for three', 'abc', 'a', '', { member: 'b', role: 'voter' }],
  ['one of three keeps its vote while it is down', 'abc', 'abc', 'c', undefined],
  ['a learner takes the place of a voter that is down', 'abcd', 'abc', 'c', { member: 'd', role: 'voter' }],
  ['and then that voter loses its vote', 'abcd', 'abcd', 'c', { member: 'c', role: 'learner' }],
  ['seven members keep five', 'abcdefg', 'abcde', '', undefined],
])('%s', (_, members, voters, down, change) => {
  const { set, topology } = cluster(members);
  for (const id of down) set(id, false);
  expect(nextVoterChange(topology(), [...voters], 'a')).toEqual(change);
});

test('a cache does not stay stopped on a member that is gone', () => {
  const { run, set, topology } = cluster('abc');
  const stop = (id) =>
    run({ type: 'request', id, request: { type: 'setRunning', cache: topology().caches[0].id, member: 'c' } });
  stop('in time');
  expect(topology().caches[0].stoppedOn).toEqual(['c']);
  set('c', false);
  run({ type: 'forget', member: { id: 'c', boot: 1 } });
  expect(topology().caches[0].stoppedOn).toBeUndefined();
  stop('too late');
  expect(topology().caches[0].stoppedOn).toBeUndefined();
});
