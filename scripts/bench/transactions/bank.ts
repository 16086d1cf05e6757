import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { startInfinispanCluster, startJavaClient } from '../../infinispan/launcher.ts';
import { LineProcess } from '../../infinispan/line-process.ts';
import { cpuMs, jvmCompilerMs } from '../measure.ts';
import type { System } from '../systems.ts';

export const ACCOUNTS = 100_000;
const BALANCE = 1000;
const SETTLE_STEP_MS = 200;
const SETTLE_LIMIT_MS = 10_000;
/** The collector with the best throughput, and a heap that it seldom has to collect. */
const JVM = ['-XX:+UseParallelGC', '-Xms2g', '-Xmx2g'];

export interface Transfers {
  readonly committed: number;
  /** Those that committed before the time was up. One that waits long for a lock then holds up only its own worker. */
  readonly inTime: number;
  readonly conflicts: number;
}

export interface Pace {
  readonly inFlight: number;
  readonly durationMs: number;
  /** Only Tessera's client can hold back. */
  readonly perSecond?: number;
}

export interface Turn extends Transfers {
  readonly rate: number;
  readonly clientCpuMs: number;
  readonly serverCpuMs: number;
  /** The part of both that went to a JVM's compilers. */
  readonly compilerMs: number;
}

/** One way to configure a system, as a cache of its own. */
export interface Setup {
  readonly name: string;
  readonly cache: string;
  readonly settings: object;
}

type Cluster = Pick<System, 'name' | 'pids' | 'stop'>;

/** A cluster, and its own client in another process: transfer-load.ts or TransferLoad.java, which take the same commands. */
export class Bank {
  readonly name: string;
  readonly setups: readonly Setup[];
  readonly #cluster: Cluster;
  readonly #client: LineProcess;

  /** Its accounts share the cache of the plain load. */
  static onTessera(system: System): Bank {
    const program = fileURLToPath(new URL('transfer-load.js', import.meta.url));
    const client = new LineProcess("Tessera's client", process.execPath, [program, ...system.servers]);
    return new Bank(system, client, [{ name: 'defaults', cache: 'bench', settings: {} }]);
  }

  /**
   * Its Hot Rod guide allows NON_DURABLE_XA too. But there the client leaves finished transactions in a table that
   * every commit scans, in whichever cache, so that even trying it would slow all setups down.
   */
  static async onInfinispan(): Promise<Bank> {
    const members = await startInfinispanCluster(3, JVM);
    const cluster = {
      name: `Infinispan ${members[0]!.version}, 3 nodes, 2 owners`,
      pids: members.map(({ pid }) => pid),
      stop: async () => void (await Promise.all(members.map((member) => member.stop()))),
    };
    const client = startJavaClient('TransferLoad', members.map(({ server }) => server).join(';'), JVM);
    return new Bank(cluster, client, ['PESSIMISTIC', 'OPTIMISTIC'].map(infinispanSetup));
  }

  private constructor(cluster: Cluster, client: LineProcess, setups: readonly Setup[]) {
    this.name = cluster.name;
    this.setups = setups;
    this.#cluster = cluster;
    this.#client = client;
  }

  async openAccounts(): Promise<void> {
    for (const { cache, settings } of this.setups) {
      await this.#client.call('create', { cache, settings });
      await this.#client.call('open', { cache, accounts: ACCOUNTS, balance: BALANCE });
    }
  }

  transfer({ cache }: Setup, pace: Pace): Promise<Transfers> {
    return this.#client.call('transfer', { cache, ...pace });
  }

  /** Ends once its processes are idle, so that their compiling and collecting takes no time from the next turn. */
  async takeTurn(setup: Setup, pace: Pace): Promise<Turn> {
    const [client, servers] = [[this.#client.pid], this.#cluster.pids];
    const all = [...client, ...servers];
    const [clientBefore, serversBefore, compilersBefore] = [cpuMs(client), cpuMs(servers), jvmCompilerMs(all)];
    const transfers = await this.transfer(setup, pace);
    await untilIdle(all);
    return {
      ...transfers,
      rate: (1000 * transfers.inTime) / pace.durationMs,
      clientCpuMs: cpuMs(client) - clientBefore,
      serverCpuMs: cpuMs(servers) - serversBefore,
      compilerMs: jvmCompilerMs(all) - compilersBefore,
    };
  }

  /** How much more the accounts hold than they were opened with. */
  async surplus({ cache }: Setup): Promise<number> {
    return (await this.#client.call<number>('total', { cache })) - ACCOUNTS * BALANCE;
  }

  async stop(): Promise<void> {
    await this.#client.stop();
    await this.#cluster.stop();
  }
}

function infinispanSetup(locking: string): Setup {
  const settings = {
    mode: 'SYNC',
    owners: 2,
    encoding: { 'media-type': 'application/x-protostream' },
    // Only this timeout ends a deadlock, and the default of 10 s would outlast a turn.
    locking: { isolation: 'REPEATABLE_READ', 'acquire-timeout': 500 },
    transaction: { mode: 'NON_XA', locking },
  };
  return { name: `NON_XA, ${locking}`, cache: `bank-${locking}`, settings: { 'distributed-cache': settings } };
}

async function untilIdle(pids: readonly number[]): Promise<void> {
  for (let waitedMs = 0; waitedMs < SETTLE_LIMIT_MS; waitedMs += SETTLE_STEP_MS) {
    const before = cpuMs(pids);
    await delay(SETTLE_STEP_MS);
    if (cpuMs(pids) - before <= SETTLE_STEP_MS / 5) return;
  }
}
