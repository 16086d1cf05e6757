import { wasApplied } from '../calls/byte-cache.ts';
import { Flag, Kind, NO_BYTES } from '../calls/operation.ts';
import { messageOf, NotAppliedError, OutcomeUnknownError, TransactionConflictError } from '../errors.ts';
import type { Channel } from './channel.ts';
import { encodeStep, getOf, operationOn, type SegmentName } from './step.ts';
import type { Item, Part } from './workspace.ts';

/** A segment that takes longer finds out by itself. */
const ABORT_TIMEOUT_MS = 1000;

/**
 * The caller's half of two-phase commit.
 *
 * One segment is the transaction's home. The others are prepared: each checks what was read, locks its keys and
 * replicates the writes. Then the home checks its own keys, and replicates their writes together with the decision. That
 * is the commit, and for a transaction on one segment the only round. Last, the others are told to apply theirs.
 *
 * The caller holds nothing that the outcome depends on. A segment that stays prepared asks the home, which then decides
 * against a transaction that has not committed yet.
 */
export class Commit {
  /** Set once every other segment has finished, so that the home need not remember the decision. */
  settledAt: SegmentName | undefined;
  readonly #id: Uint8Array;
  readonly #channel: Channel;
  readonly #parts: readonly Part[];
  /** Where it holds locks or may be prepared. */
  readonly #involved: Set<Part>;

  constructor(id: Uint8Array, channel: Channel, parts: readonly Part[], locked: Iterable<Part>) {
    this.#id = id;
    this.#channel = channel;
    this.#parts = parts;
    this.#involved = new Set(locked);
  }

  /** Rejects with `OutcomeUnknownError`, or with an error after which nothing is applied. */
  async run(): Promise<void> {
    const parts = this.#parts;
    const writer = parts.find(({ writes }) => writes);
    if (writer === undefined && this.#involved.size === 0 && canCheckByReading(parts)) {
      const changed = await changedAmong(parts, this.#channel);
      if (changed) throw conflictOn(changed);
      return;
    }
    const home = writer ?? parts[0]!;
    const others = parts.filter((part) => part !== home);
    const began = this.#channel.dispatcher.routing.topologyVersion;
    let deciding = false;
    try {
      await this.#prepare(others, home, began);
      deciding = writer !== undefined;
      if (!(await this.#step(Kind.commit, home, others, began))) throw conflictOn(home);
    } catch (error) {
      const unknown = error instanceof OutcomeUnknownError;
      if (unknown && deciding) throw inDoubt('may or may not have been committed', error);
      await abort(this.#id, this.#channel, this.#involved);
      throw unknown
        ? new NotAppliedError('The transaction was rolled back: a segment did not answer.', { cause: error })
        : error;
    }
    if (others.length > 0) await this.#finish(others, home, began);
  }

  async #prepare(parts: readonly Part[], home: Part, began: number): Promise<void> {
    const prepare = async (part: Part): Promise<void> => {
      this.#involved.add(part);
      if (!(await this.#step(Kind.prepare, part, [home], began))) throw conflictOn(part);
    };
    for (const outcome of await Promise.allSettled(parts.map(prepare))) {
      if (outcome.status === 'rejected') throw outcome.reason;
    }
  }

  async #step(kind: Kind, part: Part, segments: readonly Part[], began: number): Promise<boolean> {
    const accesses = part.items.map(({ access }) => access);
    const operation = operationOn(part, kind, this.#id, encodeStep({ accesses, segments }), began);
    const succeeded = await this.#channel.call(operation, wasApplied);
    if (!succeeded) this.#involved.delete(part);
    return succeeded;
  }

  /** Success is reported only once every write is applied, so that queries, listeners and stores have it too. */
  async #finish(parts: readonly Part[], home: Part, began: number): Promise<void> {
    const finishOn = (part: Part): Promise<boolean> =>
      this.#channel.callAfterwards(operationOn(part, Kind.finish, this.#id, NO_BYTES, began));
    const finish = async (part: Part): Promise<void> => {
      // After a miss, a resolver has come first. It has applied the writes unless the home had lost its decision, and
      // such a home fails a finish.
      if (!(await finishOn(part)) && part.writes) await finishOn(home);
    };
    const outcomes = await Promise.allSettled(parts.map(finish));
    for (const [at, outcome] of outcomes.entries()) {
      if (outcome.status === 'fulfilled' || !parts[at]!.writes) continue;
      throw inDoubt(`was committed, but '${parts[at]!.cache}' has not confirmed its part`, outcome.reason);
    }
    if (outcomes.every(({ status }) => status === 'fulfilled')) this.settledAt = home;
  }
}

/** For a transaction that can no longer commit. */
export async function abort(id: Uint8Array, channel: Channel, parts: Iterable<Part>): Promise<void> {
  await Promise.allSettled(
    [...parts].map((part) => channel.callAfterwards(operationOn(part, Kind.abort, id), ABORT_TIMEOUT_MS)),
  );
}

/** Reads every key again, which waits for any prepared write to it. Resolves to a part in which one has changed. */
export async function changedAmong(parts: readonly Part[], channel: Channel): Promise<Part | undefined> {
  const reads = readsIn(parts);
  if (reads.length <= 1) return undefined;
  const stands = ({ part, key, read }: Item): Promise<boolean> =>
    channel.call(getOf(part.cache, key, Flag.withoutValue), ({ number }) => number === (read!.entry?.version ?? 0));
  const verdicts = await Promise.all(reads.map(stands));
  return reads[verdicts.indexOf(false)]?.part;
}

/**
 * A version never comes back, so keys that still have theirs all had them between the last read and the first check.
 * Absence does come back.
 */
function canCheckByReading(parts: readonly Part[]): boolean {
  const reads = readsIn(parts);
  return reads.length <= 1 || reads.every(({ read }) => read!.entry !== undefined);
}

function readsIn(parts: readonly Part[]): Item[] {
  return parts.flatMap(({ items }) => items.filter(({ read }) => read));
}

export function conflictOn({ cache }: SegmentName): TransactionConflictError {
  return new TransactionConflictError(
    `The transaction was rolled back: another writer has changed or locked one of its keys in '${cache}'.`,
  );
}

function inDoubt(what: string, cause: unknown): OutcomeUnknownError {
  return new OutcomeUnknownError(`The transaction ${what}. ${messageOf(cause)}`, { cause });
}
