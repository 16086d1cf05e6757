import { expect, test } from 'vitest';
import { memberOf } from '../../../cluster/topology/topology.ts';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import { Flag } from '../../../proto/calls/operation.ts';
import { SHARED, type SimulatedNode } from '../grid.ts';
import { bytes, scenario } from './scenario.ts';

const invalidating = (cache: CacheSettings = {}) =>
  scenario({ nodes: 3, seed: 1, cache: { mode: 'invalidation', segments: 4, ...cache } });
const putLocally = (node: SimulatedNode, value: string) =>
  node.run((cache) => cache.put(bytes('k'), bytes(value), undefined, { localOnly: true }));
const sees = (observer: SimulatedNode, { id }: SimulatedNode) => memberOf(observer.topology, id)?.up === true;

test('a write returns only once every other member that is up has dropped the key', async () => {
  const grid = await invalidating();
  const [writer, prompt, slow] = grid.nodes;
  for (const node of [prompt, slow]) await putLocally(node, 'old');
  slow.pause();
  let returned = false;
  const write = writer.begin((cache) => cache.put(bytes('k'), bytes('new'))).then(() => (returned = true));
  await grid.world.run(300);
  expect(returned).toBe(false);
  slow.resume();
  await grid.world.settle(write);
  expect([await writer.get('k'), await prompt.get('k'), await slow.get('k')]).toEqual(['new', undefined, undefined]);
});

test('a remove and a clear reach members that have the key, from one that has not', async () => {
  const grid = await invalidating();
  const [writer, holder] = grid.nodes;
  await putLocally(holder, 'v');
  await writer.run((cache) => cache.remove(bytes('k')));
  expect(await holder.get('k')).toBeUndefined();
  await putLocally(holder, 'v');
  await writer.run((cache) => cache.clear());
  expect(await holder.get('k')).toBeUndefined();
});

test('putForExternalRead and localOnly invalidate nothing', async () => {
  const grid = await invalidating();
  const [first, second, third] = grid.nodes;
  await first.put('k', 'first');
  await putLocally(second, 'second');
  await third.run((cache) =>
    cache.write(bytes('k'), bytes('third'), undefined, () => {}, undefined, Flag.externalRead),
  );
  await grid.world.run(200);
  expect([await first.get('k'), await second.get('k'), await third.get('k')]).toEqual(['first', 'second', 'third']);
});

test('a member that was down comes back empty', async () => {
  const grid = await invalidating();
  const away = grid.nodes.find((node) => node !== grid.leader)!;
  await putLocally(away, 'old');
  grid.partition([away]);
  await grid.leader!.put('k', 'new');
  grid.heal();
  await grid.untilSafe();
  await grid.world.run(100);
  expect(await away.get('k')).toBeUndefined();
});

test('a member that has just come up keeps no value that was replaced by one that had not heard of it', async () => {
  const grid = await invalidating({ store: { type: SHARED } });
  const leader = grid.leader!;
  const [writer, away] = grid.nodes.filter((node) => node !== leader);
  await writer.put('k', 'old');
  away.pause();
  await grid.world.until(() => !sees(writer, away));
  let deaf = true;
  const { agreement } = writer.node.cluster;
  const tell = agreement.raft.changed.emit.bind(agreement.raft.changed);
  agreement.raft.changed.emit = () => deaf || tell();
  away.resume();
  await grid.world.until(() => memberOf(away.topology, away.id)!.upSince !== undefined);
  expect(await away.get('k')).toBe('old');
  expect(sees(writer, away)).toBe(false);
  await writer.put('k', 'new');

  deaf = false;
  writer.process.enter(tell);
  expect(sees(writer, away)).toBe(true);
  await grid.world.run(200);
  expect(await away.get('k')).toBe('new');
});
