import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../client/index.ts';
import { freePorts, ProcessCluster, runCli, until } from '../../scripts/processes.ts';

const KEYS = Array.from({ length: 500 }, (_, index) => index);

async function clusterWithData() {
  const cluster = await ProcessCluster.start(3);
  onTestFinished(() => cluster.stop());
  const grid = await connect({ servers: cluster.servers });
  onTestFinished(() => grid.close());
  await grid.schemas.register('t.proto', 'syntax = "proto3"; package t; message Row {}');
  const single = await grid.createCache('single', { owners: 1 });
  const everywhere = await grid.createCache('everywhere', { mode: 'replicated' });
  for (const cache of [single, everywhere]) await cache.putAll(KEYS.map((key) => [key, key]));
  const tessera = (...args: string[]) => runCli([...args, '--server', cluster.nodes[0].server]);
  return { cluster, single, everywhere, tessera };
}

test('an operator sees what a dead member has made unavailable, and gives it up knowingly', async () => {
  const { cluster, single, tessera } = await clusterWithData();
  await cluster.nodes[2].kill();
  await until(
    async () => (await cluster.nodes[0].health())?.members.length === 2,
    () => 'the death to be noticed',
  );

  const { stdout } = await tessera('status');
  expect(stdout).toMatch(/node-3 +[0-9a-f]{16} +\S+ +down/);
  expect(stdout).toMatch(
    /Unavailable: 8[56] segments of 'single', because node-3 is down, and no other member has a copy/,
  );

  await expect(single.query('FROM t.Row')).rejects.toThrow(/8[56] segments of 'single' are unavailable.*'node-3'/);

  const dryRun = await tessera('member', 'give-up', 'node-3');
  expect(dryRun).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/In 'single', 8[56] segments will be emptied/),
  });
  expect(dryRun.stderr).toContain('Nothing was changed');
  expect(JSON.parse((await tessera('status', '--json')).stdout).members).toHaveLength(3);

  expect(await tessera('member', 'give-up', 'node-3', '--yes')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('were emptied'),
  });
  await cluster.untilSafe();
  expect((await tessera('status')).stdout).toMatch(/Lost: 8[56] segments of 'single'/);
  expect(await single.size()).toBeGreaterThan(KEYS.length / 2);
  expect(await single.size()).toBeLessThan(KEYS.length);
});

test('tessera recover brings back a cluster that has lost most voters, with what the survivor holds', async () => {
  const { cluster, everywhere, tessera } = await clusterWithData();
  await Promise.all(cluster.nodes.slice(1).map((node) => node.kill()));
  await until(
    async () => /unreachable.*(unreachable|down)|down.*unreachable/s.test((await tessera('status')).stdout),
    () => 'both deaths to be noticed',
  );

  const { code, stdout } = await tessera('recover', '--yes');
  expect(stdout).toMatch(/This gives up: node-[23] .*node-[23].*In 'single', 17[01] segments were emptied/s);
  expect([code, stdout.includes("'everywhere'")]).toEqual([0, false]);
  await cluster.untilSafe();
  expect(await everywhere.size()).toBe(KEYS.length);
});

test('status names a server that does not answer', async () => {
  const server = `127.0.0.1:${await freePorts(1)}`;
  expect(await runCli(['status', '--server', server])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(server),
  });
});
