import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { Group } from './group.ts';

const d = 'd' as MemberId;

test('a learner gets the state, and is promoted only once it has caught up', async () => {
  const group = await Group.of('abc');
  const { raft } = group.get('a');
  await group.commit('x');
  expect(raft.changeMember(d, 'voter')).toBe(false);
  await group.change('d', 'learner');
  await group.world.run(1000);
  expect(raft.contact(d)).toEqual({ silentMs: 1000, heard: false, caughtUp: false });
  expect(raft.changeMember(d, 'voter')).toBe(false);
  const { journal } = group.start('d');
  await group.change('d', 'voter');
  expect([journal.commands, raft.committedConfiguration.voters]).toEqual([['x'], [...'abcd']]);
});

test('learners neither make a quorum nor campaign', async () => {
  const group = await Group.of('ab');
  group.start('c');
  await group.change('c', 'learner');
  group.get('b').process.kill();
  group.get('a').raft.propose('x');
  await group.world.run(10_000);
  expect([group.history, group.leader]).toEqual([[], undefined]);
});

test('only the leader changes members, one at a time, and never itself', async () => {
  const group = await Group.of('abc');
  const [a, b, c] = group.alive;
  expect(b.raft.changeMember(c.id, 'removed')).toBe(false);
  expect(a.raft.changeMember(a.id, 'learner')).toBe(false);
  expect(a.raft.changeMember(c.id, 'removed')).toBe(true);
  expect(a.raft.changeMember(b.id, 'removed')).toBe(false);
  await group.world.run(20);
  expect(c.raft.committedConfiguration.voters).toEqual(['a', 'b']);
  expect(a.raft.contact(c.id)).toBeUndefined();
});

test('a change that would leave no working majority is refused', async () => {
  const group = await Group.of('abc');
  const [a, b, c] = group.alive;
  c.process.kill();
  await group.world.run(1000);
  expect(a.raft.changeMember(b.id, 'removed')).toBe(false);
  expect(a.raft.changeMember(c.id, 'removed')).toBe(true);
});

test('a removed member that returns with its old configuration disrupts nothing, and can be added again', async () => {
  const group = await Group.of('abc', { snapshotEvery: 3 });
  group.get('c').process.kill();
  await group.change('c', 'removed');
  await group.commit('x', 'y', 'z');
  const { term } = group.get('a').raft;
  const { raft, journal } = group.start('c');
  await group.world.run(10_000);
  expect(raft.configuration.voters).toContain('c');
  await group.change('c', 'learner');
  await group.converged();
  expect([journal.commands, raft.leader, raft.term]).toEqual([['x', 'y', 'z'], 'a', term]);
});

test('a voter that alone has heard of its demotion is elected to finish the change, and steps down', async () => {
  const group = await Group.of('abcd');
  group.partition('a', 'bc');
  group.get('a').raft.changeMember(d, 'learner');
  await group.world.run(20);
  group.get('a').process.kill();
  const { raft } = await group.elected('bc');
  expect(raft.committedConfiguration).toEqual({ voters: ['a', 'b', 'c'], learners: ['d'] });
});

test('five voters shrink to one that can still commit', async () => {
  const group = await Group.of('abcde');
  for (const name of 'bcde') {
    await group.change(name, 'removed');
    group.get(name).process.kill();
  }
  await group.commit('x');
  expect(group.get('a').raft.configuration.voters).toEqual(['a']);
});
