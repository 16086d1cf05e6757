import { NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';

/** Lets a few jobs into Node's thread pool at a time, since the disk and DNS need its four threads too. */
export class Turns {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(atATime: number) {
    this.#free = atATime;
  }

  /** For work that a stranger can ask for. */
  async take<T>(job: () => Promise<T>): Promise<T> {
    if (this.#waiting.length >= limits.waitingLogins) {
      throw new NotAppliedError(`${this.#waiting.length} logins are waiting to be checked. Try again shortly.`);
    }
    return this.#run(job, 'push');
  }

  /** For an administrator's work, which a flood of logins must not keep out. */
  takeNext<T>(job: () => Promise<T>): Promise<T> {
    return this.#run(job, 'unshift');
  }

  async #run<T>(job: () => Promise<T>, join: 'push' | 'unshift'): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting[join](resolve));
    try {
      return await job();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
