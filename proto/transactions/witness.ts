import type { Operation } from '../calls/operation.ts';
import type { Outcome } from './transaction.ts';

/** Is told what one transaction does, as it does it. The transaction waits for each promise, and none may reject. */
export interface Witness {
  /** Comes before each call on a key. All calls on one cache get the same answer, and so keep their order. */
  entering(cache: string): Promise<unknown> | undefined;
  /** Whether it has to know what this put replaces. */
  wantsPrevious(put: Operation): boolean;
  wrote(write: Operation, segment: number, previous: Uint8Array | undefined): Promise<unknown> | undefined;
  ended(outcome: Outcome): Promise<unknown> | undefined;
}
