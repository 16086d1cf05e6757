import type { Backend } from '../../../proto/backend.ts';
import { DEFAULT_TIMEOUT_MS } from '../../../proto/calls/call-options.ts';
import { type QueryCall, QueryWriter, readCalls, readRequest } from '../../../proto/calls/query-codec.ts';
import type { Clock, Monotonic } from '../../../proto/clock.ts';
import { asTesseraError, InvalidArgumentError, NotAppliedError, OutcomeUnknownError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { deletes, type QueryAnswer } from '../../../proto/query.ts';
import { type Allowance, noRoom } from '../../admission/ticket.ts';
import { SpareControllers } from '../../query/scatter/spare-controllers.ts';
import type { Slicer } from '../../slicer.ts';
import type { BatchStream } from './batch-session.ts';
import { encodeInSteps, sizeIfSmall } from './large-answers.ts';

const FULL_RESPONSE_BYTES = 256 * 1024;
/** The rest of a larger batch waits, so that the client works on the first answers while we work on the next. */
const QUERIES_PER_TURN = 8;
/** What starting a query takes of the node's turn, and what an open one costs beyond its request. */
const QUERY_WORK = 16;
const QUERY_BYTES = 1024;

export interface QueryStream extends BatchStream {
  /** What has been sent, and that the client has yet to take. */
  readonly unwrittenBytes: number;
}

interface OpenCall {
  readonly id: number;
  readonly request: Uint8Array;
  readonly deadline: Monotonic;
  readonly cancellation: AbortController;
}

/**
 * Serves one client's QueryBatch stream. It starts no query while the client is not taking its answers. It stops reading
 * while the open calls are beyond `streamQueries` or their requests beyond `streamBytes`, and cancellations then wait too.
 */
export class QuerySession {
  readonly #stream: QueryStream;
  readonly #ticket: Allowance;
  readonly #backend: Pick<Backend, 'query'>;
  readonly #clock: Clock;
  readonly #slicer: Slicer;
  readonly #response = new QueryWriter();
  /** The calls that have no outcome yet, by id. */
  readonly #open = new Map<number, OpenCall>();
  readonly #unstarted: OpenCall[] = [];
  /** Large answers are encoded one after another, so that each sees the backlog that the last has left. */
  #encoding: Promise<unknown> = Promise.resolve();
  readonly #spares = new SpareControllers();
  #openBytes = 0;
  #budget = QUERIES_PER_TURN;
  #flushScheduled = false;
  #awaitingTurn = false;
  #blocked = false;
  #paused = false;
  #state: 'open' | 'finishing' | 'closed' = 'open';

  constructor(stream: QueryStream, ticket: Allowance, backend: Pick<Backend, 'query'>, clock: Clock, slicer: Slicer) {
    this.#stream = stream;
    this.#ticket = ticket;
    this.#backend = backend;
    this.#clock = clock;
    this.#slicer = slicer;
  }

  received(request: Uint8Array): void {
    if (this.#state === 'closed') return;
    try {
      const { calls, cancelled } = readCalls(request);
      for (const call of calls) this.#admit(call);
      for (const id of cancelled) this.#open.get(id)?.cancellation.abort();
    } catch (error) {
      this.closed();
      this.#stream.end(asTesseraError(error));
      return;
    }
    this.#work();
  }

  drained(): void {
    this.#blocked = false;
    this.#work();
  }

  /** Answers what has been received, and then ends the stream. */
  finish(): void {
    if (this.#state === 'open') this.#state = 'finishing';
    this.#flushSoon();
  }

  closed(): void {
    this.#state = 'closed';
    this.#unstarted.length = 0;
    for (const { cancellation } of this.#open.values()) cancellation.abort();
  }

  #admit({ id, timeoutMs, request }: QueryCall): void {
    if (!Number.isSafeInteger(id) || this.#open.has(id)) {
      throw new InvalidArgumentError(`The id ${id} is not below 2^53, or belongs to a call that has no outcome yet.`);
    }
    const deadline = this.#clock.now() + Math.min(timeoutMs || DEFAULT_TIMEOUT_MS, limits.timeoutMs);
    const call = { id, request, deadline, cancellation: this.#spares.take() };
    this.#open.set(id, call);
    this.#openBytes += request.length;
    this.#ticket.count(request.length + QUERY_BYTES);
    this.#unstarted.push(call);
  }

  #work(): void {
    if (!this.#awaitingTurn && this.#canStart()) {
      this.#awaitingTurn = true;
      if (this.#ticket.hasTurn) this.#start();
      else this.#ticket.awaitTurn(() => this.#start());
    }
    this.#flushSoon();
  }

  #start(): void {
    this.#awaitingTurn = false;
    for (; this.#budget > 0 && this.#canStart(); this.#budget--) {
      this.#ticket.spend(QUERY_WORK);
      void this.#serve(this.#unstarted.shift()!);
    }
    this.#flushSoon();
  }

  #canStart(): boolean {
    const running = this.#open.size - this.#unstarted.length;
    return this.#unstarted.length > 0 && !this.#blocked && running < limits.streamQueries;
  }

  async #serve(call: OpenCall): Promise<void> {
    try {
      const answer = await this.#run(call);
      const size = sizeIfSmall(answer);
      if (size === undefined) {
        const sent = this.#encoding.then(() => this.#sendLarge(call.id, answer));
        this.#encoding = sent.catch(() => {});
        await sent;
      } else {
        this.#response.success(call.id, size);
        this.#response.answer(answer);
      }
    } catch (thrown) {
      const { code, message } = asTesseraError(thrown);
      // To a remote caller, a node that is closing is just one that did not take the call.
      this.#response.failure(call.id, code === 'CLOSED' ? 'NOT_APPLIED' : code, message);
    }
    this.#open.delete(call.id);
    this.#spares.giveBack(call.cancellation);
    this.#openBytes -= call.request.length;
    this.#ticket.count(-call.request.length - QUERY_BYTES);
    if (this.#response.length >= FULL_RESPONSE_BYTES) this.#send(this.#response.take());
    this.#flushSoon();
  }

  async #run({ request: encoded, deadline, cancellation: { signal } }: OpenCall): Promise<QueryAnswer> {
    const timeoutMs = Math.ceil(deadline - this.#clock.now());
    if (signal.aborted || timeoutMs <= 0) {
      throw new NotAppliedError(`The query ${signal.aborted ? 'was cancelled' : 'timed out'} before its turn came.`);
    }
    const { cache, request } = readRequest(encoded);
    try {
      return await this.#backend.query(cache, request, { timeoutMs: Math.min(timeoutMs, limits.timeoutMs), signal });
    } catch (error) {
      if (!signal.aborted || error !== signal.reason) throw error;
      if (deletes(request)) throw new OutcomeUnknownError('The DELETE was cancelled, and may have removed entries.');
      throw new NotAppliedError('The query was cancelled.');
    }
  }

  async #sendLarge(id: number, answer: QueryAnswer): Promise<void> {
    if (this.#state === 'closed') return;
    // Queries that were started before the client fell behind. A DELETE has no rows, so it is never among them.
    if (this.#stream.unwrittenBytes >= limits.streamBytes) {
      throw new NotAppliedError('The client is not reading its answers fast enough. Ask for less at once.');
    }
    const response = await this.#slicer.run(encodeInSteps(answer, id));
    if (!this.#ticket.affords(response.length)) throw noRoom();
    this.#send(response);
  }

  #flushSoon(): void {
    this.#throttle();
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    this.#clock.atTurnEnd(() => this.#flush());
  }

  #throttle(): void {
    const overfull = this.#open.size > limits.streamQueries || this.#openBytes > limits.streamBytes;
    if (overfull === this.#paused || this.#state === 'closed') return;
    this.#paused = overfull;
    this.#stream.setPaused(overfull);
  }

  #flush(): void {
    this.#flushScheduled = false;
    this.#budget = QUERIES_PER_TURN;
    if (this.#response.length > 0) this.#send(this.#response.take());
    if (this.#canStart()) {
      if (!this.#awaitingTurn) this.#clock.nextTurn(() => this.#work());
    } else if (this.#state === 'finishing' && this.#open.size === 0) {
      this.closed();
      this.#stream.end();
    }
  }

  #send(response: Buffer): void {
    if (this.#state !== 'closed' && !this.#stream.send(response)) this.#blocked = true;
  }
}
