// Runs the built command line as real processes, for tests and benchmarks. `node scripts/bootstrap.mjs` builds it.
import { type ChildProcess, fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { get } from 'node:http';
import { get as getSecurely } from 'node:https';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Health } from '../node/health.ts';

const HOST = '127.0.0.1';
/** The same folder whether this file runs from source or from a build. */
const dist = new URL('dist/', pathToFileURL(createRequire(import.meta.url).resolve('tessera-grid/package.json')));
const built = (path: string): URL => new URL(path, dist);

export interface Secured {
  readonly tls: { readonly ca: string };
  readonly auth: { readonly username: string; readonly password: string };
}

export interface RunOptions {
  /** Added to this process's variables, less any `TESSERA_` ones. */
  env?: Record<string, string>;
  cwd?: string;
  /** Standard input. */
  input?: string | Uint8Array;
  /** A program under dist/ to run in place of the command line. */
  script?: string;
  /** What it takes to ask a node with TLS and logins about its health. */
  secured?: Secured;
}

export interface Outcome {
  /** Null if a signal ended the process. */
  code: number | null;
  stdout: string;
  stderr: string;
}

/** A running command. It cannot outlive the test process. */
export class CliProcess {
  readonly child: ChildProcess;
  readonly exited: Promise<Outcome>;
  stdout = '';
  stderr = '';

  constructor(args: readonly string[], { env, cwd, input, script = 'node/cli/main.js' }: RunOptions = {}) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TESSERA_'));
    this.child = fork(fileURLToPath(built(script)), args, {
      execArgv: ['--import', built('node/cli/exit-with-parent.js').href],
      env: { ...Object.fromEntries(inherited), ...env },
      cwd,
      silent: true,
    });
    this.child.stdin!.on('error', () => {}).end(input);
    for (const stream of ['stdout', 'stderr'] as const) {
      this.child[stream]!.setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
      });
    }
    this.exited = once(this.child, 'close').then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
  }

  get running(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  async untilOutput(pattern: RegExp): Promise<void> {
    await until(
      () => pattern.test(this.output) || !this.running,
      () => `${pattern} in:\n${this.output}`,
    );
    if (!this.running) await this.exited;
    if (!pattern.test(this.output)) throw new Error(`The process ended without printing ${pattern}:\n${this.output}`);
  }

  /** Resolves once the process has ended. For SIGSTOP and SIGCONT, use `child.kill`. */
  kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<Outcome> {
    this.child.kill(signal);
    return this.exited;
  }
}

export function runCli(args: readonly string[], options?: RunOptions): Promise<Outcome> {
  return new CliProcess(args, options).exited;
}

/** One `tessera serve`, which keeps its ports and data folder across restarts. */
export class ProcessNode {
  readonly name: string;
  readonly server: string;
  process: CliProcess;
  readonly #args: string[];
  readonly #options: RunOptions | undefined;

  constructor(name: string, port: number, args: string[], options?: RunOptions) {
    this.name = name;
    this.server = `${HOST}:${port}`;
    this.#args = ['serve', '--name', name, '--port', `${port}`, ...args];
    this.#options = options;
    this.process = new CliProcess(this.#args, this.#options);
  }

  kill(signal?: NodeJS.Signals): Promise<Outcome> {
    return this.process.kill(signal);
  }

  /** Stops the node with SIGTERM if it is running, starts it again and waits until it is ready. */
  async restart(): Promise<void> {
    await this.kill('SIGTERM');
    this.process = new CliProcess(this.#args, this.#options);
    await this.untilReady();
  }

  /** Undefined while the node does not answer. */
  health(): Promise<Health | undefined> {
    const secured = this.#options?.secured;
    const signal = AbortSignal.timeout(5000);
    const request = secured
      ? getSecurely(`https://${this.server}/health/safe`, {
          ...secured.tls,
          auth: `${secured.auth.username}:${secured.auth.password}`,
          signal,
        })
      : get(`http://${this.server}/health/safe`, { signal });
    // An abort may come after the response has begun.
    return once(
      request.on('error', () => {}),
      'response',
    )
      .then(([response]) => json(response) as Promise<Health>)
      .catch(() => undefined);
  }

  untilReady(): Promise<void> {
    return until(
      async () => {
        if (!this.process.running) throw new Error(`${this.server} ended:\n${(await this.process.exited).stderr}`);
        return (await this.health())?.ready;
      },
      () => `${this.server} to be ready:\n${this.process.output}`,
    );
  }
}

export class ProcessCluster {
  /** Every node ever started, in order, whether it is running or not. */
  readonly nodes: ProcessNode[] = [];
  readonly #folder: string;
  readonly #seedPorts: number[];
  readonly #flags: readonly string[];
  readonly #options: RunOptions | undefined;

  /** Resolves once the cluster is safe. `flags` and `options` go to every node. */
  static async start(size: number, flags: readonly string[] = [], options?: RunOptions): Promise<ProcessCluster> {
    const first = await freePorts(2 * size);
    const seedPorts = Array.from({ length: size }, (_, index) => first + size + index);
    const cluster = new ProcessCluster(await mkdtemp(join(tmpdir(), 'tessera-')), seedPorts, flags, options);
    try {
      await Promise.all(seedPorts.map((clusterPort) => cluster.#launch(clusterPort - size, clusterPort).untilReady()));
      await cluster.untilSafe();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  private constructor(folder: string, seedPorts: number[], flags: readonly string[], options?: RunOptions) {
    this.#folder = folder;
    this.#seedPorts = seedPorts;
    this.#flags = flags;
    this.#options = options;
  }

  /** The `host:port` of each running node. */
  get servers(): string[] {
    return this.#running.map((node) => node.server);
  }

  /** Resolves once the new node is ready. Segments may still be moving to it. */
  async add(): Promise<ProcessNode> {
    const port = await freePorts(2);
    const node = this.#launch(port, port + 1);
    await node.untilReady();
    return node;
  }

  /** Waits until each running node counts just the running nodes as members, and reports that all is safe. */
  async untilSafe(): Promise<void> {
    let reports: (Health | undefined)[] = [];
    await until(
      async () => {
        reports = await Promise.all(this.#running.map((node) => node.health()));
        return reports.every((health) => health?.ready && health.safe && health.members.length === reports.length);
      },
      () => `a safe cluster: ${JSON.stringify(reports)}`,
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.kill()));
    await rm(this.#folder, { recursive: true, force: true });
  }

  get #running(): ProcessNode[] {
    return this.nodes.filter((node) => node.process.running);
  }

  #launch(port: number, clusterPort: number): ProcessNode {
    const name = `node-${this.nodes.length + 1}`;
    const node = new ProcessNode(
      name,
      port,
      [
        ...['--cluster-port', `${clusterPort}`, '--data-dir', join(this.#folder, name)],
        ...[
          '--seeds',
          this.#seedPorts.map((seed) => `${HOST}:${seed}`).join(),
          '--expect',
          `${this.#seedPorts.length}`,
        ],
        ...this.#flags,
      ],
      this.#options,
    );
    this.nodes.push(node);
    return node;
  }
}

/** Polls a condition. `describe` completes "Gave up waiting for". */
export async function until(condition: () => unknown, describe: () => string, timeoutMs = 45_000): Promise<void> {
  const deadline = performance.now() + timeoutMs;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${describe()}`);
    await delay(25);
  }
}

/** The first of `count` consecutive free ports. They lie below the range that outgoing connections draw from. */
export async function freePorts(count: number): Promise<number> {
  for (;;) {
    const first = randomInt(12_000, 32_000);
    const free = await Promise.all(Array.from({ length: count }, (_, index) => isFree(first + index)));
    if (free.every(Boolean)) return first;
  }
}

/** Whether both the TCP and the UDP port can be bound. */
export async function isFree(port: number): Promise<boolean> {
  const sockets = [
    createServer((socket) => socket.destroy()).listen(port, HOST),
    createSocket('udp4').bind(port, HOST),
  ];
  const outcomes = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
  await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve as () => void))));
  return outcomes.every(({ status }) => status === 'fulfilled');
}
