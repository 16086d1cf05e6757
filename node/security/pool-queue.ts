import { NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { Seats } from '../seats.ts';

/** Lets a few jobs into Node's thread pool at a time, since the disk and DNS need its four threads too. */
export class PoolQueue {
  readonly #seats: Seats;

  constructor(atATime: number) {
    this.#seats = new Seats(atATime);
  }

  /** For work that a stranger can ask for. */
  async take<T>(job: () => Promise<T>): Promise<T> {
    const { waiting } = this.#seats;
    if (waiting < limits.waitingLogins) return this.#seats.hold(job);
    throw new NotAppliedError(`${waiting} logins are waiting to be checked. Try again shortly.`);
  }

  /** For an administrator's work, which a flood of logins must not keep out. */
  takeNext<T>(job: () => Promise<T>): Promise<T> {
    return this.#seats.holdNext(job);
  }
}
