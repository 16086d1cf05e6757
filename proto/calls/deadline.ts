import type { Clock, Monotonic } from '../clock.ts';
import type { CallOptions } from './call-options.ts';

/** The timeout and signal of a call, shared by all of its steps. */
export class Deadline {
  readonly signal: AbortSignal | undefined;
  readonly #clock: Clock;
  readonly #at: Monotonic;

  /** `timeoutMs` may be `Infinity`. */
  constructor(clock: Clock, timeoutMs: number, signal: AbortSignal | undefined) {
    this.#clock = clock;
    this.#at = clock.now() + timeoutMs;
    this.signal = signal;
  }

  get remainingMs(): number {
    return this.#at - this.#clock.now();
  }

  /** For a step that is a call itself. */
  get options(): CallOptions {
    return { timeoutMs: Math.max(1, Math.ceil(this.remainingMs)), signal: this.signal };
  }

  /** Waits for a step that cannot be stopped, but no longer than the call may take. */
  race<T>(step: Promise<T>, late?: () => Error): Promise<T> {
    return new Promise((resolve, reject) => {
      // A signal of its own spares the caller's a listener for each of its calls.
      const signal = this.signal && AbortSignal.any([this.signal]);
      const ending =
        <Outcome>(settle: (outcome: Outcome) => void) =>
        (outcome: Outcome): void => {
          timer?.cancel();
          signal?.removeEventListener('abort', aborted);
          settle(outcome);
        };
      const fail = ending(reject);
      const aborted = (): void => fail(signal?.reason);
      const delayMs = Math.max(0, Math.ceil(this.remainingMs));
      const timer = delayMs === Infinity ? undefined : this.#clock.after(delayMs, () => fail(late?.()));
      step.then(ending(resolve), fail);
      if (signal?.aborted) aborted();
      else signal?.addEventListener('abort', aborted);
    });
  }
}
