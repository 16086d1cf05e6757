import type { Clock } from '../proto/clock.ts';

const SLICE_MS = 8;
/** Simulated time stands still while code runs, so a slice also ends after this many steps. */
const SLICE_STEPS = 256;

/** Runs long work a step at a time. All of it shares one slice a turn, so many queries hold the loop no longer than one. */
export class Slicer {
  readonly #clock: Clock;
  /** Each takes one step, and says whether there are more. */
  readonly #tasks: (() => boolean)[] = [];
  #scheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  run<T>(work: Generator<void, T>, signal?: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#tasks.push(() => {
        try {
          signal?.throwIfAborted();
          const step = work.next();
          if (step.done) resolve(step.value);
          return !step.done;
        } catch (error) {
          reject(error);
          return false;
        }
      });
      this.#schedule();
    });
  }

  #schedule(): void {
    if (this.#scheduled || this.#tasks.length === 0) return;
    this.#scheduled = true;
    this.#clock.nextTurn(() => {
      const end = this.#clock.now() + SLICE_MS;
      for (let steps = 0; this.#tasks.length > 0 && steps < SLICE_STEPS && this.#clock.now() < end; steps++) {
        const task = this.#tasks.shift()!;
        if (task()) this.#tasks.push(task);
      }
      this.#scheduled = false;
      this.#schedule();
    });
  }
}
