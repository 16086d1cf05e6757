import type { Clock } from '../../proto/clock.ts';
import type { EventBatch, EventStream } from '../../proto/listening.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import { encodeToken, SCANNED } from './position.ts';
import { batchOf, type Selection } from './selection.ts';
import type { Step, Tail } from './tail.ts';

export const isCaughtUp = ({ token }: Step): boolean => token.positions.every(({ scanned }) => scanned === SCANNED);

/** A tail as its subscriber sees it: filtered, and silent between heartbeats while nothing passes. */
export class ClusterStream implements EventStream {
  readonly close: () => void;
  readonly #tail: Tail;
  readonly #selection: Selection;
  readonly #heartbeatMs: number;
  readonly #clock: Clock;
  readonly #wire = new WireWriter();
  #first: Step | undefined;
  #caughtUp: boolean;

  constructor(tail: Tail, first: Step, selection: Selection, heartbeatMs: number, clock: Clock, close: () => void) {
    this.close = close;
    this.#tail = tail;
    this.#first = first;
    this.#selection = selection;
    this.#heartbeatMs = heartbeatMs;
    this.#clock = clock;
    this.#caughtUp = isCaughtUp(first);
  }

  async next(): Promise<EventBatch> {
    const dueAt = this.#first ? -Infinity : this.#clock.now() + this.#heartbeatMs;
    for (;;) {
      const step = this.#first ?? (await this.#tail.next(Math.max(0, dueAt - this.#clock.now())));
      this.#first = undefined;
      const notices = batchOf(step.notices, this.#selection);
      const caughtUp = isCaughtUp(step);
      if (notices.length === 0 && caughtUp === this.#caughtUp && this.#clock.now() < dueAt) continue;
      this.#caughtUp = caughtUp;
      return { notices, caughtUp, resumeToken: encodeToken(this.#wire, step.token), proof: step.proof };
    }
  }
}
