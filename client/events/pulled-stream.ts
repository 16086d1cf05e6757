import type { MessageInitShape } from '@bufbuild/protobuf';
import type { ClientDuplexStream, StatusObject } from '@grpc/grpc-js';
import { systemClock } from '../../proto/clock.ts';
import { ClosedError, LimitExceededError, NotAppliedError, type TesseraError } from '../../proto/errors.ts';
import {
  ListenService,
  PullRequestSchema,
  PullResponseSchema,
  type SubscriptionSchema,
} from '../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { decode, encode } from '../../proto/grpc/methods.ts';
import { errorOf } from '../../proto/grpc/status.ts';
import { limits } from '../../proto/limits.ts';
import { pulledFromWire } from '../../proto/listen-conversions.ts';
import type { EventBatch, EventStream } from '../../proto/listening.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Link } from '../link.ts';
import type { NodeConnection } from '../node-connection.ts';
import type { Pool } from '../pool.ts';

/** One Pull call to the home node, for as long as that stays the home: a local cache's contents are the home's. */
export class PulledStream implements EventStream {
  readonly #link: Link<NodeConnection>;
  readonly #call: ClientDuplexStream<Uint8Array, Uint8Array>;
  readonly #unsubscribe: Unsubscribe;
  #request: Uint8Array;
  #waiter: { resolve(response: Uint8Array): void; reject(error: unknown): void } | undefined;
  #ended: TesseraError | undefined;

  constructor(pool: Pool<NodeConnection>, subscription: MessageInitShape<typeof SubscriptionSchema>) {
    const link = pool.home;
    this.#request = encode(PullRequestSchema, { subscription });
    if (this.#request.length > limits.messageBytes) {
      throw new LimitExceededError(`The subscription takes more than the ${limits.messageBytes} bytes of a message.`);
    }
    if (link === undefined) throw new NotAppliedError(pool.trouble);
    this.#link = link;
    link.awaited++;
    this.#unsubscribe = pool.changed.on(() => {
      if (pool.home !== link) this.#end(new NotAppliedError('The client has moved to another node.'));
    });
    this.#call = link.connection.duplex(ListenService.method.pull);
    this.#call.on('data', (response: Uint8Array) => this.#waiter?.resolve(response));
    this.#call.on('error', () => {});
    this.#call.on('status', (status: StatusObject) => {
      this.#end(errorOf(status) ?? new NotAppliedError(`The stream of events broke: ${status.details}`));
    });
  }

  async next(): Promise<EventBatch> {
    if (this.#ended) throw this.#ended;
    const sentAt = systemClock.now();
    this.#call.write(this.#request);
    this.#request = encode(PullRequestSchema, {});
    const response = await new Promise<Uint8Array>((resolve, reject) => {
      this.#waiter = { resolve, reject };
    });
    return pulledFromWire(decode(PullResponseSchema, response), sentAt);
  }

  close(): void {
    this.#end(new ClosedError('The subscription has been closed.'));
  }

  #end(reason: TesseraError): void {
    if (this.#ended) return;
    this.#ended = reason;
    this.#link.awaited--;
    this.#unsubscribe();
    this.#call.cancel();
    this.#waiter?.reject(reason);
  }
}
