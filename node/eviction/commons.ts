import type { Clock } from '../../proto/clock.ts';
import type { Slabs } from '../storage/slabs.ts';
import { EventQueue } from './event-queue.ts';
import { Ledger } from './ledger.ts';
import { Markers } from './markers.ts';
import { Links } from './policies/links.ts';

/** Choosing a victim is one step, and evicting it another. About 10 ms of work. */
const STEPS_PER_TURN = 16_384;

/** What all the regions of one node share. */
export class Commons {
  readonly links = new Links();
  readonly markers = new Markers();
  readonly events = new EventQueue();
  readonly ledger = new Ledger();
  readonly slabs: Slabs;
  readonly clock: Clock;
  /** The steps that are left in this turn. */
  budget = STEPS_PER_TURN;
  /** Whether a put that had to wait may fare better now. */
  progressed = false;
  readonly #enforce: () => void;
  #scheduled = false;

  constructor(slabs: Slabs, clock: Clock, enforce: () => void) {
    this.slabs = slabs;
    this.clock = clock;
    this.#enforce = enforce;
  }

  /** Has the bounds enforced at the end of the turn. */
  enforceSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.clock.atTurnEnd(() => this.#endTurn());
  }

  progress(): void {
    this.progressed = true;
    this.enforceSoon();
  }

  #endTurn(): void {
    this.#scheduled = false;
    this.#enforce();
    if (this.budget > 0) {
      this.budget = STEPS_PER_TURN;
      return;
    }
    this.clock.nextTurn(() => {
      if (this.budget > 0) return;
      this.budget = STEPS_PER_TURN;
      this.progress();
    });
  }
}
