import type { IncomingHttpHeaders } from 'node:http';
import { ForbiddenError, InvalidArgumentError } from '../../../proto/errors.ts';
import { isLoopback } from '../../../proto/loopback.ts';
import { quoted } from './failures.ts';

/**
 * With no login, a web page that the user visits must not be able to use the node. A page can send requests across
 * origins, which `Origin` gives away, or point its own name at 127.0.0.1, which `Host` does.
 */
export function refuseForeignPages({ host, origin }: IncomingHttpHeaders, localOnly: boolean): void {
  if (localOnly && host !== undefined && !isLoopback(host.replace(/:\d*$/, '').replace(/^\[(.*)\]$/, '$1'))) {
    throw new ForbiddenError(
      `This node listens on loopback and refuses the Host ${quoted(host)}. Use localhost or 127.0.0.1.`,
    );
  }
  if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host?.toLowerCase()) {
    throw new ForbiddenError(`Requests from pages of another origin, here ${quoted(origin)}, are refused.`);
  }
}

/** Headers that ask for something which we do not do, each with the values that ask for nothing. */
const UNSUPPORTED = [
  { name: 'flags', harmless: /^$/, why: 'flags are for gRPC and the client' },
  { name: 'If-Modified-Since', harmless: /^$/, why: 'not every entry has a date; use If-None-Match' },
  { name: 'If-Unmodified-Since', harmless: /^$/, why: 'not every entry has a date; use If-Match' },
  { name: 'Content-Encoding', harmless: /^(identity)?$/i, why: 'send the body uncompressed' },
  { name: 'Content-Range', harmless: /^$/, why: 'a value is written whole' },
];

export function refuseUnsupportedHeaders(headers: IncomingHttpHeaders): void {
  for (const { name, harmless, why } of UNSUPPORTED) {
    const value = headers[name.toLowerCase()];
    if (value === undefined || harmless.test(String(value))) continue;
    throw new InvalidArgumentError(`The header ${name} is not supported: ${why}.`);
  }
}
