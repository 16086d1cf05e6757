import type { Address } from '../../proto/address.ts';
import type { Monotonic, Timer } from '../../proto/clock.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { type Gate, type Greeting, greetsAs } from './handshake.ts';

/** TCP repeats a lost SYN after 1 s and then not until 3 s. Starting afresh sooner tries the path every 1.5 s at most. */
export const DIAL_TIMEOUT_MS = 2500;
/** An acceptor sends a receipt at once, and then no more often than this. */
export const RECEIPT_INTERVAL_MS = 500;

const SILENCE_MS = 2 * RECEIPT_INTERVAL_MS;
const GRACE_MS = 250;
const PROBE_RETRY_MS = 250;
/** On a path that answers every probe, a connection has this long, plus the time its bytes need at 128 kbit/s. */
const PATIENCE_MS = 3000;
const SLOWEST_BYTES_PER_MS = 16;

/**
 * Finds a connection that is stuck although its peer can be reached, as when TCP has backed off through an outage.
 *
 * Silence alone proves nothing: the peer may be paused, the frame large or the path still down, and a new connection
 * would cure none of these. So when receipts stop, we probe with a fresh connection, and give up on the old one only if
 * a probe gets through while it stays silent. A connection that is idle or flowing is never probed.
 */
export class StallWatch {
  readonly #runtime: Runtime;
  readonly #gate: Gate;
  readonly #address: Address;
  readonly #peer: Greeting;
  readonly #stuck: () => void;
  #sentBytes = 0;
  #receivedBytes = 0;
  /** From when a silent connection counts as stuck, if a probe gets through. */
  #overdueAt: Monotonic = 0;
  /** The timer or the probe that we wait for. There is none while every byte has its receipt. */
  #waiting: Timer | undefined;

  constructor(runtime: Runtime, gate: Gate, address: Address, peer: Greeting, stuck: () => void) {
    this.#runtime = runtime;
    this.#gate = gate;
    this.#address = address;
    this.#peer = peer;
    this.#stuck = stuck;
  }

  sent(bytes: number): void {
    this.#sentBytes += bytes;
    if (this.#waiting === undefined) this.#awaitReceipt();
  }

  receipt(receivedBytes: number): void {
    this.#receivedBytes = receivedBytes;
    this.stop();
    if (receivedBytes < this.#sentBytes) this.#awaitReceipt();
  }

  stop(): void {
    this.#waiting?.cancel();
    this.#waiting = undefined;
  }

  #awaitReceipt(): void {
    const { clock } = this.#runtime;
    this.#overdueAt = clock.now() + PATIENCE_MS + (this.#sentBytes - this.#receivedBytes) / SLOWEST_BYTES_PER_MS;
    this.#after(SILENCE_MS, () => this.#probe());
  }

  /** A probe is the first half of a handshake, so the peer does not take it for a replacement. */
  #probe(): void {
    const { clock, network } = this.#runtime;
    const unanswered = (retryMs: number): void => {
      // The path is down, so TCP is backing off: the connection must prove itself as soon as the path is back.
      this.#overdueAt = clock.now();
      this.#after(retryMs, () => this.#probe());
    };
    const probe = network.dial(this.#address, {
      received: (frame) => (greetsAs(frame, this.#peer) ? this.#after(GRACE_MS, () => this.#judge()) : this.#stuck()),
      drained: () => {},
      closed: (reason) => (reason === 'refused' ? this.#stuck() : unanswered(PROBE_RETRY_MS)),
    });
    probe.send(this.#gate.greeting(this.#peer.id, this.#peer.lane));
    const timeout = clock.after(DIAL_TIMEOUT_MS, () => unanswered(0));
    this.#waiting = {
      cancel(): void {
        timeout.cancel();
        probe.close();
      },
    };
  }

  #judge(): void {
    if (this.#runtime.clock.now() >= this.#overdueAt) this.#stuck();
    else this.#after(SILENCE_MS - GRACE_MS, () => this.#probe());
  }

  /** Timers run before I/O. If it was we who stalled, the receipt is here unread, so let I/O have a turn first. */
  #after(delayMs: number, step: () => void): void {
    const { clock } = this.#runtime;
    this.stop();
    const timer = clock.after(delayMs, () =>
      clock.nextTurn(() => {
        if (this.#waiting === timer) step();
      }),
    );
    this.#waiting = timer;
  }
}
