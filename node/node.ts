import { Cluster, type ClusterOptions } from '../cluster/cluster.ts';
import type { StoredIdentity } from '../cluster/identity.ts';
import type { Runtime } from '../cluster/runtime/runtime.ts';
import { ownsAnything } from '../cluster/topology/topology.ts';
import type { Backend } from '../proto/backend.ts';
import type { CacheDefinition, CacheSettings } from '../proto/cache-settings.ts';
import { ByteCache } from '../proto/calls/byte-cache.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import type { Dispatcher } from '../proto/calls/dispatcher.ts';
import type { GridEvent, Member } from '../proto/events.ts';
import type { QueryAnswer, QueryRequest } from '../proto/query.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import type { Unsubscribe } from '../proto/signal.ts';
import { Administration } from './cache/administration.ts';
import { CATCH_UP_MS, findCache } from './cache/find-cache.ts';
import { LocalRoute } from './cache/local-route.ts';
import { Router } from './cache/router.ts';
import { GridEventFeed, publicMember } from './events/grid-events.ts';
import type { Health } from './health.ts';
import { checkHealth } from './health-check.ts';
import { Rescue } from './operations/rescue.ts';
import { QueryCoordinator } from './query/scatter/coordinator.ts';
import { Replicator } from './replication/replicator.ts';
import { SchemaRegistry } from './schema/registry.ts';
import { Store } from './storage/store.ts';

/** One member, wired together. It touches the world only through its runtime, so the simulator runs it as it is. */
export class Node implements Backend {
  readonly runtime: Runtime;
  readonly cluster: Cluster;
  readonly store: Store;
  readonly replicator: Replicator;
  readonly router: Router;
  readonly rescue: Rescue;
  readonly events: GridEventFeed;
  readonly #dispatcher: Dispatcher;
  readonly #administration: Administration;
  readonly #schemas: SchemaRegistry;
  readonly #queries: QueryCoordinator;

  constructor(identity: StoredIdentity, runtime: Runtime, options: ClusterOptions) {
    const cluster = new Cluster(identity, runtime, options);
    const { self, agreement, messenger } = cluster;
    this.runtime = runtime;
    this.cluster = cluster;
    this.store = new Store(runtime.clock);
    this.replicator = new Replicator(self, agreement, messenger, this.store, runtime);
    this.router = new Router(cluster, this.replicator, runtime);
    this.#dispatcher = new LocalRoute(this.router, agreement, runtime).dispatcher;
    this.#administration = new Administration(cluster, runtime);
    this.rescue = new Rescue(cluster, this.#administration, runtime);
    this.#schemas = new SchemaRegistry(agreement, this.#administration);
    this.#queries = new QueryCoordinator(cluster, this.replicator, this.#schemas, runtime);
    this.events = new GridEventFeed(cluster, runtime.log);
  }

  start(): void {
    this.cluster.start();
  }

  /** Goes on serving while the other members take over its segments and its vote. */
  async handOff(timeoutMs: number): Promise<void> {
    const { cluster } = this;
    if ((await cluster.handOff(timeoutMs)) || !ownsAnything(cluster.agreement.topology, cluster.self.id)) return;
    const last = cluster.gossip.view.every(({ leaving }) => leaving);
    if (last) this.runtime.log.info({}, 'No member is staying to take over the entries, so they end here');
    else this.runtime.log.warn({}, 'Stopping before the other members have taken over all segments');
  }

  /** Refuses new calls from this node's own callers, and resolves when those under way have ended. */
  drain(): Promise<void> {
    return this.#dispatcher.close();
  }

  stop(): void {
    void this.#dispatcher.close();
    this.#queries.stop();
    this.rescue.stop();
    this.#administration.stop();
    this.router.stop();
    this.replicator.stop();
    this.#dispatcher.abandon('the node has stopped.');
    this.cluster.stop();
  }

  health(): Promise<Health> {
    return checkHealth(this.cluster, this.#administration);
  }

  cache(name: string): ByteCache {
    return new ByteCache(name, this.#dispatcher, async () => (await findCache(this.cluster, name)).definition.segments);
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
    return this.#schemas.current;
  }

  refreshSchemas(): Promise<SchemaSet> {
    return this.#schemas.refresh();
  }

  registerSchema(name: string, text: string, requestId?: string): Promise<void> {
    return this.#schemas.register(name, text, requestId);
  }

  removeSchema(name: string, requestId?: string): Promise<boolean> {
    return this.#schemas.remove(name, requestId);
  }

  async members(): Promise<Member[]> {
    await this.cluster.agreement.catchUp(CATCH_UP_MS);
    return this.cluster.agreement.topology.members.filter(({ up }) => up).map(publicMember);
  }

  async watch(listener: (event: GridEvent) => void): Promise<Unsubscribe> {
    return this.events.watch(listener);
  }
}
