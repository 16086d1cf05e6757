import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { forceSoleVoter, readStoredState } from '../../../../cluster/raft/raft.ts';
import { MemoryDisk } from '../../../../cluster/runtime/memory-disk.ts';
import { encodeJson } from '../../../../cluster/transport/json.ts';
import { StartupError } from '../../../../proto/errors.ts';
import { Group, Journal } from './group.ts';

/** Stops a member and mounts its disk, as a command-line tool would. */
function offlineDisk(group: Group, name: string) {
  const { process } = group.get(name);
  process.kill();
  return group.world.spawn('tool', process.disk).runtime.disk;
}

async function recover(group: Group, name: string) {
  await group.world.settle(forceSoleVoter(offlineDisk(group, name), name as MemberId));
  return group.start(name);
}

test('the stored state is read with its uncommitted entries, and left as it was', async () => {
  const group = await Group.of('abc');
  await group.commit('x');
  group.partition('a', 'bc');
  group.get('a').raft.propose('uncommitted');
  await group.world.run(100);
  const [disk, journal] = [offlineDisk(group, 'a'), new Journal()];
  const before = [...disk.range('')];
  expect(readStoredState(disk, journal)?.voters).toEqual([...'abc']);
  expect(journal.commands).toEqual(['x', 'uncommitted']);
  expect([...disk.range('')]).toEqual(before);
});

test('a forced sole voter leads with its commands at their old indexes, even when forced twice', async () => {
  const group = await Group.of('abc');
  await group.commit('x', 'y');
  const { lines } = group.get('a').journal;
  for (const { process } of group.alive) process.kill();
  await recover(group, 'a');
  const { journal, raft } = await recover(group, 'a');
  await group.elected('a', 50);
  expect([journal.lines, raft.configuration]).toEqual([lines, { voters: ['a'], learners: [] }]);
});

test('a survivor with a longer log and a later term is overwritten when it is added back', async () => {
  const group = await Group.of('abcde');
  await group.commit('shared');
  await group.converged();
  group.partition('a', 'bcde');
  await group.elected('bcde');
  await group.commit('lost 1', 'lost 2', 'lost 3');
  await group.world.run(200);
  for (const { process } of group.alive) process.kill();
  group.heal();

  group.checked = false;
  await recover(group, 'a');
  const { journal } = group.start('b');
  expect(journal.commands).toContain('lost 3');
  await group.commit('new');
  await group.world.run(5000);
  await group.change('b', 'learner');
  await group.converged();
  expect(journal.commands).toEqual(['shared', 'new']);
});

test('an empty disk has no state to read or recover', async () => {
  expect(readStoredState(new MemoryDisk(), new Journal())).toBeUndefined();
  await expect(forceSoleVoter(new MemoryDisk(), 'a' as MemberId)).rejects.toThrow(StartupError);
});

test('state in a later format is refused, naming both formats', async () => {
  const disk = new MemoryDisk();
  await disk.write([['raft/state', encodeJson({ format: 2 })]]);
  expect(() => readStoredState(disk, new Journal())).toThrow(/has format 2, and this release reads format 1/);
});

test('a log with a gap is refused', async () => {
  const group = await Group.of('a');
  await group.commit('x');
  const disk = offlineDisk(group, 'a');
  const [[first]] = disk.range('raft/log/');
  await group.world.settle(disk.write([[first, undefined]]));
  expect(() => group.start('a')).toThrow(/damaged/);
});
