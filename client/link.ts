import type { Address } from '../proto/address.ts';
import { RequestWriter, type ResponseHandler, readResponse } from '../proto/calls/batch-codec.ts';
import type { Route } from '../proto/calls/dispatcher.ts';
import { NO_BYTES, type Operation, type Result } from '../proto/calls/operation.ts';
import type { Clock } from '../proto/clock.ts';
import type { Connection, ConnectionHandler } from '../proto/connection.ts';
import { isDenial, messageOf, type TesseraError } from '../proto/errors.ts';
import { type Topology, TopologySchema } from '../proto/generated/tessera/grid/v1/topology_pb.ts';
import { decode } from '../proto/grpc/methods.ts';

export const TICK_MS = 250;

const FULL_REQUEST_BYTES = 256 * 1024;
const PING_AFTER_TICKS = 1000 / TICK_MS;
/** Only a node that answers nothing, not even a ping, for this long is given up. */
const DEAD_AFTER_TICKS = 4000 / TICK_MS;

/** Opens a Batch stream. */
export type Dial<C extends Connection> = (address: Address, handler: ConnectionHandler) => C;

export interface LinkListener<C extends Connection> {
  answered(link: Link<C>, id: number, result: Result): void;
  described(link: Link<C>, topology: Topology): void;
  drained(link: Link<C>): void;
  /** An error says why the link was turned away before it was ever of use. */
  closed(link: Link<C>, cause: string | TesseraError): void;
}

/** One Batch stream to one node. The operations of an event-loop turn leave as one message. */
export class Link<C extends Connection> implements Route, ConnectionHandler, ResponseHandler {
  readonly connection: C;
  /** The node's member id, while it says that it is an active member. */
  member: string | undefined;
  /** Set if the node has closed the link because its login no longer holds. */
  lapse: TesseraError | undefined;
  full = false;
  /** Calls of any kind that wait for this node. While there are any, its silence counts against it. */
  awaited = 0;
  readonly #listener: LinkListener<C>;
  readonly #clock: Clock;
  readonly #request = new RequestWriter();
  #heard = false;
  #silentTicks = 0;

  constructor(address: Address, dial: Dial<C>, listener: LinkListener<C>, clock: Clock) {
    this.#listener = listener;
    this.#clock = clock;
    this.connection = dial(address, this);
  }

  /** Whether the node has answered at all. */
  get heard(): boolean {
    return this.#heard;
  }

  send(id: number, operation: Operation): void {
    if (this.#request.length === 0) this.#clock.atTurnEnd(this.#flush);
    this.#request.add(id, operation);
    this.awaited++;
    if (this.#request.length >= FULL_REQUEST_BYTES) this.#flush();
  }

  /** Counts ticks rather than time, so that this process's own stall is not held against the node. */
  tick(evenIfIdle: boolean): void {
    if (this.#heard && this.awaited === 0 && !evenIfIdle) return;
    if (++this.#silentTicks === PING_AFTER_TICKS) this.#transmit(NO_BYTES);
    if (this.#silentTicks >= DEAD_AFTER_TICKS) this.close('it does not answer');
  }

  close(cause: string): void {
    this.connection.close();
    this.#listener.closed(this, cause);
  }

  received(response: Uint8Array): void {
    this.#heard = true;
    this.#silentTicks = 0;
    try {
      readResponse(response, this);
    } catch (error) {
      this.close(`its answer makes no sense: ${messageOf(error)}`);
    }
  }

  result(id: number, result: Result): void {
    this.awaited--;
    this.#listener.answered(this, id, result);
  }

  topology(encoded: Uint8Array): void {
    this.#listener.described(this, decode(TopologySchema, encoded));
  }

  drained(): void {
    this.full = false;
    this.#silentTicks = 0;
    this.#listener.drained(this);
  }

  closed(reason: 'refused' | 'broken', given?: string | TesseraError): void {
    if (isDenial(given)) this.lapse = given;
    // A login that lapses may be good again at the next try, as with a fresh token.
    const cause = this.#heard && typeof given === 'object' ? given.message : given;
    const broken = this.#heard ? 'the connection broke' : 'no Tessera node answers there';
    this.#listener.closed(this, reason === 'refused' ? 'nothing listens there' : (cause ?? broken));
  }

  readonly #flush = (): void => {
    if (this.#request.length > 0) this.#transmit(this.#request.take());
  };

  #transmit(request: Uint8Array): void {
    if (!this.connection.send(request)) this.full = true;
  }
}
