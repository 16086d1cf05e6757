import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { ClientDuplexStream, ClientReadableStream } from '@grpc/grpc-js';
import type { Address } from '../proto/address.ts';
import type { ConnectionHandler } from '../proto/connection.ts';
import { type Channel, dialStream } from '../proto/grpc/dial.ts';
import { batchMethod, definitionOf, encode, type Method } from '../proto/grpc/methods.ts';
import { GrpcConnection } from '../proto/grpc/stream-connection.ts';
import { callUnary } from '../proto/grpc/unary.ts';
import type { TlsDialling } from '../proto/tls/secure.ts';

/** A Batch stream, whose socket also carries the other calls to its node. They end when the stream does. */
export class NodeConnection extends GrpcConnection {
  readonly #channel: Channel;

  constructor(address: Address, handler: ConnectionHandler, tls?: TlsDialling) {
    super(() => handler);
    this.#channel = dialStream(this, address, batchMethod, { tls });
  }

  call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<MessageShape<O>> {
    return callUnary(this.#channel, method, request, timeoutMs, signal);
  }

  /** Emits each response as bytes. */
  stream<I extends DescMessage>(
    method: Method<I, DescMessage>,
    request: MessageInitShape<I>,
  ): ClientReadableStream<Uint8Array> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    const bytes = encode<I>(method.input, request);
    return this.#channel.track(
      this.#channel.client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, bytes),
    );
  }

  /** Takes requests and emits responses as bytes. */
  duplex(method: Method<DescMessage, DescMessage>): ClientDuplexStream<Uint8Array, Uint8Array> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    return this.#channel.track(this.#channel.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize));
  }
}
