import { expect, test } from 'vitest';
import { scenario } from './scenario.ts';

async function pair() {
  const grid = await scenario({ nodes: 2, seed: 1 });
  const wrongKeys = await grid.fill();
  const voter = grid.leader!;
  return { grid, wrongKeys, voter, other: grid.nodes.find((node) => node !== voter)! };
}

test.each(['voter', 'other'] as const)('of two nodes, the %s hands over everything on SIGTERM', async (which) => {
  const nodes = await pair();
  nodes[which].terminate();
  await nodes.grid.world.until(() => !nodes[which].process.alive, 5000);
  await nodes.grid.put('k', 'v');
  expect(await nodes.wrongKeys()).toEqual([]);
});

test('of two nodes, the voter goes on when the other dies', async () => {
  const { grid, wrongKeys, other } = await pair();
  other.kill();
  await grid.put('k', 'v');
  expect(await wrongKeys()).toEqual([]);
});

test('of two nodes, the other keeps every write and waits when the voter dies', async () => {
  const { grid, wrongKeys, voter } = await pair();
  voter.kill();
  await expect(grid.get('cold 0')).rejects.toMatchObject({ code: 'NOT_APPLIED' });
  await grid.world.settle(grid.restart(voter));
  expect(await wrongKeys()).toEqual([]);
});

test('of two nodes that are cut apart, only the voter serves', async () => {
  const { grid, voter, other } = await pair();
  const key = grid.keyWhere((key) => grid.primaryOf(key) === other);
  grid.partition([voter]);
  await voter.put(key, 'alone');
  await expect(other.get(key)).rejects.toMatchObject({ code: 'NOT_APPLIED' });
  grid.heal();
  expect(await other.get(key)).toBe('alone');
});
