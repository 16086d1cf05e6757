import { afterAll, beforeAll, expect, test } from 'vitest';
import { connect, type Grid } from '../../client/index.ts';
import { ProcessCluster, runCli } from '../../scripts/processes.ts';
import { Ledger } from '../support/ledger.ts';

let cluster: ProcessCluster;
let grid: Grid;

beforeAll(async () => {
  cluster = await ProcessCluster.start(3);
  grid = await connect({ servers: cluster.servers, onWarning() {} });
});

afterAll(async () => {
  await grid?.close();
  await cluster?.stop();
});

async function restartAll(): Promise<void> {
  await Promise.all(cluster.nodes.map((node) => node.restart()));
  await cluster.untilSafe();
}

async function lostSegments(name: string): Promise<number> {
  return (await cluster.nodes[0].health())!.caches.find((cache) => cache.name === name)!.lost;
}

test('kill -9 of every node under write load loses no acknowledged write with write-through', async () => {
  const cache = await grid.createCache<string, string>('through', { segments: 32, store: { type: 'local' } });
  const longKey = 'k'.repeat(4096);
  await cache.put(longKey, 'long', { lifespan: '400d' });
  const ledger = new Ledger(cache);
  for (let crash = 0; crash < 2; crash++) {
    await ledger.writeUntil(3000, () => Promise.all(cluster.nodes.map((node) => node.kill('SIGKILL'))));
    await restartAll();
    expect(await ledger.discrepancies()).toEqual([]);
  }
  expect(await cache.getWithMetadata(longKey)).toMatchObject({ value: 'long', lifespanMs: 400 * 86_400_000 });
  expect(await lostSegments('through')).toBe(0);
});

test('tessera shutdown under write load ends every node, and write-behind and passivation lose nothing', async () => {
  const modes = ['write-behind', 'passivation'] as const;
  const caches = modes.map((mode) =>
    grid.createCache<string, string>(mode, { segments: 32, store: { type: 'local', mode } }),
  );
  const [behind, passivating] = (await Promise.all(caches)).map((cache) => new Ledger(cache));
  const shutDown = async () => {
    expect(await runCli(['shutdown', '--yes', '--server', cluster.servers[0]])).toMatchObject({ code: 0, stderr: '' });
    expect(await Promise.all(cluster.nodes.map(({ process }) => process.exited))).toMatchObject(
      Array(3).fill({ code: 0 }),
    );
  };
  await behind.writeUntil(2000, () => passivating.writeUntil(2000, shutDown));
  await restartAll();

  for (const ledger of [behind, passivating]) expect(await ledger.discrepancies()).toEqual([]);
  for (const mode of modes) expect(await lostSegments(mode)).toBe(0);
});
