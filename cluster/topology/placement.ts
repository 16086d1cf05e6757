import assert from 'node:assert';
import type { MemberId } from '../member.ts';
import { balance, type Holdings } from './placement-balance.ts';
import { type Site, Spread } from './placement-spread.ts';

/** Members without a zone share one. A member without a machine is taken to have its own. */
export interface Candidate {
  readonly id: MemberId;
  readonly zone: string;
  readonly machine: string;
}

/** Each segment's owners, as positions in the list of candidates. */
type Owners = readonly (readonly number[])[];

/**
 * Decides who should own each segment. In order of importance: a segment's copies cover as many zones as they can,
 * then as many machines; members hold equal numbers of copies, then of primaries; little moves. The result depends
 * on nothing but the arguments, not even on the order of the candidates, and placing it again changes nothing.
 *
 * `current[s]` lists segment s's present owners, primary first. It may be empty, too long, or name members that are
 * not candidates. Returns each segment's wanted owners, primary first: min(copies, candidates.length) of them.
 */
export function place(
  candidates: readonly Candidate[],
  copies: number,
  current: readonly (readonly MemberId[])[],
): MemberId[][] {
  assert(copies >= 1, 'A segment has at least one copy');
  if (candidates.length === 0) return current.map(() => []);
  const members = candidates.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const numbers = new Map(members.map(({ id }, number) => [id, number]));
  assert(numbers.size === members.length, 'Candidates are distinct');

  const present = current.map((ids) => ids.map((id) => numbers.get(id) ?? -1).filter((number) => number >= 0));
  const order = scrambledSegments(current.length, members.length);
  const owners =
    copies >= members.length
      ? present.map((holders) => [...new Set([...holders, ...numbers.values()])])
      : placeCopies(sitesOf(members), copies, present, order);
  const primaries = choosePrimaries(members.length, owners, present, order);
  return owners.map((holders, segment) => {
    const primary = primaries[segment]!;
    return [primary, ...holders.filter((holder) => holder !== primary)].map((number) => members[number]!.id);
  });
}

function placeCopies(sites: readonly Site[], copies: number, present: Owners, order: readonly number[]): number[][] {
  const spread = new Spread(sites, copies);
  const everyone = sites.map((_, member) => member);
  const holders = present.map((owners) => spread.keep(owners));
  const loads = sites.map(() => 0);
  for (const owners of holders) for (const owner of owners) loads[owner]!++;
  for (const segment of order) {
    const owners = holders[segment]!;
    spread.fill(owners, loads, () => scramble(segment, owners.length));
  }
  const holdings: Holdings = {
    holders,
    // It costs nothing to redirect a copy that has yet to be made, or to settle on a member that has one.
    takers: (segment, from, price) =>
      price === 'paid' || !present[segment]!.includes(from) ? everyone : present[segment]!,
    allows: (segment, from, to) => spread.allowsSwap(holders[segment]!, from, to),
    quotas: (members) => spread.quotas(present.length, members),
  };
  balance(holdings, sites.length, order);
  return holders;
}

function choosePrimaries(members: number, owners: Owners, present: Owners, order: readonly number[]): number[] {
  const holders = owners.map((candidates, segment) => [
    present[segment]!.find((owner) => candidates.includes(owner)) ?? candidates[0]!,
  ]);
  const holdings: Holdings = {
    holders,
    takers: (segment, from, price) => (price === 'paid' || from !== present[segment]![0] ? owners[segment]! : []),
    allows: () => true,
    quotas(ranking) {
      const quotas = ranking.map(() => Math.floor(owners.length / members));
      for (const member of ranking.slice(0, owners.length % members)) quotas[member]!++;
      return quotas;
    },
  };
  balance(holdings, members, order);
  return holders.map(([primary]) => primary!);
}

function sitesOf(members: readonly Candidate[]): Site[] {
  // A zone or a machine takes the number of its first member.
  return members.map(({ zone, machine }, number) => ({
    zone: members.findIndex((other) => other.zone === zone),
    machine: machine === '' ? number : members.findIndex((other) => other.zone === zone && other.machine === machine),
  }));
}

/**
 * An order that looks random, and different for each size of cluster. It scatters a member's fellow owners, so that
 * many members share the work of replacing it.
 */
function scrambledSegments(count: number, salt: number): number[] {
  const order = Array.from({ length: count }, (_, segment) => segment);
  for (let i = count - 1; i > 0; i--) {
    const j = scramble(i, -salt) % (i + 1);
    [order[i], order[j]] = [order[j]!, order[i]!];
  }
  return order;
}

function scramble(value: number, salt: number): number {
  let hash = Math.imul(value + 1, 0x9e3779b1) ^ Math.imul(salt, 0x7feb352d);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 1;
}
