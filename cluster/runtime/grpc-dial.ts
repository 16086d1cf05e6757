import { Client, credentials, experimental, type StatusObject } from '@grpc/grpc-js';
import type { Address } from '../../proto/address.ts';
import { channelOptions } from '../../proto/grpc-options.ts';
import type { GrpcConnection } from './grpc-connection.ts';
import { connectMethod } from './peer-service.ts';

const SCHEME = 'tessera-peer';
const SOCKET_OPTIONS = 'tessera.socket_options';

/**
 * Closing a grpc-js channel leaves its socket open for as long as a connect hangs or a frozen peer does not read.
 * But grpc-js hands a resolver's address to `net.connect` as it is, so an address that carries an AbortSignal gives us
 * the means to destroy the socket at any stage. This resolver's only job is to supply that address.
 */
class AbortableAddress implements experimental.Resolver {
  readonly #listener: experimental.ResolverListener;
  #address: Address | undefined;

  constructor(
    _target: experimental.GrpcUri,
    listener: experimental.ResolverListener,
    options: Record<string, unknown>,
  ) {
    this.#listener = listener;
    this.#address = options[SOCKET_OPTIONS] as Address;
  }

  static getDefaultAuthority(): string {
    return SCHEME;
  }

  updateResolution(): void {
    process.nextTick(() => {
      const address = this.#address;
      this.#address = undefined;
      if (address) this.#listener(experimental.statusOrFromValue([{ addresses: [address] }]), {}, null, '');
    });
  }

  destroy(): void {
    this.#address = undefined;
  }
}

experimental.registerResolver(SCHEME, AbortableAddress);

/** Gives the connection a stream to an IP address, on a channel and socket that end with it. */
export function dialStream(connection: GrpcConnection, { host, port }: Address): void {
  const socket = new AbortController();
  const client = new Client(`${SCHEME}:peer`, credentials.createInsecure(), {
    ...channelOptions,
    [SOCKET_OPTIONS]: { host, port, signal: socket.signal },
  });
  const { path, requestSerialize, responseDeserialize } = connectMethod;
  const stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  let refused = false;
  stream.on('status', ({ details }: StatusObject) => {
    // The text is all that grpc-js keeps of the socket's error.
    refused = details.includes('connect ECONNREFUSED');
  });
  stream.on('end', () => connection.ended(refused ? 'refused' : 'broken'));
  connection.attach(stream, () => {
    stream.cancel();
    client.close();
    socket.abort();
  });
}
