import { Condition, Flag, failed, Kind, MISS, type Operation, ok, type Respond } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { TesseraError } from '../../proto/errors.ts';
import { NEVER } from '../../proto/units.ts';
import { evictionOf, unload } from '../eviction/evict.ts';
import { type Entry, sameBytes } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Mark, Write } from '../replication/write.ts';
import { metadataAt, NO_METADATA } from '../storage/lifetime.ts';
import { footprint } from '../storage/slabs.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { Room } from './room.ts';

/** Whether the operation's result depends on the entry that is there. */
export function needsEntry(operation: Operation): boolean {
  const { kind } = operation;
  if (kind === Kind.put) return operation.condition !== Condition.none || operation.has(Flag.externalRead);
  return kind === Kind.get || kind === Kind.remove || kind === Kind.pin;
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
  readonly #clock: Clock;

  constructor(room: Room, clock: Clock) {
    this.#room = room;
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
    if (operation.has(Flag.skipListeners)) write.marks |= Mark.quiet;
    if (operation.has(Flag.skipStore)) write.marks |= Mark.unstored;
    write.clientId = operation.clientId;
    write.sequence = operation.sequence;
    write.completedBelow = operation.completedBelow;
    write.respond = respond;
    primary.order(write, early);
    return undefined;
  }

  #decide(primary: Primary, operation: Operation, entry: Entry | undefined): Write | TesseraError | string {
    const { kind } = operation;
    if (kind === Kind.clear) return new Write(Effect.clear);
    if (!satisfies(entry, operation)) return new Write(Effect.none);
    if (kind === Kind.put) return this.#put(primary, operation, entry);
    if (kind === Kind.remove) return this.#remove(primary, operation, entry);
    if (entry === undefined) return new Write(Effect.none);
    return kind === Kind.pin ? this.#pin(operation) : this.#evict(primary, operation);
  }

  #put(primary: Primary, operation: Operation, entry: Entry | undefined): Write | TesseraError | string {
    const { key, value } = operation;
    const { cache } = primary.replica.entries;
    const lifespanMs = chosen(operation.lifespanMs, cache.definition.lifespan);
    const maxIdleMs = chosen(operation.maxIdleMs, cache.definition.maxIdle);
    const mortal = lifespanMs !== 0 || maxIdleMs !== 0;
    const objection =
      this.#room.admit(primary, key, footprint(key.length, value.length, mortal)) ?? vetoOf(primary, operation, entry);
    if (objection !== undefined) return objection;
    const write = new Write(Effect.put, key, value);
    if (mortal) write.metadata = metadataAt(this.#clock.wall(), lifespanMs, maxIdleMs);
    cache.mortal ||= mortal;
    cache.counters.puts++;
    return write;
  }

  #remove(primary: Primary, operation: Operation, entry: Entry | undefined): Write | TesseraError {
    const write = new Write(Effect.remove, operation.key);
    if (entry === undefined) {
      // The store was not asked, and may have it.
      const blind =
        primary.sink !== undefined && operation.has(Flag.skipLoad) && operation.condition === Condition.none;
      write.marks = Mark.missed;
      return blind ? write : new Write(Effect.none);
    }
    const veto = vetoOf(primary, operation, entry);
    if (veto === undefined) primary.replica.entries.cache.counters.removes++;
    return veto ?? write;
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

function satisfies(entry: Entry | undefined, operation: Operation): boolean {
  switch (operation.has(Flag.externalRead) ? Condition.absent : operation.condition) {
    case Condition.none:
      return true;
    case Condition.absent:
      return entry === undefined;
    case Condition.present:
      return entry !== undefined;
    case Condition.value:
      return entry !== undefined && sameBytes(entry.value(), operation.expectedValue);
    case Condition.version:
      return entry?.version === operation.number;
  }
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
