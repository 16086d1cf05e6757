import type { Peer } from '../member.ts';
import { type Halt, hasJoined, type Topology } from './topology.ts';

// A controlled shutdown. From the halt until the same members are back, no segment changes hands and no vote moves, so
// each member finds what it stored still its own.

/** Members that have come back from an earlier halt stop again, and the others are still waited for. */
export function haltOf(topology: Topology): Halt {
  const members = topology.members.filter((member) => member.up || isHalting(topology, member));
  return {
    members: members.map(({ id, boot }) => ({ id, boot })),
    drained: members.filter(({ drained }) => drained).map(({ id }) => id),
  };
}

/** One member's word says nothing of the segments that it only backs up, so none counts as drained until all are. */
export function afterDraining(topology: Topology, member: Peer): Topology {
  const before = topology.halt;
  if (!before || !isHalting(topology, member) || before.drained.includes(member.id)) return topology;
  const halt = { ...before, drained: [...before.drained, member.id] };
  if (!isDrained(halt)) return { ...topology, halt };
  const members = topology.members.map((it) => (isHalting(topology, it) ? { ...it, drained: true as const } : it));
  return { ...topology, halt, members };
}

/** Whether this boot is one of those that have to stop. */
export function isHalting({ halt }: Topology, { id, boot }: Peer): boolean {
  return halt?.members.some((member) => member.id === id && member.boot === boot) === true;
}

/** Whether no member serves any longer, and shared stores have every write. */
export function isDrained({ members, drained }: Halt): boolean {
  return drained.length === members.length;
}

/** The members that were halted and have not started again. */
export function awaited(topology: Topology): Peer[] {
  return topology.halt?.members.filter((member) => hasJoined(topology, member)) ?? [];
}
