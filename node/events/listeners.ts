import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import { isPerMember } from '../../proto/cache-settings.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { NO_BYTES } from '../../proto/calls/operation.ts';
import { sleep } from '../../proto/clock.ts';
import type { ContinuousRequest, ResultBatch } from '../../proto/continuous.ts';
import { CacheNotFoundError, ClosedError, NotAppliedError, type TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import {
  type Attachment,
  ENTRY_EVENTS,
  type EventStream,
  type Interest,
  MAX_HEARTBEAT_MS,
  type SyncListener,
} from '../../proto/listening.ts';
import { CATCH_UP_MS, findCache, stoppage } from '../cache/find-cache.ts';
import type { PluginAnalyzers } from '../query/text/analyzer.ts';
import type { Copies } from '../replication/copies.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { SchemaRegistry } from '../schema/registry.ts';
import { ClusterStream } from './cluster-stream.ts';
import { type Call, Demands } from './demands.ts';
import { isInSync, isLogged, primaryOf } from './entry-events.ts';
import { afterChanges, beforeChanges, type LocalInterest, previewOf } from './local-events.ts';
import { LocalStream } from './local-stream.ts';
import { Matchers, rowChangeOf, statementOf } from './matching.ts';
import { type Answer, Codec, type Demand, type Poll, type Request } from './messages.ts';
import { decodeToken, SCANNED } from './position.ts';
import { Retention } from './recorder.ts';
import { checkContinuous, checkInterest } from './refusals.ts';
import { Selections } from './selection.ts';
import { Supply } from './supply.ts';
import { SyncDelivery } from './sync-delivery.ts';
import { type Send, type Step, Tail } from './tail.ts';

/** How long a node that has handed off its segments stays, for subscribers that have yet to read its trails. */
const PARTING_MS = 500;

/** One subscription on this node, and what has to be undone when it ends. */
class Subscriber {
  readonly copies: Copies;
  /** Set for a synchronous listener that primaries ask about. */
  delivery: SyncDelivery | undefined;
  readonly #undos: ((reason: TesseraError) => void)[] = [];
  #ended: TesseraError | undefined;

  constructor(copies: Copies) {
    this.copies = copies;
  }

  atEnd(undo: (reason: TesseraError) => void): void {
    if (this.#ended) undo(this.#ended);
    else this.#undos.push(undo);
  }

  readonly end = (reason: TesseraError = new ClosedError('The subscription has been closed.')): void => {
    this.#ended ??= reason;
    for (const undo of this.#undos.splice(0)) undo(reason);
  };
}

/** Entry events on one node: it serves its own subscribers, and as an owner those of every member. */
export class Listeners {
  readonly selections: Selections;
  readonly retention = new Retention();
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #runtime: Runtime;
  readonly #codec = new Codec();
  readonly #rpc: Rpc;
  readonly #matchers: Matchers;
  readonly #supply: Supply;
  readonly #demands: Demands;
  readonly #subscribers = new Set<Subscriber>();
  readonly #queued = { bytes: 0 };
  #stopped = false;

  constructor(
    cluster: Cluster,
    replicator: Replicator,
    schemas: SchemaRegistry,
    analyzers: PluginAnalyzers,
    runtime: Runtime,
  ) {
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#runtime = runtime;
    this.selections = new Selections(schemas, analyzers, runtime.log);
    this.#matchers = new Matchers(schemas, analyzers);
    this.#rpc = new Rpc('events', cluster.messenger, runtime, (from, request, signal) =>
      this.#serve(from.id, this.#codec.decodeRequest(request), signal),
    );
    this.#supply = new Supply(cluster, replicator, this.retention, this.#call, runtime.clock);
    this.#demands = new Demands(cluster, this.#call, runtime.clock);
    cluster.agreement.changed.on(() => {
      for (const { copies, end } of this.#subscribers) {
        const { id, definition } = copies.record;
        if (!replicator.copiesById(id)) end(new CacheNotFoundError(`The cache '${definition.name}' has been dropped.`));
      }
    });
  }

  listen(cache: string, interest: Interest): Promise<EventStream> {
    const { clock } = this.#runtime;
    return this.#subscribe(cache, interest, undefined, async (subscriber, local) => {
      const { selection } = local;
      const preview = previewOf(local);
      const close = (): void => subscriber.end();
      if ((interest.scope ?? 'cluster') === 'cluster') {
        const { tail, first } = await this.#tail(subscriber, interest, local, 0);
        const { heartbeatMs = MAX_HEARTBEAT_MS } = interest;
        return Object.assign(new ClusterStream(tail, first, selection, heartbeatMs, clock, close), { preview });
      }
      const stream = new LocalStream(selection, this.#queued, clock, close);
      const observer = afterChanges(local, (notice, { segment }) => stream.push(notice, segment));
      subscriber.atEnd(subscriber.copies.cache.changes.observe(observer));
      subscriber.atEnd((reason) => stream.end(reason));
      return Object.assign(stream, { preview });
    });
  }

  attach(cache: string, interest: Interest, listener: SyncListener): Promise<Attachment> {
    return this.#subscribe(cache, interest, listener.phase, async (subscriber, local) => {
      const { definition, changes } = subscriber.copies.cache;
      const ended = new Promise((resolve) => subscriber.atEnd(resolve));
      const close = (): void => subscriber.end();
      const attachment = { ended, caughtUp: Promise.resolve(), close, preview: previewOf(local) };
      if (listener.phase === 'before') {
        subscriber.atEnd(changes.observe(beforeChanges(local, listener.vet)));
        return attachment;
      }

      // A backup applies a write only after its caller was answered, so it too has to hear from the primary.
      const { scope = 'cluster' } = interest;
      const fromAfar = scope === 'cluster' || (scope === 'local' && !isPerMember(definition));
      const events = interest.events.filter((type) => fromAfar && isLogged(type, definition));
      const own = interest.events.filter((type) => !events.includes(type));
      const delivery = new SyncDelivery(listener, local, this.#runtime.clock, this.#runtime.log);
      subscriber.atEnd(() => delivery.close());
      if (own.length > 0) subscriber.atEnd(changes.observe(delivery.observer(own)));
      if (events.length === 0) return attachment;
      const { tail, first } = await this.#tail(subscriber, { ...interest, events }, local, listener.timeoutMs);
      subscriber.delivery = delivery;
      delivery.follow(tail, first).catch(subscriber.end);
      return { ...attachment, caughtUp: delivery.caughtUp };
    });
  }

  /** The owners do the matching, so that only the changes to the answer come here. */
  async continuousQuery(cache: string, request: ContinuousRequest): Promise<EventStream<ResultBatch>> {
    const record = await findCache(this.#cluster, cache);
    const { definition } = record;
    const { agreement, self } = this.#cluster;
    const stopped = stoppage(agreement.topology, record, isPerMember(definition) ? self.id : undefined);
    // One that is running waits for the cache to start again, on whichever node.
    if (stopped && !request.resumeToken) throw stopped;
    checkContinuous(definition);
    const { columns, analysis } = await this.#matchers.check(request, definition);
    const statement = statementOf(request, analysis);
    const events = ENTRY_EVENTS.filter((type) => isLogged(type, definition));
    const interest = { events, includeCurrentState: true, resumeToken: request.resumeToken };
    return this.#subscribe(cache, interest, undefined, async (subscriber, local) => {
      const { tail, first } = await this.#tail(subscriber, interest, local, 0, statement);
      const close = (): void => subscriber.end();
      const stream = new ClusterStream(tail, first, local.selection, MAX_HEARTBEAT_MS, this.#runtime.clock, close);
      const next = async (): Promise<ResultBatch> => {
        const { notices, resumeToken, caughtUp } = await stream.next();
        const changes = notices.map((notice) => (notice.type === 'gap' ? notice : rowChangeOf(notice)));
        return { columns, notices: changes, resumeToken, caughtUp };
      };
      return { next, close };
    });
  }

  /** To be called once this node's segments have gone to others. */
  async part(timeoutMs: number): Promise<void> {
    if (this.retention.bytes > 0 && timeoutMs > 0) await sleep(this.#runtime.clock, Math.min(PARTING_MS, timeoutMs));
  }

  stop(): void {
    this.#stopped = true;
    for (const { end } of this.#subscribers) end(new ClosedError('The node has stopped.'));
    this.#supply.stop();
    this.#rpc.stop();
  }

  async #subscribe<T>(
    name: string,
    interest: Interest,
    phase: SyncListener['phase'] | undefined,
    begin: (subscriber: Subscriber, local: LocalInterest) => Promise<T>,
  ): Promise<T> {
    const { id, definition } = await findCache(this.#cluster, name);
    checkInterest(interest, definition, phase);
    const selection = await this.selections.build(definition, interest);
    const copies = this.#replicator.copiesById(id);
    if (this.#stopped) throw new ClosedError('The node has stopped.');
    if (copies === undefined) throw new CacheNotFoundError(`The cache '${name}' has been dropped.`);
    if (this.#subscribers.size >= limits.subscriptions) {
      throw new NotAppliedError(
        `The node has ${limits.subscriptions} subscriptions, which is the limit. Close some, or use another member.`,
      );
    }

    const subscriber = new Subscriber(copies);
    this.#subscribers.add(subscriber);
    subscriber.atEnd(() => this.#subscribers.delete(subscriber));
    const self = this.#cluster.self.id;
    const covers = {
      cluster: (): boolean => true,
      local: (segment: number): boolean => isInSync(copies, segment, self),
      primary: (segment: number): boolean => primaryOf(copies, segment, self) === self,
    }[interest.scope ?? 'cluster'];
    return begin(subscriber, { events: interest.events, selection, covers }).catch((error: unknown) => {
      subscriber.end();
      throw error;
    });
  }

  /** `holdMs` is 0 unless callers are to wait for the subscriber. */
  async #tail(
    subscriber: Subscriber,
    { events, nearCache = false, includeCurrentState, heartbeatMs = MAX_HEARTBEAT_MS, resumeToken }: Interest,
    { selection: { needs: payload } }: LocalInterest,
    holdMs: number,
    statement?: string,
  ): Promise<{ tail: Tail; first: Step }> {
    const { record } = subscriber.copies;
    const token = resumeToken && decodeToken(resumeToken);
    const scanned = includeCurrentState ? 0 : SCANNED;
    const wish = { events, payload, nearCache, scanned, waitMs: heartbeatMs, gathers: holdMs === 0, statement };
    const tail = new Tail(record, wish, this.#cluster, this.#poll, this.#runtime.clock);
    const demand: Demand = { keys: payload === 'key', values: payload !== 'key', held: holdMs ? events : [], holdMs };
    const announced = this.#demands.add(record, demand);
    subscriber.atEnd((reason) => {
      tail.close(reason);
      this.#demands.remove(record.id, demand);
    });
    await announced;
    return { tail, first: await tail.start(token, DEFAULT_TIMEOUT_MS) };
  }

  readonly #call: Call = (to, request, timeoutMs, signal) =>
    this.#rpc.call(to, this.#codec.encodeRequest(request), timeoutMs, signal);

  readonly #poll: Send = async (to, poll, timeoutMs, signal) => {
    const request = { ...poll, demand: this.#demands.of(poll.cacheId) };
    return this.#codec.decodeAnswer(await this.#call(to, request, timeoutMs, signal));
  };

  async #answer(from: MemberId, poll: Poll, signal: AbortSignal): Promise<Answer> {
    const cache = this.#replicator.copiesById(poll.cacheId)?.record;
    const matcher = cache && poll.matching && (await this.#matchers.matcherFor(cache, poll.matching));
    return this.#supply.answer(from, poll, matcher, signal);
  }

  async #serve(from: MemberId, request: Request, signal: AbortSignal): Promise<Uint8Array> {
    const { cacheId } = request;
    // A cache's id is the version of the topology that created it, which the sender may have seen before us.
    await this.#cluster.agreement.reach(cacheId, CATCH_UP_MS);
    if (this.#stopped) throw new ClosedError('The node has stopped.');
    switch (request.type) {
      case 'poll':
        return this.#codec.encodeAnswer(await this.#answer(from, request, signal));
      case 'demand':
        this.#supply.meet(from, cacheId, request.demand);
        return NO_BYTES;
      case 'hold': {
        const holders = [...this.#subscribers].filter(({ copies }) => copies.record.id === cacheId);
        await Promise.all(holders.map(({ delivery }) => delivery?.done(request)));
        return NO_BYTES;
      }
    }
  }
}
