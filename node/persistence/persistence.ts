import type { Cluster } from '../../cluster/cluster.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheDefinition, hasLocalStore, hasSharedStore } from '../../proto/cache-settings.ts';
import { messageOf } from '../../proto/errors.ts';
import type { Room } from '../cache/room.ts';
import type { Sink, Stores } from '../replication/durability.ts';
import type { Primary } from '../replication/primary.ts';
import type { Replica } from '../replication/replica.ts';
import type { Slicer } from '../slicer.ts';
import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Memory } from '../storage/memory.ts';
import { LocalStore } from './local/local-store.ts';
import { Loader } from './shared/loader.ts';
import { SharedStore } from './shared/shared-store.ts';
import { StoreLink } from './shared/store-link.ts';
import { Upkeep } from './shared/upkeep.ts';
import type { StoreFactory } from './store.ts';

const DRAIN_MS = 15_000;

/** The shared stores that a node can open, by the `type` that caches name them by. */
export type StoreFactories = ReadonlyMap<string, StoreFactory>;

/** Gives each cache on this node the store that its definition names. */
export class Persistence implements Stores {
  readonly #cluster: Cluster;
  readonly #memory: Memory;
  readonly #room: Room;
  readonly #factories: StoreFactories;
  readonly #runtime: Runtime;
  readonly #local: LocalStore;
  readonly #shared = new Map<CacheEntries, { store: SharedStore; upkeep: Upkeep }>();
  readonly #loaders = new WeakMap<Primary, Loader>();
  /** Whether the cluster knows of any loss that the local store has had. */
  #accountedFor: boolean;

  constructor(cluster: Cluster, memory: Memory, room: Room, factories: StoreFactories, runtime: Runtime) {
    this.#cluster = cluster;
    this.#memory = memory;
    this.#room = room;
    this.#factories = factories;
    this.#runtime = runtime;
    this.#local = new LocalStore(cluster.self, runtime);
    this.#accountedFor = cluster.self.stoppedCleanly === true;
    memory.closed.on((cache) => void this.#closeShared(cache));
  }

  restore(slicer: Slicer): Promise<void> {
    return this.#local.restore(this.#memory, slicer);
  }

  /** Why this node could not give such a cache its store, if it could not. It completes "The member …". */
  objection(definition: CacheDefinition): string | undefined {
    const { type } = definition.store ?? {};
    if (type === undefined || this.#factories.has(type)) return undefined;
    if (type === 'local')
      return this.#runtime.entryDisk ? undefined : "has no data folder. Start it with 'dataDir' (--data-dir).";
    if (type === 'postgres') return "has no database. Start it with 'postgresUrl' (--postgres-url).";
    return `has no store of type '${type}'. The types are ${[...new Set(['local', 'postgres', ...this.#factories.keys()])].join(', ')}.`;
  }

  takeRestored(cache: CacheEntries, segment: number): Replica | undefined {
    return this.#local.takeRestored(cache.id, segment);
  }

  joined(): void {
    this.#accountedFor = true;
    this.#local.discardUntaken();
  }

  attach(replica: Replica): void {
    if (hasLocalStore(replica.entries.cache.definition)) this.#local.attach(replica);
  }

  sinkFor(primary: Primary): Sink | undefined {
    const { cache } = primary.replica.entries;
    if (!hasSharedStore(cache.definition)) return undefined;
    const { store, upkeep } = this.#shared.get(cache) ?? this.#openShared(cache);
    const link = new StoreLink(primary, store, this.#cluster.agreement.topology.clusterId);
    const loader = new Loader(link, this.#room, this.#runtime.clock);
    this.#loaders.set(primary, loader);
    upkeep.add(loader);
    return link;
  }

  /** Undefined unless the cache has a shared store. */
  loaderOf(primary: Primary): Loader | undefined {
    return primary.sink && this.#loaders.get(primary);
  }

  /** Gives the shared stores what they lack. No new writes should be coming. */
  async drain(): Promise<void> {
    const drains = [...this.#shared].map(async ([{ definition }, { store }]) => {
      if (await store.drain(DRAIN_MS)) return;
      this.#runtime.log.error({ cache: definition.name }, 'Stopping although the store lacks some writes');
    });
    await Promise.all(drains);
  }

  /** The replicas must change no more. Resolves to whether the local store can be trusted to be whole at the next start. */
  async close(replicas: readonly Replica[]): Promise<boolean> {
    await Promise.all([...this.#shared.keys()].map((cache) => this.#closeShared(cache)));
    try {
      await this.#local.close(replicas);
      return this.#accountedFor;
    } catch (error) {
      this.#runtime.log.error({ cause: messageOf(error) }, 'Stopping although the local store lacks some writes');
      return false;
    }
  }

  #openShared(cache: CacheEntries): { store: SharedStore; upkeep: Upkeep } {
    const { definition } = cache;
    const missing = (): never => {
      throw new Error(`the member '${this.#cluster.self.name}' ${this.objection(definition)}`);
    };
    const store = new SharedStore(definition, this.#factories.get(definition.store!.type) ?? missing, this.#runtime);
    const opened = { store, upkeep: new Upkeep(definition, store, this.#runtime) };
    this.#shared.set(cache, opened);
    return opened;
  }

  async #closeShared(cache: CacheEntries): Promise<void> {
    const opened = this.#shared.get(cache);
    this.#shared.delete(cache);
    opened?.upkeep.stop();
    await opened?.store.close();
  }
}
