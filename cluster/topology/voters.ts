import type { MemberId } from '../member.ts';
import { activeMembers, type MemberRecord, memberOf, type Topology } from './topology.ts';

export interface VoterChange {
  readonly member: MemberId;
  readonly role: 'voter' | 'learner';
}

/** Always odd: an even number tolerates no more failures than the odd one below it. */
export function votersFor(members: number): number {
  return members >= 5 ? 5 : members >= 3 ? 3 : 1;
}

/** The one change that brings the voters closer to what the members call for, if there is any. */
export function nextVoterChange(
  topology: Topology,
  voters: readonly MemberId[],
  leader: MemberId,
): VoterChange | undefined {
  const active = activeMembers(topology);
  if (active.length === 0) return undefined;
  const fit = active.filter(({ id }) => voters.includes(id));
  const wanted = votersFor(active.length);

  if (fit.length < wanted) {
    const candidates = active.filter((member) => !fit.includes(member));
    return { member: byCrowding(candidates, fit)[0]!.id, role: 'voter' };
  }

  const down = voters.find((id) => !memberOf(topology, id)?.up);
  const leaving = voters.filter((id) => memberOf(topology, id)?.leaving);
  if (down) {
    // One of three keeps its vote while nobody can replace it: if it returns, it and either other make a majority.
    const worthWaitingFor = voters.length === 3 && leaving.length === 0 && memberOf(topology, down) !== undefined;
    return worthWaitingFor ? undefined : { member: down, role: 'learner' };
  }
  if (leaving.length > 0) return { member: leaving.find((id) => id !== leader) ?? leader, role: 'learner' };
  if (fit.length === wanted) return undefined;
  const followers = fit.filter(({ id }) => id !== leader);
  return { member: byCrowding(followers, fit).at(-1)!.id, role: 'learner' };
}

/** Those that share a zone, and then a machine, with the fewest voters come first. */
function byCrowding(members: readonly MemberRecord[], voters: readonly MemberRecord[]): MemberRecord[] {
  const sharing = (place: 'zone' | 'machine', member: MemberRecord): number =>
    voters.filter((voter) => voter[place] === member[place]).length;
  return members.toSorted(
    (a, b) => sharing('zone', a) - sharing('zone', b) || sharing('machine', a) - sharing('machine', b),
  );
}
