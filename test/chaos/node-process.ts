import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Journal } from './journal.ts';
import type { Host, Network } from './network/network.ts';

/** The product as it ships, seen from dist/harness/test/chaos. */
const CLI = new URL('../../../node/cli/', import.meta.url);
/** A node gives up handing off its data after 60 s. */
const EXIT_TIMEOUT_MS = 70_000;

export interface Site {
  readonly network: Network;
  readonly founders: readonly Host[];
  readonly dataFolder: string;
  readonly logFolder: string;
}

/** One `tessera serve`, which keeps its address, data folder and log across restarts. */
export class NodeProcess {
  readonly name: Host;
  /** The `host:port` for clients. */
  readonly server: string;
  readonly #command: readonly string[];
  readonly #log: number;
  readonly #journal: Journal;
  #child: ChildProcess | undefined;
  #meantToRun = false;

  constructor(name: Host, { network, founders, dataFolder, logFolder }: Site, journal: Journal) {
    const { command, flags } = network.launcher(name);
    const seeds = founders.map((founder) => `${network.addressOf(founder)}:${network.clusterPort}`);
    this.name = name;
    this.server = `${network.addressOf(name)}:${network.clientPort}`;
    this.#command = [
      ...command,
      ...['--import', new URL('exit-with-parent.js', CLI).href, fileURLToPath(new URL('main.js', CLI)), 'serve'],
      ...['--name', name, '--machine', name, '--data-dir', join(dataFolder, name)],
      ...['--port', `${network.clientPort}`, '--cluster-port', `${network.clusterPort}`],
      ...['--seeds', seeds.join(), '--expect', `${founders.length}`],
      ...flags,
    ];
    this.#log = openSync(join(logFolder, `${name}.log`), 'w');
    this.#journal = journal;
  }

  start(): void {
    const [program, ...args] = this.#command;
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TESSERA_')));
    const child = spawn(program!, args, { env, stdio: ['ignore', this.#log, this.#log, 'ipc'] });
    child.on('exit', (code, signal) => {
      if (this.#meantToRun) this.#journal.fail(`${this.name} exited by itself (${signal ?? code}). See its log.`);
    });
    this.#child = child;
    this.#meantToRun = true;
  }

  pause(): void {
    this.#child?.kill('SIGSTOP');
  }

  resume(): void {
    this.#child?.kill('SIGCONT');
  }

  /** Sends the signal before it returns, and resolves once the process has ended. */
  async stop(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    const child = this.#child;
    this.#meantToRun = false;
    if (!child?.kill(signal)) return;
    const overdue = setTimeout(() => child.kill('SIGKILL'), EXIT_TIMEOUT_MS);
    const [code, endedBy] = await once(child, 'exit');
    clearTimeout(overdue);
    if (signal === 'SIGTERM' && code !== 0) {
      this.#journal.fail(`${this.name} did not stop cleanly on SIGTERM (${endedBy ?? code}). See its log.`);
    }
  }
}
