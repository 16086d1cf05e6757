import { StoredIdentity } from '../cluster/identity.ts';
import { MemoryDisk } from '../cluster/runtime/memory-disk.ts';
import { systemRandom } from '../cluster/runtime/random.ts';
import type { Disk, Log, Runtime } from '../cluster/runtime/runtime.ts';
import { openSystemNetwork } from '../cluster/runtime/system-network.ts';
import type { Address } from '../proto/address.ts';
import { systemClock } from '../proto/clock.ts';
import { ClosedError } from '../proto/errors.ts';
import { isLoopback } from '../proto/loopback.ts';
import { Signal } from '../proto/signal.ts';
import { waitFor } from '../proto/wait.ts';
import { Capacity } from './admission/capacity.ts';
import type { NodeSettings } from './config/settings.ts';
import { ClientPort } from './endpoints/client-port.ts';
import { Connections } from './endpoints/connections.ts';
import { GrpcServer } from './endpoints/grpc/server.ts';
import { TopologyFeed } from './endpoints/grpc/topology-feed.ts';
import { createRestServer } from './endpoints/rest/server.ts';
import type { Health } from './health.ts';
import { createLog } from './log.ts';
import { Node } from './node.ts';
import type { StoreFactories } from './persistence/persistence.ts';
import { install, type TypedLayer } from './plugins/install.ts';
import { loadPlugins } from './plugins/load.ts';
import type { Plugins } from './plugins/plugins.ts';
import { AuditFile } from './security/audit-file.ts';
import { ClusterKeys } from './security/cluster-keys.ts';
import type { Gate } from './security/gate.ts';
import { Acceptor } from './security/kerberos/acceptor.ts';
import { Security } from './security/security.ts';

const READY_POLL_MS = 100;
/** How long a stopping node waits for its running tasks, unless its shutdown timeout is shorter. */
const TASK_GRACE_MS = 10_000;

/** A node on real sockets and a real disk, with its endpoints. */
export interface Server {
  readonly backend: Node;
  readonly clientAddress: Address;
  readonly clusterAddress: Address;
  readonly log: Log;
  /** The node has stopped itself, because it cannot write to its data folder. */
  readonly failed: Signal<[error: unknown]>;
  /** The node has stopped itself, because its cluster was shut down. */
  readonly halted: Signal;
  /** Resolves once the node is an active member of a cluster with a leader. */
  ready(signal?: AbortSignal): Promise<void>;
  health(): Promise<Health>;
  /** Lets the running tasks end, and then the calls of the node's own callers. It takes no more of either. */
  drain(): Promise<void>;
  /** Hands off data and votes, answers the requests under way, and lets go of everything. */
  stop(): Promise<void>;
}

type LayerOver = (node: Node) => TypedLayer;
type OnRelease = (step: () => Promise<void> | void) => void;

/** Resolves once the ports are bound. If it rejects, it has left nothing open. */
export async function startServer(settings: NodeSettings, layerOver: LayerOver): Promise<Server> {
  const releases: (() => Promise<void> | void)[] = [];
  const release = async (): Promise<void> => {
    while (releases.length > 0) await releases.pop()!();
  };
  try {
    return await assemble(settings, layerOver, (step) => releases.push(step), release);
  } catch (error) {
    await release();
    throw error;
  }
}

async function assemble(
  settings: NodeSettings,
  layerOver: LayerOver,
  onRelease: OnRelease,
  release: () => Promise<void>,
): Promise<Server> {
  const { host, advertiseHost, dataDir, name, zone, machine, seeds, expect, maxMemory } = settings;
  const plugins = await loadPlugins(settings);
  const log = createLog(settings);
  const usesTls = settings.tlsCert !== undefined || settings.clusterCa !== undefined;
  const tls = usesTls ? await (await import('./security/tls/node-tls.ts')).openTls(settings, log) : undefined;
  onRelease(() => tls?.close());
  const kerberos = await Acceptor.open(settings);
  onRelease(() => kerberos?.close());
  const port = await ClientPort.bind({ host, port: settings.port }, tls?.clientPort);
  onRelease(() => port.close());
  const network = await openSystemNetwork({ host, port: settings.clusterPort }, { tls: tls?.clusterPort, log });
  onRelease(() => network.close());
  const folder =
    dataDir === undefined ? undefined : await (await import('../cluster/runtime/lmdb-disk.ts')).openDataFolder(dataDir);
  onRelease(() => folder?.close());

  const { auditLog } = settings;
  const auditFile = auditLog === undefined ? undefined : await AuditFile.open(auditLog, name, systemClock, log);
  const diskFailed = new Signal<[error: unknown]>();
  const disk = folder ? reportingFailures(folder.disk, diskFailed) : new MemoryDisk();
  const runtime: Runtime = {
    clock: systemClock,
    random: systemRandom,
    disk,
    entryDisk: folder?.entryDisk,
    files: folder?.files,
    network,
    log,
  };
  const clientAddress = { host: advertiseHost, port: port.port };
  const clusterAddress = { host: advertiseHost, port: network.port };
  const identity = await StoredIdentity.open(runtime, { name, zone, machine, clientAddress, clusterAddress });
  const stores = await storesOf(plugins, settings, log);
  const keys = await ClusterKeys.open(settings, log);
  onRelease(() => keys.close());
  const node = new Node(identity, runtime, {
    seeds,
    expect,
    keyring: keys.keyring,
    maxMemory,
    stores,
    plugins,
    digest: settings.digest,
  });
  const layer = layerOver(node);
  onRelease(async () => {
    await node.stop();
    layer.close();
    // The farewell datagrams leave on the next turn.
    await new Promise(setImmediate);
  });

  install(plugins, node, layer);

  const security = new Security(node, settings, auditFile, kerberos);
  onRelease(() => security.stop());
  await serveClients({ port, node, gate: security.gate, plugins, settings }, onRelease);
  await node.start();
  let secured = false;
  security.start().then(
    () => (secured = true),
    (err: unknown) => log.error({ err }, 'Failed to create the first administrator'),
  );

  let stopping: Promise<void> | undefined;
  const drainTasks = (): Promise<void> => node.tasks.runner.drain(Math.min(TASK_GRACE_MS, settings.shutdownTimeoutMs));
  const stop = (): Promise<void> => {
    stopping ??= drainTasks()
      .then(() => node.handOff(settings.shutdownTimeoutMs))
      .then(release);
    return stopping;
  };
  const failed = new Signal<[error: unknown]>();
  const { raft } = node.cluster.agreement;
  const unsubscribe = diskFailed.on((error) => {
    unsubscribe();
    void stop().then(() => failed.emit(error));
  });

  const halted = new Signal();
  node.shutdown.due.on(() => void stop().then(() => halted.emit()));

  const ready = async (signal?: AbortSignal): Promise<void> => {
    const isReady = (): boolean => secured && node.cluster.notReady === undefined && raft.leader !== undefined;
    while (!(await waitFor(systemClock, raft.changed, isReady, READY_POLL_MS))) {
      signal?.throwIfAborted();
      if (stopping) throw new ClosedError('The node stopped before it had joined a cluster.');
    }
    // Whoever awaits this gets the rest of the turn to subscribe to what happened on the way here.
    systemClock.nextTurn(() => node.events.started());
  };
  return {
    backend: node,
    clientAddress,
    clusterAddress,
    log,
    failed,
    halted,
    ready,
    health: () => node.health(),
    drain: () => drainTasks().then(() => node.drain()),
    stop,
  };
}

interface EndpointParts {
  readonly port: ClientPort;
  readonly node: Node;
  readonly gate: Gate;
  readonly plugins: Plugins;
  readonly settings: NodeSettings;
}

async function serveClients(
  { port, node, gate, plugins, settings }: EndpointParts,
  onRelease: OnRelease,
): Promise<void> {
  const { log } = node.runtime;
  const topology = new TopologyFeed(node.cluster, systemClock);
  const capacity = new Capacity(settings, systemClock);
  onRelease(() => capacity.stop());
  const connections = new Connections(capacity);
  const grpc = new GrpcServer({ gate, connections, topology, slicer: node.slicer, clock: systemClock });
  const { keyTransformers } = plugins;
  const rest = await createRestServer({
    gate,
    connections,
    keyTransformers,
    log,
    localOnly: isLoopback(settings.host),
  });
  onRelease(async () => void (await Promise.all([grpc.close(), rest.close()])));
  port.serve({
    accepted: (raw, hangUp) => connections.accepted(raw, hangUp),
    grpc: (socket) => grpc.accept(socket),
    http: (socket) => rest.accept(socket),
  });
}

async function storesOf({ stores }: Plugins, { postgresUrl }: NodeSettings, log: Log): Promise<StoreFactories> {
  const factories = new Map(stores);
  if (postgresUrl === undefined) return factories;
  const { postgresStores } = await import('./persistence/postgres-store.ts');
  return factories.set('postgres', postgresStores(postgresUrl, log));
}

function reportingFailures(disk: Disk, failed: Signal<[error: unknown]>): Disk {
  return {
    get: (key) => disk.get(key),
    range: (prefix) => disk.range(prefix),
    write(changes) {
      const written = disk.write(changes);
      written.catch((error: unknown) => failed.emit(error));
      return written;
    },
  };
}
