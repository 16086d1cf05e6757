import type { MemberId } from '../member.ts';
import type { Move } from './commands.ts';
import { type Epoch, isOwner, isOwnerOrJoiner, type Ownership, ownersOf } from './topology.ts';

// Every way in which a segment's owners can change. Two rules keep acknowledged writes safe: only a backup becomes
// primary, and only the primary's word makes a joiner a backup.

export interface MoveRules {
  readonly active: ReadonlySet<MemberId>;
  readonly copies: number;
  /** The Raft index of the command. */
  readonly index: number;
}

export function afterMove(ownership: Ownership, move: Move, { active, copies, index }: MoveRules): Ownership {
  if (move.epoch !== ownership.epoch) return ownership;
  const { member } = move;
  const { backups, joiners } = ownership;
  const joiner = joiners.find((candidate) => candidate.member === member);
  switch (move.step) {
    case 'invite':
      if (joiner || isOwner(ownership, member) || !active.has(member)) return ownership;
      return { ...ownership, joiners: [...joiners, { member, ticket: index }] };
    case 'admit':
      if (joiner?.ticket !== move.ticket) return ownership;
      return { ...removing(ownership, member), backups: [...backups, member] };
    case 'dismiss':
      return joiner?.ticket === move.ticket ? removing(ownership, member) : ownership;
    case 'promote':
      return backups.includes(member) && active.has(member) ? promoting(ownership, member) : ownership;
    case 'expel':
      return backups.includes(member) ? removing(ownership, member) : ownership;
    case 'retire': {
      const remaining = ownersOf(ownership).filter((owner) => owner !== member && active.has(owner));
      const spare = backups.includes(member) && remaining.length >= Math.max(copies, 1);
      return spare ? removing(ownership, member) : ownership;
    }
  }
}

/**
 * Replaces a primary that is down, and ends transfers to members that are.
 *
 * The old primary stays in the in-sync set until its successor expels it. So if the successor turns out to be dead
 * too, either of them can bring the segment back.
 */
export function failedOver(ownership: Ownership, up: ReadonlySet<MemberId>): Ownership {
  const successor = up.has(ownership.primary) ? undefined : ownership.backups.find((backup) => up.has(backup));
  if (successor) return promoting(ownership, successor);
  const joiners = ownership.joiners.filter(({ member }) => up.has(member));
  return joiners.length === ownership.joiners.length ? ownership : { ...ownership, joiners };
}

/** The member's copy is known to be gone. If it was the last, the segment is born again, empty, on the heir. */
export function without(ownership: Ownership, member: MemberId, heir: MemberId, index: number): Ownership {
  if (ownership.primary !== member) return isOwnerOrJoiner(ownership, member) ? removing(ownership, member) : ownership;
  const [successor] = ownership.backups;
  if (successor) return removing(promoting(ownership, successor), member);
  return { born: index, epoch: next(ownership.epoch), primary: heir, backups: [], joiners: [] };
}

/**
 * The member has restarted with a copy in its local store. If that is `whole`, the restart was no more than a pause.
 * If not, the copy is of use only where there is no other.
 */
export function restored(ownership: Ownership, member: MemberId, whole: boolean, index: number): Ownership {
  const last = ownership.primary === member && ownership.backups.length === 0;
  if (!isOwner(ownership, member) || !(whole || last)) return without(ownership, member, member, index);
  // A primary may have sent writes that its own disk never got, and must not give their indexes to others.
  return { ...ownership, ...(!whole && { rolledBack: index }), epoch: next(ownership.epoch), joiners: [] };
}

/** Transfers come from the primary, so they end with its epoch. */
function promoting(ownership: Ownership, successor: MemberId): Ownership {
  const backups = [...ownership.backups.filter((backup) => backup !== successor), ownership.primary];
  return { ...ownership, epoch: next(ownership.epoch), primary: successor, backups, joiners: [] };
}

function removing(ownership: Ownership, member: MemberId): Ownership {
  return {
    ...ownership,
    backups: ownership.backups.filter((backup) => backup !== member),
    joiners: ownership.joiners.filter((joiner) => joiner.member !== member),
  };
}

function next(epoch: Epoch): Epoch {
  return (epoch + 1) as Epoch;
}
