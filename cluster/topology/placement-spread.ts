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
      if (novelty < NEW_ZONE && zoneRepeats === this.#zoneRepeats) continue;
      if (novelty < NEW_MACHINE && machineRepeats === this.#machineRepeats) continue;
      if (novelty < NEW_ZONE) zoneRepeats++;
      if (novelty < NEW_MACHINE) machineRepeats++;
      kept.push(owner);
    }
    return kept;
  }

  /** The member that adds most to the spread; of those the least loaded; of those the first from `start` on. */
  nextOwner(owners: readonly number[], loads: readonly number[], start: number): number {
    const count = this.#sites.length;
    let best = -1;
    let bestNovelty = OWNER;
    for (let step = 0; step < count; step++) {
      const member = (start + step) % count;
      if (bestNovelty === NEW_ZONE && loads[member]! >= loads[best]!) continue;
      const novelty = this.#novelty(owners, member);
      if (novelty === OWNER || novelty < bestNovelty) continue;
      if (novelty === bestNovelty && loads[member]! >= loads[best]!) continue;
      best = member;
      bestNovelty = novelty;
    }
    return best;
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
    const { zone, machine } = this.#sites[member]!;
    let novelty = NEW_ZONE;
    for (const owner of owners) {
      if (owner === ignored) continue;
      if (owner === member) return OWNER;
      const site = this.#sites[owner]!;
      if (site.machine === machine) novelty = NEW_MEMBER;
      else if (site.zone === zone && novelty === NEW_ZONE) novelty = NEW_MACHINE;
    }
    return novelty;
  }
}
