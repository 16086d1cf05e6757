import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { infinispanCache, startInfinispan, startJavaClient } from '../../infinispan/launcher.ts';
import { LineProcess } from '../../infinispan/line-process.ts';
import { cpuMs } from '../measure.ts';
import { startTessera } from '../systems.ts';
import { type Entry, SCHEMA } from './data.ts';
import type { Params, Workload } from './workloads.ts';

export const HIT_COUNT_ACCURACY = 10_000;
const SETTLE_STEP_MS = 50;
const SETTLE_LIMIT_MS = 30_000;
/** The collector with the best throughput, and room for a million entries twice over with their index. */
const SERVER_JVM = ['-XX:+UseParallelGC', '-Xms6g', '-Xmx6g'];
const CLIENT_JVM = ['-XX:+UseParallelGC', '-Xms1g', '-Xmx1g'];

export interface Tally {
  readonly operations: number;
  readonly elapsedMs: number;
}

export interface Answer {
  /** Whole entries, or rows as arrays. */
  readonly hits: readonly unknown[];
  readonly hitCount: number;
  readonly hitCountExact: boolean;
}

export interface WriteStyle {
  readonly inFlight: number;
  /** Entries in each call: `put` for 1, and `putAll` for more. */
  readonly batch: number;
}

interface Server {
  readonly name: string;
  readonly address: string;
  readonly pid: number;
  cacheSettings(indexedTypes: readonly string[]): object;
  stop(): Promise<void>;
}

/** A server, and its own client in another process: tessera-load.ts or QueryLoad.java, which take the same commands. */
export class Contender {
  readonly server: Server;
  readonly #client: LineProcess;

  static async tessera(): Promise<Contender> {
    const { servers, pids, stop } = await startTessera(1);
    const cacheSettings = (entities: readonly string[]): object => (entities.length > 0 ? { indexing: {} } : {});
    const program = fileURLToPath(new URL('tessera-load.js', import.meta.url));
    const client = new LineProcess("Tessera's client", process.execPath, [program, servers[0]!]);
    return new Contender({ name: 'Tessera', address: servers[0]!, pid: pids[0]!, cacheSettings, stop }, client);
  }

  static async infinispan(): Promise<Contender> {
    const { version, server: address, pid, stop } = await startInfinispan(SERVER_JVM);
    const client = startJavaClient('QueryLoad', address, CLIENT_JVM);
    return new Contender({ name: `Infinispan ${version}`, address, pid, cacheSettings: infinispanCache, stop }, client);
  }

  private constructor(server: Server, client: LineProcess) {
    this.server = server;
    this.#client = client;
  }

  /** Of the server alone. */
  get cpuMs(): number {
    return cpuMs([this.server.pid]);
  }

  /** Lets the server finish merging, compiling and collecting, so that it takes no time from the other's turn. */
  async settle(): Promise<void> {
    const deadline = performance.now() + SETTLE_LIMIT_MS;
    for (let busy = true; busy && performance.now() < deadline; ) {
      const before = this.cpuMs;
      await delay(SETTLE_STEP_MS);
      busy = this.cpuMs - before > SETTLE_STEP_MS / 4;
    }
  }

  async create(cache: string, indexedTypes: readonly string[]): Promise<void> {
    await this.#client.call('register', { name: 'bench.proto', text: SCHEMA });
    await this.#client.call('create', { cache, settings: this.server.cacheSettings(indexedTypes) });
  }

  drop(cache: string): Promise<void> {
    return this.#client.call('drop', { cache });
  }

  /** Hands the client the objects for its next writes, so that making them is not timed. */
  stage(entries: readonly Entry[]): Promise<void> {
    return this.#client.call('stage', { entries });
  }

  /** Writes what was staged. The time runs until all of it is indexed. */
  write(cache: string, style: WriteStyle): Promise<Tally> {
    return this.#client.call('write', { cache, ...style });
  }

  ask({ cache, text, maxResults }: Workload, params: Params): Promise<Answer> {
    return this.#client.call('query', { cache, text, maxResults, params, hitCountAccuracy: HIT_COUNT_ACCURACY });
  }

  /** Starts queries for that long, and then waits for those in flight. */
  repeat(workload: Workload, durationMs: number): Promise<Tally> {
    return this.#client.call('repeat', { ...workload, durationMs, hitCountAccuracy: HIT_COUNT_ACCURACY });
  }

  async stop(): Promise<void> {
    await this.#client.stop();
    await this.server.stop();
  }
}
