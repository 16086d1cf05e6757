import type { MemberId } from '../member.ts';
import type { Move } from './commands.ts';
import { place } from './placement.ts';
import {
  activeMembers,
  type CacheId,
  type CacheRecord,
  copiesOn,
  isOwner,
  type Ownership,
  ownersOf,
  type Topology,
} from './topology.ts';

/** Decides, on the leader, the next moves that bring each cache's segments to where they belong. */
export class Balancer {
  /** A target is kept until the members change, so that a half-finished rebalance does not change its mind. */
  readonly #targets = new Map<CacheId, MemberId[][]>();
  #membersVersion = -1;

  /** There must be an active member. */
  movesFor(topology: Topology, cache: CacheRecord): Move[] {
    const target = this.#targetOf(topology, cache);
    return cache.segments.flatMap((ownership, segment) => nextMoves(segment, ownership, target[segment]!));
  }

  isOnTarget(topology: Topology, cache: CacheRecord): boolean {
    const target = this.#targetOf(topology, cache);
    return cache.segments.every((ownership, segment) => {
      const wanted = target[segment]!;
      const settled = ownership.primary === wanted[0] && ownership.backups.length === wanted.length - 1;
      return settled && ownership.joiners.length === 0 && wanted.every((member) => isOwner(ownership, member));
    });
  }

  #targetOf(topology: Topology, cache: CacheRecord): MemberId[][] {
    if (this.#membersVersion !== topology.membersVersion || this.#targets.size > 2 * topology.caches.length) {
      this.#membersVersion = topology.membersVersion;
      this.#targets.clear();
    }
    let target = this.#targets.get(cache.id);
    if (target === undefined) {
      const members = activeMembers(topology);
      const holders = cache.segments.map((it) => [...ownersOf(it), ...it.joiners.map(({ member }) => member)]);
      target = place(members, copiesOn(cache.definition, members.length), holders);
      this.#targets.set(cache.id, target);
    }
    return target;
  }
}

/** New copies first, then the primary, and only then the old copies: a move never lowers the number of copies. */
function nextMoves(segment: number, ownership: Ownership, wanted: readonly MemberId[]): Move[] {
  const { epoch, primary, backups, joiners } = ownership;
  const moves: Move[] = joiners
    .filter(({ member }) => !wanted.includes(member))
    .map(({ member, ticket }) => ({ step: 'dismiss', segment, epoch, member, ticket }));

  const missing = wanted.filter((member) => !isOwner(ownership, member));
  if (missing.length > 0) {
    const uninvited = missing.filter((member) => !joiners.some((joiner) => joiner.member === member));
    for (const member of uninvited) moves.push({ step: 'invite', segment, epoch, member });
  } else if (primary !== wanted[0]) {
    moves.push({ step: 'promote', segment, epoch, member: wanted[0]! });
  } else {
    for (const member of backups) if (!wanted.includes(member)) moves.push({ step: 'retire', segment, epoch, member });
  }
  return moves;
}
