import { METHODS } from 'node:http';

export type Protocol = 'grpc' | 'http' | 'tls';

/** How a connection of each protocol begins. None is a prefix of another. */
const OPENINGS: readonly (readonly [opening: string, protocol: Protocol])[] = [
  ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 'grpc'],
  // A handshake record, and the major version that every TLS has.
  ['\x16\x03', 'tls'],
  ...METHODS.map((method) => [`${method} `, 'http'] as const),
];

/** This many bytes always decide. */
export const LONGEST_OPENING = Math.max(...OPENINGS.map(([opening]) => opening.length));

/** The protocol of a connection that begins with these bytes. Only `undecided` can change when more of them come. */
export function detectProtocol(head: Uint8Array): Protocol | 'undecided' | 'unknown' {
  const text = String.fromCharCode(...head.subarray(0, LONGEST_OPENING));
  for (const [opening, protocol] of OPENINGS) {
    if (text.startsWith(opening)) return protocol;
    if (opening.startsWith(text)) return 'undecided';
  }
  return 'unknown';
}

/**
 * Picks among a TLS client's ALPN offers. REST is served over HTTP/1.1 alone, so whoever can speak that, as curl and
 * browsers can, must not be given h2. gRPC clients never offer it.
 */
export function chooseAlpn(offers: readonly string[]): string | undefined {
  return ['http/1.1', 'http/1.0', 'h2', 'grpc-exp'].find((protocol) => offers.includes(protocol));
}
