import type { Clock, Timer } from '../../proto/clock.ts';
import type { MemberId } from '../member.ts';
import type { Random } from '../runtime/runtime.ts';
import { hasQuorum, type RaftConfiguration } from './configuration.ts';
import { MAX_ELECTION_TICKS, MIN_ELECTION_TICKS } from './tuning.ts';

/** The grants that a candidate has gathered for one term. */
export class Ballot {
  readonly term: number;
  readonly #grants = new Set<MemberId>();

  constructor(term: number) {
    this.term = term;
  }

  /** Counts a grant and tells whether the ballot is won. */
  count(voter: MemberId, configuration: RaftConfiguration): boolean {
    this.#grants.add(voter);
    return hasQuorum(configuration, (id) => this.#grants.has(id));
  }
}

/** Counts the ticks since a leader was heard, a vote was given or a campaign began. */
export class ElectionTimer {
  readonly #random: Random;
  #elapsed = 0;
  #timeout = 0;

  constructor(random: Random) {
    this.#random = random;
    this.reset();
  }

  /** Whether it is too early for anyone to have timed out with good reason. */
  get fresh(): boolean {
    return this.#elapsed < MIN_ELECTION_TICKS;
  }

  reset(): void {
    this.#elapsed = 0;
    this.#timeout = MIN_ELECTION_TICKS + this.#random.next() * (MAX_ELECTION_TICKS - MIN_ELECTION_TICKS);
  }

  /** Tells whether the time is up. */
  tick(): boolean {
    return ++this.#elapsed >= this.#timeout;
  }
}

/** The pauses before each attempt. They grow, so that an election on slow disks is at last left to finish. */
const SNAP_PAUSES_MS: readonly (readonly [min: number, max: number])[] = [
  [0, 100],
  [40, 120],
  [40, 120],
  [60, 180],
  [100, 300],
  [200, 500],
];

/** A few quick attempts to be elected, for when it is known that nobody leads and a timeout would only waste time. */
export class SnapElection {
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #campaign: () => void;
  #timer: Timer | undefined;

  constructor(clock: Clock, random: Random, campaign: () => void) {
    this.#clock = clock;
    this.#random = random;
    this.#campaign = campaign;
  }

  start(): void {
    this.stop();
    this.#schedule(0);
  }

  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #schedule(attempt: number): void {
    const pause = SNAP_PAUSES_MS[attempt];
    if (!pause) return;
    const [min, max] = pause;
    this.#timer = this.#clock.after(min + this.#random.next() * (max - min), () => {
      this.#schedule(attempt + 1);
      this.#campaign();
    });
  }
}
