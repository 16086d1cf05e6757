import { AbortWatch } from '../proto/calls/abort-watch.ts';
import { QueryWriter, readOutcomes } from '../proto/calls/query-codec.ts';
import { type Monotonic, systemClock } from '../proto/clock.ts';
import type { ConnectionHandler } from '../proto/connection.ts';
import { errorFromCode, LimitExceededError, messageOf, NotAppliedError } from '../proto/errors.ts';
import { CacheService } from '../proto/generated/tessera/grid/v1/cache_pb.ts';
import { GrpcConnection } from '../proto/grpc/stream-connection.ts';
import { Interrupted } from '../proto/grpc/unary.ts';
import { limits } from '../proto/limits.ts';
import type { QueryAnswer } from '../proto/query.ts';
import type { NodeConnection } from './node-connection.ts';

const FULL_REQUEST_BYTES = 256 * 1024;

interface Call {
  readonly id: number;
  readonly request: Uint8Array;
  readonly deadline: Monotonic;
  /** Only the first outcome counts. */
  settle(outcome: QueryAnswer | Error): void;
}

/**
 * One QueryBatch stream to one node. The queries of an event-loop turn leave as one message. No more are sent than the
 * node takes at a time, so that a cancellation never queues behind them.
 */
export class QueryLink implements ConnectionHandler {
  readonly #connection = new GrpcConnection(() => this);
  readonly #request = new QueryWriter();
  /** In order of arrival. */
  readonly #unsent = new Set<Call>();
  /** By id, until the node gives an outcome, even if the caller has stopped waiting for it. */
  readonly #sent = new Map<number, Call>();
  readonly #abortable = new AbortWatch<Call>((call) => this.#giveUp(call, 'It was cancelled.'));
  #nextId = 1;
  #full = false;

  constructor(node: NodeConnection) {
    const stream = node.duplex(CacheService.method.queryBatch);
    stream.on('end', () => this.#connection.ended('broken'));
    this.#connection.attach(stream, () => stream.cancel());
  }

  get ended(): boolean {
    return this.#connection.closed;
  }

  /**
   * Rejects with the node's `TesseraError`; with `NotAppliedError` if the query was never sent; or with `Interrupted`.
   * It waits `graceMs` beyond the timeout for the node's own verdict.
   */
  query(request: Uint8Array, timeoutMs: number, graceMs: number, signal?: AbortSignal): Promise<QueryAnswer> {
    return new Promise((resolve, reject) => {
      if (this.#unsent.size >= limits.outstandingOperations) {
        throw new LimitExceededError(`${this.#unsent.size} queries are waiting already. Await some of them first.`);
      }
      const timer = setTimeout(() => this.#giveUp(call, 'No answer came in time.'), Math.ceil(timeoutMs + graceMs));
      const call: Call = {
        id: this.#nextId++,
        request,
        deadline: systemClock.now() + timeoutMs,
        settle: (outcome) => {
          clearTimeout(timer);
          if (signal) this.#abortable.delete(signal, call);
          if (outcome instanceof Error) reject(outcome);
          else resolve(outcome);
        },
      };
      if (signal) this.#abortable.add(signal, call);
      if (this.#unsent.size === 0 && this.#hasRoom()) this.#send(call);
      else this.#unsent.add(call);
    });
  }

  received(response: Uint8Array): void {
    try {
      for (const { id, answer, errorCode, reason } of readOutcomes(response)) {
        this.#sent.get(id)?.settle(answer ?? errorFromCode(errorCode, reason));
        this.#sent.delete(id);
      }
    } catch (error) {
      this.#connection.close();
      this.#failAll(`The node's answer makes no sense: ${messageOf(error)}`);
    }
    this.#sendWaiting();
  }

  drained(): void {
    this.#full = false;
    this.#sendWaiting();
  }

  closed(): void {
    this.#failAll('The connection broke.');
  }

  #hasRoom(): boolean {
    return !this.#full && this.#sent.size < limits.streamQueries;
  }

  #sendWaiting(): void {
    for (const call of this.#unsent) {
      if (!this.#hasRoom()) return;
      this.#unsent.delete(call);
      this.#send(call);
    }
  }

  #send(call: Call): void {
    this.#sent.set(call.id, call);
    this.#flushSoon();
    this.#request.call(call.id, Math.max(1, Math.ceil(call.deadline - systemClock.now())), call.request);
    if (this.#request.length >= FULL_REQUEST_BYTES) this.#flush();
  }

  #giveUp(call: Call, reason: string): void {
    const unsent = this.#unsent.delete(call);
    call.settle(
      unsent ? new NotAppliedError(`The query was still waiting for earlier ones. ${reason}`) : new Interrupted(reason),
    );
    if (unsent) return;
    this.#flushSoon();
    this.#request.cancellation(call.id);
  }

  #failAll(reason: string): void {
    for (const call of this.#unsent) call.settle(new NotAppliedError(reason));
    for (const call of this.#sent.values()) call.settle(new Interrupted(reason));
    this.#unsent.clear();
    this.#sent.clear();
  }

  /** To be called before writing to the request. */
  #flushSoon(): void {
    if (this.#request.length === 0) systemClock.atTurnEnd(this.#flush);
  }

  readonly #flush = (): void => {
    if (this.#request.length > 0 && !this.#connection.send(this.#request.take())) this.#full = true;
  };
}
