import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';

/** Whether listening on this host means listening on every interface. */
export function isWildcard(host: string): boolean {
  return isIP(host) !== 0 && /^[0.:]+$/.test(host);
}

/** An address at which other machines may reach a node that listens on `host`. */
export function reachableHost(host: string): string {
  if (!isWildcard(host)) return host;
  const external = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    // A link-local IPv6 address means nothing without its interface, which another machine cannot name.
    .filter(({ internal, scopeid }) => !internal && !scopeid);
  const sameFamily = external.find(({ address }) => isIP(address) === isIP(host));
  if (sameFamily) return sameFamily.address;
  return isIP(host) === 4 ? '127.0.0.1' : (external[0]?.address ?? '::1');
}
