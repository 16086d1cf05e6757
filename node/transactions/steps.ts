import { Condition, failed, Kind, type Operation, ok, type Respond, refused } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { OutcomeUnknownError, TesseraError } from '../../proto/errors.ts';
import { keyName } from '../../proto/key-name.ts';
import { limits } from '../../proto/limits.ts';
import { idsIn, type Step } from '../../proto/transactions/step.ts';
import { resultOfFailure, turnToWrite, WAITING } from '../cache/turns.ts';
import { answering, type Objection, type Writes } from '../cache/writes.ts';
import { current } from '../expiry/expire.ts';
import type { Persistence } from '../persistence/persistence.ts';
import { latest } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Mark, Write } from '../replication/write.ts';
import type { Holdings } from './holdings.ts';
import { LOCKED } from './locks.ts';
import { checkedStep, checkOperation } from './misfits.ts';
import { type Participant, State } from './participant.ts';
import type { Participants } from './participants.ts';
import { lookUpVersions, type StoredVersions } from './stored-versions.ts';

/** A `lock` has its lock, and has yet to be answered. */
export const GRANTED = Symbol('granted');

/** What a step puts in the log: the transaction's own writes, if it applies them, and the one that answers the caller. */
interface Verdict {
  readonly changes?: readonly Operation[];
  readonly last: Write;
}

const FORGOTTEN = 'Every owner of one of its segments has stopped meanwhile, so it may be applied in part.';

/** Decisions may go past the node's limit on what is prepared, since they are what frees it. */
const DECISIONS_SHARE = 1.25;

const miss = (): Verdict => ({ last: new Write(Effect.none) });
const isRead = ({ condition }: Operation): boolean => condition !== Condition.none;

/**
 * A primary's half of transactions; `Commit` tells the whole protocol. Every step is answered through the log, even one
 * that changes nothing, so that its answer holds for every successor and a retry gets the same.
 */
export class Steps {
  readonly #participants: Participants;
  readonly #writes: Writes;
  readonly #persistence: Persistence;
  readonly #clock: Clock;

  constructor(participants: Participants, writes: Writes, persistence: Persistence, clock: Clock) {
    this.#participants = participants;
    this.#writes = writes;
    this.#persistence = persistence;
    this.#clock = clock;
  }

  /** Returns why the operation has to wait, if it does. */
  take(primary: Primary, operation: Operation, respond: Respond): string | typeof GRANTED | undefined {
    const { kind, transaction, key, value } = operation;
    const { definition } = primary.replica.entries.cache;
    let step: Step | undefined;
    try {
      checkOperation(operation, definition);
      if (kind === Kind.prepare || kind === Kind.commit) step = checkedStep(operation, definition);
    } catch (error) {
      if (!(error instanceof TesseraError)) throw error;
      return void respond(failed(error));
    }
    if (operation.isStep) return this.#attempt(primary, operation, step, respond, undefined);
    if (!primary.open) return WAITING;
    const { locks } = this.#participants.of(primary);
    if (kind === Kind.lock) return locks.reserve(transaction, key) ?? GRANTED;
    return void respond(ok(0, locks.renew(transaction, value, key)));
  }

  #attempt(
    primary: Primary,
    operation: Operation,
    step: Step | undefined,
    respond: Respond,
    stored: StoredVersions | undefined,
  ): string | undefined {
    const turn = turnToWrite(primary, operation, respond);
    if (turn !== 'go') return turn === 'wait' ? WAITING : undefined;
    if (mayBeForgotten(primary, operation)) return void respond(failed(new OutcomeUnknownError(FORGOTTEN)));
    if (step && stored === undefined && needsStore(primary, step)) {
      return void this.#attemptWithStore(primary, operation, step, respond);
    }
    const participant = this.#participants.of(primary);
    const verdict = step ? this.#judge(participant, operation, step, stored) : this.#conclude(participant, operation);
    if (typeof verdict === 'string') return verdict;
    if (verdict instanceof TesseraError) return void respond(failed(verdict));
    const changes = verdict.changes?.map((change) => this.#writes.writeOf(primary, change)) ?? [];
    primary.orderGroup(changes, answering(operation, verdict.last, respond));
    return undefined;
  }

  #attemptWithStore(primary: Primary, operation: Operation, step: Step, respond: Respond): void {
    const keys = step.accesses.filter(isRead).map(({ key }) => key);
    lookUpVersions(this.#persistence.loaderOf(primary)!, keys, this.#clock, (outcome) => {
      if (outcome instanceof TesseraError) return respond(resultOfFailure(outcome));
      const reason = this.#attempt(primary, operation, step, respond, outcome);
      if (reason !== undefined) respond(refused(reason));
    });
  }

  /** For a prepare or a commit. */
  #judge(participant: Participant, operation: Operation, step: Step, stored?: StoredVersions): Verdict | Objection {
    const { primary, locks } = participant;
    const { transaction: id, number: began } = operation;
    const { accesses, segments } = step;
    const commits = operation.kind === Kind.commit;
    const isAlone = commits && segments.length === 0;
    const conflict = (): Verdict => {
      locks.release(id);
      return miss();
    };
    if (participant.standingOf(id) || locks.hasEnded(id)) return conflict();
    if (commits ? !isAlone && began < participant.horizon : began < primary.wholeSince) return conflict();
    // Only one that holds no lock anywhere can wait without the risk of a deadlock.
    if (locks.obstructs(accesses, id, commits)) return isAlone && !locks.hasReserved(id) ? LOCKED : conflict();
    if (!this.#readsStand(primary, accesses, stored)) return conflict();
    if (!isAlone && primary.replica.notes.bytes >= limits.preparedBytesPerSegment) {
      return 'The segment holds as much as it may for transactions that are being committed.';
    }
    if (!isAlone && this.#participants.holdings.isFull('prepared', commits ? DECISIONS_SHARE : 1)) {
      return 'The node holds as much as it may for transactions that are being committed.';
    }

    // A prepared write can no longer be refused, so this is the time to ask.
    const changes = accesses.filter(({ writes }) => writes);
    for (const change of changes) {
      const objection = this.#writes.objection(primary, change, current(primary, change.key, this.#clock));
      if (objection !== undefined) return objection;
    }
    locks.release(id);
    if (!commits) return { last: participant.prepare(id, began, operation.value) };
    return { changes, last: isAlone ? participant.drop(id) : participant.decide(id, State.committed, began, segments) };
  }

  #readsStand(primary: Primary, accesses: readonly Operation[], stored: StoredVersions | undefined): boolean {
    return accesses.filter(isRead).every(({ key, condition, number }) => {
      const version = current(primary, key, this.#clock)?.version ?? stored?.get(keyName(key)) ?? 0;
      return version === (condition === Condition.absent ? 0 : number);
    });
  }

  /** For the steps that follow the outcome, or ask for it. */
  #conclude(participant: Participant, { kind, transaction: id, number: began, value }: Operation): Verdict | string {
    if (kind === Kind.forget) return forget(participant, idsIn(value));
    if (kind === Kind.resolve) return resolve(participant, id, began, this.#participants.holdings);
    const standing = participant.standingOf(id);
    const isPrepared = standing?.state === State.prepared && !standing.ending;
    if (kind === Kind.abort && !isPrepared) participant.locks.end(id);
    if (!isPrepared) return miss();
    const changes = kind === Kind.finish ? standing.step.accesses.filter(({ writes }) => writes) : [];
    // An entry that has run out meanwhile is reported as expired, and not as replaced.
    for (const { key } of changes) current(participant.primary, key, this.#clock);
    return { changes, last: participant.drop(id) };
  }
}

/**
 * A shared store brings back a segment's entries, but not its notes or results. So a segment that has begun again since
 * the commit did cannot tell whether it has applied its part. Nor can one that has been rolled back to a local store.
 */
function mayBeForgotten({ wholeSince }: Primary, { kind, number: began }: Operation): boolean {
  return began < wholeSince && (kind === Kind.commit || (kind === Kind.finish && began !== 0));
}

function needsStore({ sink, replica }: Primary, { accesses }: Step): boolean {
  return sink !== undefined && accesses.some((access) => isRead(access) && !latest(replica, access.key));
}

/** A decision is noted again, since only a write with an effect is answered with success. */
function resolve(participant: Participant, id: Uint8Array, began: number, holdings: Holdings): Verdict | string {
  const standing = participant.standingOf(id);
  if (standing?.state === State.committed) return { last: new Write(Effect.note, id, standing.content) };
  if (standing !== undefined || began < participant.horizon) return miss();
  if (holdings.isFull('aborted')) return 'The node remembers as many abandoned transactions as it may.';
  const last = participant.decide(id, State.aborted, began, []);
  last.marks = Mark.missed;
  return { last };
}

function forget(participant: Participant, ids: readonly Uint8Array[]): Verdict {
  for (const id of ids) {
    if (participant.standingOf(id)?.state === State.committed) participant.primary.order(participant.drop(id));
  }
  return miss();
}
