import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { type Cache, type EmbeddedGrid, startNode } from '../../../../index.ts';
import { ByteCache } from '../../../../proto/calls/byte-cache.ts';
import { limits } from '../../../../proto/limits.ts';
import { METADATA_CACHE, wrapText } from '../../../../proto/schema/metadata-cache.ts';
import { scenario } from '../../../simulation/hazards/scenario.ts';

let grid: EmbeddedGrid;
let metadata: Cache<string, string>;
const BASE = 'message Base { optional int32 n = 1; }';
const MIDDLE = 'import "base.proto"; message Middle { optional Base base = 1; }';
const TOP = 'import "middle.proto"; message Top { optional Middle middle = 1; }';

afterAll(() => grid.close());
afterEach(() => metadata.clear());
beforeAll(async () => {
  grid = await startNode({ port: 0, clusterPort: 0, logLevel: 'silent' });
  metadata = await grid.getCache(METADATA_CACHE);
});

test('files whose imports come later wait with their errors, and heal by themselves', async () => {
  await metadata.putAll(Object.entries({ 'top.proto': TOP, 'middle.proto': MIDDLE, 'bad.proto': 'message {' }));
  await metadata.put('base.proto', 'message Base {');
  expect(await metadata.get('.errors')).toBe('bad.proto\nbase.proto\nmiddle.proto\ntop.proto');
  expect(await metadata.get('middle.proto.errors')).toContain("imports 'base.proto', which has errors");
  expect([await metadata.get('top.proto'), await metadata.size(), await grid.schemas.types()]).toEqual([TOP, 9, []]);

  await grid.schemas.register('base.proto', BASE);
  expect([await metadata.get('.errors'), await grid.schemas.types()]).toEqual(['bad.proto', ['Base', 'Middle', 'Top']]);
  await metadata.remove('bad.proto');
  expect([await metadata.get('.errors'), await metadata.size()]).toEqual([undefined, 3]);
});

test('files that need each other come into force together, from a backup too', async () => {
  await metadata.put('a.proto', '/* @Indexed(keyEntity = "K") */ message A {}');
  await metadata.put('k.proto', 'import "a.proto"; message K {}');
  expect([await metadata.get('.errors'), await grid.schemas.types()]).toEqual([undefined, ['A', 'K']]);

  const folder = await mkdtemp(join(tmpdir(), 'tessera-schemas-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await grid.backup(join(folder, 'backup'));
  await metadata.clear();
  await grid.restore(join(folder, 'backup'));
  expect(await grid.schemas.types()).toEqual(['A', 'K']);
});

test('the last good text stays in force, and no incompatible change gets in by way of a faulty one', async () => {
  const cache = await grid.createCache('things', { segments: 1 });
  const changed = 'import "late.proto"; message Base { optional string n = 1; }';
  await metadata.put('base.proto', BASE);
  await cache.put('k', { _type: 'Base', n: 7 });
  await metadata.put('base.proto', 'message {');
  await expect(metadata.put('base.proto', BASE.replace('int32', 'string'))).rejects.toThrow('Incompatible');
  await metadata.put('base.proto', changed);
  await metadata.put('late.proto', 'message Late {}');
  expect(await metadata.get('base.proto.errors')).toContain('Incompatible');
  expect([await grid.schemas.get('base.proto'), await cache.get('k')]).toEqual([BASE, { _type: 'Base', n: 7 }]);

  await grid.schemas.register('base.proto', changed, { force: true });
  expect([await metadata.get('.errors'), await grid.schemas.get('base.proto')]).toEqual([undefined, changed]);
});

test('registering the text in force again drops the faulty one', async () => {
  await metadata.put('base.proto', BASE);
  await metadata.put('base.proto', 'message {');
  await grid.schemas.register('base.proto', BASE);
  expect([await metadata.get('base.proto'), await metadata.size()]).toEqual([BASE, 1]);
});

test('what another file uses cannot be taken away', async () => {
  await metadata.putAll(Object.entries({ 'base.proto': BASE, 'middle.proto': MIDDLE }));
  await expect(metadata.put('base.proto', 'message Other {}')).rejects.toThrow('message Base was removed');
  await expect(grid.schemas.register('base.proto', 'message Other {}', { force: true })).rejects.toThrow(
    'middle.proto',
  );
  await expect(metadata.remove('base.proto')).rejects.toThrow('another schema needs it');
  expect(await metadata.size()).toBe(2);
});

test("a file with a built-in's name is removed from under its importers only if they read the same without it", async () => {
  const name = 'google/protobuf/duration.proto';
  const copy = 'syntax = "proto3"; package google.protobuf; message Duration { int64 seconds = 1; int32 nanos = 2; }';
  await grid.schemas.register(name, copy.replace('int64', 'sint64'));
  await grid.schemas.register('a.proto', `import "${name}"; message A { optional google.protobuf.Duration d = 1; }`);
  await expect(grid.schemas.remove(name)).rejects.toThrow('seconds changed from sint64 to int64');
  await grid.schemas.register(name, copy, { force: true });
  expect(await grid.schemas.remove(name)).toBe(true);
});

test('faulty schemas are limited in number', async () => {
  await metadata.putAll(Array.from({ length: limits.faultySchemas }, (_, n) => [`${n}.proto`, '?'] as const));
  await expect(metadata.put('more.proto', '?')).rejects.toThrow('no room');
});

test('a conditional write whose reply is lost with its node gets its first result from another', async () => {
  const cluster = await scenario({ nodes: 3, seed: 3 });
  const { client } = cluster;
  await client.get('k');
  const bytes = new ByteCache(METADATA_CACHE, client.pool.dispatcher, async () => 1);
  const home = cluster.nodes.find(({ id }) => id === client.pool.topology!.senderId)!;
  const warn = vi.spyOn(home.process.runtime.log, 'warn');
  onTestFinished(() => warn.mockRestore());
  cluster.cut(home, client);

  const write = client.begin(() => bytes.put(wrapText('a.proto'), wrapText('/* @Indexed */ message A {}'), 'absent'));
  await cluster.world.until(() => warn.mock.calls.some(([, message]) => message.includes('has no effect')));
  home.kill();
  expect(await cluster.world.settle(write)).toBeGreaterThan(0);
});
