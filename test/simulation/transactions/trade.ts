import type { TransactionOptions } from '../../../proto/transactions/options.ts';
import type { Caller } from '../grid.ts';
import type { SeededRandom } from '../world/random.ts';
import type { Keys } from './keys.ts';
import type { Teller } from './teller.ts';

/** One kind of work, which knows what must hold of its results. */
export interface Trade {
  /** Does one piece of it, inside the caller's process. */
  act(caller: Caller): Promise<unknown>;
  /** At rest, reads every key that it has used. That has to succeed. */
  readAll(caller: Caller): Promise<void>;
  /** Returns how many results it could judge. */
  check(): number;
}

export interface Tools {
  readonly teller: Teller;
  readonly keys: Keys;
  readonly random: SeededRandom;
  /** Whether the caches have stores. */
  readonly stored: boolean;
  /** Draws the options of a transaction. */
  terms(): TransactionOptions & { timeoutMs: number };
}
