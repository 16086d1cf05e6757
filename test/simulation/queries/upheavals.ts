import { CACHE } from '../grid.ts';
import type { Site } from './site.ts';

const EVERYWHERE = { cache: CACHE, local: false };

/** Resolves when it has been set off in full, and not when the cluster has got over it. */
type Upheaval = (site: Site) => Promise<unknown>;

async function join(site: Site): Promise<void> {
  await site.boot();
}

async function leave(site: Site): Promise<void> {
  const node = site.random.pick(site.serving);
  node.terminate();
  while (node.process.alive) await site.sleep(100);
}

async function crash(site: Site): Promise<void> {
  const node = site.random.pick(site.serving).kill();
  await site.sleep(site.random.pick([10, 500, 5000]));
  await site.restart(node);
}

async function stall(site: Site): Promise<void> {
  const node = site.random.pick(site.serving).pause();
  await site.sleep(site.random.pick([300, 5000]));
  node.resume();
}

/** Enough moves, one on the heels of another, to spoil the same search again and again. */
async function churn(site: Site): Promise<void> {
  for (let turn = 0; turn < 3; turn++) {
    await join(site);
    await site.sleep(site.random.between(50, 300));
    await leave(site);
  }
}

/** Something that moves segments, keeps the cluster near three nodes, and loses no entry of a cache with two owners. */
export function drawMove({ nodes, random }: Site): Upheaval {
  if (nodes.length < 3) return join;
  return random.pick(nodes.length > 3 ? [leave, leave, crash] : [join, join, leave, crash, stall, churn]);
}

/** Something that sets the index back or to work, and changes no answer. `schema` means what the present one does. */
export function drawIndexWork({ random }: Site, schema: string): Upheaval {
  const id = `job ${random.next()}`;
  const work = random.pick([
    (node) => node.search.reindex(EVERYWHERE, id),
    (node) => node.search.reindex(EVERYWHERE, id),
    (node) => node.search.updateSchema(EVERYWHERE, id),
    (node) => node.search.clearIndex(EVERYWHERE),
    (node) => node.registerSchema('model.proto', schema),
  ]);
  return async (site) => {
    await site.sleep(random.between(0, 100));
    const asked = random.pick(site.serving);
    // It may be cut off by a move, which is no concern of the queries.
    const ended = asked.begin(() => work(asked.node)).catch(() => {});
    await Promise.race([ended, site.sleep(1000)]);
  };
}
