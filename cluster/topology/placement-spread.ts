/** Where a member runs. Members, zones and machines are numbered from 0, and a machine lies in one zone. */
export interface Site {
  readonly zone: number;
  readonly machine: number;
}

/** What a member adds to a segment's owners, from nothing to most. */
const OWNER = 0;
const NEW_MEMBER = 1;
const NEW_MACHINE = 2;
const NEW_ZONE = 3;

/** The rule that a segment's owners cover as many zones as they can, and then as many machines. */
export class Spread {
  readonly #sites: readonly Site[];
  readonly #copies: number;
  /** How many of a segment's copies have to share a zone, or a machine, with an earlier copy. */
  readonly #zoneRepeats: number;
  readonly #machineRepeats: number;

  constructor(sites: readonly Site[], copies: number) {
    this.#sites = sites;
    this.#copies = copies;
    this.#zoneRepeats = Math.max(0, copies - new Set(sites.map(({ zone }) => zone)).size);
    this.#machineRepeats = Math.max(0, copies - new Set(sites.map(({ machine }) => machine)).size);
  }

  /** The most of these owners that a well-spread segment can keep, the earlier ones by preference. */
  keep(owners: readonly number[]): number[] {
    const kept: number[] = [];
    let zoneRepeats = 0;
    let machineRepeats = 0;
    for (const owner of owners) {
      if (kept.length === this.#copies) break;
      const novelty = this.#novelty(kept, owner);
      if (novelty === OWNER) continue;
      if (novelty < NEW_ZONE && zoneRepeats === this.#zoneRepeats) continue;
      if (novelty < NEW_MACHINE && machineRepeats === this.#machineRepeats) continue;
      if (novelty < NEW_ZONE) zoneRepeats++;
      if (novelty < NEW_MACHINE) machineRepeats++;
      kept.push(owner);
    }
    return kept;
  }

  /**
   * Adds the missing owners and counts them in `loads`. Each is the member that adds most to the spread; of those the
   * least loaded; of those the first from `start` on.
   */
  fill(owners: number[], loads: number[], start: () => number): void {
    if (owners.length === this.#copies) return;
    const count = this.#sites.length;
    const novelty = this.#sites.map(() => NEW_ZONE);
    for (let accounted = 0; owners.length < this.#copies; ) {
      for (; accounted < owners.length; accounted++) {
        for (let member = 0; member < count; member++) {
          novelty[member] = Math.min(novelty[member]!, this.#distance(member, owners[accounted]!));
        }
      }
      let best = start() % count;
      for (let step = 1, member = best; step < count; step++) {
        if (++member === count) member = 0;
        if ((novelty[member]! - novelty[best]! || loads[best]! - loads[member]!) > 0) best = member;
      }
      owners.push(best);
      loads[best]!++;
    }
  }

  /** Whether well-spread owners stay so when `to` replaces `from`. */
  allowsSwap(owners: readonly number[], from: number, to: number): boolean {
    return this.#novelty(owners, to, from) >= this.#novelty(owners, from, from);
  }

  /**
   * The most even numbers of copies that the rule allows: deals them out in rounds, passing over a member whose zone
   * or machine is full. The odd copies go to those who come first in `order`.
   */
  quotas(segments: number, order: readonly number[]): number[] {
    const quotas = order.map(() => 0);
    const inZone = order.map(() => 0);
    const onMachine = order.map(() => 0);
    let zoneRepeats = segments * this.#zoneRepeats;
    let machineRepeats = segments * this.#machineRepeats;
    for (let left = segments * this.#copies; left > 0; ) {
      for (const member of order) {
        const { zone, machine } = this.#sites[member]!;
        const repeatsZone = inZone[zone]! >= segments;
        const repeatsMachine = onMachine[machine]! >= segments;
        if (left === 0 || quotas[member] === segments) continue;
        if ((repeatsZone && zoneRepeats === 0) || (repeatsMachine && machineRepeats === 0)) continue;
        if (repeatsZone) zoneRepeats--;
        if (repeatsMachine) machineRepeats--;
        inZone[zone]!++;
        onMachine[machine]!++;
        quotas[member]!++;
        left--;
      }
    }
    return quotas;
  }

  /** What a member would add to these owners, leaving one of them out of account. */
  #novelty(owners: readonly number[], member: number, ignored = -1): number {
    let novelty = NEW_ZONE;
    for (const owner of owners) if (owner !== ignored) novelty = Math.min(novelty, this.#distance(member, owner));
    return novelty;
  }

  /** What a member would add to a single owner. */
  #distance(member: number, owner: number): number {
    const here = this.#sites[member]!;
    const there = this.#sites[owner]!;
    if (here.zone !== there.zone) return NEW_ZONE;
    if (here.machine !== there.machine) return NEW_MACHINE;
    return member === owner ? OWNER : NEW_MEMBER;
  }
}
