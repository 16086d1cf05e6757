import type { MessageInitShape } from '@bufbuild/protobuf';
import type { CacheDefinition, CacheMode, CacheSettings } from './cache-settings.ts';
import { InvalidArgumentError } from './errors.ts';
import type { GridEvent, Member } from './events.ts';
import type { WatchEventsResponse, WatchEventsResponseSchema } from './generated/tessera/grid/v1/admin_pb.ts';
import * as wire from './generated/tessera/grid/v1/topology_pb.ts';

// Between the generated messages and the types that the rest of the code uses.

const WIRE_MODES: Readonly<Record<CacheMode, wire.CacheMode>> = {
  distributed: wire.CacheMode.DISTRIBUTED,
  replicated: wire.CacheMode.REPLICATED,
  local: wire.CacheMode.LOCAL,
};

export function settingsToWire(
  name: string,
  settings: CacheSettings,
): MessageInitShape<typeof wire.CacheDefinitionSchema> {
  return {
    name,
    mode: settings.mode && WIRE_MODES[settings.mode],
    owners: settings.owners,
    segments: settings.segments,
  };
}

export function settingsFromWire({ mode, owners, segments }: wire.CacheDefinition): CacheSettings {
  const name = (Object.keys(WIRE_MODES) as CacheMode[]).find((known) => WIRE_MODES[known] === mode);
  if (name === undefined && mode !== wire.CacheMode.UNSPECIFIED)
    throw new InvalidArgumentError(`Unknown cache mode ${mode}.`);
  return { ...(name && { mode: name }), ...(owners > 0 && { owners }), ...(segments > 0 && { segments }) };
}

export function definitionFromWire(cache: wire.CacheDefinition): CacheDefinition {
  return { name: cache.name, ...settingsFromWire(cache) } as CacheDefinition;
}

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
