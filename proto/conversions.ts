import type { MessageInitShape } from '@bufbuild/protobuf';
import type { GridEvent, Member } from './events.ts';
import type { WatchEventsResponse, WatchEventsResponseSchema } from './generated/tessera/grid/v1/admin_pb.ts';
import type * as wire from './generated/tessera/grid/v1/topology_pb.ts';

// Between the generated messages and the types that the rest of the code uses.

export function memberFromWire({ id, name, address, zone }: wire.Member): Member {
  return { id, name, address, zone };
}

export function eventToWire({ name, detail }: GridEvent): MessageInitShape<typeof WatchEventsResponseSchema> {
  if (name === 'dataLost') return { event: { case: name, value: { ...detail, segments: [...detail.segments] } } };
  const views = { oldMembers: [...detail.oldMembers], newMembers: [...detail.newMembers] };
  if (name === 'viewChanged') return { event: { case: name, value: views } };
  const mergedViews = detail.mergedViews.map((members) => ({ members: [...members] }));
  return { event: { case: name, value: { ...views, mergedViews } } };
}

/** Undefined for the response that confirms a subscription, and for events of later releases. */
export function eventFromWire({ event }: WatchEventsResponse): GridEvent | undefined {
  if (event.case === undefined) return undefined;
  if (event.case === 'dataLost') {
    return { name: event.case, detail: { cache: event.value.cache, segments: event.value.segments } };
  }
  const { oldMembers, newMembers } = event.value;
  const views = { oldMembers: oldMembers.map(memberFromWire), newMembers: newMembers.map(memberFromWire) };
  if (event.case === 'viewChanged') return { name: event.case, detail: views };
  const mergedViews = event.value.mergedViews.map(({ members }) => members.map(memberFromWire));
  return { name: event.case, detail: { ...views, mergedViews } };
}
