import type { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type {
  handleClientStreamingCall,
  handleServerStreamingCall,
  handleUnaryCall,
  ServerUnaryCall,
  UntypedHandleCall,
} from '@grpc/grpc-js';
import type { CallOptions } from '../../../proto/calls/call-options.ts';
import { asTesseraError, InvalidArgumentError, messageOf } from '../../../proto/errors.ts';
import { decode, encode, type Method } from '../../../proto/grpc/methods.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { limits } from '../../../proto/limits.ts';
import type { Ticket } from '../../admission/ticket.ts';
import { BYTES_PER_WORK } from '../../admission/turns.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import { nodeOf } from './doorman.ts';
import { ticketOf } from './intake.ts';

/** We give up a tenth sooner than the caller does, at most this much, so that it hears whether its write was applied. */
const DEADLINE_MARGIN_MS = 200;
/** A smaller response is sent whatever its client holds. */
const LARGE_RESPONSE_BYTES = 16 * 1024;
/** The unary methods whose large responses tell of no change, and so may be refused for want of room. */
const READS = new Set(['Get', 'GetAll', 'Query', 'Sieve', 'ListSchemas']);

export interface Handler {
  readonly method: Method<DescMessage, DescMessage>;
  readonly handle: UntypedHandleCall;
}

export type Context = CallOptions & { readonly signal: AbortSignal };

export function unary<I extends DescMessage, O extends DescMessage>(
  method: Method<I, O>,
  serve: (
    request: MessageShape<I>,
    node: GuardedNode,
    context: Context,
    ticket: Ticket,
  ) => Promise<MessageInitShape<O>>,
): Handler {
  return unaryBytes(method, async (bytes, node, context, ticket) =>
    encode(method.output, await serve(requestOf(method, bytes), node, context, ticket)),
  );
}

/** For a method whose messages are coded by hand. */
export function unaryBytes(
  method: Method<DescMessage, DescMessage>,
  serve: (request: Uint8Array, node: GuardedNode, context: Context, ticket: Ticket) => Promise<Uint8Array>,
): Handler {
  const handle: handleUnaryCall<Uint8Array, Uint8Array> = async (call, respond) => {
    try {
      const ticket = ticketOf(call);
      const response = await serve(call.request, nodeOf(call), contextOf(call), ticket);
      countResponse(ticket, response, READS.has(method.name));
      ticket.spend(call.request.length / BYTES_PER_WORK);
      respond(null, response);
    } catch (error) {
      respond(statusOf(asTesseraError(error)));
    }
  };
  return { method, handle };
}

export function streaming<I extends DescMessage, O extends DescMessage>(
  method: Method<I, O>,
  serve: (
    request: MessageShape<I>,
    node: GuardedNode,
    context: Context,
    ticket: Ticket,
  ) => AsyncIterable<MessageInitShape<O>>,
): Handler {
  const handle: handleServerStreamingCall<Uint8Array, Uint8Array> = async (call) => {
    try {
      const [context, ticket] = [contextOf(call), ticketOf(call)];
      for await (const response of serve(requestOf(method, call.request), nodeOf(call), context, ticket)) {
        await write(call, encode(method.output, response), ticket, context.signal);
      }
      call.end();
    } catch (error) {
      if (!call.cancelled) call.emit('error', statusOf(asTesseraError(error)));
    }
  };
  return { method, handle };
}

/** `context` gives the time that is left when it is called, since the requests may have taken long to come. */
export function clientStreaming<I extends DescMessage, O extends DescMessage>(
  method: Method<I, O>,
  serve: (
    requests: AsyncIterable<MessageShape<I>>,
    node: GuardedNode,
    context: () => Context,
  ) => Promise<MessageInitShape<O>>,
): Handler {
  const handle: handleClientStreamingCall<Uint8Array, Uint8Array> = async (call, respond) => {
    async function* requests(): AsyncGenerator<MessageShape<I>, void> {
      for await (const bytes of call.iterator({ destroyOnReturn: false })) yield requestOf(method, bytes);
      // It may have been the node that ended the requests, with a refusal.
      ticketOf(call);
    }
    try {
      respond(null, encode(method.output, await serve(requests(), nodeOf(call), () => contextOf(call))));
    } catch (error) {
      respond(statusOf(asTesseraError(error)));
    }
  };
  return { method, handle };
}

/** Resolves when the response has left, so that a stream holds only one for a client that does not read. */
export function write(call: Writable, response: Uint8Array, ticket: Ticket, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  countResponse(ticket, response, true);
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort);
    call.write(response, () => {
      signal.removeEventListener('abort', abort);
      ticket.count(-response.length);
      resolve();
    });
  });
}

function countResponse(ticket: Ticket, { length }: Uint8Array, mayRefuse: boolean): void {
  if (mayRefuse && length > LARGE_RESPONSE_BYTES) ticket.hold(length);
  else ticket.count(length);
  ticket.spend(length / BYTES_PER_WORK);
}

export function requestOf<I extends DescMessage>(method: Method<I, DescMessage>, bytes: Uint8Array): MessageShape<I> {
  try {
    return decode(method.input as I, bytes);
  } catch (error) {
    throw new InvalidArgumentError(`The request is not a ${method.input.typeName}: ${messageOf(error)}.`);
  }
}

function contextOf(call: EventEmitter & Pick<ServerUnaryCall<unknown, unknown>, 'cancelled' | 'getDeadline'>): Context {
  const cancellation = new AbortController();
  if (call.cancelled) cancellation.abort();
  call.once('cancelled', () => cancellation.abort());
  const remainingMs = Number(call.getDeadline()) - Date.now();
  if (remainingMs === Infinity) return { signal: cancellation.signal };
  const timeoutMs = Math.floor(remainingMs - Math.min(remainingMs / 10, DEADLINE_MARGIN_MS));
  return { signal: cancellation.signal, timeoutMs: Math.min(Math.max(timeoutMs, 1), limits.timeoutMs) };
}
