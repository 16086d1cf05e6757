import { Budget } from '../budget.ts';

const STEP_NS = 100;
const BYTE_NS = 3;

/** A `Budget` for work that reads no entries, and is counted in small steps over some bytes. */
export class Pace {
  readonly #budget = new Budget(0);

  /** Records the work, and returns whether to yield. */
  due(steps: number, bytes = 0): boolean {
    this.#budget.spend(steps * STEP_NS + bytes * BYTE_NS);
    return this.#budget.due();
  }
}
