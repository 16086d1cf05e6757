import type { CacheSettings, StoreSettings } from '../../../proto/cache-settings.ts';
import type { Counters } from '../coverage.ts';
import { type Caller, SHARED, SimulatedGrid } from '../grid.ts';
import { Nemesis } from '../nemesis.ts';
import { Operator } from '../operator.ts';
import { Patches } from '../patch.ts';
import { Referee } from '../referee.ts';
import { type Report, type RunOptions, STORES } from '../run.ts';
import { checkStores } from '../stores.ts';
import { SimulatedDatabase } from '../world/database.ts';
import { SeededRandom } from '../world/random.ts';
import { Ambushes } from './ambushes.ts';
import { checkNothingLeft, checkUnlocked, FORGETTING_MS } from './at-rest.ts';
import { Banks } from './banks.ts';
import { type Count, countTransactionPaths } from './instruments.ts';
import { Keys } from './keys.ts';
import { Lists } from './lists.ts';
import { Tallies } from './tallies.ts';
import { Teller } from './teller.ts';
import type { Tools, Trade } from './trade.ts';

/** The second cache's shared store. It has no bad weather, so that one cache can be held up while the other goes on. */
const SECOND_STORE = 'second';
const REBUILD_MS = 30_000;
/** A caller does not wait out a stuck transaction, or it would be silent just when things are at their worst. */
const PATIENCE_MS = 1000;
/** A lock's lease, the resolver's wait and a call of its that times out. */
const UNLOCKING_MS = 15_000;

/** Works two caches with transactions under faults, lets the cluster recover, and checks everything. */
export async function runTransactionSeed(seed: number, { plant, onTrace }: RunOptions = {}): Promise<Report> {
  const random = new SeededRandom(~seed);
  // Write-through stores, under which a transaction has most to keep, get a larger share than in other runs.
  const store = random.pick([...STORES, ...STORES.filter((it) => it?.mode === 'write-through')]);
  const cache = drawCache(random, store);
  const second = drawCache(random, store?.type === SHARED ? { ...store, type: SECOND_STORE } : store);
  const options = {
    seed,
    cache,
    nodes: random.pick([1, 2, 3, 3, 3, 4, 4, 5]),
    snapshotEvery: random.pick([4, 30, 1000]),
  };
  const grid = new SimulatedGrid({
    ...options,
    stores: (process) => new Map([[SECOND_STORE, () => database.connect(process)]]),
  });
  const { world } = grid;
  const database = new SimulatedDatabase(world);
  world.onTrace = onTrace ?? world.onTrace;
  world.trace('run', JSON.stringify({ ...options, second }));

  const patches = new Patches();
  const counters: Counters = {};
  try {
    plant?.(patches);
    const referee = new Referee(grid, patches);
    const keys = new Keys(grid, patches, random.pick([0, 0, 0.1]));
    await grid.form();
    // A transaction's home is in the cache whose name comes first.
    await world.settle(grid.nodes[0].node.createCache(random.pick(['annex', 'other']), second, false));
    await grid.untilSafe();
    await exercise(grid, referee, keys, random, patches, counters);
    return { seed, digest: world.digest(), counters };
  } catch (error) {
    const failure = `at ${world.now.toFixed(3)} ms: ${(error as Error).stack}`;
    return { seed, digest: world.digest(), counters, failure };
  } finally {
    patches.undo();
  }
}

function drawCache(random: SeededRandom, store: StoreSettings | undefined): CacheSettings {
  const owners = random.pick([1, 2, 2, 2, 2, 2, 3, 3, 'all'] as const);
  return {
    ...(owners === 'all' ? { mode: 'replicated' } : { owners }),
    segments: random.pick([1, 4, 4, 8]),
    store: store && { ...store, preload: random.chance(0.3) },
    eviction: store && random.chance(0.4) ? { maxCount: random.pick([8, 24]) } : undefined,
  };
}

async function exercise(
  grid: SimulatedGrid,
  referee: Referee,
  keys: Keys,
  random: SeededRandom,
  patches: Patches,
  counters: Counters,
): Promise<void> {
  const { world } = grid;
  const add = (name: string, amount: number) => {
    if (amount > 0) counters[name] = (counters[name] ?? 0) + amount;
  };
  const count: Count = (path, taken = true) => add(path, Number(taken));
  countTransactionPaths(patches, count);

  const teller = new Teller();
  const tools: Tools = { teller, keys, random, stored: grid.definition.store !== undefined, terms: termsFrom(random) };
  const trades: Record<string, Trade> = {
    'bank totals': new Banks(tools),
    'list histories': new Lists(tools),
    counters: new Tallies(tools),
  };
  const thinkMs = random.pick([30, 80, 200]);
  let running = true;
  const employ = (caller: Caller) =>
    caller.process.schedule(random.between(0, 2 * thinkMs), () => {
      if (!running) return;
      const goOn = () => {
        if (impatience.run) employ(caller);
        impatience.run = undefined;
      };
      const impatience = caller.process.schedule(PATIENCE_MS, goOn);
      void random
        .pick(Object.values(trades))
        .act(caller)
        .then(goOn, (error) => world.fail(error));
    });
  const hire = () => {
    const client = grid.addClient();
    for (let loops = 0; loops < 2; loops++) employ(client);
  };
  for (let clients = random.int(1, 3); clients > 0; clients--) hire();
  for (const node of grid.nodes) employ(node);
  grid.booted.on(employ);

  const operator = new Operator(grid);
  const nemesis = new Nemesis(grid, operator);
  new Ambushes(grid, nemesis, teller, patches, count).clientDied.on(hire);
  nemesis.start();
  await world.run(random.pick([6000, 10_000, 14_000]));
  nemesis.stop();
  world.trace('run', 'the faults have stopped');
  await world.run(1000);
  running = false;

  await operator.awaitCalm();
  if (operator.hasLostMostVoters) {
    // Only a forced recovery could go on from here. What the callers were told must hold all the same.
    add('runs that lost most voters for good, and so could not show progress', 1);
  } else {
    await operator.giveUpTheWiped();
    await operator.startTheCacheEverywhere();
    await grid.untilSafe(REBUILD_MS);
    await world.until(() => teller.idle);
    await world.eventually(() => checkUnlocked(grid), UNLOCKING_MS);
    const verifier = grid.addClient();
    for (const trade of Object.values(trades)) await verifier.run(() => trade.readAll(verifier));
  }

  for (const [name, trade] of Object.entries(trades)) add(`results judged in ${name}`, trade.check());
  if (!operator.hasLostMostVoters) {
    await world.eventually(() => checkNothingLeft(grid), FORGETTING_MS);
    await world.run(500);
    referee.checkCopies();
    await world.eventually(() => checkStores(grid), 3000);
  }
  world.trace('run', teller.attempts.map(({ end, outcome }) => `${end} ${outcome}`).join());
  for (const { outcome } of teller.attempts) add(`attempts and calls: ${outcome}`, 1);
  add('runs that lost data', Number(keys.anyLost));
}

/** The short timeouts make for unknown outcomes, and for commits that are given up halfway. */
function termsFrom(random: SeededRandom): Tools['terms'] {
  const pessimism = random.pick([0, 0.3, 0.3, 1]);
  return () => ({
    timeoutMs: random.pick([15, 400, 3000, 15_000]),
    maxAttempts: random.pick([1, 3, 8]),
    ...(random.chance(pessimism) && { locking: 'pessimistic', lockTimeoutMs: random.pick([300, 10_000]) }),
  });
}
