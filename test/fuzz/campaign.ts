// The process that runs the cases of one target. `supervisor.ts` starts it, and explains its death.
import { openSync, writeSync } from 'node:fs';
import { inspect } from 'node:util';
import { Worker } from 'node:worker_threads';
import type { Order, Report } from './supervisor.ts';
import { caseOf, judge, loadTarget, shown } from './target.ts';

const MOST_FAILURES = 10;

const { name, folder, seed, cpuMs, replay, shows }: Order = JSON.parse(process.argv[2]);
const progress = openSync(process.argv[3], 'w');
const target = await loadTarget(name, folder);

const begun = new Int32Array(new SharedArrayBuffer(4));
new Worker(new URL('watchdog.js', import.meta.url), { workerData: begun }).unref();

function cpuNowMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Failures with the same class and place are taken for one. */
function signatureOf(thrown: unknown): string {
  return thrown instanceof Error ? `${thrown.name} ${/^ +at .*/m.exec(thrown.stack)}` : typeof thrown;
}

const tallies = new Map(target.entries.map((entry) => [entry, { name: entry.name, cases: 0, accepted: 0 }]));
const failures = new Map<string, Report['failures'][number]>();
let slowest = { number: 0, cpuMs: 0 };
let number = replay ?? 0;
const startMs = cpuNowMs();
let nowMs = startMs;

do {
  // In a file, since a process that runs out of memory gets no last word.
  writeSync(progress, `${number}\n`, 0);
  Atomics.add(begun, 0, 1);
  const drawn = caseOf(target, seed, number);
  if (shows) writeSync(1, `${drawn.entry.name}: ${shown(drawn.input)}\n`);
  const beforeMs = cpuNowMs();
  const verdict = await judge(drawn);
  nowMs = cpuNowMs();
  if (nowMs - beforeMs > slowest.cpuMs) slowest = { number, cpuMs: nowMs - beforeMs };
  const tally = tallies.get(drawn.entry);
  tally.cases++;
  if (verdict === 'accepted') tally.accepted++;
  else if (verdict !== 'refused') {
    const signature = `${drawn.entry.name} ${signatureOf(verdict.thrown)}`;
    const told = verdict.thrown instanceof Error ? verdict.thrown.stack : inspect(verdict.thrown);
    if (!failures.has(signature)) failures.set(signature, { number, cause: `crash: ${drawn.entry.name}: ${told}` });
  }
  number++;
} while (nowMs - startMs < cpuMs && failures.size < MOST_FAILURES);

const report: Report = {
  entries: [...tallies.values()],
  cpuMs: nowMs - startMs,
  slowest,
  failures: [...failures.values()],
};
process.send(report, () => process.exit());
