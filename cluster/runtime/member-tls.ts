import type { X509Certificate } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { type Address, formatAddress } from '../../proto/address.ts';
import { diallingBy, type TlsDialling } from '../../proto/tls/secure.ts';
import { descendsFrom } from '../../proto/tls/verification.ts';
import { DatagramKeys } from './datagram-keys.ts';
import { MEMBER_NAME, unfitForMember } from './member-certificate.ts';
import { type LiveCredentials, TlsAcceptor } from './tls-acceptor.ts';

/** A connection that exists only for its handshake. The acceptor sends its verdict and hangs up. */
const KEY_EXCHANGE = 'tessera-datagram-key';
const AGREED = 'agreed';
const VERDICT_LENGTH = 200;
const EXCHANGE_TIMEOUT_MS = 2000;

export interface MemberTlsHost {
  transmit(to: Address, bytes: Uint8Array): void;
  /** Logs why there is no TLS with that peer. */
  complain(peer: string, cause: string): void;
  breakConnections(): void;
}

export function memberTlsWith(credentials: LiveCredentials): (host: MemberTlsHost) => MemberTls {
  return (host) => new MemberTls(credentials, host);
}

/** Mutual TLS on the cluster port, for connections and datagrams alike. */
export class MemberTls {
  readonly datagrams: DatagramKeys;
  readonly #credentials: LiveCredentials;
  readonly #host: MemberTlsHost;
  readonly #acceptor: TlsAcceptor;
  readonly #exchanges = new Set<Socket>();

  constructor(credentials: LiveCredentials, host: MemberTlsHost) {
    this.#credentials = credentials;
    this.#host = host;
    this.#acceptor = new TlsAcceptor(credentials, (offers) => offers.find((it) => it === 'h2' || it === KEY_EXCHANGE));
    this.datagrams = new DatagramKeys({
      transmit: host.transmit,
      exchange: (to, agreed) => this.#exchange(to, agreed),
      heardInTheClear: (from) => host.complain(formatAddress(from), 'it does not use TLS'),
    });
    credentials.distrusted.on(() => {
      this.endExchanges();
      // The rest stay, or gossip would wait among the handshakes of every connection, and suspect healthy members.
      this.datagrams.keepOnly((chain) => descendsFrom(chain, credentials.current.authorities ?? []));
      host.breakConnections();
    });
  }

  get dialling(): TlsDialling {
    return diallingBy({ credentials: this.#credentials.current, serverName: MEMBER_NAME, objection, candid: true });
  }

  /** Calls `admitted` only for a member that has come to talk. The caller sets the deadline. */
  accept(raw: Socket, admitted: (socket: TLSSocket) => void): void {
    // Without the port, which differs at each attempt.
    const peer = String(raw.remoteAddress);
    this.#acceptor.accept(raw, {
      failed: (cause) => this.#host.complain(peer, cause),
      secured: (socket, certificate) => {
        const refusal = typeof certificate === 'string' ? certificate : objection(certificate);
        if (refusal !== undefined) this.#host.complain(peer, refusal);
        if (socket.alpnProtocol === KEY_EXCHANGE) {
          if (refusal === undefined) this.datagrams.accepted(socket);
          socket.resume().end(refusal ?? AGREED);
        } else if (refusal === undefined) admitted(socket);
        else socket.destroy();
      },
    });
  }

  hangUp(raw: Socket): void {
    this.#acceptor.hangUp(raw);
  }

  endExchanges(): void {
    for (const socket of this.#exchanges) socket.destroy();
  }

  #exchange(to: Address, agreed: (socket: TLSSocket) => void): Promise<void> {
    const complain = (cause: string | undefined): void => {
      if (cause !== undefined) this.#host.complain(formatAddress(to), cause);
    };
    return new Promise((resolve) => {
      const raw = connect({ ...to, noDelay: true }).on('error', () => {});
      const deadline = setTimeout(() => raw.destroy(), EXCHANGE_TIMEOUT_MS);
      this.#exchanges.add(raw);
      raw.once('close', () => {
        clearTimeout(deadline);
        this.#exchanges.delete(raw);
        resolve();
      });
      // The verdict is one TLS record, so it comes whole.
      const secured = (socket: TLSSocket): void =>
        void socket.once('data', (bytes: Buffer) => {
          const verdict = bytes.toString('utf8', 0, VERDICT_LENGTH);
          if (verdict !== AGREED) complain(`it refuses this node, saying "${verdict}"`);
          else if (!raw.destroyed) agreed(socket);
          socket.end();
        });
      raw.once('connect', () => this.dialling(raw, KEY_EXCHANGE, { secured, failed: complain }));
    });
  }
}

function objection(certificate: X509Certificate): string | undefined {
  const fault = unfitForMember(certificate);
  return fault && `its certificate ${fault}`;
}
