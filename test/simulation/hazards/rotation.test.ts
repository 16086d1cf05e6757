import { expect, test } from 'vitest';
import { keysOf } from '../../support/keys.ts';
import { unformed } from './scenario.ts';

const STEPS = ['old,new', 'new,old', 'new'];

async function gridUnder(secrets: { current: string }) {
  const grid = unformed({ nodes: 3, seed: 1, cache: { segments: 8 } });
  const lost: string[] = [];
  grid.booted.on(({ keyring, node }) => {
    keyring.replace(keysOf(secrets.current));
    node.cluster.gossip.lost.on(({ name }) => lost.push(name));
  });
  await grid.form();
  return { grid, lost };
}

test('the secret is rotated under load with no member lost and no call failed', async () => {
  const { grid, lost } = await gridUnder({ current: 'old' });
  const load = grid.load({ clients: 1, embedded: [grid.nodes[0]] });
  const epochs = () => grid.ownerships.map(({ epoch }) => epoch);
  const before = epochs();
  for (const step of STEPS) {
    for (const { process, keyring } of grid.nodes) {
      process.enter(() => keyring.replace(keysOf(step)));
      await grid.world.run(400);
    }
  }
  await grid.world.run(4000);
  expect([lost, epochs()]).toEqual([[], before]);
  await load.finish();
  expect(load.calls().filter(({ notApplied, end }) => notApplied || end === Infinity)).toEqual([]);
});

test('three rolling restarts rotate the secret, and lose no entry', async () => {
  const secrets = { current: 'old' };
  const { grid, lost } = await gridUnder(secrets);
  const wrongKeys = await grid.fill(50);
  for (const step of STEPS) {
    secrets.current = step;
    for (const node of grid.nodes) {
      node.terminate();
      await grid.world.until(() => !node.process.alive, 60_000);
      await grid.world.settle(grid.restart(node));
      await grid.untilSafe();
    }
  }
  // Each of the nine departures is seen by the two that stay.
  expect([await wrongKeys(), lost.length]).toEqual([[], 18]);
});

test('a member that has only the withdrawn secret is cut off at once, and returns when it gets the new one', async () => {
  const { grid } = await gridUnder({ current: 'old' });
  await grid.put('k', 'before');
  const straggler = grid.primaryOf('k');
  const others = grid.nodes.filter((node) => node !== straggler);
  for (const { process, keyring } of others) process.enter(() => keyring.replace(keysOf('new')));
  await grid.world.until(() => others.every(({ node }) => node.cluster.gossip.view.length === 2), 3800);
  await others[0].put('k', 'after');
  expect(straggler.copyOf(grid.segmentOf('k'))?.join()).not.toContain('after');

  straggler.process.enter(() => straggler.keyring.replace(keysOf('new')));
  await grid.untilSafe();
  expect(await straggler.get('k')).toBe('after');
});
