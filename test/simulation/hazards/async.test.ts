import { expect, test } from 'vitest';
import type { SimulatedNode } from '../grid.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const asynchronous = (seed = 1) => scenario({ nodes: 3, seed, cache: { replication: 'async', segments: 8 } });

/** Writes new keys without a pause. The result stops that, and lists those that were acknowledged and are missing. */
function keepWriting(grid: Scenario): () => Promise<string[]> {
  const written: Buffer[] = [];
  let writing = true;
  const loops = [0, 1, 2].map((loop) =>
    grid.client.begin(async (cache) => {
      for (let count = 0; writing; count++) {
        const key = bytes(`${loop} ${count}`);
        await cache.put(key, key);
        written.push(key);
      }
    }),
  );
  return async () => {
    writing = false;
    await grid.world.settle(Promise.all(loops));
    const found = await grid.client.run((cache) => cache.getAll(written));
    return written.filter((_, index) => !found[index]).map(String);
  };
}

test('an async write is answered before its backup has it, and no read gets ahead of it', async () => {
  const grid = await asynchronous();
  await grid.put('k', 'old');
  await grid.get('k');
  const backup = grid.backupsOf('k')[0].pause();
  await grid.put('k', 'new');
  expect(backup.copyOf(grid.segmentOf('k'))!.join()).not.toContain('new');
  const reads = grid.client.begin((cache) =>
    Promise.all([cache.get(bytes('k')), cache.put(bytes('k'), bytes('x'), 'absent')]),
  );
  await grid.world.run(50);
  backup.resume();
  const [found, version] = await grid.world.settle(reads);
  expect([found?.value.toString(), version]).toEqual(['new', undefined]);
});

test.each([1, 2])('a join and a leave lose no async write, although the links are slow (seed %d)', async (seed) => {
  const grid = await asynchronous(seed);
  grid.world.internet.latencyMs = [1, 30];
  const missing = keepWriting(grid);
  await grid.world.settle(grid.boot());
  await grid.untilSafe();
  await grid.world.run(300);
  grid.nodes[seed].terminate();
  await grid.world.until(() => grid.nodes.length === 3);
  expect(await missing()).toEqual([]);
});

test('a hand-over waits for the async writes that are still on their way to the successor', async () => {
  const grid = await asynchronous();
  const follows = (node: SimulatedNode) => node !== grid.leader;
  const key = grid.keyWhere((key) => follows(grid.primaryOf(key)) && grid.backupsOf(key).every(follows));
  const [primary, successor] = [grid.primaryOf(key), grid.backupsOf(key)[0]];
  await primary.get(key);
  grid.world.internet.bandwidth.set(successor.host, 1000);
  await primary.put(key, 'v'.repeat(200_000));

  const segment = grid.segmentOf(key);
  const move = { step: 'promote', segment, epoch: grid.ownerships[segment].epoch, member: successor.id } as const;
  grid.leader!.node.cluster.agreement.proposeMoves(grid.topology.caches[0].id, [move]);
  await grid.world.until(() => grid.primaryOf(key) === successor);
  await grid.untilSafe();
  expect((await grid.get(key))?.length).toBe(200_000);
});
