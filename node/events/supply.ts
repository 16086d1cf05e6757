import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { type CacheId, historyOf, memberOf } from '../../cluster/topology/topology.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { NotAppliedError } from '../../proto/errors.ts';
import type { EntryEventType } from '../../proto/listening.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Copies } from '../replication/copies.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { Change, Observer, Origin } from '../storage/change-feed.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';
import { Claims } from './claims.ts';
import { RENEW_MS } from './demands.ts';
import { primaryOf, typesOf } from './entry-events.ts';
import type { Answer, Demand, Hold, Poll } from './messages.ts';
import { Reading } from './reading.ts';
import { Recorder, type Retention } from './recorder.ts';

/** A demand is met for 30 s after it was last made, so that a subscriber whose node died can resume on another. */
const LINGER_TICKS = 30_000 / RENEW_MS;

type Ask = (member: MemberId, hold: Hold, timeoutMs: number) => Promise<unknown>;

/** What this node does for one cache's subscribers. The numbers are the ticks at which each was last demanded. */
interface Service {
  readonly copies: Copies;
  readonly recorders: Map<'keys' | 'values', { readonly recorder: Recorder; tick: number }>;
  readonly holders: Map<MemberId, { readonly unsubscribe: Unsubscribe; readonly holder: Holder; tick: number }>;
}

/** Meets the demands of subscribers anywhere, as an owner. A cache that nobody listens to is not even observed. */
export class Supply {
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #retention: Retention;
  readonly #ask: Ask;
  readonly #clock: Clock;
  readonly #services = new Map<CacheId, Service>();
  #ticker: Timer | undefined;
  /** Ticks rather than time, so that this node's own pause ends no demand. */
  #ticks = 0;

  constructor(cluster: Cluster, replicator: Replicator, retention: Retention, ask: Ask, clock: Clock) {
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#retention = retention;
    this.#ask = ask;
    this.#clock = clock;
    cluster.agreement.changed.on(() => {
      this.#retire();
      for (const recorder of retention.recorders) recorder.follow();
    });
    replicator.unblocked.on(() => {
      for (const recorder of retention.recorders) recorder.stir();
    });
  }

  meet(from: MemberId, cacheId: CacheId, demand: Demand): Service {
    const copies = this.#replicator.copiesById(cacheId);
    if (copies === undefined) throw new NotAppliedError('The member knows of no such cache.');
    const service: Service = this.#services.get(cacheId) ?? { copies, recorders: new Map(), holders: new Map() };
    const { recorders, holders } = service;
    const tick = this.#ticks;
    this.#services.set(cacheId, service);
    this.#ticker ??= this.#clock.every(RENEW_MS, () => this.#tick());

    for (const kind of ['keys', 'values'] as const) {
      if (!demand[kind]) continue;
      const recorder =
        recorders.get(kind)?.recorder ??
        new Recorder(copies, kind === 'values', this.#cluster.self.id, this.#retention, this.#clock);
      recorders.set(kind, { recorder, tick });
    }
    const known = holders.get(from);
    if (demand.held.length === 0) {
      known?.unsubscribe();
      holders.delete(from);
    } else if (known) {
      [known.holder.demand, known.tick] = [demand, tick];
    } else {
      const holder = new Holder(from, demand, copies, this.#cluster, this.#ask);
      holders.set(from, { holder, unsubscribe: copies.cache.changes.observe(holder), tick });
    }
    return service;
  }

  answer(from: MemberId, poll: Poll, signal: AbortSignal): Promise<Answer> {
    const { recorders } = this.meet(from, poll.cacheId, poll.demand);
    const { recorder } = recorders.get(poll.payload === 'key' ? 'keys' : 'values')!;
    return new Reading(poll, recorder, this.#cluster.agreement, this.#clock).answer(signal);
  }

  stop(): void {
    this.#ticks = Infinity;
    this.#retire();
  }

  #tick(): void {
    this.#ticks++;
    this.#retire();
  }

  #retire(): void {
    for (const [cacheId, { recorders, holders }] of this.#services) {
      const dropped = this.#replicator.copiesById(cacheId) === undefined;
      const isOver = (tick: number): boolean => dropped || this.#ticks - tick > LINGER_TICKS;
      for (const [kind, { recorder, tick }] of recorders) if (isOver(tick) && recorders.delete(kind)) recorder.stop();
      for (const [member, { unsubscribe, tick }] of holders) if (isOver(tick) && holders.delete(member)) unsubscribe();
      if (recorders.size + holders.size === 0) this.#services.delete(cacheId);
    }
    if (this.#services.size > 0) return;
    this.#ticker?.cancel();
    this.#ticker = undefined;
  }
}

/** Keeps this node's callers waiting for the synchronous cluster-wide listeners of one member. */
class Holder implements Observer {
  demand: Demand;
  readonly #member: MemberId;
  readonly #copies: Copies;
  readonly #cluster: Cluster;
  readonly #ask: Ask;
  readonly #claims = new Claims<number>();

  constructor(member: MemberId, demand: Demand, copies: Copies, cluster: Cluster, ask: Ask) {
    this.demand = demand;
    this.#member = member;
    this.#copies = copies;
    this.#cluster = cluster;
    this.#ask = ask;
  }

  changed(change: Change): void {
    for (const type of typesOf(change, change.bytesBefore > 0)) this.#note(change.entries, type, change);
  }

  clearing(entries: SegmentEntries, origin: Origin): void {
    if (entries.size > 0) this.#note(entries, 'removed', origin);
  }

  answering(entries: SegmentEntries): Promise<void> | undefined {
    const indexes = this.#claims.claim(entries);
    if (indexes.length === 0 || !memberOf(this.#cluster.agreement.topology, this.#member)?.up) return undefined;
    const { segment } = entries;
    const { id: cacheId, segments } = this.#copies.record;
    const history = segments[segment] ? historyOf(segments[segment]) : cacheId;
    const hold: Hold = { type: 'hold', cacheId, segment, history, indexes };
    const release = (): void => {};
    return this.#ask(this.#member, hold, this.demand.holdMs).then(release, release);
  }

  #note(entries: SegmentEntries, type: EntryEventType, { index, quiet }: Origin): void {
    if (index === 0 || quiet || !this.demand.held.includes(type)) return;
    const { id } = this.#cluster.self;
    if (primaryOf(this.#copies, entries.segment, id) === id) this.#claims.offer(entries, () => index);
  }
}
