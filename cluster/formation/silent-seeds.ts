import { isIPv4 } from 'node:net';
import { type Address, formatAddress } from '../../proto/address.ts';
import type { MemberInfo } from '../member.ts';
import type { Network } from '../runtime/runtime.ts';

/** Tells whether the seeds lead to anyone who is not in view, and who might belong to a cluster that exists already. */
export class SilentSeeds {
  readonly #seeds: readonly Address[];
  readonly #network: Network;
  readonly #cleared: () => void;
  #possible = true;
  #examined: readonly MemberInfo[] | undefined;

  constructor(seeds: readonly Address[], network: Network, cleared: () => void) {
    this.#seeds = seeds;
    this.#network = network;
    this.#cleared = cleared;
  }

  /** True until a view has accounted for every seed. */
  get possible(): boolean {
    return this.#possible;
  }

  examine(view: readonly MemberInfo[]): void {
    if (!this.#possible || this.#examined === view) return;
    this.#examined = view;
    const present = view.map(({ clusterAddress }) => clusterAddress);
    const advertised = new Set(present.map(formatAddress));
    const others = this.#seeds.filter((seed) => !advertised.has(formatAddress(seed)));
    if (others.length === 0) this.#possible = false;
    else void this.#compareByIp(others, present);
  }

  async #compareByIp(seeds: readonly Address[], present: readonly Address[]): Promise<void> {
    const [wanted, found] = await Promise.all([this.#resolve(seeds), this.#resolve(present)]);
    const heard = new Set(found.flat());
    if (!wanted.every((addresses) => addresses.length > 0 && addresses.every((address) => heard.has(address)))) return;
    this.#possible = false;
    this.#cleared();
  }

  /** One family for each name, or a node that has an address in both would count as two. */
  #resolve(addresses: readonly Address[]): Promise<string[][]> {
    return Promise.all(
      addresses.map(async ({ host: name, port }) => {
        const ips = await this.#network.resolve(name);
        return (ips.some(isIPv4) ? ips.filter(isIPv4) : ips).map((host) => formatAddress({ host, port }));
      }),
    );
  }
}
