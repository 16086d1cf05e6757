import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../proto/errors.ts';
import { SeededRandom } from '../simulation/world/random.ts';
import { type Client, openClient } from './client.ts';
import { History, type Interval } from './history.ts';
import { Journal } from './journal.ts';
import { Monitor, type Spell } from './monitor.ts';
import { type Fault, Nemesis } from './nemesis.ts';
import type { Host, Network } from './network/network.ts';
import { NodeProcess } from './node-process.ts';
import { checkHistory, type Verdict } from './porcupine.ts';
import { Workload } from './workload.ts';

const CLIENTS = ['c1', 'c2', 'c3', 'c4'];
/** What an earlier run may have left in the folder. */
const OUTPUT = /^(history\.jsonl|timeline\.html|failed-\d+\.html|n\d+\.log)$/;

export interface RunOptions {
  readonly nodes: number;
  readonly seconds: number;
  readonly seed: number;
  readonly out: string;
  openNetwork(nodes: readonly Host[], clients: readonly Host[]): Promise<Network>;
}

export interface Report {
  readonly title: string;
  readonly nodes: readonly Host[];
  readonly seconds: number;
  readonly faults: readonly Fault[];
  readonly spells: readonly Spell[];
  readonly intervals: readonly Interval[];
  readonly problems: readonly string[];
  readonly verdict: Verdict;
}

/** Starts a cluster, loads and torments it, lets it recover, and checks what the clients were told. */
export async function runChaos({ nodes: size, seconds, seed, out, openNetwork }: RunOptions): Promise<Report> {
  const founders = Array.from({ length: size }, (_, index) => `n${index + 1}`);
  const network = await openNetwork(founders, CLIENTS);
  const title = `${size} nodes, ${CLIENTS.length} clients, ${seconds} s, seed ${seed}, ${network.description}`;
  console.log(title);

  mkdirSync(out, { recursive: true });
  for (const name of readdirSync(out)) if (OUTPUT.test(name)) rmSync(join(out, name));
  const journal = new Journal();
  const site = { network, founders, logFolder: out, dataFolder: mkdtempSync(join(out, 'data-')) };
  const nodes = founders.map((name) => new NodeProcess(name, site, journal));
  const killAll = (): Promise<unknown> => Promise.all(nodes.map((node) => node.stop('SIGKILL')));
  process.on('exit', () => {
    void killAll();
    rmSync(site.dataFolder, { recursive: true, force: true, maxRetries: 3 });
  });

  const monitor = new Monitor(nodes, journal);
  for (const node of nodes) node.start();
  await monitor.untilSafe();
  if (journal.failed) throw new Error(`The cluster did not start. The nodes' logs are in ${out}.`);
  const clients = await openClients(nodes, network, journal);
  await monitor.untilSafe();

  const random = new SeededRandom(seed);
  const historyPath = join(out, 'history.jsonl');
  const history = new History(historyPath);
  const nemesis = new Nemesis({ nodes, clients: CLIENTS, network }, monitor, journal, random.fork());
  const workload = new Workload(clients, history, journal, random.fork());
  const fail = (error: unknown): void => journal.fail(messageOf(error));
  const recovered = new AbortController();
  const torment = async (): Promise<void> => {
    await nemesis.run(seconds);
    journal.say('The faults are over');
    await monitor.untilSafe();
  };

  journal.startClock();
  await Promise.all([
    torment()
      .catch(fail)
      .finally(() => recovered.abort()),
    workload.run(recovered.signal).catch(fail),
    monitor.watch(recovered.signal),
  ]);
  journal.say('Reading every key');
  await workload.readAll();
  const elapsed = journal.now;
  await history.close();
  await killAll();

  journal.say('Checking the history with Porcupine');
  return {
    title,
    nodes: founders,
    seconds: elapsed,
    faults: nemesis.faults.toSorted((a, b) => a.start - b.start),
    spells: monitor.spells,
    intervals: history.intervals,
    problems: journal.problems,
    verdict: checkHistory(historyPath),
  };
}

/** Each starts from a different node. */
async function openClients(nodes: readonly NodeProcess[], network: Network, journal: Journal): Promise<Client[]> {
  const clients: Client[] = [];
  for (const [first, name] of CLIENTS.entries()) {
    const servers = nodes.map((_, index) => nodes[(first + index) % nodes.length]!.server);
    clients.push(await openClient(name, network.addressOf(name), servers, journal));
  }
  return clients;
}
