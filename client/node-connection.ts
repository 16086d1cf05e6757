import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { ClientReadableStream } from '@grpc/grpc-js';
import type { Address } from '../proto/address.ts';
import type { ConnectionHandler } from '../proto/connection.ts';
import { LimitExceededError } from '../proto/errors.ts';
import { type Channel, dialStream } from '../proto/grpc/dial.ts';
import { batchMethod, decode, definitionOf, encode, type Method } from '../proto/grpc/methods.ts';
import { errorOf } from '../proto/grpc/status.ts';
import { GrpcConnection } from '../proto/grpc/stream-connection.ts';
import { limits } from '../proto/limits.ts';

/** The call ended without a verdict from the node, which may or may not have served it. */
export class Interrupted extends Error {}

/** A Batch stream, whose socket also carries the other calls to its node. They end when the stream does. */
export class NodeConnection extends GrpcConnection {
  readonly #channel: Channel;

  constructor(address: Address, handler: ConnectionHandler) {
    super(() => handler);
    this.#channel = dialStream(this, address, batchMethod);
  }

  call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<MessageShape<O>> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    return new Promise((resolve, reject) => {
      const message = encode<I>(method.input, request);
      // gRPC would refuse it in a way that looks like a broken connection, and it would be sent again and again.
      if (message.length > limits.messageBytes) {
        throw new LimitExceededError(`The request takes ${message.length} bytes; the limit is ${limits.messageBytes}.`);
      }
      const cancel = (): void => call.cancel();
      const call = this.#channel.client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        message,
        { deadline: Date.now() + timeoutMs },
        (error, response) => {
          signal?.removeEventListener('abort', cancel);
          if (error) reject(errorOf(error) ?? new Interrupted(error.details));
          else resolve(decode<O>(method.output, response!));
        },
      );
      signal?.addEventListener('abort', cancel);
    });
  }

  /** Emits each response as bytes. */
  stream<I extends DescMessage>(
    method: Method<I, DescMessage>,
    request: MessageInitShape<I>,
  ): ClientReadableStream<Uint8Array> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    const bytes = encode<I>(method.input, request);
    return this.#channel.client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, bytes);
  }
}
