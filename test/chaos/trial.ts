import type { SeededRandom } from '../simulation/world/random.ts';
import { type Client, openClient } from './client.ts';
import type { History } from './history.ts';
import type { Journal } from './journal.ts';
import type { Host } from './network/network.ts';
import { checkHistory, type Verdict } from './porcupine.ts';
import { count } from './report/summary.ts';
import type { ClientProcess } from './transactions/client-process.ts';
import { Workload } from './workload.ts';

export interface ClientSite {
  readonly name: Host;
  readonly address: string;
  readonly servers: readonly string[];
}

export interface Setting {
  readonly clients: readonly ClientSite[];
  readonly history: History;
  readonly journal: Journal;
  readonly random: SeededRandom;
  /** For how long faults will be started. */
  readonly seconds: number;
  /** Calls a second, where the trial's own rate is not wanted. */
  readonly rate: number | undefined;
  readonly out: string;
}

/** What the clients of a run do, and how that is judged. */
export interface Trial {
  /** The clients that can be killed or frozen. */
  readonly processes: readonly ClientProcess[];
  /** Resolves when the last call has ended. */
  run(signal: AbortSignal): Promise<void>;
  /** Looks at the cluster once all is healed. */
  inspect(): Promise<void>;
  /** Comes after the history has been closed. The findings are sentences for the report. */
  judge(): { verdict: Verdict; findings: string[] };
}

export async function openPlainTrial({ clients: sites, history, journal, random, rate }: Setting): Promise<Trial> {
  const clients: Client[] = [];
  for (const { name, address, servers } of sites) clients.push(await openClient(name, address, servers, journal));
  const workload = new Workload(clients, history, journal, random);
  return {
    processes: [],
    run: (signal) => workload.run(signal, rate),
    inspect() {
      journal.say('Reading every key');
      return workload.readAll();
    },
    judge() {
      journal.say('Checking the history with Porcupine');
      const verdict = checkHistory(history.path);
      const keys = verdict.passed + verdict.failures.length;
      return { verdict, findings: [`${count(verdict.passed)} of ${count(keys)} keys are linearizable.`] };
    },
  };
}
