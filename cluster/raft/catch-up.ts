import type { Clock, Timer } from '../../proto/clock.ts';
import { randomHex } from '../runtime/random.ts';
import type { Random } from '../runtime/runtime.ts';
import type { ReadIndex } from './messages.ts';

interface Waiter {
  readonly resolve: (caughtUp: boolean) => void;
  readonly deadline: Timer;
  /** The round that it has joined, and then that round's answer. */
  round?: string;
  index?: number;
}

/**
 * The asking side of ReadIndex. One round is under way at a time. A caller joins the next round and never the present
 * one, whose answer may have been fixed before the call.
 */
export class CatchUps {
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #ask: (id: string) => void;
  readonly #waiters = new Set<Waiter>();
  #round: string | undefined;

  constructor(clock: Clock, random: Random, ask: (id: string) => void) {
    this.#clock = clock;
    this.#random = random;
    this.#ask = ask;
  }

  wait(timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const waiter: Waiter = { resolve, deadline: this.#clock.after(timeoutMs, () => this.#settle(waiter, false)) };
      this.#waiters.add(waiter);
    });
  }

  /** Starts a round if none is under way and a caller needs one. */
  beginRound(): void {
    if (this.#round !== undefined) return;
    const joiners = [...this.#waiters].filter((waiter) => waiter.round === undefined);
    if (joiners.length === 0) return;
    // Random, so that an answer meant for an earlier run of this process fits no round of this one.
    this.#round = randomHex(this.#random, 8);
    for (const waiter of joiners) waiter.round = this.#round;
    this.#ask(this.#round);
  }

  /** Repeats the question, or gives the round up if all its callers have. */
  retry(): void {
    const round = this.#round;
    if (round === undefined) return;
    if ([...this.#waiters].some((waiter) => waiter.round === round)) this.#ask(round);
    else this.#round = undefined;
  }

  answered({ id, index }: ReadIndex): void {
    if (id !== this.#round) return;
    this.#round = undefined;
    for (const waiter of this.#waiters) if (waiter.round === id) waiter.index = index;
  }

  applied(appliedIndex: number): void {
    for (const waiter of this.#waiters) {
      if (waiter.index !== undefined && waiter.index <= appliedIndex) this.#settle(waiter, true);
    }
  }

  abandon(): void {
    for (const waiter of this.#waiters) this.#settle(waiter, false);
  }

  #settle(waiter: Waiter, caughtUp: boolean): void {
    this.#waiters.delete(waiter);
    waiter.deadline.cancel();
    waiter.resolve(caughtUp);
  }
}
