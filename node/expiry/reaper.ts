import type { Clock, Timer } from '../../proto/clock.ts';
import type { Primary } from '../replication/primary.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { Slicer } from '../slicer.ts';
import { current } from './expire.ts';

const ROUND_MS = 100;
const SLOTS_PER_STEP = 500;
/** Looking at an entry that stays takes about a tenth of this, which bounds the share of time that is wasted so. */
const REST_MS_PER_SURVIVOR = 0.001;

/**
 * Removes expired entries that nobody reads. It keeps no timer or queue for each entry: a segment knows its earliest
 * deadline, and is surveyed once that has passed.
 */
export class Reaper {
  readonly #replicator: Replicator;
  readonly #slicer: Slicer;
  readonly #clock: Clock;
  #timer: Timer | undefined;
  #stopped = false;

  constructor(replicator: Replicator, slicer: Slicer, clock: Clock) {
    this.#replicator = replicator;
    this.#slicer = slicer;
    this.#clock = clock;
    this.#rest(0);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  #rest(survivors: number): void {
    if (this.#stopped) return;
    this.#timer = this.#clock.after(Math.max(ROUND_MS, survivors * REST_MS_PER_SURVIVOR), () => {
      const due = this.#due();
      if (due.length === 0) this.#rest(0);
      else void this.#slicer.run(this.#surveyAll(due)).then((count) => this.#rest(count));
    });
  }

  #due(): Primary[] {
    const now = this.#clock.wall();
    const due: Primary[] = [];
    for (const copies of this.#replicator.all) {
      for (const segment of copies.cache.mortal ? copies.roles.keys() : []) {
        const primary = copies.primaryOf(segment);
        if (primary && primary.replica.entries.times.earliest <= now) due.push(primary);
      }
    }
    return due;
  }

  *#surveyAll(primaries: readonly Primary[]): Generator<void, number> {
    let survivors = 0;
    for (const primary of primaries) survivors += yield* this.#survey(primary);
    return survivors;
  }

  /** Returns how many entries it looked at in vain. One that is cut short leaves the segment due. */
  *#survey(primary: Primary): Generator<void, number> {
    const { entries } = primary.replica;
    const { times, slabs } = entries;
    let survivors = 0;
    times.beginSurvey();
    for (let cursor = 0; primary.mayWrite() && primary.trouble === undefined; yield) {
      const now = this.#clock.wall();
      const expired: Uint8Array[] = [];
      let seen = 0;
      cursor = entries.scan(cursor, (slot) => {
        const expiresAt = times.expiresAt(slot);
        // An expired entry counts until it is really gone: its removal may never be committed.
        times.noteDeadline(expiresAt);
        if (expiresAt <= now) expired.push(slabs.key(slot).slice());
        return ++seen < SLOTS_PER_STEP;
      });
      survivors += seen - expired.length;
      for (const key of expired) current(primary, key, this.#clock);
      if (cursor !== 0) continue;
      times.endSurvey();
      break;
    }
    yield;
    return survivors;
  }
}
