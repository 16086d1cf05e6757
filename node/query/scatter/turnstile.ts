import { Seats } from '../../seats.ts';
import type { Slicer } from '../../slicer.ts';

/** A step takes about a millisecond, and so gathers no more than a few hundred kilobytes. */
const FREE_STEPS = 8;
/** The jobs that take their free steps at a time, and those that keep what they gathered while they wait for a seat. */
const TRIALS = 16;
const STANDING = 16;
const SEATS = 4;

/**
 * Bounds the memory of all queries together. Each may gather tens of megabytes, so only a few of those that turn out to
 * be long go on at a time. A short one never waits for them to end.
 */
export class Turnstile {
  readonly #slicer: Slicer;
  readonly #trials = new Seats(TRIALS);
  readonly #seats = new Seats(SEATS);

  constructor(slicer: Slicer) {
    this.#slicer = slicer;
  }

  /**
   * Work that is far back in the queue is dropped, and `begin` is called again when its turn comes. Work that is cut
   * short is closed, so its `finally` clauses run.
   */
  async run<T>(begin: () => Generator<void, T>, signal: AbortSignal): Promise<T> {
    let work: Generator<void, T> | undefined;
    const begun = (): Generator<void, T> => (work ??= begin());
    const drop = (): void => {
      work?.return(undefined as T);
      work = undefined;
    };
    try {
      const early = await this.#trials.hold(() => this.#slicer.run(firstSteps(begun()), signal, true), signal);
      if (early.done) return early.value;
      if (this.#seats.waiting >= STANDING) drop();
      return await this.#seats.hold(() => this.#slicer.run(begun(), signal), signal);
    } finally {
      drop();
    }
  }
}

function* firstSteps<T>(work: Generator<void, T>): Generator<void, IteratorResult<void, T>> {
  for (let steps = 1; ; steps++) {
    const step = work.next();
    if (step.done || steps === FREE_STEPS) return step;
    yield;
  }
}
