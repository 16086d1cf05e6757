import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { CacheId } from '../../cluster/topology/topology.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { NotAppliedError } from '../../proto/errors.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Copies } from '../replication/copies.ts';
import type { Replicator } from '../replication/replicator.ts';
import { RENEW_MS } from './demands.ts';
import { Holder, type SendHold } from './holder.ts';
import type { Matcher } from './matching.ts';
import type { Answer, Demand, Poll } from './messages.ts';
import { Reading } from './reading.ts';
import { Recorder, type Retention } from './recorder.ts';

/** A demand is met for 30 s after it was last made, so that a subscriber whose node died can resume on another. */
const LINGER_TICKS = 30_000 / RENEW_MS;
/**
 * Each answer costs this node far more than a write does. So while writes trickle in, it lets them gather before it
 * answers, and for longer the more polls it has to serve.
 */
const MIN_GATHER_MS = 5;
const GATHER_MS_PER_POLL = 2;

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
  readonly #sendHold: SendHold;
  readonly #clock: Clock;
  readonly #services = new Map<CacheId, Service>();
  #ticker: Timer | undefined;
  /** Ticks rather than time, so that this node's own pause ends no demand. */
  #ticks = 0;
  #polls = 0;

  constructor(cluster: Cluster, replicator: Replicator, retention: Retention, sendHold: SendHold, clock: Clock) {
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#retention = retention;
    this.#sendHold = sendHold;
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
        new Recorder(copies, kind === 'values', this.#cluster, this.#retention, this.#clock);
      recorders.set(kind, { recorder, tick });
    }
    const known = holders.get(from);
    if (demand.held.length === 0) {
      known?.unsubscribe();
      holders.delete(from);
    } else if (known) {
      known.holder.demand = demand;
      known.tick = tick;
    } else {
      const holder = new Holder(from, demand, copies, this.#cluster, this.#sendHold);
      holders.set(from, { holder, unsubscribe: copies.cache.changes.observe(holder), tick });
    }
    return service;
  }

  async answer(from: MemberId, poll: Poll, matcher: Matcher | undefined, signal: AbortSignal): Promise<Answer> {
    const { recorders } = this.meet(from, poll.cacheId, poll.demand);
    const { recorder } = recorders.get(poll.payload === 'key' ? 'keys' : 'values')!;
    const gatherMs = Math.max(MIN_GATHER_MS, GATHER_MS_PER_POLL * ++this.#polls);
    try {
      return await new Reading(poll, matcher, recorder, this.#cluster.agreement, this.#clock).answer(gatherMs, signal);
    } finally {
      this.#polls--;
    }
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
