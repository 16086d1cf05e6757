import { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { messageOf } from '../errors.ts';
import { type Credentials, untimely } from './credentials.ts';

const LONGEST_CHAIN = 16;
const UNTRUSTED = 'its certificate is not signed by a trusted CA';

/** OpenSSL's codes, said of the other side. */
const CAUSES: readonly (readonly [code: RegExp, cause: string])[] = [
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|HTTP_REQUEST/, 'it does not use TLS'],
  [/^CERT_HAS_EXPIRED/, 'its certificate has expired'],
  [/^CERT_NOT_YET_VALID/, 'its certificate is not valid yet, by this clock'],
  [/^INVALID_PURPOSE/, "its certificate's extended key usage does not allow this use"],
  [/^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|SELF_SIGNED|^CERT_(SIGNATURE_FAILURE|UNTRUSTED)/, UNTRUSTED],
  [/UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION/, 'it does not speak TLS 1.2 or later'],
  [/ALERT_CERTIFICATE_REQUIRED/, 'it requires a client certificate'],
];

/** Why a handshake failed. Undefined if the other side only hung up, which says nothing of TLS. */
export function handshakeFailure(error: NodeJS.ErrnoException): string | undefined {
  const { code = '', reason } = error as { code?: string; reason?: string };
  if (/^(ECONNRESET|EPIPE|ETIMEDOUT|ABORT_ERR)$/.test(code)) return undefined;
  // An error that surfaces in a write has only EPROTO for a code.
  const clue = code === 'EPROTO' ? error.message.toUpperCase().replaceAll(' ', '_') : code;
  return causeOf(clue) ?? `the TLS handshake failed: ${reason ?? messageOf(error)}`;
}

/** After a handshake: the other side's certificate if our CAs vouch for it, or else why they do not. */
export function verifiedPeer(socket: TLSSocket, { options, authorities }: Credentials): X509Certificate | string {
  const shown = socket.getPeerCertificate(true);
  // Node calls a resumed session authorized even if it never had a certificate.
  if (!shown?.raw) return 'it showed no certificate';
  const code = String(socket.authorizationError);
  if (!socket.authorized) return causeOf(code) ?? `its certificate is not valid (${code})`;
  // Node trusts the CAs in our own PKCS#12 file too, which the user never asked for.
  if (options.pfx && authorities && !descendsFrom(chainOf(shown), authorities)) return UNTRUSTED;
  return new X509Certificate(shown.raw);
}

function causeOf(code: string): string | undefined {
  return CAUSES.find(([pattern]) => pattern.test(code))?.[1];
}

/** The other side's certificate and then its issuers, in DER. */
export function chainOf(shown: DetailedPeerCertificate): Buffer[] {
  const chain: Buffer[] = [];
  // A root is its own issuer.
  for (let link = shown; link?.raw && link.raw !== chain.at(-1); link = link.issuerCertificate) {
    if (chain.push(link.raw) === LONGEST_CHAIN) break;
  }
  return chain;
}

/** Node links a chain by its names alone, so each signature is checked here. */
export function descendsFrom(chain: readonly Buffer[], authorities: readonly X509Certificate[]): boolean {
  const signed = (issuer: X509Certificate, certificate: X509Certificate): boolean =>
    issuer.ca && !untimely(issuer) && certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
  let below: X509Certificate | undefined;
  for (const raw of chain) {
    const certificate = new X509Certificate(raw);
    if (below && !signed(certificate, below)) return false;
    if (authorities.some((ca) => ca.raw.equals(raw) || signed(ca, certificate))) return true;
    below = certificate;
  }
  return false;
}
