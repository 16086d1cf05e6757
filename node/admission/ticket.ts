import { NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { type Lasting, SMALL_BYTES } from './capacity.ts';
import { Pace, TICK_MS } from './pace.ts';
import type { Share } from './share.ts';
import { CALL_WORK } from './turns.ts';

/** A call or a stream, as far as its ticket has to know it. */
export interface Exchange {
  /** While the node waits for the rest of a request, a count of bytes that rises as it comes. */
  readonly arrived: number | undefined;
  /** The bytes of answers that the client has yet to take. */
  readonly unwritten: number;
  /** Ends it. The refusal may be told only if no part of the call can have been applied. */
  drop(refusal: NotAppliedError): void;
}

/** What a stream of operations needs of its ticket. */
export type Allowance = Pick<
  Ticket,
  'affords' | 'count' | 'countOperations' | 'mayPipeline' | 'hasTurn' | 'awaitTurn' | 'spend'
>;

/** A call that has waited too long is refused only with this many behind it. With fewer, it was the node that stalled. */
const LONG_LINE = 64;
const FEW_OPERATIONS = 32;

const LASTING_NAMES: Record<Lasting, string> = { iterations: 'open iterations', watchers: 'watchers of its events' };

export function noRoom(): NotAppliedError {
  return new NotAppliedError(
    "The node is overloaded: its 'maxInFlight' has no more room for this connection. Try again later, or send less at once.",
  );
}

/** What one call holds. Closing it gives everything back, and whatever is counted after that is ignored. */
export class Ticket {
  readonly share: Share;
  readonly exchange: Exchange;
  dropped = false;
  readonly #sending = new Pace();
  #bytes = 0;
  #operations = 0;
  #lasting: Lasting | undefined;
  #arrived: number | undefined;
  #ageMs = 0;
  #waitedMs: number | undefined;
  #closed = false;

  constructor(share: Share, exchange: Exchange) {
    this.share = share;
    this.exchange = exchange;
    share.tickets.add(this);
    share.capacity.calls++;
  }

  /** Whether the connection may have this much more. */
  admits(bytes: number): boolean {
    return this.share.capacity.admits(this.share.bytes, bytes);
  }

  /** The same for an answer. A small one is never held against its connection, whose requests it helps to clear. */
  affords(bytes: number): boolean {
    return this.share.capacity.admits(bytes > SMALL_BYTES ? this.share.bytes : 0, bytes);
  }

  /** Counts bytes whether or not there is room. A negative number gives them back. */
  count(bytes: number): void {
    if (this.#closed) return;
    this.#bytes += bytes;
    this.share.bytes += bytes;
    this.share.capacity.count(bytes);
  }

  /** Tells how many operations of its stream are unanswered now. */
  countOperations(unanswered: number): void {
    if (this.#closed) return;
    this.share.capacity.operations += unanswered - this.#operations;
    this.#operations = unanswered;
  }

  /** Whether a stream may begin more operations. If not, it has some unanswered, and asks again when they are. */
  mayPipeline(unanswered: number): boolean {
    const others = this.share.capacity.operations - this.#operations;
    return unanswered === 0 || ((unanswered < FEW_OPERATIONS || others < limits.nodeOperations) && this.admits(0));
  }

  /** Counts what a read has brought, or throws `NotAppliedError`. */
  hold(bytes: number): void {
    if (!this.affords(bytes)) throw noRoom();
    this.count(bytes);
  }

  /** Makes it one of the node's calls of that kind, or throws `NotAppliedError`. */
  claim(kind: Lasting): void {
    const { lasting } = this.share.capacity;
    if (lasting[kind] >= limits[kind]) {
      throw new NotAppliedError(
        `The node has ${limits[kind]} ${LASTING_NAMES[kind]}, which is the limit. Try again later, or another member.`,
      );
    }
    if (this.#closed) return;
    lasting[kind]++;
    this.#lasting = kind;
  }

  /** Begins the call in its connection's turn, or drops it if it has waited too long by then. */
  begin(serve: () => void): void {
    const { turns } = this.share.capacity;
    const go = (): void => {
      if (this.#closed || this.dropped) return;
      turns.spend(CALL_WORK);
      if (this.#ageMs <= limits.turnWaitMs || turns.waitingOf(this.share) < LONG_LINE) serve();
      else this.drop(new NotAppliedError('The node is overloaded: the call has waited too long. Try again later.'));
    };
    if (turns.open) go();
    else this.share.awaitTurn(go);
  }

  /** For a stream of operations, which takes a turn for each few. Whether it may go ahead without `awaitTurn`. */
  get hasTurn(): boolean {
    return this.share.capacity.turns.open;
  }

  awaitTurn(work: () => void): void {
    this.share.awaitTurn(work);
  }

  spend(work: number): void {
    this.share.capacity.turns.spend(work);
  }

  /** For a stream that is pushed back instead of refused. It is dropped unless `proceeded` follows in time. */
  awaitRoom(retry: () => void): void {
    this.#waitedMs ??= 0;
    this.share.capacity.awaitRoom(retry);
  }

  /** A request has come whole, or has been given room. */
  proceeded(): void {
    this.#waitedMs = this.#arrived = undefined;
  }

  drop(refusal: NotAppliedError): void {
    if (this.dropped) return;
    this.dropped = true;
    this.exchange.drop(refusal);
  }

  close(): void {
    if (this.#closed) return;
    this.count(-this.#bytes);
    this.countOperations(0);
    this.#closed = true;
    this.share.tickets.delete(this);
    this.share.capacity.calls--;
    if (this.#lasting) this.share.capacity.lasting[this.#lasting]--;
  }

  tick(crowded: boolean): void {
    this.#ageMs += TICK_MS;
    if (this.#waitedMs !== undefined) {
      this.#waitedMs += TICK_MS;
      if (this.#waitedMs > limits.roomWaitMs) this.drop(noRoom());
    }
    const before = this.#arrived;
    this.#arrived = this.exchange.arrived;
    if (before === undefined || this.#arrived === undefined) this.#sending.reset();
    else if (this.#sending.lags(this.#arrived - before, crowded)) {
      this.drop(new NotAppliedError('The request came too slowly, and was given up. Send it again.'));
    }
  }
}
