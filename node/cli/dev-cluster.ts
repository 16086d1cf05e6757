import type { ChildProcess } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { messageOf, StartupError } from '../../proto/errors.ts';
import type { DevSettings } from '../config/command-line.ts';
import type { Health } from '../health.ts';
import { untilAborted } from './interrupt.ts';
import { spawnCli } from './spawn.ts';
import { printable } from './terminal.ts';

const HOST = '127.0.0.1';
const START_TIMEOUT_MS = 60_000;
const POLL_MS = 50;
const PROBE_TIMEOUT_MS = 2000;

/** One member of a `DevCluster`. */
export class DevNode {
  readonly name: string;
  readonly port: number;
  readonly clusterPort: number;
  /** Says how the process ended, once it has. */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;

  constructor(index: number, size: number, settings: DevSettings) {
    this.name = `node-${index + 1}`;
    this.port = settings.port + index;
    this.clusterPort = settings.clusterPort + index;
    const flags = {
      name: this.name,
      port: this.port,
      'cluster-port': this.clusterPort,
      seeds: consecutive(settings.clusterPort, size).map((port) => `${HOST}:${port}`),
      expect: size,
      'log-level': settings.logLevel,
      plugins: settings.plugins,
    };
    const args = Object.entries(flags).flatMap(([flag, value]) => [`--${flag}`, String(value)]);
    this.#child = spawnCli(['serve', ...args], 'pipe');
    this.ended = once(this.#child, 'close').then(
      ([code, signal]) => (signal ? `was killed by ${signal}` : `exited with code ${code}`),
      (error: unknown) => `could not be run: ${messageOf(error)}`,
    );
    for (const input of [this.#child.stdout!, this.#child.stderr!]) {
      createInterface({ input }).on('line', (line) => {
        if (!this.#child.killed) process.stderr.write(`[${this.name}] ${printable(line)}\n`);
      });
    }
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Whether it has stopped because it was asked to. */
  get stoppedCleanly(): boolean {
    return this.#child.exitCode === 0;
  }

  /** The `host:port` for clients. */
  get server(): string {
    return `${HOST}:${this.port}`;
  }

  /** Undefined while the node does not answer. */
  async health(): Promise<Health | undefined> {
    try {
      const options = { agent: false, signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) };
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        get(`http://${this.server}/health/safe`, options, resolve).on('error', reject),
      );
      return (await json(response)) as Health;
    } catch {
      return undefined;
    }
  }

  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.ended;
  }
}

/** A throwaway cluster on this machine: one process a node, on consecutive ports, with nothing on disk. */
export class DevCluster {
  readonly nodes: readonly DevNode[];

  /** Resolves once the cluster can lose a node. If it rejects, nothing is left running. */
  static async start(size: number, settings: DevSettings, signal: AbortSignal): Promise<DevCluster> {
    await checkPorts(size, settings);
    signal.throwIfAborted();
    const cluster = new DevCluster(Array.from({ length: size }, (_, index) => new DevNode(index, size, settings)));
    try {
      await cluster.#untilSafe(signal);
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  private constructor(nodes: readonly DevNode[]) {
    this.nodes = nodes;
  }

  /** One line for each node. */
  describe(): string {
    return this.nodes
      .map(({ name, server, clusterPort, pid }) => `  ${name}  ${server}  cluster port ${clusterPort}  pid ${pid}`)
      .join('\n');
  }

  /** Reports each node that ends, until the signal aborts or none is left. Rejects if the last did not stop cleanly. */
  async supervise(signal: AbortSignal): Promise<void> {
    let running = this.nodes.length;
    let last: DevNode | undefined;
    const endings = this.nodes.map(async (node) => {
      const { name, pid, ended } = node;
      const how = await ended;
      running--;
      last = node;
      if (!signal.aborted)
        console.log(`${name} (pid ${pid}) ${how}. ${running} of ${this.nodes.length} still running.`);
    });
    await Promise.race([untilAborted(signal), Promise.all(endings)]);
    if (!signal.aborted && !last?.stoppedCleanly) throw new StartupError('Every node has ended.');
  }

  /** When all go together there is nobody to hand data to, and so nothing to wait for. */
  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.kill()));
  }

  async #untilSafe(signal: AbortSignal): Promise<void> {
    let casualty: string | undefined;
    for (const node of this.nodes) void node.ended.then((how) => (casualty ??= `${node.name} ${how}`));
    const deadline = performance.now() + START_TIMEOUT_MS;
    const aborted = untilAborted(signal);
    for (;;) {
      const reports = await Promise.race([Promise.all(this.nodes.map((node) => node.health())), aborted]);
      signal.throwIfAborted();
      if (casualty) throw new StartupError(`${casualty} before the cluster was ready.`);
      if (reports?.every((health) => health?.ready && health.safe && health.members.length >= this.nodes.length))
        return;
      if (performance.now() > deadline) {
        const reasons = new Set(reports?.flatMap((health) => health?.reasons ?? 'A node does not answer.'));
        throw new StartupError(`The cluster was not ready in ${START_TIMEOUT_MS / 1000} s. ${[...reasons].join(' ')}`);
      }
      await delay(POLL_MS);
    }
  }
}

const consecutive = (first: number, count: number): number[] => Array.from({ length: count }, (_, at) => first + at);

/** Before any node starts: were a port another cluster's, the nodes that did start would take it for their seed. */
async function checkPorts(size: number, { port, clusterPort }: DevSettings): Promise<void> {
  if (Math.abs(port - clusterPort) < size) {
    throw new StartupError(`${size} client ports from ${port} overlap ${size} cluster ports from ${clusterPort}.`);
  }
  const ranges = [
    { first: port, setting: 'TESSERA_PORT (or --port)', probes: [probeTcp] },
    { first: clusterPort, setting: 'TESSERA_CLUSTER_PORT (or --cluster-port)', probes: [probeTcp, probeUdp] },
  ];
  for (const { first, setting, probes } of ranges) {
    const advice = `set ${setting} to the first of ${size} free ports`;
    if (first === 0 || first + size > 65_536) throw new StartupError(`Ports cannot start from ${first}: ${advice}.`);
    for (const port of consecutive(first, size)) {
      await Promise.all(probes.map((probe) => probe(port))).catch((error: NodeJS.ErrnoException) => {
        throw new StartupError(
          error.code === 'EADDRINUSE'
            ? `Port ${port} is already in use. Stop what is using it, or ${advice}.`
            : `Port ${port} cannot be used (${error.code}): ${advice}.`,
        );
      });
    }
  }
}

async function probeTcp(port: number): Promise<void> {
  const server = createServer((socket) => socket.destroy()).listen(port, HOST);
  await once(server, 'listening');
  await once(server.close(), 'close');
}

async function probeUdp(port: number): Promise<void> {
  const socket = createSocket('udp4');
  await once(socket.bind(port, HOST), 'listening').finally(() => once(socket.close(), 'close'));
}
