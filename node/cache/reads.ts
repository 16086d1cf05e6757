import {
  Flag,
  MISS,
  NO_BYTES,
  type Operation,
  ok,
  partOf,
  type Respond,
  type Result,
  refused,
  Status,
} from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { type Entry, isWritten } from '../replication/latest.ts';
import type { Primary } from '../replication/primary.ts';
import { Effect, Write } from '../replication/write.ts';
import { isTouchDue } from '../storage/lifetime.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { footprint, type Slot } from '../storage/slabs.ts';
import { NO_SLOT } from '../storage/slot-table.ts';
import type { Room } from './room.ts';

/** Answers gets. */
export class Reads {
  readonly #room: Room;
  readonly #clock: Clock;

  constructor(room: Room, clock: Clock) {
    this.#room = room;
    this.#clock = clock;
  }

  /**
   * The usual case: the committed entries have the answer, and nobody need hear of the read. Undefined otherwise, and
   * for an absent key that a shared store may have.
   */
  direct(primary: Primary, operation: Operation): Result | undefined {
    const { replica } = primary;
    const { entries } = replica;
    if (primary.answeredThrough > replica.committed && isWritten(replica, operation.key)) return undefined;
    const slot = entries.find(operation.key);
    if (slot === NO_SLOT) return primary.sink ? undefined : miss(entries);
    if (entries.cache.mortal && entries.slabs.isTimed(slot)) {
      const now = this.#clock.wall();
      if (entries.times.expiresAt(slot) <= now) return undefined;
      // While a store holds up the log, a use that only this owner knows of is better than no answer.
      if (entries.times.mustReplicate(slot, now) && primary.trouble === undefined) return undefined;
      entries.times.use(slot, now);
    }
    return this.#hit(entries, slot, operation);
  }

  /**
   * Takes the read's place in the log, and answers when that is committed. So an entry that one reader has seen expire,
   * or has kept from idling, is the same for every successor. `entry` is the key's current one.
   */
  throughLog(primary: Primary, operation: Operation, entry: Entry | undefined, respond: Respond): void {
    const { replica } = primary;
    const { entries } = replica;
    const { key } = operation;
    const now = this.#clock.wall();
    const touch = entry && touchOf(primary, key, entry, now);
    if (touch === undefined && !isWritten(replica, key)) {
      respond(entry ? this.#hit(entries, entries.find(key), operation) : miss(entries));
      return;
    }
    const write = touch ?? new Write(Effect.none);
    write.respond = ({ status, reason }) => {
      if (status === Status.inDoubt) return respond(refused(reason));
      // Writes are applied in order, so the entries are now just as they were foreseen.
      const slot = entries.find(key);
      if (slot === NO_SLOT) return respond(miss(entries));
      if (entries.slabs.isTimed(slot)) entries.times.use(slot, now);
      respond(this.#hit(entries, slot, operation));
    };
    primary.order(write);
  }

  /**
   * From whatever copy this node has, with no promise that it is current. It is a visit for this node's eviction and
   * listeners, but does not put off max-idle.
   */
  local(entries: SegmentEntries, operation: Operation): Result {
    const slot = entries.find(operation.key);
    if (slot === NO_SLOT || entries.times.expiresAt(slot) <= this.#clock.wall()) return miss(entries);
    return this.#hit(entries, slot, operation);
  }

  #hit(entries: SegmentEntries, slot: Slot, operation: Operation): Result {
    const { slabs, cache } = entries;
    const quiet = operation.has(Flag.skipListeners);
    const loaded = entries.isLoaded(slot);
    if (!loaded && operation.has(Flag.skipLoad)) return miss(entries);
    cache.counters.hits++;
    const metadata = operation.has(Flag.withMetadata) ? entries.times.reported(slot, this.#clock.wall()) : undefined;
    if (operation.has(Flag.withoutValue)) return ok(slabs.version(slot), NO_BYTES, metadata);

    const { key } = operation;
    const value = entries.value(slot);
    const stays = loaded || this.#reload(entries, slot, key, value, quiet);
    if (cache.changes.wantsIntents) {
      cache.changes.intended({ type: 'visit', cause: 'write', entries, quiet, key, value, previous: undefined });
    }
    if (stays) cache.changes.visited(entries, slot, quiet);
    return ok(slabs.version(slot), partOf(value, operation), metadata);
  }

  #reload(entries: SegmentEntries, slot: Slot, key: Uint8Array, value: Uint8Array, quiet: boolean): boolean {
    const { changes, counters } = entries.cache;
    counters.loads++;
    if (!this.#room.admitsRead(entries, key, footprint(key.length, value.length, entries.slabs.isTimed(slot))))
      return false;
    if (changes.wantsIntents)
      changes.intended({ type: 'reload', cause: 'load', entries, quiet, key, value, previous: undefined });
    entries.reload(slot, value, { cause: 'load', index: 0, quiet });
    return true;
  }
}

function touchOf({ sink }: Primary, key: Uint8Array, entry: Entry, now: number): Write | undefined {
  const { metadata } = entry;
  if (metadata === undefined || !isTouchDue(metadata.lastUsed, metadata.maxIdleMs, now)) return undefined;
  // A shared store takes whole entries.
  const touch = new Write(Effect.touch, key, sink ? Buffer.from(entry.value()) : NO_BYTES);
  touch.version = entry.version;
  touch.metadata = { ...metadata, lastUsed: now };
  return touch;
}

function miss({ cache }: SegmentEntries): Result {
  cache.counters.misses++;
  return MISS;
}
