import { type CacheDefinition, hasLocalStore, hasSharedStore } from '../../proto/cache-settings.ts';
import { limits } from '../../proto/limits.ts';
import type { MemberId, MemberInfo, Peer } from '../member.ts';
import { withAccount } from './accounts.ts';
import type { Command, Move, Request } from './commands.ts';
import { afterDraining, awaited, haltOf, isHalting } from './halt.ts';
import { afterMove, failedOver, restored, without } from './ownership.ts';
import { withSchema } from './schemas.ts';
import {
  activeMembers,
  type CacheId,
  type CacheRecord,
  copiesOn,
  type Epoch,
  hasJoined,
  holdersOf,
  isBalanced,
  type MemberRecord,
  memberOf,
  type Outcome,
  type Ownership,
  ownsAnything,
  type Topology,
  upMembers,
} from './topology.ts';

const RECEIPTS_KEPT = 1024;

/** The Raft state machine. It is pure, and returns the very same objects for whatever did not change. */
export function apply(topology: Topology, command: Command, index: number): Topology {
  const next = transition(topology, command, index);
  return next === topology ? topology : { ...next, version: index };
}

function transition(topology: Topology, command: Command, index: number): Topology {
  switch (command.type) {
    case 'join':
      return join(topology, command.member, index);
    case 'status': {
      const { up, leaving } = command;
      const member = memberOf(topology, command.member.id);
      if (member?.boot !== command.member.boot || (member.up === up && member.leaving === leaving)) return topology;
      const changed = { ...member, up, leaving, ...(up && !member.up && { upSince: index }) };
      const members = topology.members.map((other) => (other === member ? changed : other));
      return withMembers(topology, members, index);
    }
    case 'forget':
      if (!isDown(topology, command.member) || ownsAnything(topology, command.member.id)) return topology;
      return withMembers(unstopped(topology, command.member.id), othersThan(topology, command.member.id), index);
    case 'moves':
      if (topology.halt) return topology;
      return withCache(topology, command.cache, (cache) => move(topology, cache, command.moves, index));
    case 'balanced':
      return withCache(topology, command.cache, (cache) => {
        const stillTrue = Math.max(cache.movedAt, topology.membersVersion) <= command.asOf;
        return stillTrue && !isBalanced(topology, cache) ? { ...cache, balancedAt: index } : cache;
      });
    case 'pulse':
      return { ...topology };
    case 'drained':
      return afterDraining(topology, command.member);
    case 'resume':
      if (!isHalting(topology, command.absent)) return topology;
      return withMembers({ ...topology, halt: undefined }, topology.members, index);
    case 'request': {
      if (topology.receipts.some(([id]) => id === command.id)) return topology;
      const result = grant(topology, command.request, index);
      const [next, outcome] = typeof result === 'string' ? [topology, result] : [result, 'done' as const];
      return { ...next, receipts: [...topology.receipts.slice(1 - RECEIPTS_KEPT), [command.id, outcome]] };
    }
  }
}

/** A member that has restarted holds only what its local stores do, whether or not anyone saw it go. */
function join(topology: Topology, member: MemberInfo, index: number): Topology {
  const known = memberOf(topology, member.id);
  if (known && known.boot >= member.boot) return topology;
  const emptied = withSegments(topology, (ownership, definition) => {
    const whole = member.stoppedCleanly === true || definition.store?.mode === 'write-through';
    if (hasLocalStore(definition)) return restored(ownership, member.id, whole, index);
    return known ? lacking(known, ownership, definition, member.id, index) : ownership;
  });
  const record = { ...member, up: true, upSince: index, leaving: false };
  return withMembers(unstopped(emptied, member.id), [...othersThan(topology, member.id), record], index);
}

/** The member's copy is gone. Even the last is no loss, if a controlled shutdown has given a shared store all its writes. */
function lacking(
  member: MemberRecord,
  ownership: Ownership,
  definition: CacheDefinition,
  heir: MemberId,
  index: number,
): Ownership {
  const rest = without(ownership, member.id, heir, index);
  const stored = member.drained && hasSharedStore(definition) && definition.store?.mode === 'write-behind';
  return stored && rest.born !== ownership.born ? { ...rest, drained: true } : rest;
}

/** The member has restarted or is gone, and a stop lasts for one boot. */
function unstopped(topology: Topology, member: MemberId): Topology {
  const caches = topology.caches.map((it) => (it.stoppedOn?.includes(member) ? setRunning(it, member, true) : it));
  return { ...topology, caches };
}

function setRunning(cache: CacheRecord, member: MemberId | undefined, running: boolean): CacheRecord {
  if (member === undefined) return { ...cache, shutDown: !running, stoppedOn: running ? undefined : cache.stoppedOn };
  const others = cache.stoppedOn?.filter((id) => id !== member) ?? [];
  const stoppedOn = running ? others : [...others, member];
  return { ...cache, stoppedOn: stoppedOn.length > 0 ? stoppedOn : undefined };
}

function move(topology: Topology, cache: CacheRecord, moves: readonly Move[], index: number): CacheRecord {
  const active = new Set(holdersOf(topology, cache).map(({ id }) => id));
  const rules = { active, copies: copiesOn(cache.definition, active.size), index };
  const segments = [...cache.segments];
  for (const step of moves) segments[step.segment] = afterMove(segments[step.segment]!, step, rules);
  return sameItems(segments, cache.segments) ? cache : { ...cache, segments, movedAt: index };
}

function grant(topology: Topology, request: Request, index: number): Topology | Exclude<Outcome, 'done'> {
  switch (request.type) {
    case 'createCache': {
      const { definition, hashSeed, owners } = request;
      if (topology.caches.some((cache) => cache.definition.name === definition.name)) return 'exists';
      if (topology.caches.length >= limits.caches) return 'full';
      const active = new Set(activeMembers(topology).map(({ id }) => id));
      if (!owners.flat().every((id) => active.has(id))) return 'outdated';
      const segments = owners.map(
        ([primary, ...backups]): Ownership => ({
          born: index,
          epoch: 1 as Epoch,
          primary: primary!,
          backups,
          joiners: [],
        }),
      );
      const cache = { id: index as CacheId, definition, hashSeed, segments, movedAt: index, balancedAt: 0 };
      return { ...topology, caches: [...topology.caches, cache] };
    }
    case 'dropCache': {
      const caches = topology.caches.filter((cache) => cache.definition.name !== request.name);
      return caches.length === topology.caches.length ? 'absent' : { ...topology, caches };
    }
    case 'setRunning': {
      if (request.member !== undefined && !memberOf(topology, request.member)) return 'outdated';
      const next = withCache(topology, request.cache, (cache) => setRunning(cache, request.member, request.running));
      // To placement it is a change of members.
      return next === topology ? 'absent' : { ...next, membersVersion: index };
    }
    case 'halt':
      return { ...topology, halt: haltOf(topology) };
    case 'setSchema':
      return withSchema(topology, request, index);
    case 'clearSchemas':
      return { ...topology, schemas: [], faultySchemas: [], schemasVersion: index };
    case 'setUser':
    case 'setRole':
      return withAccount(topology, request, index);
    case 'decline':
      return 'absent';
    case 'giveUp': {
      const { id } = request.member;
      const heir = activeMembers(topology)[0];
      if (!heir || !isDown(topology, request.member)) return 'outdated';
      const member = memberOf(topology, id)!;
      const emptied = withSegments(topology, (ownership, of) => lacking(member, ownership, of, heir.id, index));
      return withMembers(unstopped(emptied, id), othersThan(topology, id), index);
    }
  }
}

function isDown(topology: Topology, member: Peer): boolean {
  return hasJoined(topology, member) && !memberOf(topology, member.id)!.up;
}

function othersThan(topology: Topology, id: MemberId): MemberRecord[] {
  return topology.members.filter((member) => member.id !== id);
}

/** Failover happens here, in the very commit that says who is down. */
function withMembers(topology: Topology, members: readonly MemberRecord[], index: number): Topology {
  const next = { ...topology, members, membersVersion: index };
  if (awaited(next).length > 0) return next;
  const up = new Set(upMembers(next).map(({ id }) => id));
  return withSegments({ ...next, halt: undefined }, (ownership) => failedOver(ownership, up));
}

function withSegments(topology: Topology, change: (ownership: Ownership, of: CacheDefinition) => Ownership): Topology {
  const caches = topology.caches.map((cache) => {
    const segments = cache.segments.map((ownership) => change(ownership, cache.definition));
    return sameItems(segments, cache.segments) ? cache : { ...cache, segments };
  });
  return { ...topology, caches };
}

function withCache(topology: Topology, id: CacheId, change: (cache: CacheRecord) => CacheRecord): Topology {
  const caches = topology.caches.map((cache) => (cache.id === id ? change(cache) : cache));
  return sameItems(caches, topology.caches) ? topology : { ...topology, caches };
}

function sameItems<T>(a: readonly T[], b: readonly T[]): boolean {
  return a.every((item, index) => item === b[index]);
}
