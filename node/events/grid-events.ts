import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberInfo } from '../../cluster/member.ts';
import type { Log } from '../../cluster/runtime/runtime.ts';
import { lossesBetween } from '../../cluster/topology/losses.ts';
import { hasJoined } from '../../cluster/topology/topology.ts';
import { formatAddress } from '../../proto/address.ts';
import type { GridEvent, Member } from '../../proto/events.ts';
import { Signal } from '../../proto/signal.ts';

export function publicMember({ id, name, clientAddress, zone }: MemberInfo): Member {
  return { id, name, address: formatAddress(clientAddress), zone };
}

/** What the cluster goes through, in the terms that users know. */
export function gridEvents({ self, gossip, agreement }: Cluster, log: Log): Signal<[GridEvent]> {
  const events = new Signal<[GridEvent]>();
  const views = (change: { oldMembers: readonly MemberInfo[]; newMembers: readonly MemberInfo[] }) => ({
    oldMembers: change.oldMembers.map(publicMember),
    newMembers: change.newMembers.map(publicMember),
  });
  gossip.viewChanged.on((change) => events.emit({ name: 'viewChanged', detail: views(change) }));
  gossip.merged.on((merge) => {
    const mergedViews = merge.mergedViews.map((view) => view.map(publicMember));
    events.emit({ name: 'merge', detail: { ...views(merge), mergedViews } });
  });
  agreement.changed.on((previous) => {
    // Before it has joined, a node is only replaying what happened without it.
    if (agreement.topology.membersVersion === previous.membersVersion || !hasJoined(agreement.topology, self)) return;
    for (const detail of lossesBetween(previous, agreement.topology)) {
      const fields = { cache: detail.cache, segments: detail.segments.length };
      log.error(fields, 'Every copy of some segments is gone. They go on empty.');
      events.emit({ name: 'dataLost', detail });
    }
  });
  return events;
}
