import { expect, onTestFinished, test, vi } from 'vitest';
import { Link } from '../../../client/link.ts';
import { Kind, Operation, Status } from '../../../proto/calls/operation.ts';
import { OutcomeUnknownError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { simulate } from '../grid.ts';
import { bytes, scenario } from './scenario.ts';

test('a retry gets the first result when the reply is lost and the primary dies', async () => {
  const grid = await scenario({ nodes: 3, seed: 1 });
  await grid.put('token', 'held');
  const [first, second] = [grid.client, grid.addClient()];
  await second.get('token');
  const primary = grid.primaryOf('token');
  grid.cut(primary, first);

  const firstRemoval = first.begin((cache) => cache.remove(bytes('token')));
  await grid.world.until(() => primary.copyOf(grid.segmentOf('token'))!.length === 0);
  primary.kill();
  const secondRemoval = second.begin((cache) => cache.remove(bytes('token')));
  expect(await grid.world.settle(Promise.all([firstRemoval, secondRemoval]))).toEqual([true, false]);
});

test.each([-3_600_000, 3_600_000])(
  'a primary that wakes from a pause with its wall clock %d ms off gives no stale read and acknowledges nothing alone',
  async (wallOffsetMs) => {
    const grid = await scenario({ nodes: 3, seed: 7 });
    await grid.put('k', 'old');
    const sleeper = grid.primaryOf('k');
    expect(await sleeper.get('k')).toBe('old');
    grid.world.wallOffsetsMs.set(sleeper.pause().host, wallOffsetMs);
    await grid.put('k', 'new');

    // It wakes with requests queued, and hears nothing from the others at first.
    const read = sleeper.begin((cache) => cache.get(bytes('k')));
    const write = sleeper.begin((cache) => cache.put(bytes('k'), bytes('usurped'), { value: bytes('old') }));
    grid.partition([sleeper]);
    sleeper.resume();
    await grid.world.run(3000);
    grid.heal();
    expect(String((await grid.world.settle(read))!.value)).toBe('new');
    expect(await grid.world.settle(write)).toBeUndefined();
    expect(await grid.get('k')).toBe('new');
  },
);

test('a write that was held up until its result was forgotten does not apply again', async () => {
  const grid = await scenario({ nodes: 1, seed: 8, cache: { segments: 1 } });
  const [node] = grid.nodes;
  const write = new Operation(Kind.put, 'cache', bytes('k'), bytes('first'));
  Object.assign(write, { clientId: 1, sequence: 1, topologyVersion: grid.topology.version });
  const attempt = () => grid.world.settle(new Promise((respond) => node.node.router.execute(write, respond)));
  const first = await attempt();
  await grid.put('k', 'second');

  await grid.world.run(5 * 60_000);
  expect(await attempt()).toEqual(first);
  await grid.world.run(9 * 60_000);
  expect(await attempt()).toMatchObject({ status: Status.refused });
  expect(await grid.get('k')).toBe('second');
  await grid.put('k', 'third');
});

test('a primary that is cut off from the leader forgets no result, since it cannot tell how old a request is', async () => {
  const grid = await scenario({ nodes: 3, seed: 11, cache: { owners: 1, segments: 1 } });
  const primary = grid.primaryOf('k');
  grid.partition([primary]);
  const write = new Operation(Kind.put, 'cache', bytes('k'), bytes('once'));
  Object.assign(write, { clientId: 1, sequence: 1, topologyVersion: grid.topology.version });
  const attempt = () => grid.world.settle(new Promise((respond) => primary.node.router.execute(write, respond)));
  await attempt();
  // A retry is made under the majority's topology, and then held up.
  await grid.world.run(10_000);
  write.topologyVersion = grid.topology.version;
  await grid.world.run(7 * 60_000);
  grid.heal();
  await grid.world.run(35_000);

  await primary.put('k', 'newer');
  await attempt();
  expect(await primary.get('k')).toBe('newer');
});

test('an attempt that was held up does not apply to a cache that has been dropped and created again', async () => {
  const grid = await simulate({ nodes: 1, seed: 12 });
  const [{ node }] = grid.nodes;
  const echo = new Operation(Kind.put, 'cache', bytes('k'), bytes('ghost'));
  Object.assign(echo, { clientId: 1, sequence: 1, topologyVersion: grid.topology.version });
  await grid.world.settle(node.dropCache('cache'));
  await grid.world.settle(node.createCache('cache', {}, false));
  const result = await grid.world.settle(new Promise((respond) => node.router.execute(echo, respond)));
  expect(result).toMatchObject({ status: Status.refused });
});

test('a burst of more writes than a segment keeps results for goes through', async () => {
  const grid = await simulate({ nodes: 1, seed: 13, cache: { segments: 1 } });
  const [key, value] = [bytes('k'), bytes('v')];
  const burst = (cache) =>
    Promise.all(Array.from({ length: limits.resultsPerClient + 100 }, () => cache.put(key, value)));
  expect(await grid.nodes[0].run(burst)).toHaveLength(limits.resultsPerClient + 100);
});

test('a caller that wakes long after its deadline sends no further attempt', async () => {
  const grid = await scenario({ nodes: 3, seed: 9 });
  await grid.put('k', 'old');
  for (const node of grid.nodes) grid.cut(node, grid.client);
  const write = grid.client.begin((cache) => cache.put(bytes('k'), bytes('late'), undefined, { timeoutMs: 6000 }));
  await grid.world.run(5000);
  grid.client.process.pause();
  await grid.world.run(60_000);
  const sent = vi.spyOn(Link.prototype, 'send');
  onTestFinished(() => sent.mockRestore());

  grid.heal();
  grid.client.process.resume();
  await expect(grid.world.settle(write)).rejects.toThrow(OutcomeUnknownError);
  await grid.world.run(1000);
  expect(sent).not.toHaveBeenCalled();
});

test('a write that is repeated thousands of times before it commits applies once', async () => {
  const grid = await scenario({ nodes: 2, seed: 10 });
  const statuses: number[] = [];
  for (let repeat = 0; repeat < 20_000; repeat++) {
    const write = Object.assign(new Operation(Kind.put, 'cache', bytes('k'), bytes('once')), {
      clientId: 1,
      sequence: 1,
      topologyVersion: grid.topology.version,
    });
    grid.primaryOf('k').node.router.execute(write, ({ status }) => statuses.push(status));
  }
  await grid.world.until(() => statuses.length === 20_000);
  expect(new Set(statuses.slice(0, -1))).toEqual(new Set([Status.inDoubt]));
  expect(statuses.at(-1)).toBe(Status.ok);
});

test('a primary that restarts empty before anyone notices owns nothing until it is refilled', async () => {
  const grid = await scenario({ nodes: 3, seed: 2 });
  const wrongKeys = await grid.fill();
  const victim = grid.primaryOf('cold 0');
  const [backup] = grid.backupsOf('cold 0');
  const segment = grid.segmentOf('cold 0');
  const entries = victim.copyOf(segment)!;
  await grid.world.until(() => backup.copyOf(segment)!.length === entries.length);

  const reborn = await grid.world.settle(grid.restart(victim));
  expect(grid.topology.members.every(({ up }) => up)).toBe(true);
  const read = reborn.begin((cache) => cache.get(bytes('cold 0')));
  await grid.world.until(() => reborn.node.cluster.notReady === undefined);
  expect(grid.ownerships.filter(({ primary, backups }) => [primary, ...backups].includes(reborn.id))).toEqual([]);
  expect(backup.copyOf(segment)).toEqual(entries);
  expect(String((await grid.world.settle(read))!.value)).toBe('cold 0');

  await grid.untilSafe();
  expect(await wrongKeys()).toEqual([]);
  grid.referee.checkCopies();
});

test.each(['follower', 'leader'])('a %s that stalls for a second again and again gets nobody removed', async (role) => {
  const grid = await scenario({ nodes: 5, seed: 3 });
  const staller = grid.nodes.find((node) => (node === grid.leader) === (role === 'leader'))!;
  const load = grid.load({ timeoutsMs: [15_000] });
  const { version } = grid.topology;
  for (let stall = 0; stall < 15; stall++) {
    staller.pause();
    await grid.world.run(1000);
    staller.resume();
    await grid.world.run(grid.world.random.between(50, 400));
  }
  await load.finish();
  expect(grid.topology.version).toBe(version);
  expect(load.calls().filter(({ end }) => end === Infinity)).toEqual([]);
});

test('a voter that restarts with a wiped disk joins as a new member, and never votes as its old self', async () => {
  const grid = await scenario({ nodes: 3, seed: 4 });
  const wrongKeys = await grid.fill();
  const [bystander, old] = grid.nodes.filter((node) => node !== grid.leader);
  // With the bystander cut off, only the old voter's vote could make a majority.
  grid.partition([bystander]);
  const fresh = await grid.world.settle(grid.boot(old.kill().host));
  await grid.world.run(15_000);
  expect(fresh.id).not.toBe(old.id);
  expect(grid.leader).toBeUndefined();

  grid.heal();
  await grid.untilSafe();
  expect(grid.leader!.raft.configuration.voters.toSorted()).toEqual(grid.nodes.map(({ id }) => id).sort());
  expect(await wrongKeys()).toEqual([]);
});

test('a segment whose owners are all down refuses, and comes back with either of them', async () => {
  const grid = await scenario({ nodes: 5, seed: 5 });
  await grid.put('k', 'kept');
  const [primary, backup] = [grid.primaryOf('k').pause(), grid.backupsOf('k')[0]];
  backup.pause();
  await expect(grid.get('k')).rejects.toThrow(/Segment \d+ is unavailable: all its owners are down/);

  backup.kill();
  primary.resume();
  expect(await grid.get('k')).toBe('kept');
});

test('a segment whose every copy is known to be gone goes on empty, and says so', async () => {
  const grid = await scenario({ nodes: 5, seed: 6 });
  await grid.put('k', 'doomed');
  const owners = [grid.primaryOf('k'), ...grid.backupsOf('k')];
  const witness = grid.nodes.find((node) => !owners.includes(node))!;
  for (const owner of owners) void grid.restart(owner);
  await grid.untilSafe();

  expect(await grid.get('k')).toBeUndefined();
  const lost = witness.events.filter(({ name }) => name === 'dataLost').flatMap(({ detail }) => detail.segments);
  expect(lost).toContain(grid.segmentOf('k'));
  expect((await grid.world.settle(witness.node.health())).caches[0].lost).toBe(lost.length);
});
