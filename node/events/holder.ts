import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { memberOf } from '../../cluster/topology/topology.ts';
import { hasSharedStore } from '../../proto/cache-settings.ts';
import type { EntryEventType } from '../../proto/listening.ts';
import type { Copies } from '../replication/copies.ts';
import type { Change, Observer, Origin } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { Claims } from './claims.ts';
import { primaryOf, typesOf } from './entry-events.ts';
import type { Demand, Hold } from './messages.ts';
import { historyIn } from './position.ts';

export type SendHold = (to: MemberId, hold: Hold, timeoutMs: number) => Promise<unknown>;

/** Keeps this node's callers waiting for the synchronous cluster-wide listeners of one member. */
export class Holder implements Observer {
  demand: Demand;
  readonly #member: MemberId;
  readonly #copies: Copies;
  readonly #cluster: Cluster;
  readonly #send: SendHold;
  readonly #claims = new Claims<number>();

  constructor(member: MemberId, demand: Demand, copies: Copies, cluster: Cluster, send: SendHold) {
    this.demand = demand;
    this.#member = member;
    this.#copies = copies;
    this.#cluster = cluster;
    this.#send = send;
  }

  changed(change: Change): void {
    for (const type of typesOf(change, change.bytesBefore > 0)) this.#note(change.entries, type, change);
  }

  clearing(entries: SegmentEntries, origin: Origin): void {
    if (entries.size > 0 || hasSharedStore(entries.cache.definition)) this.#note(entries, 'removed', origin);
  }

  answering(entries: SegmentEntries): Promise<void> | undefined {
    const indexes = this.#claims.claim(entries);
    const { topology } = this.#cluster.agreement;
    if (indexes.length === 0 || !memberOf(topology, this.#member)?.up) return undefined;
    const { segment } = entries;
    const { record } = this.#copies;
    const history = historyIn(topology, record, segment);
    const hold: Hold = { type: 'hold', cacheId: record.id, segment, history, indexes };
    const release = (): void => {};
    return this.#send(this.#member, hold, this.demand.holdMs).then(release, release);
  }

  #note(entries: SegmentEntries, type: EntryEventType, { index, quiet }: Origin): void {
    if (index === 0 || quiet || !this.demand.held.includes(type)) return;
    const { id } = this.#cluster.self;
    if (primaryOf(this.#copies, entries.segment, id) === id) this.#claims.offer(entries, () => index);
  }
}
