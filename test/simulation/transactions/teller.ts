import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { OutcomeUnknownError, TransactionConflictError } from '../../../proto/errors.ts';
import { TRANSACTION_OPTIONS, type TransactionOptions, termsOf } from '../../../proto/transactions/options.ts';
import type { Transaction } from '../../../proto/transactions/transaction.ts';
import type { Caller } from '../grid.ts';
import { isRefusal } from '../workload.ts';
import { type Key, textOf, valueFor } from './keys.ts';

/** One run of a transaction's function, or one plain call, and what its caller was told of it. */
export class Attempt {
  readonly name: string;
  readonly start: number;
  readonly keys = new Set<Key>();
  /** Both stay so if the caller dies. */
  end = Infinity;
  outcome: 'committed' | 'notApplied' | 'unknown' = 'unknown';
  readonly #caller: Caller;
  readonly #transaction: Transaction | undefined;

  constructor(caller: Caller, transaction?: Transaction) {
    this.name = `${caller.process.host} ${transaction?.terms.locking ?? 'plain'}`;
    this.start = caller.process.world.now;
    this.#caller = caller;
    this.#transaction = transaction;
  }

  /** How many times one of its segments lost every copy while it may have been under way. */
  get breaksSpanned(): number {
    const until = this.outcome === 'unknown' ? Infinity : this.end;
    return [...this.keys].flatMap(({ breaks }) => breaks).filter(({ at }) => this.start <= at && at <= until).length;
  }

  cacheOf(key: Key): ByteCache {
    const [cache, transaction] = [this.#caller.cacheNamed(key.cache), this.#transaction];
    this.keys.add(key);
    return transaction ? cache.through(() => transaction) : cache;
  }

  async get(key: Key): Promise<string | undefined> {
    const found = await this.cacheOf(key).get(key.bytes);
    return found && textOf(found.value);
  }

  /** Undefined removes it. */
  async set(key: Key, value: string | undefined): Promise<void> {
    const cache = this.cacheOf(key);
    await (value === undefined ? cache.remove(key.bytes) : cache.put(key.bytes, valueFor(key, value)));
  }

  conclude(outcome: Attempt['outcome']): void {
    if (this.end === Infinity) [this.outcome, this.end] = [outcome, this.#caller.process.world.now];
  }
}

/** Makes calls for the workloads, and keeps what each caller was told. */
export class Teller {
  readonly attempts: Attempt[] = [];
  readonly #callers = new WeakMap<Uint8Array, Caller>();
  readonly #unsettled = new Set<{ caller: Caller }>();

  /** Whether no living caller has a call under way. */
  get idle(): boolean {
    return [...this.#unsettled].every(({ caller }) => !caller.process.alive);
  }

  /** Undefined for a resolver, which has the id from a note and not from the transaction itself. */
  callerOf(id: Uint8Array): Caller | undefined {
    return this.#callers.get(id);
  }

  /** Resolves to the last attempt. */
  async transact(
    caller: Caller,
    options: TransactionOptions,
    work: (it: Attempt) => Promise<unknown>,
  ): Promise<Attempt> {
    let attempt!: Attempt;
    const committed = caller.transactions.run(termsOf(options, TRANSACTION_OPTIONS), async (transaction) => {
      // To run the function again is to say that its last run has had no effect.
      attempt?.conclude('notApplied');
      attempt = new Attempt(caller, transaction);
      this.attempts.push(attempt);
      this.#callers.set(transaction.id, caller);
      await work(attempt);
    });
    const outcome = await this.#outcomeOf(caller, committed);
    attempt.conclude(outcome);
    return attempt;
  }

  /** The work is one call outside any transaction. It resolves to false if that had no effect. */
  async call(caller: Caller, work: (it: Attempt) => Promise<unknown>): Promise<Attempt> {
    const attempt = new Attempt(caller);
    this.attempts.push(attempt);
    attempt.conclude(await this.#outcomeOf(caller, work(attempt)));
    return attempt;
  }

  async #outcomeOf(caller: Caller, call: Promise<unknown>): Promise<Attempt['outcome']> {
    const unsettled = { caller };
    this.#unsettled.add(unsettled);
    try {
      return (await call) === false ? 'notApplied' : 'committed';
    } catch (error) {
      if (isRefusal(error) || error instanceof TransactionConflictError) return 'notApplied';
      if (!(error instanceof OutcomeUnknownError)) caller.process.world.fail(error);
      return 'unknown';
    } finally {
      this.#unsettled.delete(unsettled);
    }
  }
}
