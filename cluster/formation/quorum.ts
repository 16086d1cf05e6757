import { type Address, formatAddress } from '../../proto/address.ts';
import type { MemberId, MemberInfo } from '../member.ts';
import type { Network } from '../runtime/runtime.ts';
import { type FirstSeed, locateFirstSeed } from './first-seed.ts';
import type { SilentSeeds } from './silent-seeds.ts';

export const TICK_MS = 100;
/** How long the first seed gives the other seeds to show a cluster that exists already. */
const GRACE_TICKS = 10;
/** How long a full head count waits for seeds that have not answered. It outlasts a stall of a second. */
const SILENT_SEED_TICKS = 20;
/** Each member gives those with lower ids a head start. */
const TICKS_PER_RANK = 5;
const LOOKUP_TICKS = 5;
const OTHER_SEEDS = 'the other seeds to show a cluster that exists already';

export interface Proposal {
  readonly attempt: string;
  readonly expect: number;
  readonly invited: readonly MemberId[];
}

/** The rule for who may form a cluster, as this node's settings have it. */
export interface Quorum {
  /** Called every tick, and whenever the view changes. */
  observe(view: readonly MemberInfo[], ticks: number): void;
  /** Why no cluster may form from this view yet. */
  obstacle(view: readonly MemberInfo[]): string | undefined;
  /** How long we leave the proposing to others. It spares contention; safety does not rest on it. */
  patienceTicks(view: readonly MemberInfo[]): number;
  supports(proposal: Proposal): boolean;
  /** The founders, us first, if these pledges to our proposal are enough. */
  founders(proposal: Proposal, pledged: ReadonlySet<MemberId>): MemberId[] | undefined;
}

/**
 * Any `expect` members form the cluster. Two such groups overlap unless there are twice as many nodes, as when a
 * cluster is doubled. So newcomers first give their other seeds a moment to show a cluster that exists already.
 */
export class HeadCount implements Quorum {
  readonly #self: MemberId;
  readonly #expect: number;
  readonly #silentSeeds: SilentSeeds;
  #ticks = 0;

  constructor(self: MemberId, expect: number, silentSeeds: SilentSeeds) {
    this.#self = self;
    this.#expect = expect;
    this.#silentSeeds = silentSeeds;
  }

  observe(view: readonly MemberInfo[], ticks: number): void {
    this.#ticks = ticks;
    if (view.length >= this.#expect && this.#inGrace()) this.#silentSeeds.examine(view);
  }

  obstacle(view: readonly MemberInfo[]): string | undefined {
    if (view.length >= this.#expect) return this.#inGrace() ? OTHER_SEEDS : undefined;
    const names = view.map(({ name }) => name).join(', ');
    return `${this.#expect} members to form the cluster; it sees ${view.length} (${names})`;
  }

  patienceTicks(view: readonly MemberInfo[]): number {
    return this.#expect === 1 ? 0 : rankOf(this.#self, view) * TICKS_PER_RANK;
  }

  supports({ expect }: Proposal): boolean {
    return expect >= this.#expect;
  }

  founders(_: Proposal, pledged: ReadonlySet<MemberId>): MemberId[] | undefined {
    return pledged.size >= this.#expect ? [...pledged] : undefined;
  }

  #inGrace(): boolean {
    return this.#silentSeeds.possible && this.#ticks < SILENT_SEED_TICKS;
  }
}

/**
 * For a node with seeds that expects only itself. Most likely it has come to join a cluster, and must not found one
 * just because its seeds are down. So it takes part only together with the node at its first seed. And since nodes
 * may disagree on which that is, an attempt needs the pledge of everyone in view.
 */
export class SeedAnchor implements Quorum {
  readonly #self: MemberInfo;
  readonly #seeds: readonly Address[];
  readonly #network: Network;
  readonly #located: () => void;
  #anchor: FirstSeed | undefined;
  #lookup: { readonly view: readonly MemberInfo[]; readonly ticks: number; done: boolean } | undefined;
  #ticks = 0;

  constructor(self: MemberInfo, seeds: readonly Address[], network: Network, located: () => void) {
    this.#self = self;
    this.#seeds = seeds;
    this.#network = network;
    this.#located = located;
  }

  observe(view: readonly MemberInfo[], ticks: number): void {
    this.#ticks = ticks;
    const last = this.#lookup;
    if (last && (!last.done || (last.view === view && ticks < last.ticks + LOOKUP_TICKS))) return;
    const lookup = { view, ticks, done: false };
    this.#lookup = lookup;
    void locateFirstSeed(this.#network, this.#seeds, view).then((anchor) => {
      lookup.done = true;
      this.#anchor = anchor;
      this.#located();
    });
  }

  obstacle(view: readonly MemberInfo[]): string | undefined {
    const anchor = this.#anchor;
    if (anchor?.address === undefined) return `the name of the first seed, ${this.#seeds[0]!.host}, to resolve`;
    if (!view.some(({ id }) => id === anchor.member)) {
      return (
        `a seed to answer on its cluster port; a new cluster forms only with the node that advertises ${formatAddress(anchor.address)}, ` +
        `and this one advertises ${formatAddress(this.#self.clusterAddress)}`
      );
    }
    return this.#inGrace() ? OTHER_SEEDS : undefined;
  }

  /** Others step in only if the anchor holds back, as it does when each node names another as its first seed. */
  patienceTicks(view: readonly MemberInfo[]): number {
    const { id } = this.#self;
    return this.#anchor?.member === id ? 0 : GRACE_TICKS + (rankOf(id, view) + 1) * TICKS_PER_RANK;
  }

  supports({ invited }: Proposal): boolean {
    return invited.some((id) => id === this.#anchor?.member) && !this.#inGrace();
  }

  founders(proposal: Proposal, pledged: ReadonlySet<MemberId>): MemberId[] | undefined {
    if (!this.supports(proposal) || !proposal.invited.every((id) => pledged.has(id))) return undefined;
    return [...new Set([this.#self.id, this.#anchor!.member!])];
  }

  #inGrace(): boolean {
    return this.#anchor?.member === this.#self.id && this.#anchor.hasRivals && this.#ticks < GRACE_TICKS;
  }
}

function rankOf(self: MemberId, view: readonly MemberInfo[]): number {
  return view.filter(({ id }) => id < self).length;
}
