import { isIP } from 'node:net';
import { type Address, formatAddress } from '../../proto/address.ts';
import { shuffled } from '../runtime/random.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Dissemination } from './dissemination.ts';
import type { Membership } from './membership.ts';

/** Nodes tend to start together, so a new one looks every tick for its first ten seconds. */
const EAGER_TICKS = 50;
/** Later on, often enough to see a returning member within a second. */
const SEARCH_TICKS = 3;
/** A node with company spares the name server. */
const LOOKUP_TICKS = 15;
const SEEDS_PER_SEARCH = 16;
const LATEST_DEAD_PER_SEARCH = 4;
const EARLIER_DEAD_PER_SEARCH = 4;

/** Pings the seeds and the dead for as long as the node runs. Whoever answers is met like any other sender. */
export class Discovery {
  readonly #membership: Membership;
  readonly #dissemination: Dissemination;
  readonly #runtime: Runtime;
  readonly #seeds: () => readonly Address[];
  /** The last good answer for each seed that is a name. */
  readonly #answers = new Map<string, readonly string[]>();
  readonly #lookingUp = new Set<string>();
  #ticks = 0;

  constructor(membership: Membership, dissemination: Dissemination, runtime: Runtime, seeds: () => readonly Address[]) {
    this.#membership = membership;
    this.#dissemination = dissemination;
    this.#runtime = runtime;
    this.#seeds = seeds;
  }

  /** During a merge the rest of the other side is probably within reach, so we look for it every tick. */
  tick(merging: boolean): void {
    const ticks = this.#ticks++;
    const eager = ticks < EAGER_TICKS;
    if (!eager && !merging && ticks % SEARCH_TICKS !== 0) return;
    const seeds = this.#seeds();
    const lacksCompany = this.#membership.size === 1 || !this.#membership.own.formed;
    if (eager || lacksCompany || ticks % LOOKUP_TICKS === 0) this.#lookUpNames(seeds);
    this.#pingStrangers(seeds.flatMap((seed) => this.#addressesOf(seed)));
    this.#pingDead();
  }

  #addressesOf({ host, port }: Address): Address[] {
    return (isIP(host) ? [host] : (this.#answers.get(host) ?? [])).map((ip) => ({ host: ip, port }));
  }

  #lookUpNames(seeds: readonly Address[]): void {
    const names = new Set(seeds.map(({ host }) => host).filter((host) => !isIP(host)));
    for (const name of this.#answers.keys()) if (!names.has(name)) this.#answers.delete(name);
    for (const name of names) if (!this.#lookingUp.has(name)) void this.#lookUp(name, seeds);
  }

  async #lookUp(name: string, seeds: readonly Address[]): Promise<void> {
    this.#lookingUp.add(name);
    const answer = await this.#runtime.network.resolve(name);
    this.#lookingUp.delete(name);
    if (answer.length === 0) return;
    const before = this.#answers.get(name) ?? [];
    this.#answers.set(name, answer);
    const fresh = answer.filter((host) => !before.includes(host));
    const ports = seeds.filter(({ host }) => host === name).map(({ port }) => port);
    this.#pingStrangers(ports.flatMap((port) => fresh.map((host) => ({ host, port }))));
  }

  /** The addresses of members in the view are left to the prober. */
  #pingStrangers(addresses: readonly Address[]): void {
    if (addresses.length === 0) return;
    const strangers = new Map(addresses.map((address) => [formatAddress(address), address]));
    for (const { clusterAddress } of this.#membership.view) strangers.delete(formatAddress(clusterAddress));
    for (const address of shuffled(this.#runtime.random, strangers.values()).slice(0, SEEDS_PER_SEARCH)) {
      this.#dissemination.sendBare(address, { kind: 'ping' });
    }
  }

  #pingDead(): void {
    const earlier = this.#membership.deadPeers();
    const latest = earlier.splice(-LATEST_DEAD_PER_SEARCH);
    const sample = shuffled(this.#runtime.random, earlier).slice(0, EARLIER_DEAD_PER_SEARCH);
    for (const { member } of [...latest, ...sample]) this.#dissemination.send(member, { kind: 'ping' });
  }
}
