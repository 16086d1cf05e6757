import type { Clock } from '../proto/clock.ts';

const SLICE_MS = 8;
/** Simulated time stands still while code runs, so a slice also ends after this many steps. */
const SLICE_STEPS = 256;
/** What eager work may take in advance, out of the next slice. */
const EAGER_MS = 3;
const EAGER_STEPS = 64;

/** Runs long work a step at a time. All of it shares one slice a turn, so many queries hold the loop no longer than one. */
export class Slicer {
  readonly #clock: Clock;
  /** Each takes one step, and says whether there are more. */
  readonly #tasks: (() => boolean)[] = [];
  #scheduled = false;
  #eagerMs = 0;
  #eagerSteps = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `eager` work begins at once if nothing is waiting, so that a short job costs no turn of the event loop. */
  run<T>(work: Generator<void, T>, signal?: AbortSignal, eager = false): Promise<T> {
    return new Promise((resolve, reject) => {
      const task = (): boolean => {
        try {
          signal?.throwIfAborted();
          const step = work.next();
          if (step.done) resolve(step.value);
          return !step.done;
        } catch (error) {
          reject(error);
          return false;
        }
      };
      if (!eager || this.#begin(task)) this.#tasks.push(task);
      this.#schedule();
    });
  }

  /** Takes the steps that there is room for, and returns whether there are more. */
  #begin(task: () => boolean): boolean {
    let more = true;
    while (more && this.#tasks.length === 0 && this.#eagerMs < EAGER_MS && this.#eagerSteps < EAGER_STEPS) {
      const began = this.#clock.now();
      more = task();
      this.#eagerMs += this.#clock.now() - began;
      this.#eagerSteps++;
    }
    return more;
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.nextTurn(() => {
      const end = this.#clock.now() + SLICE_MS - Math.min(this.#eagerMs, EAGER_MS);
      for (let steps = 0; this.#tasks.length > 0 && steps < SLICE_STEPS && this.#clock.now() < end; steps++) {
        const task = this.#tasks.shift()!;
        if (task()) this.#tasks.push(task);
      }
      this.#scheduled = false;
      this.#eagerMs = this.#eagerSteps = 0;
      if (this.#tasks.length > 0) this.#schedule();
    });
  }
}
