import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { ClosedError, type NotAppliedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { type Exchange, noRoom, Ticket } from '../../admission/ticket.ts';
import { BYTES_PER_WORK } from '../../admission/turns.ts';
import { type Connections, handleOf } from '../connections.ts';

/** About what a piece of a body costs beyond its bytes. */
const PIECE_BYTES = 256;
const SMALL_PIECE_BYTES = 1024;
/** No refusal and no answer to a write is this long. */
const LARGE_ANSWER_BYTES = 16 * 1024;

const tickets = new WeakMap<IncomingMessage, Ticket>();

export function ticketOf({ raw }: FastifyRequest): Ticket {
  return tickets.get(raw)!;
}

class Request implements Exchange {
  /** Until then it is the node that keeps the body waiting. */
  reading = false;
  readonly #reply: FastifyReply;

  constructor(reply: FastifyReply) {
    this.#reply = reply;
  }

  get arrived(): number | undefined {
    const { complete, socket } = this.#reply.request.raw;
    return this.reading && !complete ? socket.bytesRead : undefined;
  }

  get unwritten(): number {
    return this.#reply.raw.writableLength;
  }

  drop(refusal: NotAppliedError): void {
    const reply = this.#reply;
    if (reply.raw.headersSent) reply.request.raw.socket.destroy();
    else (this.reading ? reply.header('connection', 'close') : reply).send(refusal);
  }
}

/** For a client that pipelines. A socket that Node has paused for its own reasons is left to it. */
function pauser(socket: Socket): (reading: boolean) => void {
  return (reading) => {
    const handle = handleOf(socket);
    if (handle?.reading) handle[reading ? 'readStart' : 'readStop']();
  };
}

/** Gives each request a ticket and a turn, and counts its body and its answer. */
export function addIntake(app: FastifyInstance, connections: Connections): void {
  app.addHook('onRequest', (request, reply, done) => {
    const { raw, url } = request;
    const headerBytes = raw.rawHeaders.reduce((sum, { length }) => sum + length, url.length);
    const share = connections.shareOf(raw.socket);
    if (share) share.setReading ??= pauser(raw.socket);
    const ticket = share?.open(new Request(reply), headerBytes, url.startsWith('/health/'));
    if (!(ticket instanceof Ticket)) return done(ticket ?? new ClosedError('The connection has been closed.'));
    tickets.set(raw, ticket);
    reply.raw.once('close', () => ticket.close());
    ticket.begin(done);
  });

  // After the login, so that only those who may call can hold room for a body.
  app.addHook('preParsing', (request, _reply, body, done) => {
    const { 'content-length': length = 0, 'transfer-encoding': chunked } = request.headers;
    // Fastify refuses one that is too long, with an error that does not invite a retry.
    const announced = Number(length) > limits.messageBytes ? 0 : Number(length);
    if (announced === 0 && !chunked) return done();
    const ticket = ticketOf(request);
    if (!ticket.admits(announced)) return done(noRoom());
    ticket.count(announced);
    ticket.spend(announced / BYTES_PER_WORK);
    (ticket.exchange as Request).reading = true;
    body.prependListener('data', ({ length }: Buffer) => {
      const bytes = (chunked ? length : 0) + (length < SMALL_PIECE_BYTES ? PIECE_BYTES : 0);
      if (chunked && !ticket.admits(bytes)) ticket.drop(noRoom());
      else ticket.count(bytes);
    });
    done();
  });

  app.addHook('onSend', (request, reply, payload, done) => {
    const bytes = typeof payload === 'string' || payload instanceof Uint8Array ? payload.length : 0;
    const ticket = tickets.get(request.raw);
    const reads = request.method === 'GET' || (request.query as { action?: unknown } | null)?.action === 'search';
    if (reads && bytes > LARGE_ANSWER_BYTES && reply.statusCode === 200 && !ticket?.affords(bytes))
      return done(noRoom());
    ticket?.count(bytes);
    if (reply.statusCode === 503) reply.header('retry-after', '1');
    done();
  });
}
