import type { Computed } from '../../proto/calls/compute-call.ts';
import { satisfies } from '../../proto/calls/conditions.ts';
import { Condition, Flag, failed, Kind, MISS, Operation, ok, type Respond } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { asTesseraError, TesseraError } from '../../proto/errors.ts';
import { NEVER } from '../../proto/units.ts';
import type { ComputeFunctions } from '../compute/functions.ts';
import { evictionOf, unload } from '../eviction/evict.ts';
import type { Entry } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Mark, replyOfFailure, Write } from '../replication/write.ts';
import { metadataAt, NO_METADATA } from '../storage/lifetime.ts';
import { footprint } from '../storage/slabs.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { Room } from './room.ts';

/** Why a write has to wait, or the error that refuses it. */
export type Objection = string | TesseraError;

/** Whether the operation's result depends on the entry that is there. */
export function needsEntry(operation: Operation): boolean {
  const { kind } = operation;
  if (kind === Kind.put) return operation.condition !== Condition.none || operation.has(Flag.externalRead);
  return kind !== Kind.clear && kind !== Kind.evict;
}

/**
 * Whether the key's entry has to be found first. A plain put is spared that, unless the entry may have expired or a
 * listener wants to see it.
 */
export function looksUp({ replica: { entries } }: Primary, operation: Operation): boolean {
  const { kind } = operation;
  if (kind === Kind.put && (entries.cache.mortal || entries.cache.changes.wantsIntents)) return true;
  return kind === Kind.evict ? !entries.backing : needsEntry(operation);
}

/** Judges callers' writes, and turns each into an entry of its segment's log. */
export class Writes {
  readonly #room: Room;
  readonly #functions: ComputeFunctions;
  readonly #clock: Clock;

  constructor(room: Room, functions: ComputeFunctions, clock: Clock) {
    this.#room = room;
    this.#functions = functions;
    this.#clock = clock;
  }

  /**
   * The operation is not a repeat, the primary may write, and `entry` is the key's current one if the operation
   * `looksUp`. Returns why it has to wait, if it does.
   */
  take(
    primary: Primary,
    operation: Operation,
    entry: Entry | undefined,
    respond: Respond,
    early: boolean,
  ): string | undefined {
    if (operation.kind === Kind.evict && primary.replica.entries.backing) {
      respond(this.#unload(primary, operation) ? ok(0) : MISS);
      return undefined;
    }
    const write = this.#decide(primary, operation, entry);
    if (typeof write === 'string') return write;
    if (write instanceof TesseraError) {
      respond(failed(write));
      return undefined;
    }
    primary.order(answering(operation, write, respond), early);
    return undefined;
  }

  /** What the bounds or a listener have against a put or a remove, whose condition holds. */
  objection(primary: Primary, operation: Operation, entry: Entry | undefined): Objection | undefined {
    const { kind, key, value } = operation;
    if (kind === Kind.remove) return entry && vetoOf(primary, operation, entry);
    const { lifespan, maxIdle } = primary.replica.entries.cache.definition;
    const mortal = chosen(operation.lifespanMs, lifespan) !== 0 || chosen(operation.maxIdleMs, maxIdle) !== 0;
    return (
      this.#room.admit(primary, key, footprint(key.length, value.length, mortal)) ?? vetoOf(primary, operation, entry)
    );
  }

  /** The log's entry for a put or a remove that is to be made now. */
  writeOf({ replica }: Primary, operation: Operation): Write {
    const { cache } = replica.entries;
    if (operation.kind === Kind.remove) {
      cache.counters.removes++;
      return marked(new Write(Effect.remove, operation.key), operation);
    }
    const write = new Write(Effect.put, operation.key, operation.value);
    const lifespanMs = chosen(operation.lifespanMs, cache.definition.lifespan);
    const maxIdleMs = chosen(operation.maxIdleMs, cache.definition.maxIdle);
    if (lifespanMs !== 0 || maxIdleMs !== 0) {
      write.metadata = metadataAt(this.#clock.wall(), lifespanMs, maxIdleMs);
      cache.mortal = true;
    }
    cache.counters.puts++;
    return marked(write, operation);
  }

  #decide(primary: Primary, operation: Operation, entry: Entry | undefined): Write | Objection {
    const { kind } = operation;
    if (kind === Kind.clear) return marked(new Write(Effect.clear), operation);
    if (!satisfies(operation, entry)) return new Write(Effect.none);
    if (kind === Kind.put || (kind === Kind.remove && entry))
      return this.objection(primary, operation, entry) ?? this.writeOf(primary, operation);
    if (kind === Kind.remove) return removalOfAbsent(primary, operation);
    if (kind === Kind.invoke) return this.#invoked(primary, operation, entry);
    if (entry === undefined) return new Write(Effect.none);
    return kind === Kind.pin ? this.#pin(operation) : this.#evict(primary, operation);
  }

  #invoked(primary: Primary, operation: Operation, entry: Entry | undefined): Write | Objection {
    if (!primary.replica.results.hasRoomForReply(operation.clientId, operation.completedBelow)) {
      return 'Too many results of compute functions are being kept for retries.';
    }
    const { change, reply } = this.#compute(operation, entry);
    const write =
      change === 'keep' ? new Write(Effect.none) : this.#changed(primary, inPlaceOf(operation, change), entry);
    if (write instanceof Write) write.reply = reply;
    return write;
  }

  /**
   * A function's failure is logged like a failed condition. It may have come of a value that is not committed yet, and
   * a retry has to hear of it instead of succeeding.
   */
  #compute(operation: Operation, entry: Entry | undefined): Computed {
    try {
      return this.#functions.run(operation, entry?.value());
    } catch (error) {
      return { change: 'keep', reply: replyOfFailure(asTesseraError(error)) };
    }
  }

  #changed(primary: Primary, plain: Operation, entry: Entry | undefined): Write | Objection {
    const invalidates = primary.replica.entries.cache.definition.mode === 'invalidation';
    // A key that is absent here may be present elsewhere, and only a write that applies is passed on.
    if (invalidates && plain.kind === Kind.remove && !entry) return marked(new Write(Effect.remove, plain.key), plain);
    return plain.flaw() ?? this.#decide(primary, plain, entry);
  }

  #pin({ key, number: timeoutMs }: Operation): Write {
    const write = new Write(Effect.pin, key);
    const pinnedUntil = timeoutMs === NEVER ? NEVER : this.#clock.wall() + timeoutMs;
    if (timeoutMs !== 0) write.metadata = { ...NO_METADATA, pinnedUntil };
    return write;
  }

  #evict(primary: Primary, operation: Operation): Write {
    const slot = primary.replica.entries.find(operation.key);
    const write =
      slot === NO_SLOT ? 'locked' : evictionOf(primary, slot, this.#clock.wall(), operation.has(Flag.skipListeners));
    return typeof write === 'string' ? new Write(Effect.none) : write;
  }

  /** Nothing is lost by it, so it needs no place in the log and may safely happen twice. */
  #unload({ replica: { entries } }: Primary, operation: Operation): boolean {
    const slot = entries.find(operation.key);
    if (slot === NO_SLOT || !entries.isLoaded(slot)) return false;
    return unload(entries, slot, this.#clock.wall(), operation.has(Flag.skipListeners)) === undefined;
  }
}

/** A duration of 0 asks for the default, and comes out as 0 for none. */
function chosen(askedMs: number, defaultMs = 0): number {
  if (askedMs === 0) return defaultMs;
  return askedMs === NEVER ? 0 : askedMs;
}

/** Has the write carry the operation's result, to its caller and to the result table. */
export function answering(operation: Operation, write: Write, respond: Respond): Write {
  write.clientId = operation.clientId;
  write.sequence = operation.sequence;
  write.completedBelow = operation.completedBelow;
  write.respond = respond;
  return write;
}

function marked(write: Write, operation: Operation): Write {
  if (operation.has(Flag.skipListeners)) write.marks |= Mark.quiet;
  if (operation.has(Flag.skipStore)) write.marks |= Mark.unstored;
  return write;
}

/** A store that was not asked may have the key. */
function removalOfAbsent({ sink }: Primary, operation: Operation): Write {
  if (!sink || !operation.has(Flag.skipLoad) || operation.condition !== Condition.none) return new Write(Effect.none);
  const write = new Write(Effect.remove, operation.key);
  write.marks = Mark.missed;
  return marked(write, operation);
}

/** The put or remove that a compute function's change comes to. */
function inPlaceOf({ cache, key, flags, lifespanMs, maxIdleMs }: Operation, change: Uint8Array | 'remove'): Operation {
  const plain =
    change === 'remove' ? new Operation(Kind.remove, cache, key) : new Operation(Kind.put, cache, key, change);
  return Object.assign(plain, { flags, lifespanMs, maxIdleMs });
}

function vetoOf(
  { replica: { entries } }: Primary,
  operation: Operation,
  entry: Entry | undefined,
): TesseraError | undefined {
  const { changes } = entries.cache;
  if (!changes.wantsIntents) return undefined;
  const puts = operation.kind === Kind.put;
  return changes.intended({
    type: puts ? 'put' : 'remove',
    cause: 'write',
    entries,
    quiet: operation.has(Flag.skipListeners),
    key: operation.key,
    value: puts ? operation.value : undefined,
    previous: entry?.value(),
  });
}
