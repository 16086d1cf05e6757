import { performance } from 'node:perf_hooks';

/** A reading of the monotonic clock, in milliseconds. Comparable only with readings from the same process. */
export type Monotonic = number;

export interface Timer {
  cancel(): void;
}

/** Time and scheduling. The client and the node both take one, so that the simulator can supply its own. */
export interface Clock {
  now(): Monotonic;
  /** Milliseconds since 1970. It may jump, so no safety argument rests on it. */
  wall(): number;
  after(delayMs: number, callback: () => void): Timer;
  /** Repeats with at least `periodMs` between runs. A stalled process does not make up the runs it missed. */
  every(periodMs: number, callback: () => void): Timer;
  /** Runs once this turn's I/O is handled, and so does whatever it schedules this way. Batches flush here. */
  atTurnEnd(callback: () => void): void;
  /** Runs after timers and I/O have had a turn. Long work yields here between slices. */
  nextTurn(callback: () => void): void;
}

let turnEndQueue: (() => void)[] = [];

function endTurn(): void {
  try {
    for (let i = 0; i < turnEndQueue.length; i++) turnEndQueue[i]!();
  } finally {
    turnEndQueue = [];
  }
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after(delayMs, callback) {
    const timeout = setTimeout(callback, delayMs);
    return { cancel: () => clearTimeout(timeout) };
  },
  every(periodMs, callback) {
    const interval = setInterval(callback, periodMs);
    return { cancel: () => clearInterval(interval) };
  },
  atTurnEnd(callback) {
    if (turnEndQueue.push(callback) === 1) setImmediate(endTurn);
  },
  nextTurn(callback) {
    setImmediate(callback);
  },
};

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}
