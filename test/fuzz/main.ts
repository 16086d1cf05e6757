// npm run fuzz -- [--only NAME,…] [--minutes N] [--seed N] [--case N] [--planted]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { type Report, supervise } from './supervisor.ts';
import { replayCommand, targetNames } from './target.ts';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string' },
    minutes: { type: 'string', default: '1' },
    seed: { type: 'string' },
    case: { type: 'string' },
    planted: { type: 'boolean', default: false },
  },
});

function stop(advice: string): never {
  console.error(advice);
  process.exit(2);
}

function numberOf(flag: 'minutes' | 'seed' | 'case', pattern: RegExp): number | undefined {
  const text = flags[flag];
  if (text !== undefined && !pattern.test(text)) stop(`--${flag} takes a number, and not '${text}'.`);
  return text === undefined ? undefined : Number(text);
}

const folder = flags.planted ? 'planted' : 'targets';
const known = targetNames(folder);
const names = flags.only?.split(',') ?? known;
for (const name of names)
  if (!known.includes(name)) stop(`There is no target '${name}'. There are: ${known.join(', ')}.`);
const replay = numberOf('case', /^\d+$/);
if (replay !== undefined && !(flags.only && flags.seed)) stop('--case needs --only and --seed.');
const seed = numberOf('seed', /^\d+$/) ?? randomInt(1_000_000);
const minutes = numberOf('minutes', /^\d*\.?\d+$/);

const counted = (cases: number, accepted: number) =>
  `${cases.toLocaleString('en')} cases, ${Math.round((100 * accepted) / cases)}% accepted`;

function print(name: string, { entries, cpuMs, slowest, failures }: Report): void {
  if (slowest) {
    const sum = (field: 'cases' | 'accepted') => entries.reduce((total, entry) => total + entry[field], 0);
    const time = `${(cpuMs / 60_000).toFixed(2)} CPU minutes`;
    const worst = `slowest ${slowest.cpuMs.toFixed(0)} ms (case ${slowest.number})`;
    console.log(`${name}: ${counted(sum('cases'), sum('accepted'))}, ${time}, ${worst}, ${failures.length} failed`);
    for (const { name, cases, accepted } of entries)
      if (cases > 0) console.log(`  ${name}: ${counted(cases, accepted)}`);
  }
  for (const { number, cause } of failures) {
    console.log(`${name} FAILED, ${cause.slice(0, 3000)}\n  ${replayCommand(name, seed, number, folder)}`);
  }
}

console.log(`Seed ${seed}`);
/** Each is named for the kind of failure that it has to be reported as, and has to fail so again when replayed. */
async function catches(name: string): Promise<boolean> {
  const failureOf = async (order: { cpuMs: number; replay?: number }) => {
    const { failures } = await supervise({ name, folder, seed, ...order });
    return failures.find(({ cause }) => cause.startsWith(`${name.split('-')[0]}:`));
  };
  // A planted fault shows within its first few cases.
  const found = await failureOf({ cpuMs: 1000 });
  const replayed = found && (await failureOf({ cpuMs: 0, replay: found.number }));
  if (replayed)
    console.log(`Caught ${found.cause.split('\n')[0]}\n  ${replayCommand(name, seed, found.number, folder)}`);
  else console.log(`The planted fault '${name}' was ${found ? 'not replayed' : 'missed'}.`);
  return replayed !== undefined;
}

async function passes(name: string): Promise<boolean> {
  const extent = replay === undefined ? { cpuMs: minutes * 60_000 } : { cpuMs: 0, replay, shows: true };
  const report = await supervise({ name, folder, seed, ...extent });
  print(name, report);
  return report.failures.length === 0;
}

const trial = flags.planted && replay === undefined ? catches : passes;
for (const name of names) if (!(await trial(name))) process.exitCode = 1;
