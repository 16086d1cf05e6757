// What members send one another and their stores. No user sets these going directly, so most run in the simulator.
import { expect } from 'vitest';
import { Membership } from '../../../cluster/gossip/membership.ts';
import { SharedStore } from '../../../node/persistence/shared/shared-store.ts';
import { CACHE } from '../../simulation/grid.ts';
import { bytes, scenario } from '../../simulation/hazards/scenario.ts';
import { CLUSTER_PORT } from '../../simulation/world/process.ts';
import { World } from '../../simulation/world/world.ts';
import { detailsOf } from '../../unit/cluster/gossip/cluster.ts';
import { Stage } from '../../unit/cluster/transport/stage.ts';
import { elsewhere, expectRefusal, KiB, type Table, times, unit } from '../case.ts';

function sharedStore() {
  const world = new World(1);
  const { runtime } = world.spawn('a');
  const store = new SharedStore({ name: 'books', store: { type: 'own' } }, () => ({ load() {}, write() {} }), runtime);
  const call = (ms: number) =>
    store.use(() => new Promise((resolve) => runtime.clock.after(ms, () => resolve('answer'))));
  return { world, call };
}

export default {
  members: unit((limit) => {
    const memberOf = (n) => ({ ...detailsOf('a'), id: n.toString(16).padStart(16, '0'), boot: 1 });
    const membership = new Membership(memberOf(0), true);
    membership.learn(times(limit, (n) => ({ ...membership.own, member: memberOf(n + 1) })));
    expect(membership.size).toBe(limit);
    expect([limit - 1, limit].map((n) => membership.member(memberOf(n).id) !== undefined)).toEqual([true, false]);
  }),
  lostMembers: elsewhere('unit/cluster/gossip/membership.test.ts', 'only the latest of the lost are remembered'),
  peerMessageBytes: elsewhere(
    'unit/cluster/transport/peers.test.ts',
    'a maximal message gets through, and a larger one is dropped with an error in the log',
  ),
  peerQueueBytes: elsewhere(
    'unit/cluster/transport/peers.test.ts',
    'the queue for a peer that does not read congests, then refuses, and other lanes go on',
  ),
  handshakeFrameBytes: elsewhere('unit/cluster/transport/handshake.test.ts', 'an oversized greeting'),
  pendingHandshakes: unit(async (limit) => {
    const stage = new Stage();
    const { a, b } = await stage.connectedPair();
    const { network } = stage.world.spawn('stranger').runtime;
    let closed = 0;
    const dial = () =>
      network.dial({ host: 'b', port: CLUSTER_PORT }, { received() {}, drained() {}, closed: () => closed++ });
    times(limit, dial);
    await stage.world.run(50);
    expect(closed).toBe(0);
    dial();
    a.send('b', 'still heard');
    await stage.world.run(50);
    expect([closed, b.heard()]).toEqual([1, ['still heard']]);
  }),

  uncommittedBytes: unit(async (limit) => {
    const grid = await scenario({ nodes: 2, seed: 1, cache: { segments: 1 } });
    const primary = grid.primaryOf('k');
    const { replica } = primary.node.replicator.copiesOf(CACHE).primaryOf(0);
    const backup = grid.nodes.find((node) => node !== primary);
    backup.pause();
    const value = Buffer.alloc(64 * KiB, 1);
    const count = (2 * limit) / value.length;
    const puts = primary.begin((cache) => Promise.all(times(count, (at) => cache.put(bytes(`k${at}`), value))));
    await grid.world.run(200);
    expect(Math.round(replica.uncommittedBytes / value.length)).toBe(limit / value.length);
    backup.resume();
    expect(await grid.world.settle(puts)).toHaveLength(count);
  }),
  unstoredBytes: elsewhere(
    'simulation/hazards/shared-store.test.ts',
    'with write-behind, writes go on through an outage up to a bound, and are all stored after it',
  ),
  catchUpBytes: unit(async (limit) => {
    const grid = await scenario({ nodes: 1, seed: 4, cache: { mode: 'replicated', segments: 1 } });
    const [source] = grid.nodes;
    const write = (kibs: number) =>
      source.run((cache) => cache.putAll(times(kibs / 16, (at) => [bytes(`k${at}`), Buffer.alloc(16 * KiB, 1)])));
    await write(4096);
    grid.world.internet.bandwidth.set('n2', 200);
    await grid.world.settle(grid.boot());
    await grid.world.until(() => grid.ownerships[0].joiners.length > 0);
    await grid.world.run(1000);
    const { replica } = source.node.replicator.copiesOf(CACHE).primaryOf(0);
    await write(limit / KiB - 64);
    expect(replica.loggedBytes).toBeGreaterThan(limit - 64 * KiB);
    await write(64);
    expect(replica.loggedBytes).toBe(0);
    grid.world.internet.bandwidth.clear();
    await grid.untilSafe();
    await grid.world.run(500);
    grid.referee.checkCopies();
  }, 1024 * KiB),
  invalidationBytes: unit(async (limit) => {
    const grid = await scenario({ nodes: 2, seed: 1, cache: { mode: 'invalidation', segments: 1 } });
    const [writer, holder] = grid.nodes;
    await holder.run((cache) => cache.put(bytes('other'), bytes('kept'), undefined, { localOnly: true }));
    const write = (count: number) =>
      writer.run((cache) => cache.putAll(times(count, (at) => [bytes(`${at}`.padEnd(KiB)), bytes('v')])));
    await write(limit / KiB - 1);
    expect(await holder.get('other')).toBe('kept');
    await write(limit / KiB + 2);
    expect(await holder.get('other')).toBeUndefined();
  }, 32 * KiB),
  storeCalls: unit(async (limit) => {
    const { world, call } = sharedStore();
    const calls = times(limit, () => call(100));
    await expectRefusal(call(100), 'STORE_FAILED', '10000 calls are waiting');
    expect(new Set(await world.settle(Promise.all(calls)))).toEqual(new Set(['answer']));
  }),
  storeTimeoutMs: unit(async (limit) => {
    const { world, call } = sharedStore();
    expect(await world.settle(call(limit - 10))).toBe('answer');
    await expectRefusal(world.settle(call(limit + 10)), 'STORE_FAILED', 'no answer came within 10000 ms');
  }),
} satisfies Table;
