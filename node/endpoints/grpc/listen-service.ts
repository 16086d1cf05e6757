import type { handleBidiStreamingCall } from '@grpc/grpc-js';
import type { Clock } from '../../../proto/clock.ts';
import { continuousFromWire, resultsToWire } from '../../../proto/continuous-conversions.ts';
import { asTesseraError, InvalidArgumentError, messageOf } from '../../../proto/errors.ts';
import {
  ListenService,
  type PullRequest,
  PullRequestSchema,
  PullResponseSchema,
  type Subscription,
} from '../../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { decode, encode } from '../../../proto/grpc/methods.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { batchToWire, interestFromWire, pulledToWire, sieveFromWire } from '../../../proto/listen-conversions.ts';
import type { EventStream } from '../../../proto/listening.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import { nodeOf } from './doorman.ts';
import { type Handler, streaming, unary, write } from './handlers.ts';
import { findInflow, ticketOf } from './intake.ts';

export function listenHandlers(clock: Clock): Handler[] {
  const { method } = ListenService;
  return [
    streaming(method.listen, async function* ({ subscription }, node, { signal }) {
      if (subscription?.nearCache)
        throw new InvalidArgumentError("'near_cache' needs Pull: a proof has to be asked for.");
      const stream = await open(node, subscription, signal);
      try {
        for (;;) yield { batch: batchToWire(await stream.next()) };
      } finally {
        stream.close();
      }
    }),
    unary(method.sieve, async (request, node, context) => {
      const { page, cursor } = await node.sieve(sieveFromWire(request), context);
      return { page, cursor: BigInt(cursor) };
    }),
    { method: method.pull, handle: pullHandler(clock) },
    streaming(method.continuousQuery, async function* (request, node, { signal }) {
      const stream = closedBy(signal, await node.continuousQuery(request.cache, continuousFromWire(request)));
      try {
        for (;;) yield resultsToWire(await stream.next());
      } finally {
        stream.close();
      }
    }),
  ];
}

function pullHandler(clock: Clock): handleBidiStreamingCall<Uint8Array, Uint8Array> {
  return async (call) => {
    const ending = new AbortController();
    const { signal } = ending;
    call.once('cancelled', () => ending.abort());
    let stream: EventStream | undefined;
    try {
      for await (const bytes of call.iterator({ destroyOnReturn: false })) {
        findInflow(call)?.taken();
        const askedAt = clock.now();
        const { subscription } = requestIn(bytes);
        if (stream && subscription) throw new InvalidArgumentError("Only the first request has a 'subscription'.");
        stream ??= await open(nodeOf(call), subscription, signal);
        const response = encode(PullResponseSchema, pulledToWire(await stream.next(), askedAt));
        await write(call, response, ticketOf(call), signal);
      }
      call.end();
    } catch (error) {
      if (!call.cancelled) call.emit('error', statusOf(asTesseraError(error)));
    } finally {
      ending.abort();
    }
  };
}

async function open(
  node: GuardedNode,
  subscription: Subscription | undefined,
  signal: AbortSignal,
): Promise<EventStream> {
  if (subscription === undefined) throw new InvalidArgumentError("The request has no 'subscription'.");
  return closedBy(signal, await node.listen(subscription.cache, interestFromWire(subscription)));
}

function closedBy<Batch>(signal: AbortSignal, stream: EventStream<Batch>): EventStream<Batch> {
  if (signal.aborted) stream.close();
  else signal.addEventListener('abort', () => stream.close());
  return stream;
}

function requestIn(bytes: Uint8Array): PullRequest {
  try {
    return decode(PullRequestSchema, bytes);
  } catch (error) {
    throw new InvalidArgumentError(`The request is not a ${PullRequestSchema.typeName}: ${messageOf(error)}.`);
  }
}
