import type { Clock, Timer } from '../../proto/clock.ts';
import { NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { TICK_MS } from './pace.ts';
import { type Line, Share } from './share.ts';
import { Turns } from './turns.ts';

export interface CapacitySettings {
  readonly maxConnections: number;
  readonly maxInFlight: number;
}

/** Calls that stay open, and have a limit of their own. */
export type Lasting = 'iterations' | 'watchers';

/** Only what is this small may take the last part of `maxInFlight`. */
export const SMALL_BYTES = 64 * 1024;
const KEPT_FOR_SMALL = 1 / 8;
/** Some bytes cannot be refused: those that a protocol lets a client send ahead, and the answer to a write. */
const CEILING = 1.5;
/** Of `maxInFlight` and of the node's calls, for the strangers that have had time to log in. */
const STRANGERS_PART = 1 / 4;

/**
 * What all the clients of a node may hold together, whatever their protocol. A connection has a `Share` of it, and each
 * of its calls a `Ticket`.
 *
 * A connection gets more only while it holds no more than is still free. So one takes at most half, `n` greedy ones leave
 * a part in `n + 1` for a newcomer, and nobody has to know in advance how many there are.
 */
export class Capacity {
  readonly settings: CapacitySettings;
  readonly turns: Turns;
  readonly lasting: Record<Lasting, number> = { iterations: 0, watchers: 0 };
  calls = 0;
  operations = 0;
  readonly #clock: Clock;
  readonly #ticker: Timer;
  /** Connections on which nobody has logged in yet, oldest first. */
  readonly #strangers = new Set<Share>();
  readonly #trusted = new Set<Share>();
  readonly #awaitingRoom = new Set<() => void>();
  #bytes = 0;
  #wakeScheduled = false;
  #ranShort = false;

  constructor(settings: CapacitySettings, clock: Clock) {
    this.settings = settings;
    this.turns = new Turns(clock);
    this.#clock = clock;
    this.#ticker = clock.every(TICK_MS, () => this.#tick());
  }

  /** The oldest stranger makes way, so that a probe or a client that logs in promptly always gets through. */
  connect(line: Line): Share {
    for (const oldest of this.#strangers) {
      if (this.#strangers.size < limits.strangers) break;
      oldest.hangUp();
    }
    const share = new Share(this, line);
    this.#strangers.add(share);
    return share;
  }

  stop(): void {
    this.#ticker.cancel();
  }

  // The rest is for shares and tickets.

  trust(share: Share): void {
    const { maxConnections } = this.settings;
    if (this.#trusted.size >= maxConnections) {
      throw new NotAppliedError(
        `The node has ${maxConnections} connections, which is its 'maxConnections'. Try again later, or another member.`,
      );
    }
    if (this.#strangers.delete(share)) this.#trusted.add(share);
  }

  forget(share: Share): void {
    this.#strangers.delete(share);
    this.#trusted.delete(share);
  }

  /** Whether a connection that holds `held` may have `bytes` more. */
  admits(held: number, bytes: number): boolean {
    const { maxInFlight } = this.settings;
    const free = maxInFlight - this.#bytes;
    const admitted = held <= free && bytes <= (bytes > SMALL_BYTES ? free - maxInFlight * KEPT_FOR_SMALL : free);
    this.#ranShort ||= !admitted && held <= free;
    return admitted;
  }

  count(bytes: number): void {
    this.#bytes += bytes;
    if (bytes > 0 && this.#bytes > this.settings.maxInFlight * CEILING) this.#shed();
    else if (bytes < 0 && this.#awaitingRoom.size > 0) this.#wakeSoon();
  }

  /** Calls back once, when there may be more room. */
  awaitRoom(retry: () => void): void {
    this.#awaitingRoom.add(retry);
  }

  #wakeSoon(): void {
    if (this.#wakeScheduled) return;
    this.#wakeScheduled = true;
    this.#clock.nextTurn(() => {
      const waiting = [...this.#awaitingRoom];
      this.#awaitingRoom.clear();
      this.#wakeScheduled = false;
      for (const retry of waiting) retry();
    });
  }

  #shed(): void {
    const shares = [...this.#strangers, ...this.#trusted];
    shares.reduce((largest, share) => (share.bytes > largest.bytes ? share : largest)).hangUp();
  }

  #tick(): void {
    const crowded = this.#ranShort || this.#bytes > this.settings.maxInFlight / 2;
    this.#ranShort = false;
    this.turns.forgetUse();
    for (const share of [...this.#strangers, ...this.#trusted]) share.tick(crowded);
    this.#curbStrangers();
  }

  /** Health watches and reflection stay open without a login, and a few connections could hold all there is with them. */
  #curbStrangers(): void {
    const lingering = [...this.#strangers].filter(({ ageMs }) => ageMs > limits.turnWaitMs + TICK_MS);
    const partOf = ({ bytes, tickets }: Share): number =>
      Math.max(bytes / this.settings.maxInFlight, tickets.size / limits.nodeCalls);
    let held = lingering.reduce((sum, share) => sum + partOf(share), 0);
    if (held <= STRANGERS_PART) return;
    for (const share of lingering.sort((a, b) => partOf(b) - partOf(a))) {
      held -= partOf(share);
      share.hangUp();
      if (held <= STRANGERS_PART) return;
    }
  }
}
