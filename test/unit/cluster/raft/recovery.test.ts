import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { RaftStorage } from '../../../../cluster/raft/storage.ts';
import { MemoryDisk } from '../../../../cluster/runtime/memory-disk.ts';
import { encodeJson } from '../../../../cluster/transport/json.ts';
import { Group } from './group.ts';

/** Stops a member and mounts its disk. */
function offlineDisk(group: Group, name: string) {
  const { process } = group.get(name);
  process.kill();
  return group.world.spawn('tool', process.disk).runtime.disk;
}

function seize(group: Group, name: string, learners = '') {
  const { raft, journal } = group.get(name);
  group.checked = false;
  raft.seizeControl([...learners] as MemberId[], 0, () => journal.snapshot());
}

test('a member tells the commands that it holds and has not applied', async () => {
  const group = await Group.of('abc');
  await group.commit('x');
  group.partition('a', 'bc');
  group.get('a').raft.propose('uncommitted');
  await group.world.run(100);
  expect(group.get('a').raft.unapplied.map(({ command }) => command)).toEqual(['uncommitted']);
});

test('a member that seizes control leads alone with what it had, also after a restart', async () => {
  const group = await Group.of('abc');
  await group.commit('x', 'y');
  for (const name of 'bc') group.get(name).process.kill();
  seize(group, 'a');
  await group.world.run(100);
  group.get('a').process.kill();
  const { journal, raft } = group.start('a');
  await group.elected('a', 50);
  expect([journal.commands, raft.configuration]).toEqual([['x', 'y'], { voters: ['a'], learners: [] }]);
});

test('an old majority that returns is overwritten, and never leads again', async () => {
  const group = await Group.of('abc');
  await group.commit('shared');
  await group.converged();
  group.partition('a', 'bc');
  await group.elected('bc');
  await group.commit('lost 1', 'lost 2', 'lost 3');

  seize(group, 'a', 'b');
  await group.world.run(100);
  group.get('a').raft.propose('new');
  group.heal();
  await group.world.run(10_000);
  expect(group.alive.filter(({ raft }) => raft.isLeader)).toEqual([group.get('a')]);
  expect(group.get('b').journal.commands).toEqual(['shared', 'new']);
});

test('state in a later format is refused, naming both formats', async () => {
  const disk = new MemoryDisk();
  await disk.write([['raft/state', encodeJson({ format: 2 })]]);
  expect(() => new RaftStorage(disk).load()).toThrow(/has format 2, and this release reads format 1/);
});

test('a log with a gap is refused', async () => {
  const group = await Group.of('a');
  await group.commit('x');
  const disk = offlineDisk(group, 'a');
  const [[first]] = disk.range('raft/log/');
  await group.world.settle(disk.write([[first, undefined]]));
  expect(() => group.start('a')).toThrow(/damaged/);
});
