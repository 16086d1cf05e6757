// Runs real Infinispan beside Tessera, for benchmarks and interop tests.
import { freePorts } from '../processes.ts';
import { buildPeer } from './build.ts';
import { LineProcess } from './line-process.ts';

export interface Infinispan {
  readonly version: string;
  /** The `host:port` of its Hot Rod endpoint. */
  readonly server: string;
  readonly pid: number;
  stop(): Promise<void>;
}

/** For a JVM whose speed is not measured: it starts in half the time. */
const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx1g'];

/** Starts one server in a JVM of its own, with no caches and no login. */
export async function startInfinispan(jvmFlags: readonly string[] = QUICK_START): Promise<Infinispan> {
  return startServer(await freePorts(1), [], jvmFlags);
}

/** Starts such servers as one cluster, which talks over loopback TCP alone. */
export async function startInfinispanCluster(size: number, jvmFlags: readonly string[]): Promise<Infinispan[]> {
  const first = await freePorts(2 * size);
  const clusterPorts = Array.from({ length: size }, (_, index) => first + size + index);
  const members: Infinispan[] = [];
  for (const port of clusterPorts) members.push(await startServer(port - size, [port, ...clusterPorts], jvmFlags));
  return members;
}

/** Starts the Java Hot Rod client of a server, in another JVM. The commands are in the Java class of that name. */
export function startJavaClient(
  program: 'Driver' | 'QueryLoad' | 'TransferLoad',
  server: string,
  jvmFlags: readonly string[] = QUICK_START,
): LineProcess {
  return startJvm(program, [server], jvmFlags);
}

/**
 * What the `create` command takes for a cache in memory alone, with an index on the heap if there are types to index.
 * The index is refreshed before each query that follows a write, so queries see earlier writes, as they do in Tessera.
 */
export function infinispanCache(indexedTypes: readonly string[]): object {
  const indexing = {
    enabled: true,
    storage: 'local-heap',
    'indexed-entities': indexedTypes,
    // A full queue fails the write. The buffer is larger than Lucene's 16 MB so that it flushes and merges less.
    'index-writer': { 'queue-size': 20_000, 'ram-buffer-size': 256 },
  };
  const encoding = { 'media-type': 'application/x-protostream' };
  return { 'local-cache': indexedTypes.length > 0 ? { encoding, indexing } : { encoding } };
}

async function startServer(
  port: number,
  clusterPorts: readonly number[],
  jvmFlags: readonly string[],
): Promise<Infinispan> {
  const jvm = startJvm('Server', [port, ...clusterPorts].map(String), jvmFlags);
  const version = await jvm.nextResult<string>();
  return { version, server: `127.0.0.1:${port}`, pid: jvm.pid, stop: () => jvm.stop() };
}

function startJvm(program: string, programArgs: readonly string[], jvmFlags: readonly string[]): LineProcess {
  const args = [...jvmFlags, '-cp', buildPeer(), `peer.${program}`, ...programArgs];
  return new LineProcess(`Infinispan's ${program}`, 'java', args);
}
