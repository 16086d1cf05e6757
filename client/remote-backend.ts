import { randomBytes, randomUUID } from 'node:crypto';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Backend } from '../proto/backend.ts';
import { definitionFromWire, settingsToWire } from '../proto/cache-conversions.ts';
import type { CacheDefinition, CacheSettings } from '../proto/cache-settings.ts';
import { ByteCache } from '../proto/calls/byte-cache.ts';
import { type CallOptions, checkCallOptions } from '../proto/calls/call-options.ts';
import { sleep, systemClock } from '../proto/clock.ts';
import type { Control } from '../proto/control.ts';
import { memberFromWire } from '../proto/conversions.ts';
import { checkCacheName, defineCache } from '../proto/define-cache.ts';
import { ClosedError, LimitExceededError, NotAppliedError, OutcomeUnknownError } from '../proto/errors.ts';
import type { GridEvent, Member } from '../proto/events.ts';
import { AdminService } from '../proto/generated/tessera/grid/v1/admin_pb.ts';
import { CacheService } from '../proto/generated/tessera/grid/v1/cache_pb.ts';
import type { Topology } from '../proto/generated/tessera/grid/v1/topology_pb.ts';
import { encode, type Method } from '../proto/grpc/methods.ts';
import { Interrupted } from '../proto/grpc/unary.ts';
import { warningsAbout } from '../proto/inert-settings.ts';
import { limits } from '../proto/limits.ts';
import { interestToWire } from '../proto/listen-conversions.ts';
import type { EventStream, Interest } from '../proto/listening.ts';
import type { QueryAnswer, QueryRequest } from '../proto/query.ts';
import { METADATA_CACHE } from '../proto/schema/metadata-cache.ts';
import { SchemaSet } from '../proto/schema/schema-set.ts';
import type { Unsubscribe } from '../proto/signal.ts';
import { waitFor } from '../proto/wait.ts';
import type { ConnectOptions } from './api.ts';
import { Clusters } from './clusters.ts';
import { checkConnectOptions } from './connect-options.ts';
import { EventWatch } from './event-watch.ts';
import { PulledStream } from './events/pulled-stream.ts';
import { ResumingStream } from './events/resuming-stream.ts';
import { NodeConnection } from './node-connection.ts';
import type { Pool } from './pool.ts';
import { remoteControl } from './remote-control.ts';
import type { Ending } from './session.ts';

const RETRY_DELAY_MS = 50;
const PROMPT_REFUSAL_MS = 2500;
/** Lets the node's own verdict on a call that ran out of time reach us. */
const VERDICT_GRACE_MS = 50;

const ANY_KEY = Uint8Array.of(0);

const admin = AdminService.method;

/** The grid over gRPC. Entries travel on each node's Batch stream, and everything else as calls to the home node. */
export class RemoteBackend implements Backend, Ending {
  readonly clusters: Clusters<NodeConnection>;
  readonly control: Control = remoteControl((method, request) => this.#call(method, request));
  readonly warn: (message: string) => void;
  readonly #pool: Pool<NodeConnection>;
  readonly #events: EventWatch;
  readonly #timeoutMs: number;
  #schemas = { clusterId: '', version: 0n, compiled: SchemaSet.empty };
  #lastRefresh: Promise<unknown> = Promise.resolve();
  #nextRefresh: Promise<SchemaSet> | undefined;
  #closed = false;

  private constructor(clusters: Clusters<NodeConnection>, timeoutMs: number, warn: (message: string) => void) {
    this.clusters = clusters;
    this.warn = warn;
    this.#pool = clusters.pool;
    this.#events = new EventWatch(clusters.pool);
    this.#timeoutMs = timeoutMs;
  }

  static async connect(options: ConnectOptions): Promise<RemoteBackend> {
    const settings = checkConnectOptions(options);
    const clusters = new Clusters({
      ...settings,
      dial: (address, handler) => new NodeConnection(address, handler),
      clock: systemClock,
      entropy: randomBytes(8),
    });
    try {
      await clusters.connected();
    } catch (error) {
      clusters.close();
      throw error;
    }
    return new RemoteBackend(clusters, settings.timeoutMs, settings.warn);
  }

  drain(): Promise<void> {
    return this.#pool.dispatcher.close();
  }

  async close(): Promise<void> {
    await this.drain();
    this.#closed = true;
    this.clusters.close();
  }

  cache(name: string): ByteCache {
    const cache: ByteCache = new ByteCache(name, this.#pool.dispatcher, async (options) => {
      if (name === METADATA_CACHE) return 1;
      for (;;) {
        const { caches } = await this.#topology(options);
        const segments = caches.find((routes) => routes.cache?.name === name)?.cache?.segments;
        if (segments !== undefined) return segments;
        // Any read gets a node's own verdict on the cache. It succeeds only if the topology that we were told is behind.
        await cache.get(ANY_KEY, options);
        await sleep(systemClock, RETRY_DELAY_MS);
      }
    });
    return cache;
  }

  async query(cache: string, request: QueryRequest, options: CallOptions = {}): Promise<QueryAnswer> {
    const { text: query, offset, maxResults } = request;
    const parameters = [...request.params].map(([name, values]) => ({ name, values: [...values] }));
    const message = { cache, query, parameters, offset, maxResults };
    const { columns, rows, hitCount, hitCountExact, truncated } = await this.#call(
      CacheService.method.query,
      message,
      options,
    );
    return { columns, rows, hitCount: Number(hitCount), hitCountExact, truncated };
  }

  async listCaches(): Promise<CacheDefinition[]> {
    const definitions = (await this.#topology()).caches.map(({ cache }) => definitionFromWire(cache!));
    return definitions.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async createCache(name: string, settings: CacheSettings, ifAbsent: boolean): Promise<void> {
    const warnings = warningsAbout(defineCache(name, settings), settings);
    const request = { cache: settingsToWire(name, settings), ifAbsent, requestId: randomUUID() };
    await this.#pool.reach((await this.#call(admin.createCache, request)).topologyVersion);
    for (const warning of warnings) this.warn(`Cache '${name}': ${warning}`);
  }

  async dropCache(name: string): Promise<boolean> {
    checkCacheName(name);
    return (await this.#call(admin.dropCache, { name, requestId: randomUUID() })).dropped;
  }

  /** None, rather than schemas that we know to have been replaced. */
  get schemas(): SchemaSet {
    const { clusterId, schemasVersion } = this.#pool.topology!;
    const current = this.#schemas.version >= schemasVersion && this.#schemas.clusterId === clusterId;
    return current ? this.#schemas.compiled : SchemaSet.empty;
  }

  /** Callers share a fetch only if it has yet to start: one under way may have missed the schema that they need. */
  refreshSchemas(): Promise<SchemaSet> {
    if (this.#nextRefresh === undefined) {
      this.#nextRefresh = this.#lastRefresh.then(() => {
        this.#nextRefresh = undefined;
        return this.#fetchSchemas();
      });
      this.#lastRefresh = this.#nextRefresh.catch(() => {});
    }
    return this.#nextRefresh;
  }

  async registerSchema(name: string, text: string, force = false): Promise<void> {
    await this.#call(admin.registerSchema, { schema: { name, text }, force, requestId: randomUUID() });
    await this.#learnOwnChange();
  }

  async removeSchema(name: string): Promise<boolean> {
    const { removed } = await this.#call(admin.removeSchema, { name, requestId: randomUUID() });
    await this.#learnOwnChange();
    return removed;
  }

  async members(): Promise<Member[]> {
    return (await this.#topology()).members.map(memberFromWire);
  }

  watch(listener: (event: GridEvent) => void): Promise<Unsubscribe> {
    return this.#events.add(listener, this.#timeoutMs);
  }

  listen(cache: string, interest: Interest): Promise<EventStream> {
    const subscribe = async (resumed: Interest): Promise<EventStream> => {
      if (this.#closed) throw new ClosedError('The grid has been closed.');
      return new PulledStream(this.#pool, interestToWire(cache, resumed));
    };
    return ResumingStream.open(subscribe, interest, systemClock, this.#timeoutMs);
  }

  /** The change has been made, so a failure here must not be reported as its failure. The next use fetches again. */
  async #learnOwnChange(): Promise<void> {
    await this.#fetchSchemas().catch(() => {
      this.#schemas = { ...this.#schemas, version: -1n };
    });
  }

  async #topology(options?: CallOptions): Promise<Topology> {
    const topology = (await this.#call(admin.getTopology, {}, options)).topology!;
    await this.#pool.reach(topology.version);
    return topology;
  }

  async #fetchSchemas(): Promise<SchemaSet> {
    const { schemas, version } = await this.#call(admin.listSchemas, {});
    const { clusterId } = this.#pool.topology!;
    if (version > this.#schemas.version || clusterId !== this.#schemas.clusterId) {
      const compiled = SchemaSet.compile(new Map(schemas.map(({ name, text }) => [name, text])));
      this.#schemas = { clusterId, version, compiled };
    }
    return this.#schemas.compiled;
  }

  /** Every call is safe to repeat: it changes nothing, or carries a request id, which only one cluster knows. */
  async #call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    request: MessageInitShape<I>,
    options: CallOptions = {},
  ): Promise<MessageShape<O>> {
    checkCallOptions(options);
    const { timeoutMs = this.#timeoutMs, signal } = options;
    const deadline = systemClock.now() + timeoutMs;
    const { dispatcher } = this.#pool;
    let { generation } = dispatcher;
    let inDoubt = false;
    let reason = '';
    for (let remainingMs = timeoutMs; remainingMs > 0; remainingMs = deadline - systemClock.now()) {
      signal?.throwIfAborted();
      if (this.#closed) throw new ClosedError('The grid has been closed.');
      if (inDoubt && generation !== dispatcher.generation) {
        reason = 'The client has moved to another cluster.';
        break;
      }
      generation = dispatcher.generation;
      const link = this.#pool.home;
      if (link === undefined) {
        reason = this.#pool.trouble;
      } else {
        link.awaited++;
        try {
          return await link.connection.call(method, request, remainingMs + VERDICT_GRACE_MS, signal);
        } catch (error) {
          // gRPC refuses a message that is too large in a way that looks like a broken connection.
          if (error instanceof Interrupted) checkSize(encode<I>(method.input, request));
          // A node that is shutting down or overloaded refuses at once, and another attempt may fare better. One
          // that took its time has done its own retrying.
          const considered = remainingMs - (deadline - systemClock.now()) > PROMPT_REFUSAL_MS && !inDoubt;
          if (!(error instanceof Interrupted || (error instanceof NotAppliedError && !considered))) throw error;
          inDoubt ||= error instanceof Interrupted && 'requestId' in request;
          if (error instanceof NotAppliedError) reason = error.message;
        } finally {
          link.awaited--;
        }
      }
      await waitFor(systemClock, this.#pool.changed, () => signal?.aborted || this.#pool.home !== link, RETRY_DELAY_MS);
    }
    signal?.throwIfAborted();
    reason ||= `No answer came within ${timeoutMs} ms.`;
    throw inDoubt
      ? new OutcomeUnknownError(`The change may or may not take effect. ${reason}`)
      : new NotAppliedError(reason);
  }
}

function checkSize({ length }: Uint8Array): void {
  if (length > limits.messageBytes) {
    throw new LimitExceededError(`The request takes ${length} bytes; the limit is ${limits.messageBytes}.`);
  }
}
