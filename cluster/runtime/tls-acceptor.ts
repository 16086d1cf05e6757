import { constants, type X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { Signal } from '../../proto/signal.ts';
import type { Credentials } from '../../proto/tls/credentials.ts';
import { handshakeFailure, verifiedPeer } from '../../proto/tls/verification.ts';

/** Credentials that may be replaced while the node runs. */
export interface LiveCredentials {
  readonly current: Credentials;
  /** A CA has been taken out, so whoever was let in before has to show a certificate again. */
  readonly distrusted: Signal;
}

export interface AcceptListener {
  /** `peer` is the verified certificate, or else why there is none. Whether that will do is for the listener to say. */
  secured(socket: TLSSocket, peer: X509Certificate | string): void;
  failed(cause: string): void;
}

interface Accepted {
  readonly listener: AcceptListener;
  secured: TLSSocket | undefined;
  /** Also while the handshake is under way. */
  mayBeVerified: boolean;
}

/** The server's side of TLS, on sockets that a port has accepted. The port sets the deadline. */
export class TlsAcceptor {
  readonly #credentials: LiveCredentials;
  readonly #chooseAlpn: (offers: readonly string[]) => string | undefined;
  readonly #servers = new WeakMap<Credentials, Server>();
  readonly #accepted = new Map<Socket, Accepted>();

  constructor(credentials: LiveCredentials, chooseAlpn: (offers: readonly string[]) => string | undefined) {
    this.#credentials = credentials;
    this.#chooseAlpn = chooseAlpn;
    credentials.distrusted.on(() => {
      for (const [raw, { mayBeVerified }] of this.#accepted) if (mayBeVerified) this.hangUp(raw);
    });
  }

  /** Bytes that were read from the socket must have been put back with `unshift`. */
  accept(raw: Socket, listener: AcceptListener): void {
    const { current } = this.#credentials;
    if (!this.#servers.has(current)) this.#servers.set(current, this.#serverFor(current));
    this.#accepted.set(raw, { listener, secured: undefined, mayBeVerified: true });
    raw.once('close', () => this.#accepted.delete(raw));
    this.#servers.get(current)!.emit('connection', raw);
  }

  /** From the outside in, so that nothing is left reading a socket that has gone. */
  hangUp(raw: Socket): void {
    (this.#accepted.get(raw)?.secured ?? raw).destroy();
  }

  #serverFor(credentials: Credentials): Server {
    const server = createServer({
      ...credentials.options,
      requestCert: credentials.authorities !== undefined,
      rejectUnauthorized: false,
      ALPNCallback: ({ protocols }) => this.#chooseAlpn(protocols),
      // A resumed session shows no certificate, so it would outlive the certificate's expiry and the removal of its CA.
      secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
    });
    server.on('tlsClientError', (error, socket) => {
      const cause = handshakeFailure(error);
      if (cause !== undefined) this.#accepted.get(rawOf(socket))?.listener.failed(cause);
      socket.destroy();
    });
    return server.on('secureConnection', (socket) => {
      const accepted = this.#accepted.get(rawOf(socket));
      socket.on('error', () => socket.destroy());
      if (accepted === undefined) return void socket.destroy();
      const peer = verifiedPeer(socket, credentials);
      accepted.secured = socket;
      accepted.mayBeVerified = typeof peer !== 'string';
      accepted.listener.secured(socket, peer);
    });
  }
}

/** Node has no public way from a TLS socket to the one under it. Every test of TLS fails if an upgrade moves this. */
function rawOf(socket: TLSSocket): Socket {
  return (socket as unknown as { _parent: Socket })._parent;
}
