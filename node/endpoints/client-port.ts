import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { listen } from '../../cluster/runtime/listen.ts';
import type { LiveCredentials, TlsAcceptor } from '../../cluster/runtime/tls-acceptor.ts';
import type { Address } from '../../proto/address.ts';
import { certify } from '../security/tls/certified-name.ts';
import { chooseAlpn, detectProtocol, type Protocol } from './protocol-detection.ts';
import { type Refusal, turnAway } from './turn-away.ts';

/** Each gets a socket whose first bytes are still there to be read. With TLS it is the `TLSSocket`. */
export interface ProtocolHandlers {
  /** Hears of every TCP connection, before anything is read from it. */
  accepted?(raw: Socket, hangUp: () => void): void;
  grpc(socket: Socket): void;
  http(socket: Socket): void;
}

export interface ClientPortTls {
  /** If they name CAs, clients are asked for a certificate. */
  readonly credentials: LiveCredentials;
  readonly requireCertificate: boolean;
}

/** For the TLS handshake and the first bytes together. */
const IDENTIFY_TIMEOUT_MS = 10_000;

const NEEDS_TLS: Refusal = {
  httpStatus: 400,
  code: 'INVALID_ARGUMENT',
  cause: "it requires TLS: use https, the option 'tls', or --tls or --ca",
};
const HAS_NO_TLS: Refusal = { httpStatus: 400, code: 'INVALID_ARGUMENT', cause: 'it does not use TLS' };

/** One TCP port for several protocols, told apart by their first bytes, or with TLS by the first decrypted ones. */
export class ClientPort {
  readonly port: number;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  readonly #acceptor: TlsAcceptor | undefined;
  readonly #requireCertificate: boolean;
  #handlers: ProtocolHandlers | undefined;
  #closing: Promise<void> | undefined;

  /** Fails with a `StartupError` if the address cannot be had. Connections that arrive before `serve` wait. */
  static async bind(address: Address, tls?: ClientPortTls): Promise<ClientPort> {
    const acceptor =
      tls && new (await import('../../cluster/runtime/tls-acceptor.ts')).TlsAcceptor(tls.credentials, chooseAlpn);
    // Without keep-alive, a client whose machine vanishes would keep its subscriptions for ever.
    const server = createServer({
      noDelay: true,
      pauseOnConnect: true,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    });
    const { port } = await listen(server, address, '--port');
    return new ClientPort(server, port, acceptor, tls?.requireCertificate ?? false);
  }

  private constructor(server: Server, port: number, acceptor: TlsAcceptor | undefined, requireCertificate: boolean) {
    this.port = port;
    this.#acceptor = acceptor;
    this.#requireCertificate = requireCertificate;
    this.#server = server;
    server.on('connection', (socket) => this.#accept(socket));
  }

  serve(handlers: ProtocolHandlers): void {
    this.#handlers = handlers;
    for (const socket of this.#sockets) this.#route(socket, handlers);
  }

  /** Stops listening and destroys the sockets still open. */
  close(): Promise<void> {
    this.#closing ??= once(this.#server.close(), 'close').then(() => {});
    for (const socket of this.#sockets) this.#hangUp(socket);
    return this.#closing;
  }

  #accept(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once('close', () => this.#sockets.delete(socket));
    // A client's reset closes its socket, and is nothing more to us.
    socket.on('error', () => {});
    if (this.#handlers) this.#route(socket, this.#handlers);
  }

  /** Hands over the socket itself, not a stream around it, so that Node's parsers go on to read it natively. */
  #route(raw: Socket, handlers: ProtocolHandlers): void {
    handlers.accepted?.(raw, () => this.#hangUp(raw));
    const timeout = setTimeout(() => this.#hangUp(raw), IDENTIFY_TIMEOUT_MS);
    raw.once('close', () => clearTimeout(timeout));
    const handOver = (socket: Socket, protocol: Protocol, refusal: Refusal | undefined): void => {
      clearTimeout(timeout);
      if (refusal || protocol === 'tls') turnAway(socket, protocol, refusal ?? HAS_NO_TLS);
      else handlers[protocol](socket);
    };
    identify(raw, (outer) => {
      if (this.#acceptor === undefined) return handOver(raw, outer, undefined);
      if (outer !== 'tls') return handOver(raw, outer, NEEDS_TLS);
      this.#acceptor.accept(raw, {
        // The client has been sent an alert, and a log line for each would let any stranger fill the log.
        failed: () => {},
        secured: (socket, peer) => {
          if (typeof peer !== 'string') certify(socket, peer);
          const refusal = typeof peer === 'string' && this.#requireCertificate ? uncertified(peer) : undefined;
          identify(socket, (protocol) => {
            // Node's HTTP/2 server insists on ALPN, which some proxies leave out.
            if (protocol === 'grpc') socket.alpnProtocol = 'h2';
            handOver(socket, protocol, refusal);
          });
        },
      });
    });
  }

  #hangUp(socket: Socket): void {
    if (this.#acceptor) this.#acceptor.hangUp(socket);
    else socket.destroy();
  }
}

function uncertified(why: string): Refusal {
  const cause = `it requires a client certificate, and says of this client that ${why}`;
  return { httpStatus: 403, code: 'FORBIDDEN', cause };
}

/** Reads until the protocol shows, and puts the bytes back. It hangs up on one that we do not know. */
function identify(socket: Socket, identified: (protocol: Protocol) => void): void {
  let head = Buffer.alloc(0);
  const inspect = (): void => {
    const chunk: Buffer | null = socket.read();
    if (chunk === null) return;
    head = Buffer.concat([head, chunk]);
    const protocol = detectProtocol(head);
    if (protocol === 'undecided') return;
    socket.off('readable', inspect);
    if (protocol === 'unknown') {
      socket.destroy();
    } else {
      socket.unshift(head);
      identified(protocol);
    }
  };
  socket.on('readable', inspect);
}
