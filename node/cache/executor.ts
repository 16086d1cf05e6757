import { hasLocalStore, isPerMember } from '../../proto/cache-settings.ts';
import {
  Flag,
  failed,
  Kind,
  keptResult,
  MISS,
  type Operation,
  ok,
  type Respond,
  type Result,
  refused,
  Status,
} from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { asTesseraError, InvalidArgumentError } from '../../proto/errors.ts';
import { current } from '../expiry/expire.ts';
import type { Persistence } from '../persistence/persistence.ts';
import { Backup } from '../replication/backup.ts';
import type { Copies } from '../replication/copies.ts';
import { isWritten } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';
import { LOCKED } from '../transactions/locks.ts';
import type { Resolver } from '../transactions/resolver.ts';
import { GRANTED, type Steps } from '../transactions/steps.ts';
import type { Invalidations } from './invalidations.ts';
import { isUnsettled, Listing, whenSettled } from './listing.ts';
import { Reads } from './reads.ts';
import type { Room } from './room.ts';
import { failedByStore, refusedAsStuck, resultOfFailure, turnToWrite, WAITING } from './turns.ts';
import { answering, looksUp, needsEntry, type Writes } from './writes.ts';

/** How often a key may be written under one operation's look at the store before its caller is told to try again. */
const MAX_LOADS = 3;

export interface ExecutorParts {
  readonly persistence: Persistence;
  readonly invalidations: Invalidations;
  readonly room: Room;
  readonly writes: Writes;
  readonly steps: Steps;
  readonly finishEarly: Resolver['finishEarly'];
}

/** Carries out operations on this node's copies. A method that returns text has done nothing, and says why it must wait. */
export class Executor {
  readonly #persistence: Persistence;
  readonly #invalidations: Invalidations;
  readonly #clock: Clock;
  readonly #reads: Reads;
  readonly #writes: Writes;
  readonly #steps: Steps;
  readonly #finishEarly: Resolver['finishEarly'];
  readonly #listing: Listing;

  constructor({ persistence, invalidations, room, writes, steps, finishEarly }: ExecutorParts, clock: Clock) {
    this.#persistence = persistence;
    this.#invalidations = invalidations;
    this.#clock = clock;
    this.#reads = new Reads(room, clock);
    this.#writes = writes;
    this.#steps = steps;
    this.#finishEarly = finishEarly;
    this.#listing = new Listing(clock);
  }

  onPrimary(copies: Copies, primary: Primary, operation: Operation, respond: Respond): string | undefined {
    const { entries } = primary.replica;
    const { definition, changes } = entries.cache;
    if (operation.has(Flag.skipStore) && hasLocalStore(definition)) {
      respond(
        failed(new InvalidArgumentError("A local store holds every entry, so 'skipStore' is only for a shared one.")),
      );
      return undefined;
    }
    let answer = respond;
    if (definition.mode === 'invalidation') answer = this.#invalidations.before(answer, entries.cache, operation);
    if (changes.holdsAnswers) answer = heldBack(primary, operation, answer, this.#finishEarly);
    if (operation.kind >= Kind.lock) {
      const reason = this.#steps.take(primary, operation, answer);
      // Once it has its lock, a `lock` is a get.
      if (reason !== GRANTED) return reason;
    }
    return this.#attempt(copies, primary, operation, answer, 0, false);
  }

  /** For `localOnly` in a cache whose segments have owners. */
  onOwnCopy(copies: Copies, segment: number, operation: Operation): Result {
    const role = copies.roles[segment];
    if (operation.writes) {
      const { mode } = copies.record.definition;
      return failed(
        new InvalidArgumentError(`A write to a ${mode} cache cannot be 'localOnly': its copies would differ.`),
      );
    }
    if (role === undefined || (role instanceof Backup && !role.following)) return operation.hasKey ? MISS : ok(0);
    const { entries } = role.replica;
    return operation.hasKey ? this.#reads.local(entries, operation) : this.#listing.ofEntries(entries, operation);
  }

  /** `certain` says that a key which the log lacks is not in the shared store either. */
  #attempt(
    copies: Copies,
    primary: Primary,
    operation: Operation,
    respond: Respond,
    loads: number,
    certain: boolean,
  ): string | undefined {
    const { writes } = operation;
    if (writes) {
      const turn = turnToWrite(primary, operation, respond);
      if (turn !== 'go') return turn === 'wait' ? WAITING : undefined;
      if (primary.locks?.holdsUp(operation)) return heldUp(primary, operation, respond);
    } else {
      if (!primary.open) return refusedAsStuck(primary, respond) ? undefined : WAITING;
      if (!primary.mayRead()) return primary.trouble ?? WAITING;
      if (!operation.hasKey) return void this.#list(primary, operation, respond);
      if (primary.locks?.holdsUp(operation)) return LOCKED;
      // A lock is of no use if its holder reads a value that is already on its way out.
      const outdated = operation.kind === Kind.lock && isWritten(primary.replica, operation.key);
      const result = outdated ? undefined : this.#reads.direct(primary, operation);
      if (result) return void respond(result);
      if (refusedAsStuck(primary, respond)) return undefined;
    }
    const entry = looksUp(primary, operation) ? current(primary, operation.key, this.#clock) : undefined;
    if (primary.sink && entry === undefined && !certain && needsEntry(operation) && !operation.has(Flag.skipLoad)) {
      return void this.#load(copies, primary, operation, respond, loads + 1);
    }
    if (writes) return this.#writes.take(primary, operation, entry, respond, answersEarly(copies, primary, operation));
    return void this.#reads.throughLog(primary, operation, entry, respond);
  }

  #load(copies: Copies, primary: Primary, operation: Operation, respond: Respond, loads: number): void {
    if (failedByStore(primary, respond)) return;
    if (loads > MAX_LOADS) {
      respond(refused('The key keeps changing while its store is being read.'));
      return;
    }
    this.#persistence.loaderOf(primary)!.load(operation.key, operation.has(Flag.skipListeners), (certain, error) => {
      if (error) return respond(resultOfFailure(error));
      const reason = this.#attempt(copies, primary, operation, respond, loads, certain);
      if (reason !== undefined) respond(refused(reason));
    });
  }

  #list(primary: Primary, operation: Operation, respond: Respond): void {
    if (!isUnsettled(primary)) this.#listSettled(primary, operation, respond);
    else if (!refusedAsStuck(primary, respond))
      whenSettled(primary, (doubt) =>
        doubt ? respond(refused(doubt)) : this.#listSettled(primary, operation, respond),
      );
  }

  #listSettled(primary: Primary, operation: Operation, respond: Respond): void {
    const link = operation.has(Flag.skipLoad) ? undefined : this.#persistence.loaderOf(primary)?.link;
    if (link === undefined) respond(this.#listing.ofEntries(primary.replica.entries, operation));
    else
      this.#listing.ofStore(link, operation).then(respond, (error) => respond(resultOfFailure(asTesseraError(error))));
  }
}

/**
 * Only a crash or a partition should lose a write that was answered early. So none is while segments are being moved on
 * purpose, nor by a primary that has no lease and may have been replaced.
 */
function answersEarly({ cache, balanced }: Copies, primary: Primary, operation: Operation): boolean {
  const { definition } = cache;
  if (definition.replication !== 'async' && !operation.has(Flag.externalRead)) return false;
  return !isPerMember(definition) && balanced && primary.mayRead();
}

/** An external read is not worth a wait. */
function heldUp(primary: Primary, operation: Operation, respond: Respond): string | undefined {
  if (!operation.has(Flag.externalRead)) return LOCKED;
  return void primary.order(answering(operation, new Write(Effect.none), respond));
}

function heldBack(
  primary: Primary,
  operation: Operation,
  respond: Respond,
  finishEarly: Resolver['finishEarly'],
): Respond {
  const { entries } = primary.replica;
  const committing = operation.kind === Kind.commit ? Buffer.from(operation.transaction) : undefined;
  return (result) => {
    const hold = entries.cache.changes.answering(entries);
    if (hold === undefined) return respond(result);
    const kept = keptResult(result);
    const finished = committing && result.status === Status.ok && finishEarly(primary, committing);
    void hold.then(() => finished).then(() => respond(kept));
  };
}
