import type { MemberId } from '../../cluster/member.ts';
import { lostSegments } from '../../cluster/topology/losses.ts';
import {
  type CacheId,
  type CacheRecord,
  isBalanced,
  isStopped,
  type Ownership,
  ownersOf,
  type Topology,
  unavailableSegments,
  upMembers,
} from '../../cluster/topology/topology.ts';
import type { GridEvent } from '../../proto/events.ts';
import { publicMember } from './public-member.ts';

/** Tells what a change of the topology means to users. One change may stand for many commands. */
export class TopologyEvents {
  readonly #self: MemberId;
  readonly #rehashing = new Set<CacheId>();

  constructor(self: MemberId) {
    this.#self = self;
  }

  *between(before: Topology, after: Topology): Generator<GridEvent> {
    const membersChanged = before.membersVersion !== after.membersVersion;
    if (membersChanged) yield* this.#ofMembers(before, after);
    const earlier = new Map(before.caches.map((cache) => [cache.id, cache]));
    const current = new Set(after.caches.map(({ id }) => id));
    for (const cache of before.caches) {
      if (current.has(cache.id)) continue;
      this.#rehashing.delete(cache.id);
      if (this.#runs(before, cache)) yield { name: 'cacheStopped', detail: { cache: cache.definition.name } };
    }
    for (const cache of after.caches) {
      const was = earlier.get(cache.id);
      if (was === cache && !membersChanged) continue;
      const runs = this.#runs(after, cache);
      if (runs !== (was !== undefined && this.#runs(before, was))) {
        yield { name: runs ? 'cacheStarted' : 'cacheStopped', detail: { cache: cache.definition.name } };
      }
      if (was === undefined) continue;
      yield* this.#ofOwners(was, cache, after);
      if (membersChanged) yield* outagesBetween(before, was, after, cache);
    }
  }

  #runs(topology: Topology, cache: CacheRecord): boolean {
    return !isStopped(topology, cache) && !cache.stoppedOn?.includes(this.#self);
  }

  *#ofMembers(before: Topology, after: Topology): Generator<GridEvent> {
    const [was, now] = [upMembers(before), upMembers(after)];
    if (was.length === now.length && was.every(({ id, boot }, at) => now[at]!.id === id && now[at]!.boot === boot))
      return;
    yield { name: 'topologyChanged', detail: { oldMembers: was.map(publicMember), newMembers: now.map(publicMember) } };
  }

  *#ofOwners(was: CacheRecord, now: CacheRecord, topology: Topology): Generator<GridEvent> {
    const cache = now.definition.name;
    const segments = now.segments.flatMap((ownership, segment) =>
      sameOwners(was.segments[segment]!, ownership) ? [] : [{ segment, owners: ownersOf(ownership) }],
    );
    if ((segments.length > 0 || now.movedAt !== was.movedAt) && !this.#rehashing.has(now.id)) {
      this.#rehashing.add(now.id);
      yield { name: 'dataRehashed', detail: { cache, phase: 'before' } };
    }
    if (segments.length > 0) yield { name: 'ownersChanged', detail: { cache, segments } };
    if (isBalanced(topology, now) && this.#rehashing.delete(now.id))
      yield { name: 'dataRehashed', detail: { cache, phase: 'after' } };
  }
}

function* outagesBetween(before: Topology, was: CacheRecord, after: Topology, now: CacheRecord): Generator<GridEvent> {
  const [old, present] = [new Set(unavailableSegments(before, was)), new Set(unavailableSegments(after, now))];
  const changes = [
    ['dataLost', lostSegments(now, was)],
    ['blocked', [...present].filter((segment) => !old.has(segment))],
    ['unblocked', [...old].filter((segment) => !present.has(segment))],
  ] as const;
  for (const [name, segments] of changes)
    if (segments.length > 0) yield { name, detail: { cache: now.definition.name, segments } };
}

function sameOwners(a: Ownership, b: Ownership): boolean {
  return a === b || ownersOf(a).join() === ownersOf(b).join();
}
