import { InvalidArgumentError } from './errors.ts';

/** The client port. */
export const DEFAULT_PORT = 11_222;

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Reads `host`, `host:port` or `[ipv6]:port`. */
export function parseAddress(text: string, defaultPort: number): Address {
  const match = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(String(text).trim());
  const port = match?.[3] === undefined ? defaultPort : Number(match[3]);
  if (!match || port < 1 || port > 65_535) {
    throw new InvalidArgumentError(`'${text}' is not an address. Write host:port, such as 127.0.0.1:${defaultPort}.`);
  }
  return { host: (match[1] ?? match[2])!, port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
