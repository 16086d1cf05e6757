import { ambient, detached, enter } from '../../proto/ambient.ts';
import type { Caller } from '../../proto/calls/dispatcher.ts';
import type { Operation } from '../../proto/calls/operation.ts';
import type { Updater } from '../../proto/calls/updater.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import {
  BEGIN_OPTIONS,
  type BeginOptions,
  TRANSACTION_OPTIONS,
  type TransactionOptions,
  termsOf,
} from '../../proto/transactions/options.ts';
import { shownId } from '../../proto/transactions/step.ts';
import { type Transaction as ByteTransaction, concernsTransactions } from '../../proto/transactions/transaction.ts';
import { shown } from '../../proto/values/value-errors.ts';
import type { Session } from '../session.ts';
import { Narrator } from './audience.ts';
import type { Transaction, TransactionAttempt } from './transaction-api.ts';

interface Context {
  readonly transaction: ByteTransaction;
  readonly attempt: number;
  /** Only a batch has this. Its context outlasts it, and so means nothing once it has been ended. */
  batch?: 'open' | 'ended';
}

const BATCH: BeginOptions = { locking: 'pessimistic', isolation: 'read-committed' };

/** The open scopes that have had a transaction. While there is none, this process's promises need carry no context. */
const users = new Set<TransactionScope>();

/** Knows which of one grid's transactions, if any, a call is being made in. */
export class TransactionScope {
  readonly #session: Session;
  readonly #wrote: (operation: Operation) => void;

  /** `wrote` hears of each write that a transaction has applied, or may have. */
  constructor(session: Session, wrote: (operation: Operation) => void) {
    this.#session = session;
    this.#wrote = wrote;
  }

  /** It may have ended, and then refuses the call. */
  get current(): ByteTransaction | undefined {
    return this.#context?.transaction;
  }

  /** Gives the operations that are made in a transaction to that, and the rest to `next`. */
  before(next: Caller): Caller {
    const scope = this;
    return {
      call(operation, decode, options) {
        const transaction = scope.current;
        if (transaction === undefined) return next.call(operation, decode, options);
        // A timer or a socket that the call starts would keep the transaction for as long as it lives.
        const caller = concernsTransactions(operation) ? transaction : next;
        return detached(() => caller.call(operation, decode, options));
      },
      get updater(): Updater | undefined {
        return scope.current?.updater;
      },
    };
  }

  run<T>(work: (attempt: TransactionAttempt) => T | PromiseLike<T>, options: TransactionOptions = {}): Promise<T> {
    return this.#session.run(async ({ transactions }) => {
      checkFunction(work);
      const outer = this.#context;
      if (outer) return join(outer, work, options);
      return transactions.run(termsOf(options, TRANSACTION_OPTIONS), async (transaction, attempt) => {
        const context = { transaction: this.#watch(transaction), attempt };
        return ambient.run(this.#with(context), work, attemptOf(context));
      });
    });
  }

  begin(options: BeginOptions = {}): Transaction {
    const context = this.#begin(options);
    const { transaction } = context;
    const rollback = (): Promise<void> => transaction.rollBack();
    return {
      id: attemptOf(context).id,
      run: (work) => ambient.run(this.#with(context), checkFunction(work)),
      commit: () => this.#session.run(() => transaction.commit()),
      rollback,
      [Symbol.asyncDispose]: rollback,
    };
  }

  /** Leaves this grid's transaction, and no other's. */
  outside<T>(work: () => T): T {
    checkFunction(work);
    return ambient.getStore()?.get(this) === undefined ? work() : ambient.run(this.#with(undefined), work);
  }

  startBatch(options: BeginOptions = {}): boolean {
    if (this.#context) return false;
    enter(this.#with({ ...this.#begin({ ...BATCH, ...options }), batch: 'open' }));
    return true;
  }

  async endBatch(successful: boolean): Promise<boolean> {
    if (typeof successful !== 'boolean') {
      throw new InvalidArgumentError('endBatch takes true to commit the batch, or false to discard it.');
    }
    const context = this.#context;
    if (context?.batch === undefined) return false;
    context.batch = 'ended';
    const { transaction } = context;
    await (successful ? this.#session.run(() => transaction.commit()) : transaction.rollBack());
    return true;
  }

  close(): void {
    if (users.delete(this) && users.size === 0) ambient.disable();
  }

  get #context(): Context | undefined {
    const context = ambient.getStore()?.get(this) as Context | undefined;
    return context?.batch === 'ended' ? undefined : context;
  }

  #with(context: Context | undefined): ReadonlyMap<object, unknown> {
    users.add(this);
    return new Map(ambient.getStore()).set(this, context);
  }

  #begin(options: BeginOptions): Context {
    this.#session.checkOpen();
    const transaction = this.#session.backend.transactions.begin(termsOf(options, BEGIN_OPTIONS));
    return { transaction: this.#watch(transaction), attempt: 1 };
  }

  #watch(transaction: ByteTransaction): ByteTransaction {
    transaction.witness = new Narrator(this.#session.audience, shownId(transaction.id));
    transaction.ended.on((outcome) => {
      for (const { items } of outcome === 'rolledBack' ? [] : transaction.workspace.parts) {
        for (const { written } of items) if (written) this.#wrote(written.operation);
      }
    });
    return transaction;
  }
}

/** The writes of an inner function that throws cannot be taken out again, so they take the whole transaction along. */
async function join<T>(
  outer: Context,
  work: (attempt: TransactionAttempt) => T | PromiseLike<T>,
  options: TransactionOptions,
): Promise<T> {
  const { transaction } = outer;
  const { terms, workspace } = transaction;
  const { isolation } = termsOf({ locking: terms.locking, ...options }, TRANSACTION_OPTIONS);
  const differing = Object.entries(options).find(
    ([name, given]) => name !== 'isolation' && given !== undefined && given !== terms[name as 'locking'],
  );
  if (differing) {
    throw new InvalidArgumentError(`A transaction inside another joins it, and cannot have its own '${differing[0]}'.`);
  }
  transaction.checkOpen();
  if (isolation === 'serializable') transaction.isolation = isolation;
  const { writeCount } = workspace;
  try {
    return await work(attemptOf(outer));
  } catch (error) {
    if (workspace.writeCount === writeCount) throw error;
    await transaction.checkReads();
    await transaction.fail(error);
    throw error;
  }
}

function attemptOf({ transaction, attempt }: Context): TransactionAttempt {
  return { id: shownId(transaction.id), attempt };
}

function checkFunction<Work>(work: Work): Work {
  if (typeof work !== 'function') throw new InvalidArgumentError(`Expected a function to run, not ${shown(work)}.`);
  return work;
}
