import type { MessageInitShape } from '@bufbuild/protobuf';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import { systemClock } from '../../proto/clock.ts';
import { LimitExceededError } from '../../proto/errors.ts';
import {
  ListenService,
  PullRequestSchema,
  PullResponseSchema,
  type SubscriptionSchema,
} from '../../proto/generated/tessera/grid/v1/listen_pb.ts';
import { decode, encode } from '../../proto/grpc/methods.ts';
import { limits } from '../../proto/limits.ts';
import { pulledFromWire } from '../../proto/listen-conversions.ts';
import type { EventBatch, EventStream } from '../../proto/listening.ts';
import type { NodeConnection } from '../node-connection.ts';
import type { Pool } from '../pool.ts';
import { HomeCall } from './home-call.ts';

/** One Pull call to the home node. */
export class PulledStream implements EventStream {
  readonly #home: HomeCall<ClientDuplexStream<Uint8Array, Uint8Array>>;
  #request: Uint8Array;

  constructor(pool: Pool<NodeConnection>, subscription: MessageInitShape<typeof SubscriptionSchema>) {
    this.#request = encode(PullRequestSchema, { subscription });
    if (this.#request.length > limits.messageBytes) {
      throw new LimitExceededError(`The subscription takes more than the ${limits.messageBytes} bytes of a message.`);
    }
    this.#home = new HomeCall(pool, (connection) => connection.duplex(ListenService.method.pull));
  }

  async next(): Promise<EventBatch> {
    this.#home.checkOpen();
    const sentAt = systemClock.now();
    this.#home.call.write(this.#request);
    this.#request = encode(PullRequestSchema, {});
    return pulledFromWire(decode(PullResponseSchema, await this.#home.read()), sentAt);
  }

  close(): void {
    this.#home.close();
  }
}
