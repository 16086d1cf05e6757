import type { MemberId } from '../../cluster/member.ts';
import { type Ownership, ownersOf } from '../../cluster/topology/topology.ts';
import { SimulatedGrid } from './grid.ts';

const SEGMENTS = 1024;
const IDLE_MS = 10_000;

/** Measures, in simulated time, how a large cluster forms, idles, grows and notices a death. */
export async function measureScale(nodes: number, seed: number): Promise<Record<string, number>> {
  const grid = new SimulatedGrid({ nodes, seed, cache: { segments: SEGMENTS }, seeds: ['n1', 'n2', 'n3'] });
  const { world } = grid;
  const timeUntil = async (condition: () => boolean): Promise<number> => {
    const start = world.now;
    while (!condition()) {
      if (world.now - start > 300_000) throw new Error(`Never so: ${condition}`);
      await world.run(10);
    }
    return world.now - start;
  };
  const allSee = (count: number) => () =>
    grid.nodes.length === count && grid.nodes.every(({ node }) => node.cluster.gossip.view.length === count);
  const allAgree = (count: number) => () =>
    grid.nodes.every(({ topology }) => topology.members.filter(({ up }) => up).length === count);
  const figures: Record<string, number> = {};

  for (let count = 0; count < nodes; count++) void grid.boot();
  figures['cold start until every view is whole, ms'] = await timeUntil(allSee(nodes));
  await timeUntil(allAgree(nodes));
  figures['cold start until every node has the topology, ms'] = world.now;
  await grid.untilSafe();
  await world.settle(grid.nodes[0].node.createCache('cache', { segments: SEGMENTS }, false));
  await grid.untilSafe();

  await world.run(IDLE_MS);
  const before = { ...world.internet.sent };
  await world.run(IDLE_MS);
  for (const kind of ['datagrams', 'frames'] as const) {
    figures[`idle ${kind} per node and second`] = ((world.internet.sent[kind] - before[kind]) / nodes / IDLE_MS) * 1000;
  }

  let copied = 0;
  let previous = grid.ownerships;
  for (const { node } of grid.nodes) {
    node.cluster.agreement.changed.on(() => {
      copied += newCopies(previous, grid.ownerships);
      previous = grid.ownerships;
    });
  }
  const joinedAt = world.now;
  void grid.boot();
  figures['join until every view has it, ms'] = await timeUntil(allSee(nodes + 1));
  await grid.untilSafe();
  figures['join until safe, ms'] = world.now - joinedAt;
  figures['copies moved by the join'] = copied;
  figures['fewest that give the joiner its share'] = Math.floor((2 * SEGMENTS) / (nodes + 1));

  for (const [fault, left] of [
    ['kill', nodes],
    ['pause', nodes - 1],
  ] as const) {
    const victim = grid.nodes.findLast((node) => node !== grid.leader && !node.process.paused)!;
    victim[fault]();
    const others = grid.nodes.filter((node) => node !== victim);
    const agreed = () => others.every(({ topology }) => topology.members.filter(({ up }) => up).length === left);
    figures[`${fault} until every node has it down, ms`] = await timeUntil(agreed);
    victim.kill();
    await grid.untilSafe();
  }
  return figures;
}

function newCopies(before: readonly Ownership[], after: readonly Ownership[]): number {
  if (before === after) return 0;
  const isNew = (segment: number) => (member: MemberId) => !ownersOf(before[segment]).includes(member);
  return after.reduce((count, ownership, segment) => count + ownersOf(ownership).filter(isNew(segment)).length, 0);
}
