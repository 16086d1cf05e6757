import { isIPv4, isIPv6 } from 'node:net';
import type { Address } from '../../proto/address.ts';
import type { MemberId, MemberInfo } from '../member.ts';
import type { Network } from '../runtime/runtime.ts';

export interface FirstSeed {
  /** The lowest address of the first seed; undefined if its name does not resolve. */
  readonly address: Address | undefined;
  /** The member that advertises that address, if there is one in view. */
  readonly member: MemberId | undefined;
  /** Whether the seeds lead anywhere else, where a cluster might exist already. */
  readonly hasRivals: boolean;
}

/** Finds the one member that all nodes with the same seeds can agree on without hearing of each other. */
export async function locateFirstSeed(
  network: Network,
  seeds: readonly Address[],
  view: readonly MemberInfo[],
): Promise<FirstSeed> {
  const { host: name, port } = seeds[0]!;
  const [host, ...others] = (await network.resolve(name)).toSorted(byAddress);
  if (host === undefined) return { address: undefined, member: undefined, hasRivals: true };

  const candidates = view.filter(({ clusterAddress }) => clusterAddress.port === port);
  const answers = await Promise.all(candidates.map(({ clusterAddress }) => network.resolve(clusterAddress.host)));
  // The latest boot, as an earlier holder of the address may linger in the view.
  const member = candidates.findLast((_, i) => answers[i]!.includes(host))?.id;
  return { address: { host, port }, member, hasRivals: seeds.length > 1 || others.length > 0 };
}

/** IPv4 first and in numeric order, so that 10.0.0.9 comes before 10.0.0.10, and `localhost` means 127.0.0.1. */
function byAddress(a: string, b: string): number {
  const keyOf = (host: string): string => (isIPv4(host) ? host.replace(/\d+/g, (n) => n.padStart(3, '0')) : host);
  return Number(isIPv6(a)) - Number(isIPv6(b)) || (keyOf(a) < keyOf(b) ? -1 : 1);
}
