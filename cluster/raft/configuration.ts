import type { MemberId } from '../member.ts';

/** Voters elect and commit; learners only follow. A configuration takes effect when it enters a log. */
export interface RaftConfiguration {
  readonly voters: readonly MemberId[];
  readonly learners: readonly MemberId[];
}

export type MemberRole = 'voter' | 'learner' | 'removed';

export const NO_CONFIGURATION: RaftConfiguration = { voters: [], learners: [] };

export function membersOf({ voters, learners }: RaftConfiguration): MemberId[] {
  return [...voters, ...learners];
}

export function roleOf({ voters, learners }: RaftConfiguration, member: MemberId): MemberRole {
  if (voters.includes(member)) return 'voter';
  return learners.includes(member) ? 'learner' : 'removed';
}

/** Changes one member, so that every majority of the old voters overlaps every majority of the new. */
export function withRole(configuration: RaftConfiguration, member: MemberId, role: MemberRole): RaftConfiguration {
  const voters = configuration.voters.filter((other) => other !== member);
  const learners = configuration.learners.filter((other) => other !== member);
  if (role === 'voter') voters.push(member);
  if (role === 'learner') learners.push(member);
  return { voters, learners };
}

export function hasQuorum({ voters }: RaftConfiguration, agrees: (voter: MemberId) => boolean): boolean {
  return voters.filter(agrees).length > voters.length / 2;
}

/** The greatest value that a majority of the voters has reached. */
export function reachedByQuorum({ voters }: RaftConfiguration, reached: (voter: MemberId) => number): number {
  return voters.map(reached).sort((a, b) => b - a)[voters.length >> 1]!;
}
