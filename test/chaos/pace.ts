import { setTimeout as delay } from 'node:timers/promises';
import type { Journal } from './journal.ts';

const TICK_MS = 5;
/** After a stall of the harness itself, calls that were due longer ago than this are forgotten. */
const CATCH_UP_SECONDS = 0.05;

export interface Pace {
  readonly perSecond: number;
  /** How long after the signal a call may still be under way. */
  readonly patienceMs: number;
}

/** Starts calls at a steady rate until the signal, and resolves when the last has ended. */
export async function keepPace(
  { perSecond, patienceMs }: Pace,
  journal: Journal,
  signal: AbortSignal,
  start: () => Promise<void>,
): Promise<void> {
  const underWay = new Set<Promise<unknown>>();
  let due = journal.now;
  while (!signal.aborted) {
    const { now } = journal;
    for (due = Math.max(due, now - CATCH_UP_SECONDS); due < now; due += 1 / perSecond) {
      const call: Promise<unknown> = start().then(() => underWay.delete(call));
      underWay.add(call);
    }
    await delay(TICK_MS);
  }
  const overdue = delay(patienceMs, 'overdue', { ref: false });
  if ((await Promise.race([Promise.all(underWay), overdue])) === 'overdue') {
    throw new Error(`${underWay.size} calls have not ended, long after their deadlines.`);
  }
}
