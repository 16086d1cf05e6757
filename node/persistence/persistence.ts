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
import type { Store, StoreFactory } from './store.ts';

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
    memory.closed.on((cache) => void this.#retireShared(cache));
  }

  restore(slicer: Slicer): Promise<void> {
    return this.#local.restore(this.#memory, slicer);
  }

  /** Why this node's stores take no writes, while they do not. */
  get troubles(): string[] {
    const anyLocal = [...this.#memory.caches.values()].some(({ definition }) => hasLocalStore(definition));
    const shared = [...this.#shared.values()].map(({ store }) => store.trouble);
    return [anyLocal ? this.#local.queue.trouble : undefined, ...shared].filter((trouble) => trouble !== undefined);
  }

  /** Tries the store that a new cache would have. */
  async objectionsTo(definition: CacheDefinition): Promise<string[]> {
    const member = `The member '${this.#cluster.self.name}'`;
    if (hasLocalStore(definition)) {
      return this.#runtime.entryDisk ? [] : [`${member} has no data folder. Start it with 'dataDir' (--data-dir).`];
    }
    const trial = new SharedStore(definition, this.#factoryOf(definition), this.#runtime);
    try {
      await trial.use((store) => checkStore(store, definition));
      return [];
    } catch (error) {
      return [messageOf((error as Error).cause)];
    } finally {
      await trial.close();
    }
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
      // With write-through, no write that the store lacks has been answered.
      if (definition.store?.mode !== 'write-behind' || (await store.drain(DRAIN_MS))) return;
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
    const store = new SharedStore(definition, this.#factoryOf(definition), this.#runtime);
    const opened = { store, upkeep: new Upkeep(definition, store, this.#runtime) };
    this.#shared.set(cache, opened);
    return opened;
  }

  /** A store that this node lacks is one that always fails to open, and says why. */
  #factoryOf({ store }: CacheDefinition): StoreFactory {
    const { type } = store!;
    const missing = (): never => {
      const types = [...new Set(['local', 'postgres', ...this.#factories.keys()])].join(', ');
      const lack =
        type === 'postgres'
          ? "no database. Start it with 'postgresUrl' (--postgres-url)"
          : `no store of type '${type}'. The types are ${types}`;
      throw new Error(`The member '${this.#cluster.self.name}' has ${lack}.`);
    };
    return this.#factories.get(type) ?? missing;
  }

  /** The store outlives a cache that is dropped, so it is first given the writes that were answered. */
  async #retireShared(cache: CacheEntries): Promise<void> {
    await this.#shared.get(cache)?.store.drain(DRAIN_MS);
    await this.#closeShared(cache);
  }

  async #closeShared(cache: CacheEntries): Promise<void> {
    const opened = this.#shared.get(cache);
    this.#shared.delete(cache);
    opened?.upkeep.stop();
    await opened?.store.close();
  }
}

function checkStore(store: Store | undefined, definition: CacheDefinition): void {
  const { mode, preload } = definition.store!;
  const needed = ['load', ...(mode === 'read-only' ? [] : ['write']), ...(preload ? ['scan'] : [])] as (keyof Store)[];
  const lacking = needed.find((method) => typeof store?.[method] !== 'function');
  if (lacking) throw new Error(`It has no method '${lacking}', which these settings need.`);
}
