import { fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { type Counters, RARE_PATHS } from './coverage.ts';
import { PLANTED_BUGS } from './planted-bugs.ts';
import { QUERY_PATHS } from './queries/instruments.ts';
import { runQuerySeed } from './queries/run.ts';
import { SEEDS_THAT_ONCE_FAILED } from './regressions.ts';
import { type Report, runSeed } from './run.ts';
import { measureScale } from './scale.ts';
import { TRANSACTION_PATHS } from './transactions/instruments.ts';
import { TRANSACTION_BUGS } from './transactions/planted-bugs.ts';
import { runTransactionSeed } from './transactions/run.ts';

const USAGE = `npm run simulate -- --seed N [--plant BUG]       replay one run and print its trace
npm run simulate -- --seeds FROM-TO [--jobs N]   run these seeds, and each that ever failed
npm run simulate -- --planted                    find a seed that catches each planted bug
npm run simulate -- --transactions …             any of those three, but with transactions and counters
npm run simulate -- --queries …                  one of the first two, but comparing queries with a naive evaluator
npm run simulate -- --scale NODES                measure a large cluster
Bugs: ${Object.keys(PLANTED_BUGS).join(', ')}
Bugs in transactions: ${Object.keys(TRANSACTION_BUGS).join(', ')}`;

/** A planted bug has to be caught within this many seeds. */
const HUNTING_SEEDS = 1000;

/** Nearly all that a run allocates is garbage by its end, so a large young generation saves much copying. */
const WORKER_FLAGS = ['--min-semi-space-size=32', '--max-semi-space-size=32'];

const text = { type: 'string' } as const;
const flag = { type: 'boolean' } as const;
const { values: flags } = parseArgs({
  options: {
    seed: text,
    seeds: text,
    jobs: text,
    plant: text,
    scale: text,
    planted: flag,
    queries: flag,
    transactions: flag,
  },
});
/** `enough` seeds must between them take every one of the `paths`. */
const SUITES = {
  main: { run: runSeed, regressions: SEEDS_THAT_ONCE_FAILED, paths: RARE_PATHS, enough: 300, bugs: PLANTED_BUGS },
  queries: { run: runQuerySeed, regressions: [], paths: QUERY_PATHS, enough: 40, bugs: PLANTED_BUGS },
  transactions: {
    run: runTransactionSeed,
    regressions: [],
    paths: TRANSACTION_PATHS,
    enough: 60,
    bugs: TRANSACTION_BUGS,
  },
};
const suite = SUITES[flags.queries ? 'queries' : flags.transactions ? 'transactions' : 'main'];
const range = /^(\d+)-(\d+)$/.exec(flags.seeds ?? '');

if (process.send) {
  process.on('message', async (seed: number) => {
    const report = await suite.run(seed);
    // A rejection that nobody handled ends the process only at the end of the turn, and must not be blamed on the next seed.
    setImmediate(() => process.send!(report));
  });
} else if (/^\d+$/.test(flags.seed ?? '') && (!flags.plant || suite.bugs[flags.plant])) {
  const plant = suite.bugs[flags.plant ?? '']?.plant;
  const { digest, failure } = await suite.run(Number(flags.seed), { plant, onTrace: console.log });
  console.log(`Seed ${flags.seed}, trace ${digest}: ${failure ? `failed ${failure}` : 'passed'}`);
  process.exitCode = failure ? 1 : 0;
} else if (range && !flags.plant) {
  const [from, to] = [Number(range[1]), Number(range[2])];
  const seeds = Array.from({ length: to - from + 1 }, (_, index) => from + index);
  await runMany([...new Set([...suite.regressions, ...seeds])]);
} else if (flags.planted && !flags.queries) {
  await huntPlantedBugs();
} else if (/^\d+$/.test(flags.scale ?? '')) {
  const runs: Record<string, number>[] = [];
  for (const seed of [1, 2, 3]) runs.push(await measureScale(Number(flags.scale), seed));
  for (const name of Object.keys(runs[0]))
    console.log(`${name}: ${runs.map((run) => +run[name].toFixed(1)).join(', ')}`);
} else {
  fail(USAGE);
}

async function runMany(seeds: number[]): Promise<void> {
  const total = seeds.length;
  const started = performance.now();
  const counters: Counters = {};
  let [done, failed] = [0, 0];
  const tally = ({ seed, failure, counters: counted }: Report) => {
    for (const [name, count] of Object.entries(counted)) counters[name] = (counters[name] ?? 0) + count;
    if (++done % 1000 === 0) console.log(`${done} of ${total} seeds`);
    if (failure === undefined) return;
    failed++;
    console.log(`Seed ${seed} failed ${headline(failure)}`);
  };
  await Promise.all(Array.from({ length: Number(flags.jobs ?? availableParallelism()) }, () => work(seeds, tally)));

  for (const name of Object.keys(counters).sort()) console.log(`${String(counters[name]).padStart(10)}  ${name}`);
  console.log(`${total} seeds in ${Math.round((performance.now() - started) / 1000)} s`);
  console.log(`simulation: ${total - failed} passed, ${failed} failed`);
  const missed = total >= suite.enough ? suite.paths.filter((path) => !counters[path]) : [];
  if (missed.length > 0) fail(`Never reached: ${missed.join('; ')}`);
  if (failed > 0) process.exitCode = 1;
}

/** Feeds seeds to a child process. If it dies, that is its seed's failure, and another takes over. */
async function work(seeds: number[], tally: (report: Report) => void): Promise<void> {
  while (seeds.length > 0) {
    const child = fork(process.argv[1], process.argv.slice(2), { execArgv: [...process.execArgv, ...WORKER_FLAGS] });
    let seed: number | undefined;
    const next = () => {
      seed = seeds.shift();
      if (seed === undefined) child.disconnect();
      else child.send(seed);
    };
    child.on('message', (report: Report) => {
      tally(report);
      next();
    });
    next();
    await new Promise((resolve) => child.once('exit', resolve));
    if (seed !== undefined) tally({ seed, digest: '', counters: {}, failure: 'by ending its process' });
  }
}

async function huntPlantedBugs(): Promise<void> {
  const bugs = Object.entries(suite.bugs);
  let caught = 0;
  for (const [name, { plant, symptom, caughtBy }] of bugs) {
    let verdict = 'not caught';
    for (const seed of [caughtBy, ...Array.from({ length: HUNTING_SEEDS }, (_, index) => index + 1)]) {
      const { failure = '' } = await suite.run(seed, { plant });
      if (!symptom.test(failure)) continue;
      verdict = `caught by seed ${seed} ${headline(failure)}`;
      caught++;
      break;
    }
    console.log(`${name}: ${verdict}`);
  }
  console.log(`planted: ${caught} passed, ${bugs.length - caught} failed`);
  if (caught < bugs.length) process.exitCode = 1;
}

function headline(failure: string): string {
  return failure.split('\n')[0].slice(0, 300);
}

function fail(message: string): void {
  console.error(message);
  process.exitCode = 1;
}
