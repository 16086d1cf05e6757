import assert from 'node:assert/strict';
import { type CacheSettings, hasSharedStore, type StoreSettings } from '../../proto/cache-settings.ts';
import { Audience } from './audience.ts';
import { type Counters, counterIn, countRarePaths } from './coverage.ts';
import { CACHE, SHARED, SimulatedGrid } from './grid.ts';
import { Ledger } from './ledger.ts';
import { Nemesis } from './nemesis.ts';
import { Operator } from './operator.ts';
import { Patches } from './patch.ts';
import { Referee } from './referee.ts';
import { StillLife } from './still-life.ts';
import { checkStores } from './stores.ts';
import { LONGEST_LIFE_MS, Workload } from './workload.ts';
import { SeededRandom } from './world/random.ts';

const LISTENING_SHARE = 0.35;
const REBUILD_MS = 30_000;
/** Long enough for a shared store to be searched for expired rows. */
const PURGE_MS = 5500;
/** Long enough for a local store whose disk was full to try again to delete its old copies. */
const SWEEP_MS = 3000;

export const STORES: readonly (StoreSettings | undefined)[] = [
  undefined,
  undefined,
  undefined,
  undefined,
  { type: 'local', mode: 'write-through' },
  { type: 'local', mode: 'write-through' },
  { type: 'local', mode: 'write-behind' },
  { type: 'local', mode: 'passivation' },
  { type: SHARED, mode: 'write-through' },
  { type: SHARED, mode: 'write-behind' },
];

export interface RunOptions {
  /** Plants a bug in the production code for the length of the run. */
  readonly plant?: (patches: Patches) => void;
  readonly onTrace?: (line: string) => void;
}

export interface Report {
  readonly seed: number;
  /** A hash of the trace and the history. The same seed always gives the same. */
  readonly digest: string;
  readonly counters: Counters;
  readonly failure?: string;
}

/** Forms a cluster, works it under faults, lets it recover, and checks everything. All of it follows from the seed. */
export async function runSeed(seed: number, { plant, onTrace }: RunOptions = {}): Promise<Report> {
  const random = new SeededRandom(~seed);
  const segments = random.pick([1, 4, 8, 16]);
  const owners = random.pick([1, 2, 2, 2, 2, 3, 3, 'all'] as const);
  const store = random.pick(STORES);
  const cache: CacheSettings = {
    ...(owners === 'all' ? { mode: 'replicated' } : { owners }),
    segments,
    store: store && { ...store, preload: random.chance(0.3) },
    eviction: random.chance(store ? 0.4 : 0.15) ? { maxCount: random.pick([24, 48]) } : undefined,
  };
  const options = {
    seed,
    cache,
    nodes: random.pick([1, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7]),
    snapshotEvery: random.pick([4, 30, 1000]),
  };
  const grid = new SimulatedGrid(options);
  const { world } = grid;
  world.onTrace = onTrace ?? world.onTrace;
  world.trace('run', JSON.stringify(options));

  const patches = new Patches();
  const counters: Counters = {};
  try {
    plant?.(patches);
    countRarePaths(grid, patches, counterIn(counters));
    await exercise(grid, new Referee(grid, patches), random, counters);
    return { seed, digest: world.digest(), counters };
  } catch (error) {
    return {
      seed,
      digest: world.digest(),
      counters,
      failure: `at ${world.now.toFixed(3)} ms: ${(error as Error).stack}`,
    };
  } finally {
    patches.undo();
  }
}

async function exercise(
  grid: SimulatedGrid,
  referee: Referee,
  random: SeededRandom,
  counters: Counters,
): Promise<void> {
  const { world } = grid;
  const ledger = random.chance(LISTENING_SHARE) ? new Ledger(grid, referee) : undefined;
  await grid.form();
  const { definition } = grid;
  const mortalShare = random.pick([0, 0, 0.4]);
  const workload = new Workload(grid, {
    keys: random.pick([2, 6, 16]),
    thinkMs: random.pick([25, 60, 150]),
    readShare: random.pick([0.2, 0.5, 0.8]),
    largeShare: random.pick([0, 0, 0.2]),
    mortalShare,
    evictShare: random.pick(definition.store ? [0, 0.1, 0.3] : [0, 0, 0.1]),
  });
  referee.lost.on((segment) => workload.retire(segment));
  const stillLife = new StillLife(grid, referee, random.chance(0.25));
  await stillLife.write(grid.nodes[0]);
  for (let clients = random.int(1, 3); clients > 0; clients--) workload.employ(grid.addClient(), 2);
  for (const node of grid.nodes) workload.employ(node, 1);
  grid.booted.on((node) => workload.employ(node, 1));

  const operator = new Operator(grid);
  const nemesis = new Nemesis(grid, operator);
  nemesis.start();
  const faultyMs = random.pick([6000, 10_000, 14_000]);
  const audience = ledger && new Audience(grid, ledger, workload, counterIn(counters));
  audience?.gather(faultyMs);
  for (let count = 0; count < 3; count++)
    stillLife.inspectLater(random.pick(grid.clients), random.between(0, faultyMs));
  const clears = random.pick([0, 0, 0, 0, 2]);
  for (let count = 0; count < clears; count++)
    workload.clearLater(random.pick(grid.clients), random.between(0, faultyMs));
  stillLife.fleeting = clears > 0 || (definition.eviction !== undefined && definition.store === undefined);
  await world.run(faultyMs);
  nemesis.stop();
  world.trace('run', 'the faults have stopped');

  await world.run(1000);
  workload.running = false;
  await operator.awaitCalm();
  if (operator.hasLostMostVoters) {
    // Only a forced recovery could go on from here. What the callers were told must hold all the same.
    referee.checkHistories(workload);
    counters['runs that lost most voters for good, and so could not show progress'] = 1;
    return;
  }
  await operator.giveUpTheWiped();
  await operator.startTheCacheEverywhere();
  await grid.untilSafe(REBUILD_MS);

  // Progress: every client can write again, and every key can be read.
  const verifier = grid.addClient();
  for (const client of grid.clients) await client.put(`end ${client.process.host}`, `end ${client.process.host}`);
  await workload.readAll(verifier);
  await verifier.run((cache) => stillLife.inspect(cache));
  await world.until(() => workload.idle || workload.overdue);
  await grid.untilSafe();
  const shared = hasSharedStore(definition);
  if (mortalShare > 0) await world.run(1.2 * LONGEST_LIFE_MS + (shared ? PURGE_MS : 0));
  await world.run(500);
  if (shared) referee.readDatabase(workload);
  referee.checkHistories(workload);
  referee.checkCopies();
  await world.eventually(() => checkStores(grid), SWEEP_MS);
  if (mortalShare > 0) checkReaped(grid);
  const { caches } = await world.settle(grid.nodes[0].node.health());
  // Health tells of each segment's latest break, and a controlled shutdown is one that loses nothing.
  const lost = [...referee.losses.keys()].filter((segment) => !grid.ownerships[segment].drained);
  assert(caches[0].lost >= lost.length, 'Health does not own up to every loss');
  const durable = shared && definition.store?.mode === 'write-through';
  assert(caches[0].lost <= (durable ? 0 : referee.breaks.size), 'Health reports a loss that there was not');

  await audience?.check();

  for (const [key, history] of workload.histories) {
    world.trace(key, history.map(({ end, result }) => `${end} ${result}`).join());
    for (const { notApplied, end } of history) {
      const outcome = notApplied
        ? 'calls not applied'
        : end === Infinity
          ? 'calls of unknown outcome'
          : 'calls answered';
      counters[outcome] = (counters[outcome] ?? 0) + 1;
    }
  }
  counters['iterations checked'] = stillLife.iterations;
  counters['runs that lost every copy of a segment'] = Number(referee.losses.size > 0);
}

function checkReaped({ nodes, world }: SimulatedGrid): void {
  for (const node of world.wallOffsetsMs.size === 0 ? nodes : []) {
    for (const { entries } of node.node.replicator.copiesOf(CACHE)!.roles.flatMap((role) => role?.replica ?? [])) {
      entries.scan(0, (slot) => {
        assert(entries.times.expiresAt(slot) === Infinity, `${node.host} keeps an entry that has expired`);
        return true;
      });
    }
  }
}
