/// <reference lib="esnext.disposable" preserve="true" />
import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { BeginOptions, TransactionOptions } from '../../proto/transactions/options.ts';

/** One run of a function that was given to `Grid#transaction`. */
export interface TransactionAttempt {
  /** As events name the transaction. Each attempt has its own. */
  readonly id: string;
  /** From 1. */
  readonly attempt: number;
}

/** A transaction that its user ends. Disposing of it rolls it back, unless it has ended. */
export interface Transaction extends AsyncDisposable {
  /** As events name it. */
  readonly id: string;
  /** Calls the function. The cache calls that it makes, now or later, take part in the transaction. */
  run<T>(work: () => T): T;
  /**
   * Applies all of its writes. Rejects with `OutcomeUnknownError` if it cannot tell, and then all are applied or none.
   * After any other error, such as `TransactionConflictError`, none is.
   */
  commit(): Promise<void>;
  /** Discards its writes and frees its locks. It does nothing once the transaction has ended. */
  rollback(): Promise<void>;
}

export interface Transactions {
  /**
   * Runs the function, and commits together what it has done to distributed and replicated caches. Resolves to its
   * result. If it throws, nothing is applied. After a conflict it runs again, so it should have no other effects.
   *
   * Inside another transaction, it joins that one.
   */
  transaction<T>(work: (attempt: TransactionAttempt) => T | PromiseLike<T>, options?: TransactionOptions): Promise<T>;
  /** For a transaction that does not fit in one function. It is not tried again after a conflict. */
  beginTransaction(options?: BeginOptions): Transaction;
  /** Calls the function. The cache calls that it makes take effect at once, whatever transaction it was called in. */
  outsideTransaction<T>(work: () => T): T;
}

export interface TransactionalCache<K> {
  /** The segment that the key lies in, present or not. A transaction whose keys share one commits in one round. */
  segmentOf(key: K): Promise<number>;
  /**
   * Takes the keys' locks for the pessimistic transaction that it is called in. It goes in an order that all callers
   * share, so transactions that first lock all their keys in one call never deadlock.
   */
  lock(keys: Iterable<K>, options?: CallOptions): Promise<void>;
  /**
   * Makes the cache calls that follow, in this function and those that it calls, one transaction until `endBatch`. That
   * is pessimistic and read-committed by default. Returns false, and does nothing, inside a batch or a transaction.
   */
  startBatch(options?: BeginOptions): boolean;
  /** Commits the batch, or discards it. Resolves to false, and does nothing, outside a batch. */
  endBatch(successful: boolean): Promise<boolean>;
}
