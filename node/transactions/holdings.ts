import { limits } from '../../proto/limits.ts';

/** What a participant holds for transactions. */
export interface Holding {
  /** The bytes of pessimistic locks. */
  readonly locked: number;
  /** The bytes of prepared writes, and of decisions to commit. */
  readonly prepared: number;
  /** How many decisions against a transaction. */
  readonly aborted: number;
}

const MOST: Holding = {
  locked: limits.lockBytesPerNode,
  prepared: limits.preparedBytesPerNode,
  aborted: limits.abortedPerNode,
};

/**
 * Bounds what all of a node's primaries hold for transactions together. It hears only of what is taken, and counts afresh
 * when that comes to the limit, so nothing has to be given back when a transaction or a primary ends.
 */
export class Holdings {
  readonly #holders: () => Iterable<Holding>;
  readonly #atMost = { locked: 0, prepared: 0, aborted: 0 };

  constructor(holders: () => Iterable<Holding>) {
    this.#holders = holders;
  }

  took(kind: keyof Holding, amount: number): void {
    this.#atMost[kind] += amount;
  }

  /** `share` scales the limit. */
  isFull(kind: keyof Holding, share = 1): boolean {
    if (this.#atMost[kind] < MOST[kind] * share) return false;
    this.#atMost[kind] = 0;
    for (const holder of this.#holders()) this.#atMost[kind] += holder[kind];
    return this.#atMost[kind] >= MOST[kind] * share;
  }
}
