import { type CacheDefinition, isTransactional } from '../cache-settings.ts';
import { copyIfFound, type VersionedBytes, wasApplied } from '../calls/byte-cache.ts';
import type { CallOptions } from '../calls/call-options.ts';
import { satisfies } from '../calls/conditions.ts';
import {
  Condition,
  Flag,
  Kind,
  keptResult,
  MISS,
  NO_BYTES,
  type Operation,
  ok,
  partOf,
  type Result,
} from '../calls/operation.ts';
import { Updater } from '../calls/updater.ts';
import { InvalidArgumentError, LimitExceededError, NotAppliedError, OutcomeUnknownError } from '../errors.ts';
import { METADATA_CACHE } from '../schema/metadata-cache.ts';
import { Signal } from '../signal.ts';
import type { Channel } from './channel.ts';
import { abort, Commit, changedAmong, conflictOn } from './commit.ts';
import { Locker } from './locker.ts';
import type { Terms } from './options.ts';
import { withOwnWrites } from './own-writes.ts';
import { getOf, type SegmentName } from './step.ts';
import type { Witness } from './witness.ts';
import { type Item, Workspace } from './workspace.ts';

export type Outcome = 'committed' | 'rolledBack' | 'unknown';

const UNAWAITED = 'The transaction was rolled back, since one of its calls was still under way. Await each of them.';
const ENDED =
  'The transaction that this call belongs to has ended. Await each call inside it, or use outsideTransaction.';

/** Whether a transaction has a part in the operation. Clears, evictions, pins and external reads stay outside. */
export function concernsTransactions(operation: Operation): boolean {
  const { kind } = operation;
  return kind !== Kind.clear && kind !== Kind.evict && kind !== Kind.pin && !operation.has(Flag.externalRead);
}

/** One attempt at a transaction. It stands in for the dispatcher: it reads through that, and keeps writes to itself. */
export class Transaction {
  readonly id: Uint8Array;
  readonly terms: Terms;
  /** It may be raised on the way, for a part that needs more than the terms give. */
  isolation: Terms['isolation'];
  readonly workspace = new Workspace();
  /** Emitted once, while the workspace still tells what was done. With a home, that need not remember the decision. */
  readonly ended = new Signal<[outcome: Outcome, settledAt: SegmentName | undefined]>();
  /** To be set before the first call. */
  witness: Witness | undefined;
  readonly #channel: Channel;
  readonly #locker: Locker | undefined;
  #callsUnderWay = 0;
  #updater: Updater | undefined;
  #failure: { readonly error: unknown } | undefined;
  /** The commit or the rollback, once either has begun. */
  #ending: Promise<void> | undefined;

  constructor(id: Uint8Array, terms: Terms, channel: Channel) {
    this.id = id;
    this.terms = terms;
    this.isolation = terms.isolation;
    this.#channel = channel;
    if (terms.locking === 'pessimistic')
      this.#locker = new Locker(id, channel, terms.lockTimeoutMs, (error) => void this.fail(error));
  }

  get open(): boolean {
    return this.#ending === undefined;
  }

  /** Why it was rolled back before anyone asked for that. */
  get failure(): { readonly error: unknown } | undefined {
    return this.#failure;
  }

  /** Its own, or its updates would queue behind those of a transaction that is waiting for its locks. */
  get updater(): Updater {
    const { clock, dispatcher } = this.#channel;
    this.#updater ??= new Updater(clock, dispatcher.timeoutMs, dispatcher.clientId);
    return this.#updater;
  }

  checkOpen(): void {
    if (!this.open) throw this.#failure ? this.#failure.error : new InvalidArgumentError(ENDED);
  }

  /** For an operation that `concernsTransactions`. The options must have been checked. */
  async call<T>(operation: Operation, decode: (result: Result) => T | Promise<T>, options?: CallOptions): Promise<T> {
    this.checkOpen();
    options?.signal?.throwIfAborted();
    const flaw = operation.flaw() ?? misfit(operation);
    if (flaw) throw flaw;
    const call = operation.hasKey ? this.#onKey(operation, options) : this.#onSegment(operation, options);
    this.#callsUnderWay++;
    try {
      return await decode(await call);
    } finally {
      this.#callsUnderWay--;
    }
  }

  /** Rejects with `OutcomeUnknownError`, or else has applied nothing. */
  async commit(): Promise<void> {
    if (this.#ending) {
      await this.#ending.catch(() => {});
      throw this.#failure ? this.#failure.error : new InvalidArgumentError('The transaction has already ended.');
    }
    this.#ending = this.#commit();
    return this.#ending;
  }

  /** Does nothing to a transaction that has ended, or whose commit has begun. */
  rollBack(): Promise<void> {
    this.#ending ??= this.#rollBack(new NotAppliedError('The transaction was rolled back.'));
    return this.#ending.catch(() => {});
  }

  /** Rolls back, and gives that error to every further call and to the commit. */
  fail(error: unknown): Promise<void> {
    this.#failure ??= { error };
    this.#locker?.stop(error);
    return this.rollBack();
  }

  /**
   * For when the user's function has thrown. If it saw a state that never was, that may be why, and the transaction
   * fails with a conflict instead.
   */
  async checkReads(): Promise<void> {
    if (!this.open) return;
    const changed = await changedAmong(this.workspace.parts, this.#channel).catch(() => undefined);
    if (changed) await this.fail(conflictOn(changed));
  }

  async #commit(): Promise<void> {
    // It may be the first of several, or be about to fail, and so would leave a part of what was meant.
    if (this.#callsUnderWay > 0) this.#failure ??= { error: new InvalidArgumentError(UNAWAITED) };
    const error = this.#failure ? this.#failure.error : this.#channel.obstacle;
    if (this.#failure || error !== undefined) {
      await this.#rollBack(error);
      throw error;
    }
    const commit = new Commit(this.id, this.#channel, this.workspace.parts, this.#locker?.parts ?? []);
    // Its locks have a good four seconds left, and the steps take them over.
    this.#locker?.stop(undefined);
    try {
      await commit.run();
    } catch (thrown) {
      await this.#end(thrown instanceof OutcomeUnknownError ? 'unknown' : 'rolledBack', undefined);
      throw thrown;
    }
    await this.#end('committed', commit.settledAt);
  }

  async #rollBack(error: unknown): Promise<void> {
    this.#locker?.stop(error);
    await abort(this.id, this.#channel, this.#locker?.parts ?? []);
    await this.#end('rolledBack', undefined);
  }

  #end(outcome: Outcome, settledAt: SegmentName | undefined): Promise<unknown> | undefined {
    this.ended.emit(outcome, settledAt);
    this.workspace.clear();
    return this.witness?.ended(outcome);
  }

  async #onKey(operation: Operation, options: CallOptions | undefined): Promise<Result> {
    const { cache, key, kind } = operation;
    const definition = cache === METADATA_CACHE ? undefined : await this.#channel.definitionOf(cache, key);
    if (definition === undefined || !isTransactional(definition)) {
      if (kind !== Kind.get) throw notTransactional(cache, definition);
      return this.#pass(operation, options);
    }
    const entering = this.witness?.entering(cache);
    if (entering) await entering;
    const isLoose = kind === Kind.get && this.isolation === 'read-committed';
    const item = isLoose
      ? this.workspace.find(definition, key)
      : this.#grow(() => this.workspace.itemFor(definition, key));
    if (item === undefined) return this.#pass(operation, options);
    const turn = (): Promise<Result> =>
      operation.writes ? this.#write(item, operation, options) : this.#read(item, operation, isLoose, options);
    const result = item.turn ? item.turn.then(turn, turn) : turn();
    item.turn = result;
    return result;
  }

  async #read(item: Item, operation: Operation, isLoose: boolean, options: CallOptions | undefined): Promise<Result> {
    if (operation.kind === Kind.lock && this.#locker === undefined) {
      throw new InvalidArgumentError("Only a pessimistic transaction takes locks. Give it locking: 'pessimistic'.");
    }
    if (!(item.written ?? item.read)) {
      if (isLoose) return this.#pass(operation, options);
      item.read = { entry: await this.#fetch(item, options) };
    }
    const { entry } = (item.written ?? item.read)!;
    if (entry === undefined) return MISS;
    const value = operation.has(Flag.withoutValue) ? NO_BYTES : partOf(entry.value, operation);
    return ok(entry.version, value, entry.metadata);
  }

  async #write(item: Item, operation: Operation, options: CallOptions | undefined): Promise<Result> {
    const isBlind = operation.kind === Kind.put && operation.condition === Condition.none;
    if (!(item.written ?? item.read) && (!isBlind || this.#locker))
      item.read = { entry: await this.#fetch(item, options) };
    const entry = (item.written ?? item.read)?.entry;
    if (satisfies(operation, entry && { version: entry.version, value: () => entry.value })) {
      if (entry || operation.kind === Kind.put) return this.#keep(item, operation, options);
    }
    // It has changed nothing, and so at this level depends on nothing.
    if (this.isolation === 'read-committed' && !item.written && !this.#locker) item.read = undefined;
    return MISS;
  }

  async #keep(item: Item, operation: Operation, options: CallOptions | undefined): Promise<Result> {
    const known = item.written ?? item.read;
    // This read is the witness's own, and so is not noted for the commit to check.
    const previous =
      known === undefined && this.witness?.wantsPrevious(operation)
        ? await this.#channel.call(getOf(item.part.cache, item.key, Flag.skipListeners), copyIfFound, options)
        : known?.entry;
    const version = this.#grow(() => this.workspace.write(item, operation));
    const heard = this.witness?.wrote(operation, item.part.segment, previous?.value);
    if (heard) await heard;
    return ok(version);
  }

  #fetch(item: Item, options: CallOptions | undefined): Promise<VersionedBytes | undefined> {
    if (this.#locker) return this.#locker.lock(item, options);
    return this.#channel.call(getOf(item.part.cache, item.key, Flag.withMetadata), copyIfFound, options);
  }

  async #onSegment(operation: Operation, options: CallOptions | undefined): Promise<Result> {
    // What is written from here on may or may not be seen, as in any iteration.
    const earlier = [...(this.workspace.partOn(operation)?.byKey.values() ?? [])].map(({ turn }) => turn);
    const [committed] = await Promise.all([this.#pass(operation, options), Promise.allSettled(earlier)]);
    const part = this.workspace.partOn(operation);
    if (!part?.writes) return committed;
    const exists = (item: Item): Promise<boolean> =>
      this.#channel.call(getOf(item.part.cache, item.key, Flag.withoutValue | Flag.skipListeners), wasApplied, options);
    return withOwnWrites(committed, operation, part, exists);
  }

  /** A read that the transaction does not depend on. */
  #pass(operation: Operation, options: CallOptions | undefined): Promise<Result> {
    return this.#channel.call(operation, keptResult, options);
  }

  /** A bulk call that passed a limit halfway must not leave that half to be committed. */
  #grow<T>(change: () => T): T {
    try {
      return change();
    } catch (error) {
      if (error instanceof LimitExceededError) void this.fail(error);
      throw error;
    }
  }
}

function misfit(operation: Operation): InvalidArgumentError | undefined {
  if (operation.kind === Kind.invoke) {
    return new InvalidArgumentError(
      'A named compute function is atomic by itself, and cannot be part of a transaction.',
    );
  }
  if (!operation.hasKey || !operation.has(Flag.localOnly | Flag.skipLoad)) return undefined;
  return new InvalidArgumentError("A transaction needs a key's true state, so it takes no 'localOnly' or 'skipLoad'.");
}

function notTransactional(cache: string, definition: CacheDefinition | undefined): InvalidArgumentError {
  const kind = definition && (definition.replication === 'async' ? 'asynchronous' : `in ${definition.mode} mode`);
  return new InvalidArgumentError(
    `'${cache}' ${kind ? `is ${kind}` : 'holds the schemas'}, and cannot be written in a transaction. Use outsideTransaction.`,
  );
}
