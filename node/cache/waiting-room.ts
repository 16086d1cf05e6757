import { type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';

const SWEEP_MS = 50;
const PATIENCE_SWEEPS = 6;
/** The limit on bytes does not keep out an operation of this size, or a few large values would keep out everyone. */
const SMALL_BYTES = 1024;

export interface Waiter {
  readonly operation: Operation;
  readonly respond: Respond;
  readonly mayForward: boolean;
  reason: string;
  sweeps: number;
}

/**
 * Holds operations through the short waits that are normal: for a lease, a hand-over or news of the topology. After about
 * 300 ms it refuses them, and their callers decide where to try next.
 */
export class WaitingRoom {
  readonly #clock: Clock;
  readonly #attempt: (waiter: Waiter) => string | undefined;
  #waiters: Waiter[] = [];
  #bytes = 0;
  #timer: Timer | undefined;

  /** `attempt` returns why the operation must go on waiting, if it must. */
  constructor(clock: Clock, attempt: (waiter: Waiter) => string | undefined) {
    this.#clock = clock;
    this.#attempt = attempt;
  }

  hold(waiter: Waiter): void {
    const { bytes } = waiter.operation;
    const tooLarge = bytes > SMALL_BYTES && this.#bytes + bytes > limits.waitingBytes;
    if (tooLarge || this.#waiters.length >= limits.waitingOperations) {
      waiter.respond(refused(`The node is overloaded. ${waiter.reason}`));
      return;
    }
    this.#waiters.push(waiter);
    this.#bytes += bytes;
    this.#timer ??= this.#clock.after(SWEEP_MS, () => this.#sweep());
  }

  /** Tries every operation again, in order of arrival. */
  wake(): void {
    for (const waiter of this.#takeAll()) {
      const reason = this.#attempt(waiter);
      if (reason === undefined) continue;
      waiter.reason = reason;
      this.hold(waiter);
    }
  }

  close(reason: string): void {
    this.#timer?.cancel();
    for (const { respond } of this.#takeAll()) respond(refused(reason));
  }

  #sweep(): void {
    this.#timer = undefined;
    for (const waiter of this.#takeAll()) {
      if (++waiter.sweeps >= PATIENCE_SWEEPS) waiter.respond(refused(waiter.reason));
      else this.hold(waiter);
    }
  }

  #takeAll(): Waiter[] {
    const waiters = this.#waiters;
    this.#waiters = [];
    this.#bytes = 0;
    return waiters;
  }
}
