import { expect, test } from 'vitest';
import { segmentCount } from '../../../cluster/topology/losses.ts';
import { ownersOf } from '../../../cluster/topology/topology.ts';
import type { Toll } from '../../../node/operations/rescue.ts';
import { statusOf } from '../../../node/operations/status.ts';
import type { SimulatedNode } from '../grid.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const consentTo = ({ members, losses }: Toll) => ({
  memberIds: members.map(({ id }) => id),
  lostSegments: segmentCount(losses),
});

function heldOnlyBy(grid: Scenario, nodes: readonly SimulatedNode[]): number[] {
  return [...grid.ownerships.keys()].filter((segment) =>
    ownersOf(grid.ownerships[segment]).every((owner) => nodes.some(({ id }) => id === owner)),
  );
}

function coldKeysIn(grid: Scenario, segments: readonly number[]): string[] {
  return Array.from({ length: 200 }, (_, index) => `cold ${index}`).filter((key) =>
    segments.includes(grid.segmentOf(key)),
  );
}

async function recoverFrom(grid: Scenario, survivor: SimulatedNode): Promise<Toll> {
  const foreseen = await grid.world.settle(survivor.node.rescue.recover());
  const toll = await grid.world.settle(survivor.node.rescue.recover(consentTo(foreseen)));
  expect(toll).toEqual(foreseen);
  return toll;
}

test('when most voters are gone for good, one command recovers the cluster and reports what was lost', async () => {
  const grid = await scenario({ nodes: 5, seed: 1, cache: { segments: 32 } });
  const wrongKeys = await grid.fill();
  const gone = grid.nodes.slice(0, 3).map((node) => node.kill());
  const doomed = heldOnlyBy(grid, gone);
  await grid.world.run(10_000);
  const { node } = grid.nodes[0];
  const { unavailable } = statusOf(node.cluster, await grid.world.settle(node.health()));
  const hopeless = unavailable.filter(({ reason }) => reason.endsWith('no other member has a copy'));
  expect(hopeless.flatMap(({ segments }) => segments).sort((a, b) => a - b)).toEqual(doomed);

  const toll = await recoverFrom(grid, grid.nodes[0]);
  expect(toll.members.map(({ name }) => name).sort()).toEqual(gone.map(({ host }) => host).sort());
  expect(toll.losses).toEqual([{ cache: 'cache', segments: doomed }]);
  await grid.untilSafe();
  expect(await wrongKeys()).toEqual(coldKeysIn(grid, doomed));
  await grid.world.settle(grid.boot());
  await grid.untilSafe();
  expect(grid.leader!.raft.configuration.voters).toHaveLength(3);
});

test('a survivor that has itself restarted can recover the cluster, with its caches', async () => {
  const grid = await scenario({ nodes: 3, seed: 2 });
  const [first] = grid.nodes.map((node) => node.kill());
  const survivor = await grid.world.settle(grid.restart(first));
  expect(segmentCount((await recoverFrom(grid, survivor)).losses)).toBe(grid.segments);
  await grid.untilSafe();
  await grid.put('k', 'again');
  expect(await grid.get('k')).toBe('again');
});

test('recovery is refused while a majority answers, and when more would be lost than was agreed', async () => {
  const grid = await scenario({ nodes: 5, seed: 3, cache: { segments: 32 } });
  const { rescue } = grid.nodes[4].node;
  await expect(grid.world.settle(rescue.recover())).rejects.toThrow(/nothing to recover/);

  for (const node of grid.nodes.slice(0, 3)) node.kill();
  await grid.world.run(10_000);
  const consent = consentTo(await grid.world.settle(rescue.recover()));
  grid.nodes[0].kill();
  await grid.world.run(10_000);
  await expect(grid.world.settle(rescue.recover(consent))).rejects.toThrow(/more would be lost than was agreed/);
  expect(grid.leader).toBeUndefined();
});

test.each([1, 2, 3])(
  'voters that were given up while only cut off drop their copies and rejoin (seed %d)',
  async (seed) => {
    const grid = await scenario({ nodes: 3, seed, cache: { mode: 'replicated' } });
    const wrongKeys = await grid.fill();
    const [lonely, other] = grid.nodes;
    // The operator is about to make two clusters, against advice, so for a while no invariant holds.
    grid.referee.watching = false;
    grid.partition([lonely]);
    await grid.world.run(10_000);
    await other.put('k', 'old majority');
    await recoverFrom(grid, lonely);
    await lonely.put('k', 'recovered');

    grid.heal();
    await grid.world.run(3000);
    await grid.untilSafe();
    expect(await other.get('k')).toBe('recovered');
    expect(await wrongKeys()).toEqual([]);
    await grid.world.run(500);
    grid.referee.checkCopies();
  },
);

test('a version that the lost voter gave out is not given out again', async () => {
  const grid = await scenario({ nodes: 2, seed: 5, cache: { segments: 1 } });
  const voter = grid.leader!;
  const other = grid.nodes.find((node) => node !== voter)!;
  const versionsOn = async (node: SimulatedNode) => {
    const versions: unknown[] = [];
    for (let count = 0; count < 5; count++)
      versions.push(await node.run((cache) => cache.put(bytes('k'), bytes(`${node.host} ${count}`))));
    return versions;
  };
  grid.partition([voter]);
  const lost = await versionsOn(voter);
  voter.kill();
  await recoverFrom(grid, other);
  expect((await versionsOn(other)).filter((version) => lost.includes(version))).toEqual([]);
});

test.each([1, 2, 3, 4])(
  'a running client follows a second recovery, whichever era it draws (seed %d)',
  async (seed) => {
    const grid = await scenario({ nodes: 3, seed });
    await grid.put('k', 'before');
    grid.referee.watching = false;
    for (const node of grid.nodes.map((node) => node.kill()).slice(0, 2)) {
      const survivor = await grid.world.settle(grid.restart(node));
      await recoverFrom(grid, survivor);
      await grid.put('k', node.host);
      expect(await grid.get('k')).toBe(node.host);
      survivor.kill();
    }
  },
);

test('giving up a dead member says what only it held, and then empties just that', async () => {
  const grid = await scenario({ nodes: 3, seed: 4, cache: { owners: 1 } });
  const wrongKeys = await grid.fill();
  const [dead, { node }] = grid.nodes;
  await expect(grid.world.settle(node.rescue.giveUp(dead.host))).rejects.toThrow(/is up/);
  const doomed = heldOnlyBy(grid, [dead.kill()]);
  await grid.world.run(3000);

  const foreseen = await grid.world.settle(node.rescue.giveUp(dead.host));
  expect(foreseen.losses).toEqual([{ cache: 'cache', segments: doomed }]);
  expect(heldOnlyBy(grid, [dead])).toEqual(doomed);
  await grid.world.settle(node.rescue.giveUp(dead.host, consentTo(foreseen)));
  await grid.untilSafe();
  expect(await wrongKeys()).toEqual(coldKeysIn(grid, doomed));
});
