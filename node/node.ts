import { Cluster, type ClusterOptions } from '../cluster/cluster.ts';
import type { StoredIdentity } from '../cluster/identity.ts';
import type { Runtime } from '../cluster/runtime/runtime.ts';
import { ownsAnything, upMembers } from '../cluster/topology/topology.ts';
import type { Backend } from '../proto/backend.ts';
import type { CacheDefinition, CacheSettings } from '../proto/cache-settings.ts';
import { ByteCache } from '../proto/calls/byte-cache.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import { type Caller, clientIdFrom, type Dispatcher } from '../proto/calls/dispatcher.ts';
import type { ContinuousRequest, ResultBatch } from '../proto/continuous.ts';
import type { GridEvent, Member } from '../proto/events.ts';
import type { Attachment, EventStream, Interest, SyncListener } from '../proto/listening.ts';
import type { QueryAnswer, QueryRequest } from '../proto/query.ts';
import { METADATA_CACHE } from '../proto/schema/metadata-cache.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import type { SievedPage, SieveRequest } from '../proto/sieve.ts';
import type { Unsubscribe } from '../proto/signal.ts';
import { byKind } from '../proto/tasks.ts';
import { Coordinator } from '../proto/transactions/coordinator.ts';
import { Administration } from './cache/administration.ts';
import { Executor } from './cache/executor.ts';
import { CATCH_UP_MS, findCache } from './cache/find-cache.ts';
import { Invalidations } from './cache/invalidations.ts';
import { LocalRoute } from './cache/local-route.ts';
import { Router } from './cache/router.ts';
import { Writes } from './cache/writes.ts';
import { ComputeFunctions } from './compute/functions.ts';
import { GridEventFeed } from './events/grid-events.ts';
import { Listeners } from './events/listeners.ts';
import { publicMember } from './events/public-member.ts';
import { Sieve } from './events/sieve.ts';
import { Evictor } from './eviction/evictor.ts';
import { Reaper } from './expiry/reaper.ts';
import type { Health } from './health.ts';
import { checkHealth } from './health-check.ts';
import { Indexes } from './index/indexes.ts';
import { NodeControl } from './operations/control.ts';
import { Rescue } from './operations/rescue.ts';
import { Shutdown } from './operations/shutdown.ts';
import { Persistence, type StoreFactories } from './persistence/persistence.ts';
import { StoreSurvey } from './persistence/store-survey.ts';
import { Plugins } from './plugins/plugins.ts';
import { QueryMeter } from './query/query-meter.ts';
import { QueryCoordinator } from './query/scatter/coordinator.ts';
import { Preparer } from './query/scatter/preparer.ts';
import { SearchAdmin } from './query/search-admin.ts';
import { PluginAnalyzer } from './query/text/plugin-analyzer.ts';
import { Replicator } from './replication/replicator.ts';
import { MetadataCache } from './schema/metadata-cache.ts';
import { SchemaRegistry } from './schema/registry.ts';
import { AccountOffice } from './security/account-office.ts';
import { Slicer } from './slicer.ts';
import { Memory } from './storage/memory.ts';
import { Tasks } from './tasks/tasks.ts';
import { Participants } from './transactions/participants.ts';
import { Resolver } from './transactions/resolver.ts';
import { Steps } from './transactions/steps.ts';

export interface NodeParts extends ClusterOptions {
  /** The most bytes that entries may take. */
  readonly maxMemory?: number;
  readonly stores?: StoreFactories;
  readonly plugins?: Plugins;
  /** Whether a password that is set through this node is kept for DIGEST too. */
  readonly digest?: boolean;
}

/** One member, wired together. It touches the world only through its runtime, so the simulator runs it as it is. */
export class Node implements Backend {
  readonly runtime: Runtime;
  readonly cluster: Cluster;
  readonly memory: Memory;
  readonly replicator: Replicator;
  readonly router: Router;
  readonly transactions: Coordinator;
  readonly functions = new ComputeFunctions();
  readonly accounts: AccountOffice;
  readonly rescue: Rescue;
  readonly control: NodeControl;
  readonly shutdown: Shutdown;
  readonly events: GridEventFeed;
  readonly listeners: Listeners;
  readonly indexes: Indexes;
  readonly queryMeter: QueryMeter;
  readonly search: SearchAdmin;
  readonly tasks: Tasks;
  readonly slicer: Slicer;
  readonly #identity: StoredIdentity;
  readonly #evictor: Evictor;
  readonly #persistence: Persistence;
  readonly #stores: StoreSurvey;
  readonly #invalidations: Invalidations;
  readonly #reaper: Reaper;
  readonly #dispatcher: Dispatcher;
  readonly #resolver: Resolver;
  readonly #administration: Administration;
  readonly #schemas: SchemaRegistry;
  readonly #queries: QueryCoordinator;
  readonly #sieve: Sieve;
  #stopping: Promise<void> | undefined;

  constructor(identity: StoredIdentity, runtime: Runtime, parts: NodeParts) {
    const { maxMemory = Infinity, stores = new Map(), plugins = new Plugins() } = parts;
    const { clock } = runtime;
    const cluster = new Cluster(identity, runtime, parts);
    const { self, agreement, messenger } = cluster;
    this.runtime = runtime;
    this.cluster = cluster;
    this.#identity = identity;
    this.slicer = new Slicer(clock);

    this.memory = new Memory(clock);
    this.#evictor = new Evictor(cluster, this.memory, maxMemory, this.slicer, runtime);
    this.#persistence = new Persistence(cluster, this.memory, this.#evictor, stores, runtime);
    this.replicator = new Replicator(self, agreement, messenger, this.memory, this.#persistence, runtime);
    this.#evictor.follow(this.replicator);
    this.#reaper = new Reaper(this.replicator, this.slicer, clock);
    this.#invalidations = new Invalidations(cluster, this.replicator, runtime);

    this.#stores = new StoreSurvey(cluster, this.#persistence, runtime);
    this.#administration = new Administration(cluster, (cache) => this.#stores.vet(cache), runtime);
    this.#schemas = new SchemaRegistry(agreement, this.#administration, this.slicer, runtime);

    const [persistence, invalidations, room] = [this.#persistence, this.#invalidations, this.#evictor];
    const participants = new Participants(this.replicator, clock);
    const writes = new Writes(room, this.functions, clock);
    const steps = new Steps(participants, writes, persistence, clock);
    const finishEarly: Resolver['finishEarly'] = (home, id) => this.#resolver.finishEarly(home, id);
    const executor = new Executor({ persistence, invalidations, room, writes, steps, finishEarly }, clock);
    this.router = new Router(cluster, this.replicator, executor, new MetadataCache(cluster, this.#schemas), runtime);
    this.#dispatcher = new LocalRoute(this.router.executeOwn.bind(this.router), agreement, runtime).dispatcher;
    this.transactions = new Coordinator(this.#dispatcher, clock);
    // It has a way of its own to the router, which stays open while the node's callers are drained or refused.
    const connect = (): Dispatcher =>
      new LocalRoute(this.router.execute.bind(this.router), agreement, runtime).dispatcher;
    this.#resolver = new Resolver(participants, agreement, connect, clock);
    this.accounts = new AccountOffice(agreement, this.#administration, runtime, parts.digest);
    this.rescue = new Rescue(cluster, this.#administration, runtime);
    this.control = new NodeControl(cluster, this.#administration, this.replicator, runtime);
    this.shutdown = new Shutdown(cluster, this.router, this.replicator, runtime);
    const analyzers = new Map(Array.from(plugins.analyzers, ([name, code]) => [name, new PluginAnalyzer(name, code)]));
    const preparer = new Preparer(this.#schemas, this.slicer, analyzers);
    this.indexes = new Indexes(cluster, this.memory, preparer, this.slicer, runtime);
    this.queryMeter = new QueryMeter(this.memory);
    const { replicator, indexes, queryMeter: meter } = this;
    const cache = (name: string): ByteCache => this.cache(name);
    this.#queries = new QueryCoordinator(
      cluster,
      { replicator, indexes, preparer, meter, slicer: this.slicer, cache },
      runtime,
    );
    this.events = new GridEventFeed(cluster, runtime.log);
    this.listeners = new Listeners(cluster, this.replicator, this.#schemas, analyzers, runtime);
    this.#sieve = new Sieve(this.#dispatcher, this.listeners.selections, this.slicer);
    this.search = new SearchAdmin(cluster, replicator, this.indexes, this.queryMeter, runtime);
    // An embedded node can be given more functions later, so these are asked and not the plug-ins.
    const { filters, converters } = this.listeners.selections;
    const code = { ...plugins, filters, converters, computeFunctions: this.functions };
    this.tasks = new Tasks(cluster, () => byKind((kind) => [...code[kind].keys()].sort()), runtime);
  }

  /** Reads the local store and its indexes, and only then shows itself to the cluster. */
  async start(): Promise<void> {
    await this.#persistence.restore(this.slicer);
    await this.indexes.restore();
    if (this.#stopping === undefined) this.cluster.start();
  }

  /** Goes on serving while the other members take over its segments and its vote. */
  async handOff(timeoutMs: number): Promise<void> {
    const { cluster } = this;
    if (this.shutdown.begun) return;
    if (await cluster.handOff(timeoutMs)) return this.listeners.part(timeoutMs);
    if (!ownsAnything(cluster.agreement.topology, cluster.self.id)) return;
    const last = cluster.gossip.view.every(({ leaving }) => leaving);
    if (last) this.runtime.log.info({}, 'No member is staying to take over the entries, so only stores keep them');
    else this.runtime.log.warn({}, 'Stopping before the other members have taken over all segments');
  }

  /** Refuses new calls from this node's own callers, and resolves when those under way have ended. */
  drain(): Promise<void> {
    return this.#dispatcher.close();
  }

  /** Stops serving at once, and resolves when the stores have been given all that they can take. */
  stop(): Promise<void> {
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  health(): Promise<Health> {
    return checkHealth(this.cluster, this.#administration, this.#stores);
  }

  cache(name: string): ByteCache {
    return new ByteCache(name, this.#dispatcher, async () =>
      name === METADATA_CACHE ? 1 : (await findCache(this.cluster, name)).definition.segments,
    );
  }

  /** Transactions whose every operation goes to the caller that `before` puts before the node's own. */
  transactionsThrough(before: (next: Caller) => Caller): Coordinator {
    const { generation, routing, timeoutMs } = this.#dispatcher;
    const { call } = before(this.#dispatcher);
    // Transactions are numbered by coordinator, so each needs an id of its own.
    const entropy = this.runtime.random.bytes(8);
    const clientId = clientIdFrom(entropy);
    return new Coordinator({ call, clientId, entropy, generation, routing, timeoutMs }, this.runtime.clock);
  }

  query(cache: string, request: QueryRequest, options?: CallOptions): Promise<QueryAnswer> {
    return this.#queries.query(cache, request, options);
  }

  async listCaches(): Promise<CacheDefinition[]> {
    await this.cluster.agreement.catchUp(CATCH_UP_MS);
    const definitions = this.cluster.agreement.topology.caches.map(({ definition }) => definition);
    return definitions.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  createCache(name: string, settings: CacheSettings, ifAbsent: boolean, requestId?: string): Promise<void> {
    return this.#administration.createCache(name, settings, ifAbsent, requestId);
  }

  dropCache(name: string, requestId?: string): Promise<boolean> {
    return this.#administration.dropCache(name, requestId);
  }

  get schemas(): SchemaSet {
    return this.#schemas.atHand;
  }

  refreshSchemas(): Promise<SchemaSet> {
    return this.#schemas.refresh();
  }

  registerSchema(name: string, text: string, force = false, requestId?: string): Promise<void> {
    return this.#schemas.register(name, text, force, requestId);
  }

  removeSchema(name: string, requestId?: string): Promise<boolean> {
    return this.#schemas.remove(name, { requestId });
  }

  async members(): Promise<Member[]> {
    await this.cluster.agreement.catchUp(CATCH_UP_MS);
    return upMembers(this.cluster.agreement.topology).map(publicMember);
  }

  async watch(listener: (event: GridEvent) => void): Promise<Unsubscribe> {
    return this.events.watch(listener);
  }

  listen(cache: string, interest: Interest): Promise<EventStream> {
    return this.listeners.listen(cache, interest);
  }

  attach(cache: string, interest: Interest, listener: SyncListener): Promise<Attachment> {
    return this.listeners.attach(cache, interest, listener);
  }

  sieve(request: SieveRequest, options?: CallOptions): Promise<SievedPage> {
    return this.#sieve.page(request, options);
  }

  continuousQuery(cache: string, request: ContinuousRequest): Promise<EventStream<ResultBatch>> {
    return this.listeners.continuousQuery(cache, request);
  }

  async #stop(): Promise<void> {
    void this.#dispatcher.close();
    for (const part of [this.#queries, this.rescue, this.#administration, this.#stores, this.router, this.#reaper])
      part.stop();
    this.#resolver.stop();
    this.control.close();
    this.search.stop();
    this.tasks.stop();
    const indexesSaved = this.indexes.stop();
    this.listeners.stop();
    await this.#persistence.drain();
    this.#invalidations.stop();
    this.#evictor.stop();
    const replicas = this.replicator.stop();
    this.#dispatcher.abandon('the node has stopped.');
    this.cluster.stop();
    // A disk that fails here has been reported, and the next start is then treated as one after a crash.
    if (await this.#persistence.close(replicas)) await this.#identity.markCleanStop().catch(() => {});
    await indexesSaved;
    for (const replica of replicas) replica.release();
  }
}
