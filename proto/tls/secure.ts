import type { X509Certificate } from 'node:crypto';
import { isIP, type Socket } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import type { Credentials } from './credentials.ts';
import { handshakeFailure, verifiedPeer } from './verification.ts';

interface DialPolicy {
  readonly credentials: Credentials;
  /** Sent as SNI, unless it is an IP address. */
  readonly serverName: string;
  /** Why the holder of this verified certificate is not whom we meant to reach, if it is not. */
  objection(certificate: X509Certificate): string | undefined;
  /**
   * Completes the handshake even with a server that we do not trust, before hanging up. It then sees our certificate,
   * and can log its own side of the trouble.
   */
  readonly candid?: boolean;
}

export interface HandshakeListener {
  secured(socket: TLSSocket): void;
  /** With no cause if the connection merely broke. */
  failed(cause: string | undefined): void;
}

/** Starts TLS on a socket that we dialled. The listener hears one thing, once. */
export type TlsDialling = (raw: Socket, alpn: string, listener: HandshakeListener) => TLSSocket;

export function diallingBy(policy: DialPolicy): TlsDialling {
  return (raw, alpn, listener) => secure(raw, alpn, policy, listener);
}

function secure(raw: Socket, alpn: string, policy: DialPolicy, listener: HandshakeListener): TLSSocket {
  const { credentials, serverName, candid = false } = policy;
  const socket = connect({
    socket: raw,
    secureContext: credentials.context,
    ALPNProtocols: [alpn],
    ...(isIP(serverName) === 0 && { servername: serverName }),
    // Both are judged below, before a byte of ours is sent.
    rejectUnauthorized: !candid,
    checkServerIdentity: () => undefined,
  });
  let settled = false;
  let objection: string | undefined;
  const fail = (cause: string | undefined): void => {
    if (!settled) listener.failed(objection ?? cause);
    settled = true;
  };
  socket.on('error', (error) => fail(handshakeFailure(error)));
  socket.once('close', () => fail(undefined));
  socket.once('secureConnect', () => {
    const peer = verifiedPeer(socket, credentials);
    objection = typeof peer === 'string' ? peer : policy.objection(peer);
    if (objection === undefined) {
      settled = true;
      listener.secured(socket);
    } else {
      // Not at once, or the end of our handshake would never leave.
      setImmediate(() => socket.destroy());
    }
  });
  return socket;
}

/** As a client dials: the certificate has to be for that host name or IP address. */
export function diallingHost(credentials: Credentials, serverName: string): TlsDialling {
  return diallingBy({
    credentials,
    serverName,
    objection(certificate: X509Certificate): string | undefined {
      const matched = isIP(serverName)
        ? certificate.checkIP(serverName.replace(/%.*/, ''))
        : certificate.checkHost(serverName.replace(/\.$/, ''), { partialWildcards: false });
      if (matched !== undefined) return undefined;
      return `its certificate is not for ${serverName}, but for ${certificate.subjectAltName?.slice(0, 300) ?? 'no host'}`;
    },
  });
}
