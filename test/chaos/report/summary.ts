import { INTERVAL_SECONDS, totals } from '../history.ts';
import type { Fault } from '../nemesis.ts';
import type { Report } from '../run.ts';

/** Calls that a fault held up end a little after it does. */
const AFTERMATH_SECONDS = 1;

export const EFFECT_HEADINGS = ['not applied', 'unknown', 'slowest call', 'health changed'];

/** What clients and /health saw during these faults, under `EFFECT_HEADINGS`. Faults that overlap share their effects. */
export function effectsOf(faults: readonly Fault[], { intervals, spells }: Report): string[] {
  const overlaps = (fault: Fault, start: number, end: number): boolean =>
    start < fault.end + AFTERMATH_SECONDS && end > fault.start;
  const hit = intervals.filter(({ start }) => faults.some((fault) => overlaps(fault, start, start + INTERVAL_SECONDS)));
  const noticed = faults.filter((fault) =>
    spells.some(({ condition, start }) => condition !== 'safe' && overlaps(fault, start, start + INTERVAL_SECONDS)),
  );
  const calls = totals(hit);
  return [
    count(calls['not-applied']),
    count(calls.unknown),
    `${count(Math.max(0, ...hit.map(({ maxMs }) => maxMs)))} ms`,
    faults.length > 1 ? `${noticed.length} times` : noticed.length > 0 ? 'yes' : 'no',
  ];
}

export function describeCalls({ intervals, seconds }: Report): string {
  const { ok, 'not-applied': notApplied, unknown } = totals(intervals);
  const outcomes = `${count(ok)} answered, ${count(notApplied)} not applied, ${count(unknown)} of unknown outcome`;
  return `${count(ok + notApplied + unknown)} calls in ${count(seconds)} s: ${outcomes}.`;
}

export function summarise(report: Report): string[] {
  const rows = report.faultKinds.flatMap((kind) => {
    const faults = report.faults.filter((fault) => fault.kind === kind);
    return faults.length > 0 ? [[kind, `${faults.length}`, ...effectsOf(faults, report)]] : [];
  });
  return [
    ...[['fault', 'times', ...EFFECT_HEADINGS], ...rows].map(
      ([kind, ...cells]) => kind!.padEnd(12) + cells.map((cell) => cell.padStart(16)).join(''),
    ),
    describeCalls(report),
    ...report.findings,
    ...report.problems.map((problem) => `FAILURE: ${problem}`),
    ...report.verdict.failures.map(
      ({ key, reason, picture }) => `FAILURE: ${key} ${reason}.${picture ? ` See ${picture}.` : ''}`,
    ),
  ];
}

export function count(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}
