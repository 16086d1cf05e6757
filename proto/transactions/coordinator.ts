import { createHash } from 'node:crypto';
import { Deadline } from '../calls/deadline.ts';
import { Jitter } from '../calls/jitter.ts';
import { Kind, NO_BYTES } from '../calls/operation.ts';
import { type Clock, sleep } from '../clock.ts';
import { ClosedError, TransactionConflictError } from '../errors.ts';
import { type Carrier, Channel, timedOut } from './channel.ts';
import type { Terms } from './options.ts';
import { AGE_BYTES, ID_BYTES, operationOn, type SegmentName, segmentKey } from './step.ts';
import { Transaction } from './transaction.ts';

const MAX_BACKOFF_MS = 128;
/** Homes are told in bulk which decisions they may forget. One that is not told finds out by itself. */
const FORGET_AFTER_MS = 100;
const FORGET_TIMEOUT_MS = 1000;

/** Runs one caller's transactions. The client has one, and so has each node for its own callers. */
export class Coordinator {
  readonly #dispatcher: Carrier;
  readonly #clock: Clock;
  readonly #jitter: Jitter;
  /** Those that may hold locks. */
  readonly #pessimists = new Set<Transaction>();
  /** For each user's function that is running, what ends the wait for it. */
  readonly #waits = new Set<(error: unknown) => void>();
  readonly #settled = new Map<string, { readonly home: SegmentName; readonly ids: Uint8Array[] }>();
  /** The secret part of each id. Its last four bytes count up. */
  readonly #tail: Buffer;
  #count = 0;

  constructor(dispatcher: Carrier, clock: Clock) {
    this.#dispatcher = dispatcher;
    this.#clock = clock;
    this.#jitter = new Jitter(dispatcher.clientId);
    this.#tail = createHash('sha256')
      .update(dispatcher.entropy)
      .digest()
      .subarray(0, ID_BYTES - AGE_BYTES);
  }

  begin(terms: Terms): Transaction {
    return this.#attempt(terms, new Deadline(this.#clock, terms.timeoutMs, terms.signal), this.#clock.wall());
  }

  /** Commits what `work` does, and has it do that again after a conflict. */
  async run<T>(terms: Terms, work: (transaction: Transaction, attempt: number) => T | Promise<T>): Promise<T> {
    const deadline = new Deadline(this.#clock, terms.timeoutMs, terms.signal);
    const startedAt = this.#clock.wall();
    for (let attempt = 1; ; attempt++) {
      terms.signal?.throwIfAborted();
      const transaction = this.#attempt(terms, deadline, startedAt);
      let result: T;
      try {
        result = await this.#awaitWork(() => work(transaction, attempt), deadline);
      } catch (thrown) {
        await transaction.checkReads();
        await transaction.rollBack();
        if (transaction.failure === undefined) throw thrown;
        await this.#backOff(transaction.failure.error, attempt, terms, deadline);
        continue;
      }
      try {
        await transaction.commit();
        return result;
      } catch (error) {
        await this.#backOff(error, attempt, terms, deadline);
      }
    }
  }

  /** Gives up on the functions that are running, and frees the locks of the transactions that are still open. */
  async close(): Promise<void> {
    const closed = new ClosedError('The transaction was rolled back: the grid has been closed.');
    for (const giveUp of this.#waits) giveUp(closed);
    await Promise.all([...this.#pessimists].map((transaction) => transaction.open && transaction.fail(closed)));
  }

  /** A function cannot be stopped, but once its transaction has ended it can do no more to the grid. */
  async #awaitWork<T>(work: () => T | Promise<T>, deadline: Deadline): Promise<T> {
    let giveUp!: (error: unknown) => void;
    const outcome = new Promise<T>((resolve, reject) => {
      giveUp = reject;
      Promise.resolve(work()).then(resolve, reject);
    });
    this.#waits.add(giveUp);
    try {
      return await deadline.race(outcome, timedOut);
    } finally {
      this.#waits.delete(giveUp);
    }
  }

  #attempt(terms: Terms, deadline: Deadline, startedAt: number): Transaction {
    const id = Buffer.allocUnsafe(ID_BYTES);
    id.writeUIntBE(Math.max(0, Math.floor(startedAt)), 0, 6);
    id.writeUInt16BE(this.#count % 2 ** 16, 6);
    id.set(this.#tail, AGE_BYTES);
    id.writeUInt32BE((id.readUInt32BE(12) + this.#count++) % 2 ** 32, 12);
    const transaction = new Transaction(id, terms, new Channel(this.#dispatcher, this.#clock, deadline));
    if (terms.locking === 'pessimistic') this.#pessimists.add(transaction);
    transaction.ended.on((_, settledAt) => {
      this.#pessimists.delete(transaction);
      if (settledAt) this.#forgetSoon(settledAt, id);
    });
    return transaction;
  }

  /** Throws the error unless it is worth another attempt. */
  async #backOff(error: unknown, attempts: number, { maxAttempts }: Terms, deadline: Deadline): Promise<void> {
    if (!(error instanceof TransactionConflictError)) throw error;
    const pauseMs = Math.floor(this.#jitter.backoffMs(attempts, MAX_BACKOFF_MS));
    if (attempts >= maxAttempts || deadline.remainingMs < 2 * MAX_BACKOFF_MS) {
      if (attempts === 1) throw error;
      const advice = "For keys that are much sought after, try locking: 'pessimistic'.";
      throw new TransactionConflictError(`${error.message} That was attempt ${attempts}. ${advice}`, { cause: error });
    }
    if (pauseMs > 0) await sleep(this.#clock, pauseMs);
  }

  #forgetSoon({ cache, segment }: SegmentName, id: Uint8Array): void {
    if (this.#settled.size === 0) this.#clock.after(FORGET_AFTER_MS, () => this.#forget());
    const home = { cache, segment };
    const settled = this.#settled.get(segmentKey(home)) ?? { home, ids: [] };
    this.#settled.set(segmentKey(home), settled);
    settled.ids.push(id);
  }

  #forget(): void {
    for (const { home, ids } of this.#settled.values()) {
      const operation = operationOn(home, Kind.forget, NO_BYTES, Buffer.concat(ids));
      this.#dispatcher.call(operation, () => {}, { timeoutMs: FORGET_TIMEOUT_MS }).catch(() => {});
    }
    this.#settled.clear();
  }
}
