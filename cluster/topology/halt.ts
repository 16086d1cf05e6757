import type { Peer } from '../member.ts';
import { type Halt, hasJoined, type Topology } from './topology.ts';

// A controlled shutdown. From the halt until the same members are back, no segment changes hands and no vote moves, so
// each member finds what it stored still its own.

export function haltOf({ members }: Topology): Halt {
  return { members: members.filter(({ up }) => up).map(({ id, boot }) => ({ id, boot })), drained: [] };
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
