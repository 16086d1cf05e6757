import type { Metadata } from '../../proto/calls/operation.ts';
import { deadline, idleSlack, isTouchDue } from './lifetime.ts';
import { type Slabs, type Slot, Time } from './slabs.ts';

/**
 * When one segment's entries expire, and which are pinned.
 *
 * For max-idle an entry has two times. `touched` is the last use that was replicated, and is the same on every owner.
 * `lastUsed` is exact, but only the primary sees the reads that move it.
 */
export class Times {
  /** No entry expires before this. */
  earliest = Infinity;
  /** The wall time from which this node has served every read of the segment. */
  servingSince = Infinity;
  readonly #slabs: Slabs;
  #earliestSinceSurvey = Infinity;

  constructor(slabs: Slabs) {
    this.#slabs = slabs;
  }

  expiresAt(slot: Slot): number {
    const slabs = this.#slabs;
    if (!slabs.isTimed(slot)) return Infinity;
    const maxIdleMs = slabs.time(slot, Time.maxIdle);
    let lastUsed = slabs.time(slot, Time.lastUsed);
    if (maxIdleMs !== 0 && lastUsed < this.servingSince) {
      const unseenUntil = Math.min(slabs.time(slot, Time.touched) + idleSlack(maxIdleMs), this.servingSince);
      lastUsed = Math.max(lastUsed, unseenUntil);
    }
    return deadline(slabs.time(slot, Time.created), slabs.time(slot, Time.lifespan), lastUsed, maxIdleMs);
  }

  /** Whether the other owners have to hear of a read of this timed entry. */
  mustReplicate(slot: Slot, now: number): boolean {
    return isTouchDue(this.#slabs.time(slot, Time.touched), this.#slabs.time(slot, Time.maxIdle), now);
  }

  /** Notes a read of a timed entry. */
  use(slot: Slot, now: number): void {
    if (this.#slabs.time(slot, Time.maxIdle) !== 0) this.#raise(slot, Time.lastUsed, now);
  }

  pinnedUntil(slot: Slot): number {
    return this.#slabs.isTimed(slot) ? this.#slabs.time(slot, Time.pinnedUntil) : 0;
  }

  /** What every owner has. */
  replicated(slot: Slot): Metadata | undefined {
    return this.#metadata(slot, Time.touched, 0);
  }

  /** What a caller is told. */
  reported(slot: Slot, now: number): Metadata | undefined {
    return this.#metadata(slot, Time.lastUsed, now);
  }

  /** `lastUsed` is later than the metadata's if reads may have gone unrecorded. */
  set(slot: Slot, metadata: Metadata, lastUsed = metadata.lastUsed): void {
    const slabs = this.#slabs;
    slabs.setTime(slot, Time.created, metadata.created);
    slabs.setTime(slot, Time.lifespan, metadata.lifespanMs);
    slabs.setTime(slot, Time.maxIdle, metadata.maxIdleMs);
    slabs.setTime(slot, Time.touched, metadata.lastUsed);
    slabs.setTime(slot, Time.lastUsed, lastUsed);
    slabs.setTime(slot, Time.pinnedUntil, metadata.pinnedUntil);
    this.noteDeadline(deadline(metadata.created, metadata.lifespanMs, lastUsed, metadata.maxIdleMs));
  }

  touch(slot: Slot, at: number): void {
    if (!this.#slabs.isTimed(slot) || this.#slabs.time(slot, Time.maxIdle) === 0) return;
    this.#raise(slot, Time.touched, at);
    this.#raise(slot, Time.lastUsed, at);
  }

  /** A survey raises `earliest`. Between its two ends, it has to note the deadline of every entry. */
  beginSurvey(): void {
    this.#earliestSinceSurvey = Infinity;
  }

  noteDeadline(at: number): void {
    if (at < this.earliest) this.earliest = at;
    if (at < this.#earliestSinceSurvey) this.#earliestSinceSurvey = at;
  }

  endSurvey(): void {
    this.earliest = this.#earliestSinceSurvey;
  }

  #raise(slot: Slot, time: Time, to: number): void {
    if (to > this.#slabs.time(slot, time)) this.#slabs.setTime(slot, time, to);
  }

  #metadata(slot: Slot, use: Time, pinnedAfter: number): Metadata | undefined {
    const slabs = this.#slabs;
    if (!slabs.isTimed(slot)) return undefined;
    const [created, pin] = [slabs.time(slot, Time.created), slabs.time(slot, Time.pinnedUntil)];
    const pinnedUntil = pin > pinnedAfter ? pin : 0;
    if (created === 0 && pinnedUntil === 0) return undefined;
    const [lifespanMs, maxIdleMs] = [slabs.time(slot, Time.lifespan), slabs.time(slot, Time.maxIdle)];
    return { created, lifespanMs, lastUsed: slabs.time(slot, use), maxIdleMs, pinnedUntil };
  }
}
