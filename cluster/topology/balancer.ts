import type { Clock } from '../../proto/clock.ts';
import type { MemberId } from '../member.ts';
import { BrokenLinks } from './broken-links.ts';
import type { Move } from './commands.ts';
import { place } from './placement.ts';
import {
  type CacheId,
  type CacheRecord,
  copiesOn,
  holdersOf,
  isOwner,
  isOwnerOrJoiner,
  type Ownership,
  ownersOf,
  type Topology,
} from './topology.ts';

interface Plan {
  /** Kept until the members change, so that a half-finished rebalance does not change its mind. */
  readonly target: readonly (readonly MemberId[])[];
  /** The segments as they were at the last look, and whom we wanted there, stand-ins included. */
  seen: readonly Ownership[];
  readonly wanted: (readonly MemberId[])[];
}

/** Decides, on the leader, the next moves that bring each cache's segments to where they belong. */
export class Balancer {
  readonly #plans = new Map<CacheId, Plan>();
  readonly #brokenLinks: BrokenLinks;
  #membersVersion = -1;

  constructor(clock: Clock) {
    this.#brokenLinks = new BrokenLinks(clock);
  }

  /** There must be an active member. */
  movesFor(topology: Topology, cache: CacheRecord): Move[] {
    const plan = this.#planFor(topology, cache);
    const active = holdersOf(topology, cache).map(({ id }) => id);
    const moves = cache.segments.flatMap((ownership, segment) => {
      this.#noteFailures(plan.seen[segment]!, ownership, plan.wanted[segment] ?? []);
      plan.wanted[segment] = this.#withinReach(segment, ownership, plan.target[segment]!, active);
      return nextMoves(segment, ownership, plan.wanted[segment]);
    });
    plan.seen = cache.segments;
    return moves;
  }

  isOnTarget(topology: Topology, cache: CacheRecord): boolean {
    const { target } = this.#planFor(topology, cache);
    return cache.segments.every((ownership, segment) => {
      const wanted = target[segment]!;
      const settled = ownership.primary === wanted[0] && ownership.backups.length === wanted.length - 1;
      return settled && ownership.joiners.length === 0 && wanted.every((member) => isOwner(ownership, member));
    });
  }

  #planFor(topology: Topology, cache: CacheRecord): Plan {
    if (this.#membersVersion !== topology.membersVersion || this.#plans.size > 2 * topology.caches.length) {
      this.#membersVersion = topology.membersVersion;
      this.#plans.clear();
    }
    let plan = this.#plans.get(cache.id);
    if (plan === undefined) {
      const members = holdersOf(topology, cache);
      const holders = cache.segments.map((it) => [...ownersOf(it), ...it.joiners.map(({ member }) => member)]);
      plan = {
        target: place(members, copiesOn(cache.definition, members.length), holders),
        seen: cache.segments,
        wanted: [],
      };
      this.#plans.set(cache.id, plan);
    }
    return plan;
  }

  /** A member that we want there, and that the primary has dismissed or expelled, is one that it cannot reach. */
  #noteFailures(before: Ownership, now: Ownership, wanted: readonly MemberId[]): void {
    if (before === now || before.epoch !== now.epoch) return;
    for (const member of wanted) {
      if (isOwnerOrJoiner(before, member) && !isOwnerOrJoiner(now, member))
        this.#brokenLinks.failed(now.primary, member);
    }
  }

  /** Puts stand-ins in place of members that the primary cannot send a copy to, so that a cut link costs no copies. */
  #withinReach(
    segment: number,
    ownership: Ownership,
    target: readonly MemberId[],
    active: MemberId[],
  ): readonly MemberId[] {
    const reachable = (member: MemberId): boolean =>
      isOwner(ownership, member) || !this.#brokenLinks.between(ownership.primary, member);
    if (target.every(reachable)) return target;
    const inTurn = active.map((_, index) => active[(segment + index) % active.length]!);
    const standIns = [...inTurn.filter((member) => isOwnerOrJoiner(ownership, member)), ...inTurn];
    const wanted = [...new Set([...target, ...standIns])].filter(reachable).slice(0, target.length);
    return wanted.length > 0 ? wanted : target;
  }
}

/** New copies first, then the primary, and only then the old copies: a move never lowers the number of copies. */
function nextMoves(segment: number, ownership: Ownership, wanted: readonly MemberId[]): Move[] {
  const { epoch, primary, backups, joiners } = ownership;
  // A segment that is short of copies takes any that is on its way.
  const unwanted = backups.length + 1 < wanted.length ? [] : joiners.filter(({ member }) => !wanted.includes(member));
  const moves: Move[] = unwanted.map(({ member, ticket }) => ({ step: 'dismiss', segment, epoch, member, ticket }));

  if (!wanted.every((member) => isOwner(ownership, member))) {
    for (const member of wanted)
      if (!isOwnerOrJoiner(ownership, member)) moves.push({ step: 'invite', segment, epoch, member });
  } else if (primary !== wanted[0]) {
    moves.push({ step: 'promote', segment, epoch, member: wanted[0]! });
  } else {
    for (const member of backups) if (!wanted.includes(member)) moves.push({ step: 'retire', segment, epoch, member });
  }
  return moves;
}
