import { expect, onTestFinished, test } from 'vitest';
import { startNode } from '../../index.ts';

test('a program that listens as soon as its node has started sees that node join', async () => {
  const start = async (name: string, seeds: string[]) => {
    const grid = await startNode({ name, seeds, port: 0, clusterPort: 0, logLevel: 'silent' });
    onTestFinished(() => grid.close());
    return grid;
  };
  const a = await start('A', []);
  for (const name of 'BC') await start(name, [a.clusterAddress]);
  const d = await start('D', [a.clusterAddress]);

  const views: string[] = [];
  const names = (members) => members.map(({ name }) => name).join('');
  await d.on('viewChanged', ({ oldMembers, newMembers }) => views.push(`${names(oldMembers)} → ${names(newMembers)}`));
  await expect.poll(() => views, { timeout: 10_000 }).toEqual(['D → ABCD']);
});
