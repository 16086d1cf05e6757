import { systemClock } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import { type KeyedQueue, NO_KEY } from './keyed-queue.ts';
import type { CacheEvent } from './listener-api.ts';

/** It never rejects. */
type Hear = (event: CacheEvent) => Promise<void>;

/** Hands a listener the events that arise in its own grid's calls, in order. */
export interface Teller {
  hasRoom(): boolean;
  /** Returns what the call has to wait for, if anything. */
  tell(event: CacheEvent, bytes: number): Promise<void> | undefined;
  close(): void;
}

/** Puts them in the line that an asynchronous listener's other events go through. `complain` is called at most once. */
export function queuedTeller(queue: KeyedQueue, hear: Hear, complain: (what: string) => void): Teller {
  let complained = false;
  return {
    hasRoom(): boolean {
      if (queue.bytes < limits.queuedTransactionEventBytes) return true;
      if (!complained) complain('is too slow to follow every transaction, and gets only what some of them commit.');
      complained = true;
      return false;
    },
    tell: (event, bytes) => void queue.add(NO_KEY, bytes, () => hear(event)),
    close(): void {},
  };
}

/** Has the call wait for a synchronous listener, but not past its time or its end. */
export function waitingTeller(timeoutMs: number, hear: Hear, complain: (what: string) => void): Teller {
  const releases = new Set<() => void>();
  let complained = false;
  return {
    hasRoom: () => true,
    tell: (event) =>
      new Promise((resolve) => {
        const release = (): void => {
          timer.cancel();
          releases.delete(release);
          resolve();
        };
        const timer = systemClock.after(timeoutMs, () => {
          if (!complained) complain(`took more than ${timeoutMs} ms, and a transaction went on without it.`);
          complained = true;
          release();
        });
        releases.add(release);
        void hear(event).then(release);
      }),
    close(): void {
      for (const release of releases) release();
    },
  };
}
