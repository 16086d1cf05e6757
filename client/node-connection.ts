import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { ClientDuplexStream, ClientReadableStream } from '@grpc/grpc-js';
import type { Address } from '../proto/address.ts';
import type { ConnectionHandler } from '../proto/connection.ts';
import { isDenial, messageOf, TesseraError } from '../proto/errors.ts';
import { type Channel, openChannel, openStream, reasonIn } from '../proto/grpc/dial.ts';
import { batchMethod, definitionOf, encode, type Method } from '../proto/grpc/methods.ts';
import { GrpcConnection } from '../proto/grpc/stream-connection.ts';
import { callUnary } from '../proto/grpc/unary.ts';
import type { TlsDialling } from '../proto/tls/secure.ts';
import type { Login } from './login/login.ts';

/** A Batch stream, whose socket also carries the other calls to its node. They end when the stream does. */
export class NodeConnection extends GrpcConnection {
  readonly #channel: Channel;
  readonly #calls = new Set<Promise<unknown>>();

  constructor(address: Address, handler: ConnectionHandler, tls?: TlsDialling, login?: Login) {
    super(() => handler);
    this.#channel = openChannel(address, { tls });
    if (login) void this.#logIn(login, address);
    else openStream(this, this.#channel, batchMethod);
  }

  call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<MessageShape<O>> {
    const call = callUnary(this.#channel, method, request, timeoutMs, signal);
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  /** A node that ends our login still answers the calls that it took, one of which may be what ended it. */
  override ended(reason: 'refused' | 'broken', cause?: string | TesseraError): void {
    if (isDenial(cause) && this.#calls.size > 0) this.#channel.keepUntil(Promise.allSettled(this.#calls));
    super.ended(reason, cause);
  }

  /** Emits each response as bytes. */
  stream<I extends DescMessage>(
    method: Method<I, DescMessage>,
    request: MessageInitShape<I>,
  ): ClientReadableStream<Uint8Array> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    const bytes = encode<I>(method.input, request);
    const { client, metadata } = this.#channel;
    return this.#channel.track(
      client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, bytes, metadata),
    );
  }

  /** Takes requests and emits responses as bytes. */
  duplex(method: Method<DescMessage, DescMessage>): ClientDuplexStream<Uint8Array, Uint8Array> {
    const { path, requestSerialize, responseDeserialize } = definitionOf(method);
    const { client, metadata } = this.#channel;
    return this.#channel.track(client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata));
  }

  async #logIn(login: Login, address: Address): Promise<void> {
    // Until it has its stream, the connection knows of no socket to let go of.
    void this.released.then(() => this.#channel.destroy());
    try {
      await login(this.#channel, address);
      if (!this.closed) openStream(this, this.#channel, batchMethod);
    } catch (error) {
      const verdict = error instanceof TesseraError ? error : undefined;
      this.ended(verdict ? 'broken' : reasonIn(messageOf(error)), this.#channel.trouble ?? verdict);
    }
  }
}
