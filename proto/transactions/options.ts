import { CALL_OPTIONS, checkCallOptions } from '../calls/call-options.ts';
import { InvalidArgumentError } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkChoice, checkWholeNumber } from '../options.ts';

const LOCKINGS = ['optimistic', 'pessimistic'] as const;
const ISOLATIONS = ['serializable', 'read-committed'] as const;

/** How one transaction behaves. */
export interface BeginOptions {
  /**
   * An `optimistic` transaction (the default) finds out at its commit whether another writer came first. A
   * `pessimistic` one locks each key as it goes, and so waits for others instead.
   */
  readonly locking?: (typeof LOCKINGS)[number];
  /**
   * `serializable` by default. With `read-committed`, a plain read gives the latest committed value, and takes no part
   * in conflicts or locks.
   */
  readonly isolation?: (typeof ISOLATIONS)[number];
  /** How long a pessimistic transaction waits for one lock. 10,000 by default. */
  readonly lockTimeoutMs?: number;
  /** From the beginning to the commit, over all attempts. 60,000 by default, and at most five minutes. */
  readonly timeoutMs?: number;
  /** Rolls the transaction back, unless its commit is already on its way. */
  readonly signal?: AbortSignal;
}

export interface TransactionOptions extends BeginOptions {
  /** How often the function may run before a conflict is reported. 32 by default. */
  readonly maxAttempts?: number;
}

export type Terms = Required<Omit<TransactionOptions, 'signal'>> & Pick<TransactionOptions, 'signal'>;

export const BEGIN_OPTIONS: readonly string[] = [...CALL_OPTIONS, 'locking', 'isolation', 'lockTimeoutMs'];
export const TRANSACTION_OPTIONS: readonly string[] = [...BEGIN_OPTIONS, 'maxAttempts'];

/** Checks the options and fills in the defaults. */
export function termsOf(options: TransactionOptions, known: readonly string[]): Terms {
  checkCallOptions(options, known);
  const { lockTimeoutMs = 10_000, maxAttempts = 32, timeoutMs = 60_000, signal } = options;
  const locking = checkChoice(options.locking ?? 'optimistic', 'locking', LOCKINGS);
  if (locking === 'optimistic' && options.lockTimeoutMs !== undefined) {
    throw new InvalidArgumentError("An optimistic transaction waits for no lock. Add locking: 'pessimistic'.");
  }
  return {
    locking,
    isolation: checkChoice(options.isolation ?? 'serializable', 'isolation', ISOLATIONS),
    lockTimeoutMs: checkWholeNumber(lockTimeoutMs, 'lockTimeoutMs', 1, limits.timeoutMs),
    maxAttempts: checkWholeNumber(maxAttempts, 'maxAttempts', 1, limits.transactionAttempts),
    timeoutMs,
    signal,
  };
}
