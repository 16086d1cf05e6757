import { randomBytes, randomUUID } from 'node:crypto';
import type { Backend } from '../proto/backend.ts';
import { definitionFromWire, settingsToWire } from '../proto/cache-conversions.ts';
import type { CacheDefinition, CacheSettings } from '../proto/cache-settings.ts';
import { ByteCache } from '../proto/calls/byte-cache.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import { sleep, systemClock } from '../proto/clock.ts';
import type { ContinuousRequest, ResultBatch } from '../proto/continuous.ts';
import type { Control } from '../proto/control.ts';
import { memberFromWire } from '../proto/conversions.ts';
import { checkCacheName, defineCache } from '../proto/define-cache.ts';
import type { GridEvent, Member } from '../proto/events.ts';
import { AdminService } from '../proto/generated/tessera/grid/v1/admin_pb.ts';
import { ListenService } from '../proto/generated/tessera/grid/v1/listen_pb.ts';
import type { Topology } from '../proto/generated/tessera/grid/v1/topology_pb.ts';
import { warningsAbout } from '../proto/inert-settings.ts';
import { interestToWire, sieveToWire } from '../proto/listen-conversions.ts';
import type { EventStream, Interest } from '../proto/listening.ts';
import type { QueryAnswer, QueryRequest } from '../proto/query.ts';
import { METADATA_CACHE } from '../proto/schema/metadata-cache.ts';
import { SchemaSet } from '../proto/schema/schema-set.ts';
import type { SearchControl } from '../proto/search-control.ts';
import type { AccountControl } from '../proto/security/accounts.ts';
import type { SievedPage, SieveRequest } from '../proto/sieve.ts';
import type { Unsubscribe } from '../proto/signal.ts';
import type { TaskControl } from '../proto/tasks.ts';
import { Coordinator } from '../proto/transactions/coordinator.ts';
import { remoteAccounts } from './accounts/remote-accounts.ts';
import type { ConnectOptions } from './api.ts';
import { Clusters } from './clusters.ts';
import { checkConnectOptions } from './connect-options.ts';
import { remoteResults } from './continuous/remote-results.ts';
import { EventWatch } from './event-watch.ts';
import { PulledStream } from './events/pulled-stream.ts';
import { ResumingStream } from './events/resuming-stream.ts';
import { HomeCaller, RETRY_DELAY_MS } from './home-caller.ts';
import { loginFor } from './login/login.ts';
import { NodeConnection } from './node-connection.ts';
import type { Pool } from './pool.ts';
import { remoteControl } from './remote-control.ts';
import { remoteSearch } from './remote-search.ts';
import type { Ending } from './session.ts';
import { remoteTasks } from './tasks/remote-tasks.ts';

const ANY_KEY = Uint8Array.of(0);

const admin = AdminService.method;

/** The grid over gRPC. Entries travel on each node's Batch stream, and everything else as calls to the home node. */
export class RemoteBackend implements Backend, Ending {
  readonly transactions: Coordinator;
  readonly clusters: Clusters<NodeConnection>;
  readonly control: Control = remoteControl((method, request) => this.#home.call(method, request));
  readonly accounts: AccountControl = remoteAccounts((method, request) => this.#home.call(method, request));
  readonly search: SearchControl;
  readonly tasks: TaskControl;
  readonly warn: (message: string) => void;
  readonly #pool: Pool<NodeConnection>;
  readonly #home: HomeCaller;
  readonly #events: EventWatch;
  readonly #timeoutMs: number;
  #schemas = { clusterId: '', version: 0n, compiled: SchemaSet.empty };
  #lastRefresh: Promise<unknown> = Promise.resolve();
  #nextRefresh: Promise<SchemaSet> | undefined;

  private constructor(clusters: Clusters<NodeConnection>, timeoutMs: number, warn: (message: string) => void) {
    this.clusters = clusters;
    this.warn = warn;
    this.#pool = clusters.pool;
    this.#home = new HomeCaller(clusters.pool, timeoutMs);
    this.search = remoteSearch(this.#home);
    this.tasks = remoteTasks(this.#home);
    this.#events = new EventWatch(clusters.pool, warn);
    this.#timeoutMs = timeoutMs;
    this.transactions = new Coordinator(this.#pool.dispatcher, systemClock);
  }

  static async connect(options: ConnectOptions): Promise<RemoteBackend> {
    const settings = checkConnectOptions(options);
    const tlsFor =
      options.tls === undefined ? undefined : (await import('./tls-options.ts')).checkTlsOptions(options.tls);
    const login = await loginFor(options.auth, { ...settings, encrypted: Boolean(options.tls) });
    const clusters = new Clusters({
      ...settings,
      dial: (address, handler) => new NodeConnection(address, handler, tlsFor?.(address), login),
      clock: systemClock,
      entropy: randomBytes(16),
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
    this.#home.close();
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

  query(cache: string, request: QueryRequest, options?: CallOptions): Promise<QueryAnswer> {
    return this.#home.query(cache, request, options);
  }

  async listCaches(): Promise<CacheDefinition[]> {
    const definitions = (await this.#topology()).caches.map(({ cache }) => definitionFromWire(cache!));
    return definitions.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async createCache(name: string, settings: CacheSettings, ifAbsent: boolean): Promise<void> {
    const warnings = warningsAbout(defineCache(name, settings), settings);
    const request = { cache: settingsToWire(name, settings), ifAbsent, requestId: randomUUID() };
    await this.#pool.reach((await this.#home.call(admin.createCache, request)).topologyVersion);
    for (const warning of warnings) this.warn(`Cache '${name}': ${warning}`);
  }

  async dropCache(name: string): Promise<boolean> {
    checkCacheName(name);
    return (await this.#home.call(admin.dropCache, { name, requestId: randomUUID() })).dropped;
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
    await this.#home.call(admin.registerSchema, { schema: { name, text }, force, requestId: randomUUID() });
    await this.#learnOwnChange();
  }

  async removeSchema(name: string): Promise<boolean> {
    const { removed } = await this.#home.call(admin.removeSchema, { name, requestId: randomUUID() });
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
      this.#home.checkOpen();
      return new PulledStream(this.#pool, interestToWire(cache, resumed));
    };
    return ResumingStream.open(subscribe, interest, systemClock, this.#timeoutMs);
  }

  async sieve(request: SieveRequest, options?: CallOptions): Promise<SievedPage> {
    const { page, cursor } = await this.#home.call(ListenService.method.sieve, sieveToWire(request), options);
    return { page, cursor: Number(cursor) };
  }

  continuousQuery(cache: string, request: ContinuousRequest): Promise<EventStream<ResultBatch>> {
    const subscribe = async (resumed: ContinuousRequest): Promise<EventStream<ResultBatch>> => {
      this.#home.checkOpen();
      return remoteResults(this.#pool, cache, resumed);
    };
    return ResumingStream.open(subscribe, request, systemClock, this.#timeoutMs);
  }

  /** The change has been made, so a failure here must not be reported as its failure. The next use fetches again. */
  async #learnOwnChange(): Promise<void> {
    await this.#fetchSchemas().catch(() => {
      this.#schemas = { ...this.#schemas, version: -1n };
    });
  }

  async #topology(options?: CallOptions): Promise<Topology> {
    const topology = (await this.#home.call(admin.getTopology, {}, options)).topology!;
    await this.#pool.reach(topology.version);
    return topology;
  }

  async #fetchSchemas(): Promise<SchemaSet> {
    const { schemas, version } = await this.#home.call(admin.listSchemas, {});
    const { clusterId } = this.#pool.topology!;
    if (version > this.#schemas.version || clusterId !== this.#schemas.clusterId) {
      const compiled = SchemaSet.compile(new Map(schemas.map(({ name, text }) => [name, text])));
      this.#schemas = { clusterId, version, compiled };
    }
    return this.#schemas.compiled;
  }
}
