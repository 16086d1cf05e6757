import { expect, test } from 'vitest';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import { SHARED } from '../grid.ts';
import { bytes, type Scenario, scenario } from './scenario.ts';

const DAY_MS = 86_400_000;
const IDLE_MS = 8000;
const LOCAL = { type: 'local' };

const idling = (cache: CacheSettings = {}) =>
  scenario({ nodes: 3, seed: 1, cache: { segments: 2, maxIdle: IDLE_MS, ...cache } });
const size = (grid: Scenario) => grid.client.run((cache) => cache.size());
const runUntil = ({ world }: Scenario, at: number) => world.run(at - world.now);

function setClocks(grid: Scenario, offsetMs: number): void {
  for (const { host } of grid.nodes) grid.world.wallOffsetsMs.set(host, offsetMs);
}

test('an entry that a reader has seen expire does not return under a successor whose clock is behind', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { lifespan: '1m' } });
  await grid.put('k', 'v');
  const primary = grid.primaryOf('k');
  grid.world.wallOffsetsMs.set(primary.host, 120_000);
  expect(await grid.get('k')).toBeUndefined();
  primary.kill();
  expect(await grid.get('k')).toBeUndefined();
});

test('a backup whose clock is ahead expires nothing', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { lifespan: '1m' } });
  await grid.put('k', 'v');
  grid.world.wallOffsetsMs.set(grid.backupsOf('k')[0].host, 120_000);
  await grid.world.run(1000);
  grid.referee.checkCopies();
  expect(await grid.get('k')).toBe('v');
});

test('a full disk does not let a reader see an entry expire that could then return', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { segments: 1, lifespan: '1m', store: LOCAL } });
  await grid.put('k', 'v');
  const primary = grid.primaryOf('k');
  primary.process.disk.entries.failure = new Error('no space left on device');
  await grid.world.run(500);
  grid.world.wallOffsetsMs.set(primary.host, 120_000);
  await expect(grid.get('k')).rejects.toThrow(/no space left/);
});

test('reads keep an entry from idling while the disk is full', async () => {
  const grid = await idling({ store: LOCAL });
  await grid.put('k', 'v');
  const { entries } = grid.primaryOf('k').process.disk;
  entries.failure = new Error('no space left on device');
  for (let reads = 0; reads < 4; reads++) {
    await grid.world.run(IDLE_MS / 2);
    expect(await grid.get('k')).toBe('v');
  }
  entries.failure = undefined;
  await grid.world.run(IDLE_MS / 2);
  expect(await grid.get('k')).toBe('v');
});

test('a key that is kept alive by reads under max-idle survives the death of its primary', async () => {
  const grid = await idling();
  await grid.put('k', 'v');
  for (let reads = 0; reads < 4; reads++) {
    await grid.world.run(IDLE_MS / 2);
    expect(await grid.get('k')).toBe('v');
  }
  grid.primaryOf('k').kill();
  expect(await grid.get('k')).toBe('v');
});

const evict = (grid: Scenario) => grid.client.run((cache) => cache.evict(bytes('k')));
const UPSETS: [string, CacheSettings, (grid: Scenario) => unknown][] = [
  ['nothing', {}, () => {}],
  ['a failover', {}, (grid) => grid.primaryOf('k').kill()],
  ['a crash of all nodes', { store: LOCAL }, (grid) => grid.restartAll((node) => node.kill())],
  ['passivation', { store: { ...LOCAL, mode: 'passivation' } }, (grid) => grid.restartAll((node) => node.terminate())],
  ['eviction to a local store', { store: LOCAL }, evict],
  ['eviction to a shared store', { store: { type: SHARED } }, evict],
];

test.each(UPSETS)('max-idle is not cut short by %s, and is overrun by at most an eighth', async (_, cache, upset) => {
  const grid = await idling(cache);
  await grid.put('k', 'v');
  await grid.world.run(2000);
  await grid.get('k');
  // This read follows the last so closely that only the primary knows of it.
  await grid.world.run(900);
  const lastRead = grid.world.now;
  await grid.get('k');
  await upset(grid);

  await runUntil(grid, lastRead + IDLE_MS - 50);
  expect(await size(grid)).toBe(1);
  await runUntil(grid, lastRead + IDLE_MS + IDLE_MS / 8);
  expect(await size(grid)).toBe(0);
  expect(await grid.get('k')).toBeUndefined();
});

test('expired keys that are never read again are reaped, and every owner frees their memory', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { lifespan: '1s' } });
  await grid.fill(2000);
  expect(grid.nodes.every(({ node }) => node.memory.bytes > 0)).toBe(true);
  await grid.world.until(() => grid.nodes.every(({ node }) => node.memory.bytes === 0), 2000);
});

test('lifespans of 25, 31 and 400 days are each honoured, across a restart', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { store: LOCAL } });
  const lifespans = [25, 31, 400];
  for (const days of lifespans) {
    await grid.client.run((cache) => cache.put(bytes(`${days}`), bytes('v'), undefined, { lifespan: days * DAY_MS }));
  }
  await grid.restartAll((node) => node.kill());
  for (const days of lifespans) {
    setClocks(grid, days * DAY_MS - 60_000);
    await grid.world.run(300);
    expect(await grid.get(`${days}`)).toBe('v');
    setClocks(grid, days * DAY_MS);
    expect(await grid.get(`${days}`)).toBeUndefined();
  }
});
