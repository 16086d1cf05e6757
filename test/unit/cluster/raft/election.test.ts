import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { Group } from './group.ts';

test('a founder leads at once, and empty voters get its genesis state', async () => {
  const group = new Group();
  const [a, b, c] = [...'abc'].map((name) => group.start(name));
  a.journal.apply('genesis', 1);
  a.raft.bootstrap([a.id, b.id, c.id]);
  await group.world.run(50);
  expect(a.raft.isLeader).toBe(true);
  expect(c.journal.commands).toEqual(['genesis']);
  expect(c.raft.configuration).toEqual({ voters: ['a', 'b', 'c'], learners: [] });
});

test('a member with an empty disk never campaigns', async () => {
  const group = new Group();
  const { raft } = group.start('a');
  await group.world.run(10_000);
  expect([raft.term, raft.leader, raft.configuration.voters]).toEqual([0, undefined, []]);
});

test('a restarted sole voter leads at once, and a second bootstrap changes nothing', async () => {
  const group = await Group.of('a');
  await group.commit('x');
  const { raft, journal, id } = group.start('a');
  raft.bootstrap([id, 'b' as MemberId]);
  await group.elected('a', 50);
  expect([journal.commands, raft.configuration.voters]).toEqual([['x'], ['a']]);
});

test('a member that was cut off returns without raising the term', async () => {
  const group = await Group.of('abc');
  const { term } = group.get('a').raft;
  group.partition('c', 'ab');
  await group.world.run(10_000);
  group.heal();
  await group.world.run(1000);
  expect(group.alive.map(({ raft }) => [raft.leader, raft.term])).toEqual(Array(3).fill(['a', term]));
});

test('one cut link does not unseat the leader', async () => {
  const group = await Group.of('abc');
  const { term } = group.get('a').raft;
  group.partition('a', 'c');
  await group.world.run(15_000);
  await group.commit('x');
  expect([group.leader?.id, group.leader?.raft.term]).toEqual(['a', term]);
});

test('a leader that keeps a single peer steps down, so that the peer can help elect another', async () => {
  const group = await Group.of('abcde');
  group.get('e').process.kill();
  group.partition('a', 'cd');
  const { raft } = await group.elected('bcd');
  const { term } = raft;
  await group.world.run(10_000);
  await group.commit('x');
  expect([group.get('a').raft.isLeader, raft.term]).toEqual([false, term]);
});

test('a leader that can send but not hear is replaced', async () => {
  const group = await Group.of('abc');
  for (const name of 'bc') group.world.internet.cutOneWay(name, 'a');
  await group.elected('bc');
  await group.commit('x');
});

test('members that stall for a second, again and again, cause no election', async () => {
  const group = await Group.of('abc');
  const { term } = group.get('a').raft;
  for (const name of 'abcabcaaaa') {
    group.get(name).process.pause();
    await group.world.run(1000);
    group.get(name).process.resume();
    await group.world.run(330);
  }
  expect([group.leader?.id, group.leader?.raft.term]).toEqual(['a', term]);
});

test('a leader that wakes from a long stall does not hold the silence against its peers', async () => {
  const group = await Group.of('a');
  const b = group.start('b');
  await group.change('b', 'learner');
  const { process, raft } = group.get('a');
  process.pause();
  await group.world.run(60_000);
  process.resume();
  await group.world.run(0);
  expect(raft.contact(b.id)?.silentMs).toBeLessThanOrEqual(300);
});

test.each(['abc', 'abcde'])('told that the leader is gone, %s have a new one within a moment', async (voters) => {
  for (let seed = 1; seed <= 30; seed++) {
    const group = await Group.of(voters, { seed });
    const { id, process } = group.get('a');
    process.kill();
    await group.world.run(5);
    for (const { raft } of group.alive) raft.memberLost(id);
    await group.elected(voters.slice(1), 300);
  }
});

test('quick retries do not spoil an election that waits for slow disks', async () => {
  for (let seed = 1; seed <= 20; seed++) {
    const group = await Group.of('abcde', { seed });
    const { id, process } = group.get('a');
    process.kill();
    await group.world.run(5);
    for (const { process, raft } of group.alive) {
      process.disk.flushMs = [25, 100];
      raft.memberLost(id);
    }
    await group.elected('bcde', 1300);
  }
});

test('a wrong hint that the leader is gone changes nothing', async () => {
  const group = await Group.of('abc');
  const { id, raft } = group.get('a');
  const { term } = raft;
  group.get('b').raft.memberLost(id);
  await group.world.run(3000);
  expect([group.get('b').raft.leader, raft.term]).toEqual(['a', term]);
});

test('leadership passes to a successor once it has caught up', async () => {
  const group = await Group.of('abc');
  group.partition('c', 'ab');
  await group.commit('x');
  group.heal();
  group.get('a').raft.transferLeadership(group.get('c').id);
  const { journal } = await group.elected('c', 300);
  expect(journal.commands).toEqual(['x']);
});

test('a transfer to a dead member is given up', async () => {
  const group = await Group.of('abc');
  group.get('c').process.kill();
  group.get('a').raft.transferLeadership(group.get('c').id);
  await group.world.run(1500);
  await group.commit('x');
  expect(group.leader?.id).toBe('a');
});
