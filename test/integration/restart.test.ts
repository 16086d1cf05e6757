import { afterAll, beforeAll, expect, test } from 'vitest';
import { connect, type Grid, type GridEvents } from '../../client/index.ts';
import { ProcessCluster } from '../../scripts/processes.ts';

const SCHEMA = 'syntax = "proto3"; message Note { int32 id = 1; }';
const SEGMENTS = 24;
const notes = new Map(Array.from({ length: 2000 }, (_, id) => [id, { _type: 'Note', id }]));

let cluster: ProcessCluster;
let grid: Grid;

beforeAll(async () => {
  cluster = await ProcessCluster.start(3);
  grid = await connect({ servers: cluster.servers });
  await grid.schemas.register('notes.proto', SCHEMA);
  await (await grid.createCache('notes', { owners: 1, segments: SEGMENTS })).putAll(notes);
});

afterAll(async () => {
  await grid?.close();
  await cluster?.stop();
});

test('SIGTERM hands over a cache with one owner, and a writer loses nothing', async () => {
  const cache = await grid.getCache('notes');
  const [leaver] = cluster.nodes;
  const exit = leaver.kill('SIGTERM');
  while (leaver.process.running) {
    const note = { _type: 'Note', id: notes.size };
    expect(await cache.putIfAbsent(note.id, note)).toBe(true);
    notes.set(note.id, note);
  }
  expect((await exit).code).toBe(0);
  expect([...(await cache.getAll(notes.keys()))]).toEqual([...notes]);
  await leaver.restart();
  await cluster.untilSafe();
  expect(await cache.size()).toBe(notes.size);
  expect((await leaver.health())!.caches).toMatchObject([{ name: 'notes', lost: 0 }]);
});

test('a restart of the whole cluster keeps caches and schemas, and reports that the entries are lost', async () => {
  const cache = await grid.getCache('notes');
  const losses: GridEvents['dataLost'][] = [];
  await grid.on('dataLost', (loss) => losses.push(loss));
  await Promise.all(cluster.nodes.map((node) => node.kill('SIGKILL')));
  await Promise.all(cluster.nodes.slice(0, 2).map((node) => node.restart()));
  // Only a subscriber that is connected hears an event, so the last node returns once ours is back.
  await grid.on('merge', () => {});
  await cluster.nodes[2].restart();
  await cluster.untilSafe();

  expect([await grid.cacheNames(), await grid.schemas.get('notes.proto')]).toEqual([['notes'], SCHEMA]);
  expect((await cluster.nodes[0].health())!.caches).toMatchObject([{ name: 'notes', lost: SEGMENTS }]);
  expect(cluster.nodes.map(({ process }) => process.output).join()).toContain('Every copy of some segments is gone');
  await expect.poll(() => losses.at(-1)).toMatchObject({ cache: 'notes', segments: { length: SEGMENTS / 3 } });
  expect(await cache.size()).toBe(0);
  await cache.put(1, notes.get(1));
  expect((await cache.query('FROM Note')).hits).toEqual([notes.get(1)]);
});
