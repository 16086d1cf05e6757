import { NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { Capacity } from './capacity.ts';
import { Pace, TICK_MS } from './pace.ts';
import { type Exchange, noRoom, Ticket } from './ticket.ts';
import { CALL_WORK } from './turns.ts';

/** A connection, as far as its share has to know it. */
export interface Line {
  /** How many bytes the client has taken so far. */
  delivered(): number;
  hangUp(): void;
}

/** About what an open call costs beyond its messages. */
const CALL_BYTES = 4096;
/** A connection is not read from while this many of its calls wait for their turn, until half have had it. */
const FULL_LINE = 128;

/** What one connection holds of the node's capacity. It also ends a connection that is idle or has stopped reading. */
export class Share {
  readonly capacity: Capacity;
  readonly tickets = new Set<Ticket>();
  bytes = 0;
  ageMs = 0;
  /** Set by a protocol that can tell an idle client to go. It is hung up on a tick later. */
  dismiss: (() => void) | undefined;
  /** Set by a protocol that can stop reading. It may be told to stop more than once. */
  setReading: ((reading: boolean) => void) | undefined;
  readonly #line: Line;
  readonly #reading = new Pace();
  #trusted = false;
  #closed = false;
  #unread = false;
  #idleMs = 0;
  #delivered = 0;
  #backlog = 0;

  constructor(capacity: Capacity, line: Line) {
    this.capacity = capacity;
    this.#line = line;
  }

  /** A caller has been let in on it. Throws `NotAppliedError` if the node has as many such connections as it may. */
  trust(): void {
    if (this.#trusted) return;
    this.capacity.trust(this);
    this.#trusted = true;
  }

  /** Returns the refusal, if there is no room for a call. A `probe` that has its connection to itself always has room. */
  open(exchange: Exchange, headerBytes: number, probe: boolean): Ticket | NotAppliedError {
    const bytes = CALL_BYTES + headerBytes;
    const refusal = probe && this.tickets.size === 0 && !this.#closed ? undefined : this.#objection(bytes);
    if (refusal) {
      // Refusing takes time too, and a flood that was only refused would hold the event loop all the same.
      this.awaitTurn(() => this.capacity.turns.spend(CALL_WORK / 2));
      return refusal;
    }
    const ticket = new Ticket(this, exchange);
    this.#idleMs = 0;
    ticket.count(bytes);
    return ticket;
  }

  awaitTurn(work: () => void): void {
    const { turns } = this.capacity;
    turns.wait(this, () => {
      work();
      if (!this.#unread || turns.waitingOf(this) > FULL_LINE / 2) return;
      this.#unread = false;
      if (!this.#closed) this.setReading?.(true);
    });
    if (turns.waitingOf(this) < FULL_LINE || this.#closed) return;
    this.#unread = true;
    this.setReading?.(false);
  }

  hangUp(): void {
    this.closed();
    this.#line.hangUp();
  }

  closed(): void {
    this.#closed = true;
    this.capacity.forget(this);
    for (const ticket of this.tickets) ticket.close();
  }

  tick(crowded: boolean): void {
    this.ageMs += TICK_MS;
    if (this.tickets.size === 0) this.#idle();
    for (const ticket of this.tickets) ticket.tick(crowded && !this.#unread);
    this.#watchReading(crowded && !this.#unread);
  }

  #objection(bytes: number): NotAppliedError | undefined {
    const { size } = this.tickets;
    if (this.#closed) return new NotAppliedError('The connection has been closed.');
    if (size >= limits.connectionCalls) {
      return new NotAppliedError(`The connection has ${size} calls open, which is the limit. End or await some first.`);
    }
    if (size >= limits.nodeCalls - this.capacity.calls) {
      return new NotAppliedError(
        `The node is overloaded: the connection has its share of ${limits.nodeCalls} open calls. Try again later.`,
      );
    }
    return this.capacity.admits(this.bytes, bytes) ? undefined : noRoom();
  }

  #idle(): void {
    const overdue = this.#idleMs >= (this.#trusted ? limits.idleMs : limits.strangerIdleMs);
    const { dismiss } = this;
    this.#idleMs += TICK_MS;
    if (!overdue) return;
    this.dismiss = undefined;
    if (dismiss) dismiss();
    else this.hangUp();
  }

  /** Only the connection shows how far a large answer has come, so its calls are judged together. */
  #watchReading(crowded: boolean): void {
    const behind = [...this.tickets].filter(({ exchange }) => exchange.unwritten > 0);
    const delivered = behind.length > 0 ? this.#line.delivered() : 0;
    const [moved, owed] = [delivered - this.#delivered, this.#backlog];
    this.#delivered = delivered;
    this.#backlog = behind.reduce((sum, { exchange }) => sum + exchange.unwritten, 0);
    if (this.#backlog === 0 || moved >= owed) {
      this.#reading.reset();
    } else if (this.#reading.lags(moved, crowded)) {
      // A client that reads nothing at all does not even hear that its calls have ended.
      if (behind.some(({ dropped }) => dropped)) this.hangUp();
      else for (const ticket of behind) ticket.drop(new NotAppliedError('The client has stopped reading its answers.'));
    }
  }
}
