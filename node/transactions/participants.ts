import type { Clock } from '../../proto/clock.ts';
import { Signal } from '../../proto/signal.ts';
import type { Primary } from '../replication/primary.ts';
import type { Replicator } from '../replication/replicator.ts';
import { Holdings } from './holdings.ts';
import { Participant } from './participant.ts';

/** Gives each of this node's primaries a participant when it first needs one. */
export class Participants {
  /** Those that may hold locks or decisions. The resolver takes out the ones that do not. */
  readonly busy = new Set<Participant>();
  /** The first has become busy. */
  readonly stirred = new Signal();
  readonly holdings = new Holdings(() => [...this.busy].filter(({ primary }) => primary.open));
  readonly #replicator: Replicator;
  readonly #clock: Clock;
  readonly #byPrimary = new WeakMap<Primary, Participant>();

  constructor(replicator: Replicator, clock: Clock) {
    this.#replicator = replicator;
    this.#clock = clock;
    // What a primary inherits is locked before it serves anyone.
    replicator.serving.on((primary) => primary.replica.notes.size > 0 && this.of(primary));
  }

  /** The primary must be open. */
  of(primary: Primary): Participant {
    let participant = this.#byPrimary.get(primary);
    if (participant === undefined) {
      participant = new Participant(primary, this.holdings, this.#clock, () => this.#replicator.unblockSoon());
      this.#byPrimary.set(primary, participant);
    }
    const wasQuiet = this.busy.size === 0;
    this.busy.add(participant);
    if (wasQuiet) this.stirred.emit();
    return participant;
  }
}
