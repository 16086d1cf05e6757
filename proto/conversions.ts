import type { MessageInitShape } from '@bufbuild/protobuf';
import { type CacheStatistics, type CacheStatus, FIGURES, figuresFrom, statisticsOf } from './control.ts';
import type { GridEvent, GridEvents, Member } from './events.ts';
import * as admin from './generated/tessera/grid/v1/admin_pb.ts';
import type * as topology from './generated/tessera/grid/v1/topology_pb.ts';

// Between admin.proto's messages and the types that the rest of the code uses.

const WIRE_STATUSES: Readonly<Record<CacheStatus, admin.CacheStatus>> = {
  running: admin.CacheStatus.RUNNING,
  unavailable: admin.CacheStatus.UNAVAILABLE,
  stopping: admin.CacheStatus.STOPPING,
  stopped: admin.CacheStatus.STOPPED,
  dropped: admin.CacheStatus.DROPPED,
};

export function statusToWire(status: CacheStatus): admin.CacheStatus {
  return WIRE_STATUSES[status];
}

/** A status of a later release is some way of not running. */
export function statusFromWire(status: admin.CacheStatus): CacheStatus {
  return (Object.keys(WIRE_STATUSES) as CacheStatus[]).find((it) => WIRE_STATUSES[it] === status) ?? 'unavailable';
}

export function statisticsToWire({
  members,
  missing,
}: CacheStatistics): MessageInitShape<typeof admin.GetCacheStatisticsResponseSchema> {
  return {
    members: members.map((it) => ({
      id: it.id,
      name: it.name,
      ...Object.fromEntries(FIGURES.map((name) => [name, BigInt(it[name])])),
    })),
    missing: [...missing],
  };
}

export function statisticsFromWire({ members, missing }: admin.GetCacheStatisticsResponse): CacheStatistics {
  return statisticsOf(
    members.map((it) => ({ id: it.id, name: it.name, ...figuresFrom((name) => Number(it[name])) })),
    missing,
  );
}

export function memberFromWire({ id, name, address, zone }: topology.Member): Member {
  return { id, name, address, zone };
}

export function eventToWire({ name, detail }: GridEvent): MessageInitShape<typeof admin.WatchEventsResponseSchema> {
  switch (name) {
    case 'cacheStarted':
    case 'cacheStopped':
      return { event: { case: name, value: detail } };
    case 'viewChanged':
    case 'topologyChanged':
      return { event: { case: name, value: viewsToWire(detail) } };
    case 'merge': {
      const mergedViews = detail.mergedViews.map((members) => ({ members: [...members] }));
      return { event: { case: name, value: { ...viewsToWire(detail), mergedViews } } };
    }
    case 'dataRehashed':
      return { event: { case: name, value: { cache: detail.cache, ended: detail.phase === 'after' } } };
    case 'ownersChanged': {
      const segments = detail.segments.map(({ segment, owners }) => ({ segment, owners: [...owners] }));
      return { event: { case: name, value: { cache: detail.cache, segments } } };
    }
    case 'blocked':
    case 'unblocked':
    case 'dataLost':
      return { event: { case: name, value: { cache: detail.cache, segments: [...detail.segments] } } };
  }
}

/** Undefined for the response that confirms a subscription, and for events of later releases. */
export function eventFromWire({ event }: admin.WatchEventsResponse): GridEvent | undefined {
  switch (event.case) {
    case 'cacheStarted':
    case 'cacheStopped':
      return { name: event.case, detail: { cache: event.value.cache } };
    case 'viewChanged':
    case 'topologyChanged':
      return { name: event.case, detail: viewsFromWire(event.value) };
    case 'merge': {
      const mergedViews = event.value.mergedViews.map(({ members }) => members.map(memberFromWire));
      return { name: event.case, detail: { ...viewsFromWire(event.value), mergedViews } };
    }
    case 'dataRehashed':
      return { name: event.case, detail: { cache: event.value.cache, phase: event.value.ended ? 'after' : 'before' } };
    case 'ownersChanged': {
      const segments = event.value.segments.map(({ segment, owners }) => ({ segment, owners }));
      return { name: event.case, detail: { cache: event.value.cache, segments } };
    }
    case 'blocked':
    case 'unblocked':
    case 'dataLost':
      return { name: event.case, detail: { cache: event.value.cache, segments: event.value.segments } };
    case undefined:
      return undefined;
  }
}

type Views = GridEvents['viewChanged'];

function viewsToWire({ oldMembers, newMembers }: Views): Record<keyof Views, Member[]> {
  return { oldMembers: [...oldMembers], newMembers: [...newMembers] };
}

function viewsFromWire({ oldMembers, newMembers }: Record<keyof Views, topology.Member[]>): Views {
  return { oldMembers: oldMembers.map(memberFromWire), newMembers: newMembers.map(memberFromWire) };
}
