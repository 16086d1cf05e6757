import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { lostSegments } from '../../cluster/topology/losses.ts';
import { type CacheRecord, isOwner, type MemberRecord, ownersOf } from '../../cluster/topology/topology.ts';
import { formatAddress } from '../../proto/address.ts';
import type { Health } from '../health.ts';

/** The cluster as one node sees it, for an operator. It needs no majority: that is when it is wanted most. */
export interface Status {
  readonly clusterId: string;
  readonly safe: boolean;
  readonly reasons: string[];
  readonly members: MemberStatus[];
  readonly unavailable: Outage[];
  /** Segments that have lost every copy since their cache was created. */
  readonly losses: { readonly cache: string; readonly segments: number[] }[];
}

export interface MemberStatus {
  readonly id: string;
  readonly name: string;
  readonly address: string;
  readonly state: State;
  readonly voter: boolean;
  readonly leader: boolean;
  readonly primaries: number;
  readonly copies: number;
}

/** `unreachable` and `restarted` are this node's own findings, which the voters have not confirmed. */
type State = 'up' | 'leaving' | 'down' | 'unreachable' | 'restarted';

/** Segments of one cache that cannot serve, for one reason. */
export interface Outage {
  readonly cache: string;
  readonly segments: number[];
  readonly reason: string;
}

export function statusOf(cluster: Cluster, { safe, reasons }: Health): Status {
  const { topology, raft } = cluster.agreement;
  const ownerships = topology.caches.flatMap(({ segments }) => segments);
  const members = topology.members.map((member) => ({
    id: member.id,
    name: member.name,
    address: formatAddress(member.clientAddress),
    state: stateOf(cluster, member),
    voter: raft.configuration.voters.includes(member.id),
    leader: raft.leader === member.id,
    primaries: ownerships.filter(({ primary }) => primary === member.id).length,
    copies: ownerships.filter((ownership) => isOwner(ownership, member.id)).length,
  }));
  const byId = new Map(members.map((member) => [member.id, member]));
  const unavailable = topology.caches.flatMap((cache) => outagesOf(cache, byId, raft.leader !== undefined));
  const losses = topology.caches
    .map((cache) => ({ cache: cache.definition.name, segments: lostSegments(cache) }))
    .filter(({ segments }) => segments.length > 0);
  members.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  return { clusterId: topology.clusterId, safe, reasons: [...reasons], members, unavailable, losses };
}

function stateOf({ gossip }: Cluster, { id, boot, up, leaving }: MemberRecord): State {
  const seen = gossip.member(id);
  if (seen && seen.boot > boot) return 'restarted';
  if (!up) return 'down';
  if (!seen) return 'unreachable';
  return leaving ? 'leaving' : 'up';
}

function outagesOf(cache: CacheRecord, members: ReadonlyMap<MemberId, MemberStatus>, hasLeader: boolean): Outage[] {
  const segmentsByReason = new Map<string, number[]>();
  for (const [segment, ownership] of cache.segments.entries()) {
    const owners = ownersOf(ownership).map((id) => members.get(id)!);
    const missing = owners.filter(({ state }) => state !== 'up' && state !== 'leaving');
    if (missing.length === 0) continue;
    const list = missing.map(({ name, state }) => `${name} ${state === 'restarted' ? 'has' : 'is'} ${state}`).sort();
    const remedy =
      missing.length === owners.length
        ? 'no other member has a copy'
        : hasLeader
          ? 'the other owners are taking over'
          : 'the other owners cannot go on alone without a majority of the voters';
    const reason = `${list.join(', ')}, and ${remedy}`;
    segmentsByReason.set(reason, [...(segmentsByReason.get(reason) ?? []), segment]);
  }
  return [...segmentsByReason].map(([reason, segments]) => ({ cache: cache.definition.name, segments, reason }));
}
