import type { CacheDefinition } from '../../proto/cache-settings.ts';
import type { MemberId, MemberInfo, Peer } from '../member.ts';
import type { Accounts } from './accounts.ts';

/** Counts the primaries that a segment has had. Each epoch has exactly one. */
export type Epoch = number & { readonly brand: 'Epoch' };

/** The Raft index of the command that created a cache. A cache that is dropped and created again has a new one. */
export type CacheId = number & { readonly brand: 'CacheId' };

/** Everything that the cluster agrees on: the state of the Raft group. Immutable, and plain JSON. */
export interface Topology {
  readonly clusterId: string;
  /** The Raft index of the last command that changed anything. */
  readonly version: number;
  readonly members: readonly MemberRecord[];
  readonly membersVersion: number;
  readonly caches: readonly CacheRecord[];
  /** The schemas in force, which compile together. */
  readonly schemas: readonly (readonly [name: string, text: string])[];
  readonly faultySchemas?: readonly FaultySchema[];
  /** The version at which either kind last changed. */
  readonly schemasVersion: number;
  /** Absent until the first user or role is made. */
  readonly accounts?: Accounts;
  /** From a controlled shutdown until the cluster goes on again. */
  readonly halt?: Halt;
  /** The outcomes of recent requests, so that one that is proposed twice takes effect once. */
  readonly receipts: readonly (readonly [requestId: string, outcome: Outcome])[];
}

/** A text that was stored although it cannot be used. The one before it, if any, is still in force. */
export interface FaultySchema {
  readonly name: string;
  readonly text: string;
  readonly error: string;
}

export interface Halt {
  /** The boots that have to stop. */
  readonly members: readonly Peer[];
  /** Those of them that have stopped serving and finished their writes. */
  readonly drained: readonly MemberId[];
}

export type Outcome = 'done' | 'exists' | 'absent' | 'full' | 'outdated';

export interface MemberRecord extends MemberInfo {
  readonly up: boolean;
  /** The version at which it joined, or came back from being down. Absent for a founder that has never been down. */
  readonly upSince?: number;
  /** It is handing off its segments and its vote before it stops. */
  readonly leaving: boolean;
  /** This boot ended in a controlled shutdown that left shared stores with every write of its segments. */
  readonly drained?: true;
}

export interface CacheRecord {
  readonly id: CacheId;
  readonly definition: CacheDefinition;
  readonly hashSeed: readonly [number, number];
  /** Empty for a local cache. */
  readonly segments: readonly Ownership[];
  /** The versions at which a segment last moved, and at which all were last found to be where they belong. */
  readonly movedAt: number;
  readonly balancedAt: number;
  /** It refuses calls on every member. */
  readonly shutDown?: boolean;
  /** The members that are to hold no copy of it, until they are told to or restart. */
  readonly stoppedOn?: readonly MemberId[];
}

/** Who holds one segment. The primary and the backups are its in-sync set: each has every acknowledged write. */
export interface Ownership {
  /** The version at which the segment began empty: the cache's id, or later if it has lost every copy. */
  readonly born: number;
  /** It was born again after a controlled shutdown, by which time a shared store had every write. */
  readonly drained?: true;
  /** The version at which it last went on from a local store that may have lacked its latest writes. */
  readonly rolledBack?: number;
  readonly epoch: Epoch;
  readonly primary: MemberId;
  readonly backups: readonly MemberId[];
  readonly joiners: readonly Joiner[];
}

/** A member that is being sent a copy. The ticket tells this attempt from an earlier, abandoned one. */
export interface Joiner {
  readonly member: MemberId;
  readonly ticket: number;
}

export const NO_TOPOLOGY: Topology = {
  clusterId: '',
  version: 0,
  members: [],
  membersVersion: 0,
  caches: [],
  schemas: [],
  schemasVersion: 0,
  receipts: [],
};

export function memberOf(topology: Topology, id: MemberId): MemberRecord | undefined {
  return topology.members.find((member) => member.id === id);
}

/** Whether the cluster knows this boot of the member. Until it does, what it says the member owns is another boot's. */
export function hasJoined(topology: Topology, peer: Peer): boolean {
  return memberOf(topology, peer.id)?.boot === peer.boot;
}

/** The members that are not marked as down, those that are leaving included. */
export function upMembers({ members }: Topology): MemberRecord[] {
  return members.filter(({ up }) => up);
}

/** The members that may be given segments and votes. */
export function activeMembers(topology: Topology): MemberRecord[] {
  return topology.members.filter(({ up, leaving }) => up && !leaving);
}

/** The members that may be given the cache's segments. If it is stopped on all, its entries stay with them. */
export function holdersOf(topology: Topology, { stoppedOn = [] }: CacheRecord): MemberRecord[] {
  const active = activeMembers(topology);
  const willing = active.filter(({ id }) => !stoppedOn.includes(id));
  return willing.length > 0 ? willing : active;
}

export function isStopped({ members }: Topology, { shutDown, stoppedOn }: CacheRecord): boolean {
  return shutDown === true || (stoppedOn !== undefined && members.every(({ id }) => stoppedOn.includes(id)));
}

export function unavailableSegments(topology: Topology, { segments }: CacheRecord): number[] {
  const up = new Set(upMembers(topology).map(({ id }) => id));
  return [...segments.keys()].filter((segment) => !up.has(segments[segment]!.primary));
}

export function ownersOf({ primary, backups }: Ownership): MemberId[] {
  return [primary, ...backups];
}

export function isOwner({ primary, backups }: Ownership, member: MemberId): boolean {
  return primary === member || backups.includes(member);
}

export function isOwnerOrJoiner(ownership: Ownership, member: MemberId): boolean {
  return isOwner(ownership, member) || ownership.joiners.some((joiner) => joiner.member === member);
}

/** Names the segment's unbroken history: it changes when, and only when, acknowledged writes may have been lost. */
export function historyOf({ born, rolledBack }: Ownership): number {
  return rolledBack ?? born;
}

export function ownsAnything(topology: Topology, member: MemberId): boolean {
  return topology.caches.some(({ segments }) => segments.some((ownership) => isOwner(ownership, member)));
}

/** Whether the leader has nothing left to do for the cache. */
export function isBalanced(topology: Topology, cache: CacheRecord): boolean {
  return cache.balancedAt > Math.max(cache.movedAt, topology.membersVersion);
}

/** How many copies the cache should have on that many members. */
export function copiesOn({ owners }: CacheDefinition, members: number): number {
  return Math.min(owners ?? Infinity, members);
}
