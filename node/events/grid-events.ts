import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberInfo } from '../../cluster/member.ts';
import type { Log } from '../../cluster/runtime/runtime.ts';
import { hasJoined } from '../../cluster/topology/topology.ts';
import type { GridEvent, GridEvents } from '../../proto/events.ts';
import { Signal, type Unsubscribe } from '../../proto/signal.ts';
import { publicMember } from './public-member.ts';
import { TopologyEvents } from './topology-events.ts';

const MAX_EARLY_EVENTS = 1024;

/** What the cluster goes through, in the terms that users know. */
export class GridEventFeed {
  readonly #events = new Signal<[GridEvent]>();
  /** What happened while the node was starting, before a program that embeds it had any way to listen. */
  #early: GridEvent[] | undefined = [];

  constructor({ self, gossip, agreement }: Cluster, log: Log) {
    gossip.viewChanged.on((change) => this.#emit({ name: 'viewChanged', detail: views(change) }));
    gossip.merged.on((merge) => {
      const mergedViews = merge.mergedViews.map((view) => view.map(publicMember));
      this.#emit({ name: 'merge', detail: { ...views(merge), mergedViews } });
    });
    const topologyEvents = new TopologyEvents(self.id);
    agreement.changed.on((previous) => {
      // Before it has joined, a node is only replaying what happened without it.
      if (!hasJoined(agreement.topology, self)) return;
      for (const event of topologyEvents.between(previous, agreement.topology)) {
        if (event.name === 'dataLost') {
          const fields = { cache: event.detail.cache, segments: event.detail.segments.length };
          log.error(fields, 'Every copy of some segments is gone. They go on with what a store has, or empty.');
        }
        this.#emit(event);
      }
    });
  }

  /** Until `started`, a listener first hears what it has missed. */
  watch(listener: (event: GridEvent) => void): Unsubscribe {
    for (const event of this.#early ?? []) listener(event);
    return this.#events.on(listener);
  }

  started(): void {
    this.#early = undefined;
  }

  #emit(event: GridEvent): void {
    if (this.#early && this.#early.length < MAX_EARLY_EVENTS) this.#early.push(event);
    this.#events.emit(event);
  }
}

function views(change: Record<'oldMembers' | 'newMembers', readonly MemberInfo[]>): GridEvents['viewChanged'] {
  return { oldMembers: change.oldMembers.map(publicMember), newMembers: change.newMembers.map(publicMember) };
}
