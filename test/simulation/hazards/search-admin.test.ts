import { expect, test } from 'vitest';
import { CACHE } from '../grid.ts';
import { scenario } from './scenario.ts';

const everywhere = { cache: CACHE, local: false };

test('figures are those of the members that are up, even if one dies as they are gathered', async () => {
  const grid = await scenario({ nodes: 3, seed: 1, cache: { segments: 4 } });
  const [asked, , dying] = grid.nodes;
  const gathered = asked.begin(() => asked.node.search.statistics(everywhere));
  dying.pause();
  expect(Object.keys((await grid.world.settle(gathered)).members)).toHaveLength(2);
});

test('a member that is up and out of reach is named, and not left out', async () => {
  const grid = await scenario({ nodes: 3, seed: 2, cache: { mode: 'local', segments: 4 } });
  const [asked, unreachable] = grid.nodes.filter((node) => node !== grid.leader);
  grid.cut(asked, unreachable);
  const [read, change] = await asked.run(() =>
    Promise.allSettled([asked.node.search.statistics(everywhere), asked.node.search.resetStatistics(everywhere)]),
  );
  const message = expect.stringContaining(`'${unreachable.host}'`);
  expect(read).toMatchObject({ reason: { code: 'NOT_APPLIED', message } });
  expect(change).toMatchObject({ reason: { code: 'OUTCOME_UNKNOWN', message } });
});
