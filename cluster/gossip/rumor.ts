import type { MemberId, MemberInfo, Peer } from '../member.ts';

/** The position of a status is its code on the wire. */
export const statuses = ['alive', 'suspect', 'dead', 'left'] as const;
export type Status = (typeof statuses)[number];

/** The first accuser and two confirmations: more would not shorten a suspicion further. */
export const MAX_ACCUSERS = 3;

/** The most that a packet may say. No member counts so far, but a faulty one can claim that another has. */
export const MAX_INCARNATION = Number.MAX_SAFE_INTEGER - 1;

/** Stops at the most, or every packet that the member sent from then on would be refused as malformed. */
export function nextIncarnation({ incarnation }: Rumor): number {
  return Math.min(incarnation + 1, MAX_INCARNATION);
}

/** What is said of one boot of one member. */
export interface Rumor {
  readonly member: MemberInfo;
  /** Raised by the member alone, to refute a suspicion or to change one of its flags. */
  readonly incarnation: number;
  readonly status: Status;
  readonly leaving: boolean;
  /** Whether it has a cluster id. Until then it may still end up in another cluster than ours. */
  readonly formed: boolean;
  /** The members whose own probes of this incarnation failed. */
  readonly accusers: readonly MemberId[];
}

export function isLive({ status }: Rumor): boolean {
  return status === 'alive' || status === 'suspect';
}

export function sameBoot(a: Peer, b: Peer): boolean {
  return a.id === b.id && a.boot === b.boot;
}

/** The order of a view: oldest boot first, then id. */
export function bySeniority(a: Peer, b: Peer): number {
  return a.boot - b.boot || (a.id < b.id ? -1 : 1);
}

/**
 * What to believe of another member after hearing a rumor: `held` itself if the rumor is no news.
 *
 * Unlike in plain SWIM, a death notice for a live member counts only as a suspicion. It may come from the far side of
 * a split that has just healed, so the member gets its chance to refute it. This costs a true death no time, as the
 * suspicion went round before the notice and runs out everywhere at about the same moment.
 */
export function reconcile(held: Rumor | undefined, heard: Rumor): Rumor {
  if (held === undefined || heard.member.boot > held.member.boot) return heard;
  if (heard.member.boot < held.member.boot || held.status === 'left') return held;
  if (heard.status === 'left') return heard;
  if (heard.incarnation < held.incarnation) return held;

  const newer = heard.incarnation > held.incarnation;
  if (heard.status === 'alive') return newer ? heard : held;
  if (held.status === 'dead') return newer ? { ...heard, status: 'dead' } : held;
  if (newer || held.status === 'alive') return { ...heard, status: 'suspect' };

  const accusers = [...new Set([...held.accusers, ...heard.accusers])].slice(0, MAX_ACCUSERS);
  return accusers.length > held.accusers.length ? { ...held, accusers } : held;
}
