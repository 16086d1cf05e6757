import type { Slicer } from '../../slicer.ts';

/** A step takes about a millisecond, and so cannot gather much. */
const FREE_STEPS = 8;
const SEATS = 4;

/**
 * Bounds the memory of all queries together. Each may gather tens of megabytes, so only a few of those that turn out to
 * be long go on at a time. A short one never waits for them.
 */
export class Turnstile {
  readonly #slicer: Slicer;
  readonly #waiting = new Set<() => void>();
  #seated = 0;

  constructor(slicer: Slicer) {
    this.#slicer = slicer;
  }

  /** Work that is cut short is closed, so its `finally` clauses run. */
  async run<T>(work: Generator<void, T>, signal: AbortSignal): Promise<T> {
    try {
      return await this.#run(work, signal);
    } finally {
      work.return(undefined as T);
    }
  }

  async #run<T>(work: Generator<void, T>, signal: AbortSignal): Promise<T> {
    const early = await this.#slicer.run(firstSteps(work), signal);
    if (early.done) return early.value;
    await this.#sit(signal);
    try {
      return await this.#slicer.run(work, signal);
    } finally {
      this.#seated--;
      const [next] = this.#waiting;
      next?.();
    }
  }

  #sit(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const leaveQueue = (): void => {
        this.#waiting.delete(admit);
        signal.removeEventListener('abort', giveUp);
      };
      const admit = (): void => {
        leaveQueue();
        this.#seated++;
        resolve();
      };
      const giveUp = (): void => {
        leaveQueue();
        reject(signal.reason);
      };
      signal.throwIfAborted();
      signal.addEventListener('abort', giveUp);
      if (this.#seated < SEATS) admit();
      else this.#waiting.add(admit);
    });
  }
}

function* firstSteps<T>(work: Generator<void, T>): Generator<void, IteratorResult<void, T>> {
  for (let steps = 1; ; steps++) {
    const step = work.next();
    if (step.done || steps === FREE_STEPS) return step;
    yield;
  }
}
