import {
  type ChannelOptions,
  Client,
  type ClientUnaryCall,
  credentials,
  experimental,
  Metadata,
  type MethodDefinition,
  type StatusObject,
} from '@grpc/grpc-js';
import type { Address } from '../address.ts';
import type { TlsDialling } from '../tls/secure.ts';
import { channelOptions } from './options.ts';
import { errorOf, REFUSAL_TRAILER } from './status.ts';
import type { GrpcConnection } from './stream-connection.ts';
import { TlsCredentials } from './tls-credentials.ts';

/** How long a channel may take to close by itself. */
const GOODBYE_MS = 100;
const SCHEME = 'tessera';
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

/** A gRPC client with a socket of its own. */
export interface Channel {
  readonly client: Client;
  /** Why TLS failed or the port turned us away, once a call has ended for that reason. */
  readonly trouble: string | undefined;
  /** To be sent with each call. A login puts its session here. */
  readonly metadata: Metadata;
  /** Makes the call end with the channel. */
  track<Call extends ClientUnaryCall>(call: Call): Call;
  /** Puts off the effect of `destroy` until then. */
  keepUntil(settled: Promise<unknown>): void;
  /** Fails the calls under way and closes the socket, whatever state the other side is in. */
  destroy(): void;
}

export interface DialOptions {
  readonly tls?: TlsDialling | undefined;
  readonly channel?: ChannelOptions;
}

export function openChannel({ host, port }: Address, { tls, channel }: DialOptions = {}): Channel {
  const secured = tls && new TlsCredentials(tls);
  const socket = new AbortController();
  const client = new Client(`${SCHEME}:node`, secured ?? credentials.createInsecure(), {
    ...channelOptions,
    ...channel,
    [SOCKET_OPTIONS]: { host, port, signal: socket.signal },
  });
  const calls = new Set<ClientUnaryCall>();
  let refusal: string | undefined;
  let kept: Promise<unknown> | undefined;
  const destroy = (): void => {
    for (const call of calls) call.cancel();
    client.close();
    // Destroying a socket while its streams are being reset corrupts Node's heap, so that comes later, if at all.
    setTimeout(() => {
      secured?.socket?.destroy();
      socket.abort();
    }, GOODBYE_MS).unref();
  };
  return {
    client,
    get trouble() {
      return secured?.failure ?? refusal;
    },
    metadata: new Metadata(),
    track(call) {
      calls.add(call);
      return call.on('status', ({ metadata }: StatusObject) => {
        calls.delete(call);
        refusal ??= metadata.get(REFUSAL_TRAILER)[0]?.toString();
      });
    },
    keepUntil(settled) {
      kept = settled;
    },
    destroy: () => (kept ? void kept.then(destroy) : destroy()),
  };
}

/** Gives the connection a stream of that method, on a channel that ends with it. */
export function dialStream(
  connection: GrpcConnection,
  address: Address,
  method: MethodDefinition<Uint8Array, Uint8Array>,
  options?: DialOptions,
): Channel {
  const channel = openChannel(address, options);
  openStream(connection, channel, method);
  return channel;
}

/** As `dialStream`, on a channel that is open already. */
export function openStream(
  connection: GrpcConnection,
  channel: Channel,
  { path, requestSerialize, responseDeserialize }: MethodDefinition<Uint8Array, Uint8Array>,
): void {
  const { client, metadata } = channel;
  const stream = channel.track(client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata));
  let ending: StatusObject | undefined;
  stream.on('status', (status: StatusObject) => (ending = status));
  stream.on('end', () => connection.ended(reasonIn(ending?.details), channel.trouble ?? (ending && errorOf(ending))));
  connection.attach(stream, () => channel.destroy());
}

/** The text of a call's status is all that grpc-js keeps of the socket's error. */
export function reasonIn(details = ''): 'refused' | 'broken' {
  return details.includes('connect ECONNREFUSED') ? 'refused' : 'broken';
}
