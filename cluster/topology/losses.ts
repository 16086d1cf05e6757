import { hasSharedStore } from '../../proto/cache-settings.ts';
import type { MemberInfo } from '../member.ts';
import { apply } from './apply.ts';
import type { Command } from './commands.ts';
import { type CacheRecord, type Epoch, historyOf, type Ownership, type Topology } from './topology.ts';

const EPOCH_JUMP = 2 ** 16;

/** Segments of one cache that have no whole copy left. They go on with what a store has, or empty. */
export interface Loss {
  readonly cache: string;
  readonly segments: readonly number[];
}

/** The segments that have lost acknowledged writes since the cache was as in `earlier`, or since it was created. */
export function lostSegments({ id, definition, segments }: CacheRecord, earlier?: CacheRecord): number[] {
  if (hasSharedStore(definition) && definition.store?.mode === 'write-through') return [];
  const historyBefore = (segment: number): number => (earlier ? historyOf(earlier.segments[segment]!) : id);
  return [...segments.keys()].filter(
    (segment) => !segments[segment]!.drained && historyOf(segments[segment]!) !== historyBefore(segment),
  );
}

export function lossesBetween(before: Topology, after: Topology): Loss[] {
  return after.caches.flatMap((cache) => {
    const earlier = before.caches.find(({ id }) => id === cache.id);
    const segments = earlier ? lostSegments(cache, earlier) : [];
    return segments.length > 0 ? [{ cache: cache.definition.name, segments }] : [];
  });
}

/** The topology that goes on, at that index, with the members that are `present` and without those that are `gone`. */
export function goingOn(
  topology: Topology,
  gone: readonly MemberInfo[],
  present: readonly MemberInfo[],
  index: number,
): Topology {
  const commands: Command[] = [
    ...present.flatMap((member): Command[] => [
      { type: 'join', member },
      { type: 'status', member, up: true, leaving: false },
    ]),
    // All are down before any is given up, so that none inherits a segment from another.
    ...gone.map((member): Command => ({ type: 'status', member, up: false, leaving: false })),
    ...gone.map(
      (member): Command => ({ type: 'request', id: `${index} ${member.id}`, request: { type: 'giveUp', member } }),
    ),
  ];
  return commands.reduce((state, command) => apply(state, command, index), { ...topology, version: index });
}

/** Moves every segment to an epoch that the lost voters cannot have reached, whatever they went on to decide. */
export function inFreshEpochs(topology: Topology): Topology {
  const fresh = (it: Ownership): Ownership => ({ ...it, epoch: (it.epoch + EPOCH_JUMP) as Epoch, joiners: [] });
  return { ...topology, caches: topology.caches.map((cache) => ({ ...cache, segments: cache.segments.map(fresh) })) };
}

export function segmentCount(losses: readonly Loss[]): number {
  return losses.reduce((count, { segments }) => count + segments.length, 0);
}
