import { crc32 } from 'node:zlib';
import { Pool } from '../../client/pool.ts';
import { StoredIdentity } from '../../cluster/identity.ts';
import { Keyring } from '../../cluster/keyring.ts';
import type { MemberId } from '../../cluster/member.ts';
import { NO_TOPOLOGY, type Ownership, type Topology } from '../../cluster/topology/topology.ts';
import { BatchSession } from '../../node/endpoints/grpc/batch-session.ts';
import { TopologyFeed } from '../../node/endpoints/grpc/topology-feed.ts';
import { Node } from '../../node/node.ts';
import type { StoreFactories } from '../../node/persistence/persistence.ts';
import type { Address } from '../../proto/address.ts';
import type { CacheDefinition, CacheSettings } from '../../proto/cache-settings.ts';
import { ByteCache } from '../../proto/calls/byte-cache.ts';
import type { Connection } from '../../proto/connection.ts';
import type { GridEvent } from '../../proto/events.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { Signal } from '../../proto/signal.ts';
import { Coordinator } from '../../proto/transactions/coordinator.ts';
import { UNCOUNTED } from '../support/uncounted.ts';
import { SimulatedDatabase } from './world/database.ts';
import { SimulatedDisk } from './world/disk.ts';
import { CLUSTER_PORT, type SimulatedProcess } from './world/process.ts';
import { World } from './world/world.ts';

export const CLIENT_PORT = 11222;
export const CACHE = 'cache';
/** The type of store that is the grid's `database`. */
export const SHARED = 'simulated';

export interface GridOptions {
  readonly nodes: number;
  readonly seed: number;
  readonly cache?: CacheSettings;
  readonly snapshotEvery?: number;
  /** The most bytes that entries may take on each node. */
  readonly maxMemory?: number;
  /** The shared stores that every node can open, besides `SHARED`. A function gives each boot its own. */
  readonly stores?: StoreFactories | ((process: SimulatedProcess) => StoreFactories);
  /** Host names to take as seeds, instead of the first nodes' own. */
  readonly seeds?: readonly string[];
  /** Gives each node's client address another host, such as one that clients cannot reach. */
  readonly advertise?: (host: string) => string;
}

/** Whoever makes calls: a client with links of its own, or the program that embeds a node. */
export abstract class Caller {
  abstract readonly process: SimulatedProcess;
  abstract readonly cache: ByteCache;
  abstract readonly transactions: Coordinator;

  abstract cacheNamed(name: string): ByteCache;

  /** Starts the call inside the caller's process, and runs the world until it has ended. */
  run<T>(call: (cache: ByteCache) => Promise<T>): Promise<T> {
    return this.process.world.settle(this.begin(call));
  }

  begin<T>(call: (cache: ByteCache) => Promise<T>): Promise<T> {
    return new Promise((resolve) => this.process.enter(() => resolve(call(this.cache))));
  }

  async get(key: string): Promise<string | undefined> {
    const found = await this.run((cache) => cache.get(Buffer.from(key)));
    return found && Buffer.from(found.value).toString();
  }

  async put(key: string, value: string): Promise<void> {
    await this.run((cache) => cache.put(Buffer.from(key), Buffer.from(value)));
  }
}

/** One boot of a node: the production `Node` and batch endpoint, on a simulated process. */
export class SimulatedNode extends Caller {
  readonly process: SimulatedProcess;
  readonly node: Node;
  readonly keyring: Keyring;
  readonly cache: ByteCache;
  readonly events: GridEvent[] = [];
  leaving = false;
  /** It has stopped of its own accord, with stores that took all it had. */
  stoppedCleanly = false;

  constructor(process: SimulatedProcess, node: Node, keyring: Keyring) {
    super();
    this.process = process;
    this.node = node;
    this.keyring = keyring;
    this.cache = node.cache(CACHE);
    void node.watch((event) => this.events.push(event));

    const { clock } = process.runtime;
    const topology = new TopologyFeed(node.cluster, clock);
    process.world.internet.attach(process, CLIENT_PORT).onConnection((connection) => {
      const stream = { send: (bytes) => connection.send(bytes), setPaused() {}, end: () => connection.close() };
      const session = new BatchSession(stream, UNCOUNTED, node.router, topology, clock);
      return {
        received: (it) => session.received(it),
        drained: () => session.drained(),
        closed: () => session.closed(),
      };
    });
  }

  get transactions(): Coordinator {
    return this.node.transactions;
  }

  cacheNamed(name: string): ByteCache {
    return this.node.cache(name);
  }

  get host(): string {
    return this.process.host;
  }

  get id(): MemberId {
    return this.node.cluster.self.id;
  }

  get topology(): Topology {
    return this.node.cluster.agreement.topology;
  }

  get raft() {
    return this.node.cluster.agreement.raft;
  }

  pause(): this {
    this.process.pause();
    return this;
  }

  resume(): void {
    this.process.resume();
  }

  kill(): this {
    this.process.kill();
    return this;
  }

  /** Like SIGTERM. */
  terminate(): void {
    this.leaving = true;
    this.process.enter(async () => {
      await this.node.handOff(60_000);
      await this.node.stop();
      this.stoppedCleanly = !this.process.errors.some((message) => message.startsWith('Stopping although'));
      this.process.schedule(1, () => this.kill());
    });
  }

  /** This node's copy of a segment, as `key=value checksum@version` lines that end with any metadata. */
  copyOf(segment: number, cache = CACHE): string[] | undefined {
    const entries = this.node.replicator.copiesOf(cache)?.roles[segment]?.replica.entries;
    const lines: string[] = [];
    entries?.scan(0, (slot) => {
      const [key, value] = [entries.slabs.key(slot), entries.value(slot)];
      const version = entries.slabs.version(slot);
      const metadata = entries.times.replicated(slot);
      const line = `${Buffer.from(key)}=${Buffer.from(value.subarray(0, 16))} ${crc32(value)}@${version}`;
      return lines.push(metadata ? `${line} ${JSON.stringify(metadata)}` : line) > 0;
    });
    return entries && lines.sort();
  }
}

/** The production client's pool and dispatcher, on a simulated process. */
export class SimulatedClient extends Caller {
  readonly process: SimulatedProcess;
  readonly pool: Pool<Connection>;
  readonly cache: ByteCache;
  readonly transactions: Coordinator;
  readonly warnings: string[] = [];

  constructor(process: SimulatedProcess, seeds: readonly Address[], segments: number) {
    super();
    const { network, clock, random } = process.runtime;
    this.process = process;
    this.pool = new Pool({
      seeds,
      dial: (address, handler) => network.dial(address, handler),
      clock,
      entropy: random.bytes(8),
      timeoutMs: 15_000,
      warn: (message) => this.warnings.push(message),
    });
    this.cache = new ByteCache(CACHE, this.pool.dispatcher, async () => segments);
    this.transactions = new Coordinator(this.pool.dispatcher, clock);
  }

  cacheNamed(name: string): ByteCache {
    const { dispatcher } = this.pool;
    return new ByteCache(name, dispatcher, async () => dispatcher.routing.definitionOf(name)!.segments);
  }
}

/** A cluster of production nodes with one cache, in a simulated world. */
export class SimulatedGrid {
  readonly world: World;
  readonly database: SimulatedDatabase;
  readonly segments: number;
  /** Every boot there has been, dead or alive. */
  readonly boots: SimulatedNode[] = [];
  readonly clients: SimulatedClient[] = [];
  /** A node has been built and is about to start. */
  readonly booted = new Signal<[SimulatedNode]>();
  /** The newest that any node has applied. */
  topology = NO_TOPOLOGY;
  /** Processes that have been spawned and are still opening their data folder. */
  starting = 0;
  readonly #options: GridOptions;
  #hostCount = 0;

  constructor(options: GridOptions) {
    this.#options = options;
    this.world = new World(options.seed);
    this.database = new SimulatedDatabase(this.world);
    this.segments = options.cache?.segments ?? 16;
  }

  get nodes(): SimulatedNode[] {
    return this.boots.filter(({ process }) => process.alive);
  }

  get leader(): SimulatedNode | undefined {
    return this.nodes.filter(({ raft }) => raft.isLeader).sort((a, b) => b.raft.term - a.raft.term)[0];
  }

  get definition(): CacheDefinition {
    return this.topology.caches[0].definition;
  }

  get ownerships(): readonly Ownership[] {
    return this.topology.caches[0]?.segments ?? [];
  }

  async form(): Promise<this> {
    await this.world.settle(Promise.all(Array.from({ length: this.#options.nodes }, () => this.boot())));
    await this.untilSafe();
    await this.world.settle(
      this.nodes[0].node.createCache(CACHE, { ...this.#options.cache, segments: this.segments }, false),
    );
    await this.untilSafe();
    return this;
  }

  /** Starts a node: on a new host unless one is named, and as a new member unless it is given an old disk. */
  async boot(host = `n${++this.#hostCount}`, disk = new SimulatedDisk(), founders?: number): Promise<SimulatedNode> {
    const { nodes, snapshotEvery, maxMemory, stores, advertise = (same) => same } = this.#options;
    const process = this.world.spawn(host, disk);
    this.starting++;
    const identity = await StoredIdentity.open(process.runtime, {
      name: host,
      zone: '',
      machine: host,
      clusterAddress: { host, port: CLUSTER_PORT },
      clientAddress: { host: advertise(host), port: CLIENT_PORT },
    });
    this.starting--;
    const seedHosts = this.#options.seeds ?? this.#hosts();
    const seeds = seedHosts.map((seed) => ({ host: seed, port: CLUSTER_PORT }));
    // Only the founders may found: a cluster of one that is wiped would otherwise start another.
    const expect = founders ?? (this.topology.version === 0 ? nodes : 99);
    const given = (typeof stores === 'function' ? stores(process) : stores) ?? [];
    const factories: StoreFactories = new Map([[SHARED, () => this.database.connect(process)], ...given]);
    const keyring = new Keyring();
    const parts = { seeds, expect, keyring, snapshotEvery, maxMemory, stores: factories };
    const node = new SimulatedNode(process, new Node(identity, process.runtime, parts), keyring);
    node.node.cluster.agreement.changed.on(() => {
      if (node.topology.version > this.topology.version) this.topology = node.topology;
    });
    this.boots.push(node);
    this.booted.emit(node);
    await node.node.start();
    return node;
  }

  restart(node: SimulatedNode, host = node.host): Promise<SimulatedNode> {
    return this.boot(host, node.kill().process.disk);
  }

  /** Starts every node again that was running, once the function has ended them all. */
  async restartAll(end: (node: SimulatedNode) => unknown): Promise<void> {
    const { nodes, world } = this;
    for (const node of nodes) end(node);
    await world.until(() => this.nodes.length === 0, 120_000);
    await world.settle(Promise.all(nodes.map((node) => this.restart(node))));
    await this.untilSafe();
  }

  addClient(seeds = this.#hosts()): SimulatedClient {
    const addresses = seeds.map((host) => ({ host, port: CLIENT_PORT }));
    const client = new SimulatedClient(this.world.spawn(`c${this.clients.length + 1}`), addresses, this.segments);
    this.clients.push(client);
    return client;
  }

  get client(): SimulatedClient {
    return this.clients[0] ?? this.addClient();
  }

  get(key: string): Promise<string | undefined> {
    return this.client.get(key);
  }

  put(key: string, value: string): Promise<void> {
    return this.client.put(key, value);
  }

  segmentOf(key: string): number {
    return segmentOf(Buffer.from(key), this);
  }

  nodeOf(member: MemberId): SimulatedNode {
    return this.boots.findLast(({ id }) => id === member)!;
  }

  primaryOf(key: string): SimulatedNode {
    return this.nodeOf(this.ownerships[this.segmentOf(key)].primary);
  }

  backupsOf(key: string): SimulatedNode[] {
    return this.ownerships[this.segmentOf(key)].backups.map((backup) => this.nodeOf(backup));
  }

  /** Cuts the side off from every other node. Clients still reach both sides. */
  partition(side: readonly SimulatedNode[]): void {
    const hosts = side.map(({ host }) => host);
    this.world.internet.partition(
      hosts,
      this.#hosts().filter((host) => !hosts.includes(host)),
    );
  }

  /** Runs until `/health/safe` would answer 200 on a node that counts every running node as a member. */
  async untilSafe(withinMs = 60_000): Promise<void> {
    const deadline = this.world.now + withinMs;
    for (;;) {
      const asked = this.nodes.find(({ leaving, process }) => !leaving && !process.paused);
      const health = asked && (await this.world.settle(asked.node.health()));
      if (health?.safe && this.starting === 0 && health.members.length === this.nodes.length) return;
      if (this.world.now > deadline) {
        throw new Error(`Not safe within ${withinMs} ms. Members: ${health?.members}. ${health?.reasons.join(' ')}`);
      }
      await this.world.run(100);
    }
  }

  #hosts(): string[] {
    return Array.from({ length: Math.max(this.#hostCount, this.#options.nodes) }, (_, index) => `n${index + 1}`);
  }
}

export function simulate(options: GridOptions): Promise<SimulatedGrid> {
  return new SimulatedGrid(options).form();
}
