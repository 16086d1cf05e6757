import assert from 'node:assert';
import { expect, test } from 'vitest';
import type { MemberId } from '../../../../cluster/member.ts';
import { Group } from './group.ts';

/** `RAFT_SEEDS=1-5000` runs more of them, and `RAFT_SEEDS=17` one. */
const [first, last = first] = (process.env.RAFT_SEEDS ?? '1-15').split('-').map(Number);
const seeds = Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
const names = [...'abcdef'] as MemberId[];

/** The group checks safety throughout. Once the faults end, it must also come together and commit. */
async function run(seed: number) {
  const group = await Group.of('abcde'.slice(0, 1 + (seed % 5)), { seed, snapshotEvery: [3, 20, 1000][seed % 3] });
  const { world } = group;
  const { random, internet } = world;
  for (const name of names) if (!group.members.has(name)) group.start(name);
  for (const { process } of group.alive) process.disk.flushMs = [0.2, random.pick([2, 2, 30, 200])];
  internet.loss = random.pick([0, 0.02, 0.2]);
  internet.latencyMs = [0.1, random.pick([1, 10, 80])];
  group.reordering = random.pick([0, 0.02, 0.1]);

  let proposals = 0;
  let staleReads = 0;
  const anyone = () => group.get(random.pick(names));
  const awake = () => group.alive.filter(({ process }) => !process.paused);
  const leaderOrAnyone = () => (random.chance(0.6) && group.leader) || anyone();
  const propose = () => random.pick(awake())?.raft.propose(`command ${proposals++}`);
  const read = async (member = random.pick(awake())) => {
    const committed = group.history.length;
    if ((await member?.raft.catchUp(3000)) && member.journal.lines.length < committed) staleReads++;
  };
  const reconfigure = () => {
    const role = random.pick(['voter', 'voter', 'learner', 'learner', 'removed'] as const);
    const target = random.pick(names);
    for (const { raft } of awake()) raft.changeMember(target, role);
  };
  const faults = [
    () => leaderOrAnyone().process.kill(),
    () => group.start(leaderOrAnyone().id),
    () => leaderOrAnyone().process.pause(),
    // Everyone loses power just as a command is first applied.
    async () => {
      const applied = group.history.length;
      propose();
      await world.until(() => group.history.length > applied, 500).catch(() => {});
      for (const name of names) group.start(name);
    },
    // A leader sleeps through an election, and is asked to read as it wakes.
    async () => {
      const sleeper = leaderOrAnyone();
      sleeper.process.pause();
      internet.partition([sleeper.id], names);
      await world.run(3000);
      group.leader?.raft.propose(`command ${proposals++}`);
      await world.run(500);
      sleeper.process.resume();
      void read(sleeper);
    },
    () => internet.cutOneWay(anyone().id, anyone().id),
    () => internet.partition([leaderOrAnyone().id], names),
    () => {
      const side = names.filter(() => random.chance(0.5));
      group.partition(side.join(''), names.filter((name) => !side.includes(name)).join(''));
    },
    () => group.leader?.raft.transferLeadership(anyone().id),
    () => {
      const { id } = leaderOrAnyone();
      for (const { raft } of awake()) raft.memberLost(id);
    },
  ];
  const repair = () => {
    group.heal();
    for (const name of names) {
      const { process } = group.get(name);
      if (process.alive) process.resume();
      else group.start(name);
    }
  };

  const faultRate = random.pick([0.05, 0.15, 0.3]);
  for (let step = 0; step < 300; step++) {
    random.pick([propose, propose, read, reconfigure])();
    if (random.chance(0.3)) await world.run(random.between(0, 5));
    if (random.chance(faultRate)) await random.pick(faults)();
    if (random.chance(0.07)) repair();
    await world.run(random.between(0, random.pick([5, 50, 500])));
  }

  repair();
  internet.loss = 0;
  group.reordering = 0;
  await world.run(8000);
  await group.elected();
  for (const name of names) if (name !== group.leader?.id) await group.change(name, 'learner');
  await group.commit('last');
  await group.converged();
  for (const { journal } of group.alive) assert.equal(journal.lines.length, group.history.length);
  assert.equal(new Set(group.history.map(([, command]) => command)).size, group.history.length, 'Applied twice');
  assert.equal(staleReads, 0, 'A stale read');
  return group;
}

test.each(seeds)('faults and changes of membership break no guarantee (seed %i)', async (seed) => {
  await run(seed);
});

test('a seed replays exactly', async () => {
  const [one, other] = [await run(4), await run(4)];
  expect([one.world.digest(), one.history]).toEqual([other.world.digest(), other.history]);
});
