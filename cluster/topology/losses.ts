import type { MemberInfo } from '../member.ts';
import { apply } from './apply.ts';
import type { Command } from './commands.ts';
import type { Epoch, Ownership, Topology } from './topology.ts';

const EPOCH_JUMP = 2 ** 16;

/** Segments of one cache that have no copy left. */
export interface Loss {
  readonly cache: string;
  readonly segments: readonly number[];
}

export function lossesBetween(before: Topology, after: Topology): Loss[] {
  return after.caches.flatMap(({ id, definition, segments }) => {
    const earlier = before.caches.find((cache) => cache.id === id)?.segments;
    const lost = [...segments.keys()].filter((index) => earlier && earlier[index]!.born !== segments[index]!.born);
    return lost.length > 0 ? [{ cache: definition.name, segments: lost }] : [];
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
    ...gone.flatMap((member): Command[] => [
      { type: 'status', member, up: false, leaving: false },
      { type: 'request', id: `${index} ${member.id}`, request: { type: 'giveUp', member } },
    ]),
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
