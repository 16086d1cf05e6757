import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { type CallOptions, checkCallOptions } from '../proto/calls/call-options.ts';
import { QueryWriter } from '../proto/calls/query-codec.ts';
import { systemClock } from '../proto/clock.ts';
import { ClosedError, isDenial, LimitExceededError, NotAppliedError, OutcomeUnknownError } from '../proto/errors.ts';
import { encode, type Method } from '../proto/grpc/methods.ts';
import { Interrupted } from '../proto/grpc/unary.ts';
import { limits } from '../proto/limits.ts';
import { deletes, type QueryAnswer, type QueryRequest } from '../proto/query.ts';
import { waitFor } from '../proto/wait.ts';
import type { NodeConnection } from './node-connection.ts';
import type { Pool } from './pool.ts';
import { QueryLink } from './query-link.ts';

export const RETRY_DELAY_MS = 50;
const PROMPT_REFUSAL_MS = 2500;
/** Lets the node's own verdict on a call that ran out of time reach us. */
const VERDICT_GRACE_MS = 50;

/**
 * What follows when an attempt ends without the node's verdict. A `read` is repeated. So is an `idempotent` change, within
 * one cluster, and it stays in doubt until an attempt succeeds. A `deletion` is not: it would not count what the first
 * attempt removed. Nor is a `task`, which may do anything.
 */
type Effect = 'read' | 'idempotent' | 'deletion' | 'task';

type Attempt<T> = (connection: NodeConnection, remainingMs: number) => Promise<T>;

/** Makes the calls that go to the home node, and repeats them on the next if it is lost. */
export class HomeCaller {
  readonly #pool: Pool<NodeConnection>;
  readonly #timeoutMs: number;
  readonly #writer = new QueryWriter();
  readonly #queryLinks = new WeakMap<NodeConnection, QueryLink>();
  #closed = false;

  constructor(pool: Pool<NodeConnection>, timeoutMs: number) {
    this.#pool = pool;
    this.#timeoutMs = timeoutMs;
  }

  checkOpen(): void {
    if (this.#closed) throw new ClosedError('The grid has been closed.');
  }

  close(): void {
    this.#closed = true;
  }

  /** Unless told otherwise, it takes a request for a change if it has a request id, and any other for a read. */
  call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    options: CallOptions = {},
    effect: Effect = 'requestId' in request ? 'idempotent' : 'read',
  ): Promise<MessageShape<O>> {
    return this.#persist(effect, options, async (connection, remainingMs) => {
      try {
        return await connection.call(method, request, remainingMs + VERDICT_GRACE_MS, options.signal);
      } catch (error) {
        // gRPC refuses a message that is too large in a way that looks like a broken connection.
        if (error instanceof Interrupted) checkSize(encode<I>(method.input, request));
        throw error;
      }
    });
  }

  query(cache: string, request: QueryRequest, options: CallOptions = {}): Promise<QueryAnswer> {
    const deleting = deletes(request);
    // The node holds us to our reading of the text, so that what we repeat as a read is one.
    this.#writer.request(cache, request.only || deleting ? request : { ...request, only: 'select' });
    const encoded = this.#writer.take();
    return this.#persist(deleting ? 'deletion' : 'read', options, (connection, remainingMs) => {
      checkSize(encoded);
      return this.#queryLinkOn(connection).query(encoded, remainingMs, VERDICT_GRACE_MS, options.signal);
    });
  }

  #queryLinkOn(connection: NodeConnection): QueryLink {
    if (connection.closed) throw new NotAppliedError('The connection has closed.');
    let link = this.#queryLinks.get(connection);
    if (link === undefined || link.ended) {
      link = new QueryLink(connection);
      this.#queryLinks.set(connection, link);
    }
    return link;
  }

  async #persist<T>(effect: Effect, options: CallOptions, attempt: Attempt<T>): Promise<T> {
    checkCallOptions(options);
    const { timeoutMs = this.#timeoutMs, signal } = options;
    const deadline = systemClock.now() + timeoutMs;
    const { dispatcher } = this.#pool;
    let { generation } = dispatcher;
    let inDoubt = false;
    let reason = '';
    for (let remainingMs = timeoutMs; remainingMs > 0; remainingMs = deadline - systemClock.now()) {
      signal?.throwIfAborted();
      this.checkOpen();
      if (inDoubt && generation !== dispatcher.generation) {
        reason = 'The client has moved to another cluster.';
        break;
      }
      generation = dispatcher.generation;
      const link = this.#pool.home;
      if (link === undefined) {
        const { denial } = this.#pool;
        if (denial) throw inDoubt ? doubtful(denial.message) : denial;
        reason = this.#pool.trouble;
      } else {
        link.awaited++;
        try {
          return await attempt(link.connection, remainingMs);
        } catch (error) {
          // A node that is shutting down or overloaded refuses at once, and another attempt may fare better. One
          // that took its time has done its own retrying.
          const considered = remainingMs - (deadline - systemClock.now()) > PROMPT_REFUSAL_MS && !inDoubt;
          if (error instanceof Interrupted) inDoubt = doubtAfter(error, effect);
          else if (error instanceof NotAppliedError && (!considered || signal?.aborted)) reason = error.message;
          else throw inDoubt && isDenial(error) ? doubtful(error.message) : error;
        } finally {
          link.awaited--;
        }
      }
      await waitFor(systemClock, this.#pool.changed, () => signal?.aborted || this.#pool.home !== link, RETRY_DELAY_MS);
    }
    signal?.throwIfAborted();
    reason ||= `No answer came within ${timeoutMs} ms.`;
    throw inDoubt ? doubtful(reason) : new NotAppliedError(reason);
  }
}

function doubtful(reason: string): OutcomeUnknownError {
  return new OutcomeUnknownError(`The change may or may not take effect. ${reason}`);
}

/** Whether the call is in doubt from now on. Throws if it must not be repeated. */
function doubtAfter({ message }: Interrupted, effect: Effect): boolean {
  if (effect === 'task') throw new OutcomeUnknownError(`The task may have run, in whole or in part. ${message}`);
  if (effect !== 'deletion') return effect === 'idempotent';
  throw new OutcomeUnknownError(`The DELETE may have removed none, some or all of its entries. ${message}`);
}

function checkSize({ length }: Uint8Array): void {
  if (length > limits.messageBytes) {
    throw new LimitExceededError(`The request takes ${length} bytes; the limit is ${limits.messageBytes}.`);
  }
}
