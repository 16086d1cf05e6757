import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../proto/errors.ts';
import { SeededRandom } from '../simulation/world/random.ts';
import { History, type Interval } from './history.ts';
import { Journal } from './journal.ts';
import { Monitor, type Spell } from './monitor.ts';
import { type Fault, type FaultKind, Nemesis } from './nemesis.ts';
import type { Host, Network } from './network/network.ts';
import { NodeProcess } from './node-process.ts';
import type { Verdict } from './porcupine.ts';
import type { ClientSite, Setting, Trial } from './trial.ts';

const CLIENTS = ['c1', 'c2', 'c3', 'c4'];
/** What an earlier run may have left in the folder. */
const OUTPUT = /^(history\.jsonl|timeline\.html|failed-\d+\.html|[nc]\d+\.log)$/;

export interface RunOptions {
  readonly nodes: number;
  readonly seconds: number;
  readonly seed: number;
  readonly rate: number | undefined;
  readonly out: string;
  openNetwork(nodes: readonly Host[], clients: readonly Host[]): Promise<Network>;
  openTrial(setting: Setting): Promise<Trial>;
}

export interface Report {
  readonly title: string;
  readonly nodes: readonly Host[];
  readonly seconds: number;
  readonly faultKinds: readonly FaultKind[];
  readonly faults: readonly Fault[];
  readonly spells: readonly Spell[];
  readonly intervals: readonly Interval[];
  readonly problems: readonly string[];
  readonly verdict: Verdict;
  readonly findings: readonly string[];
}

/** Starts a cluster, loads and torments it, lets it recover, and checks what the clients were told. */
export async function runChaos(options: RunOptions): Promise<Report> {
  const { nodes: size, seconds, seed, rate, out, openNetwork, openTrial } = options;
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
  const random = new SeededRandom(seed);
  const [forFaults, forLoad] = [random.fork(), random.fork()];
  const history = new History(join(out, 'history.jsonl'));
  const clients = clientSites(nodes, network);
  const trial = await openTrial({ clients, history, journal, random: forLoad, seconds, rate, out });
  await monitor.untilSafe();

  const targets = { nodes, clients: CLIENTS, clientProcesses: trial.processes, network };
  const nemesis = new Nemesis(targets, monitor, journal, forFaults);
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
    trial.run(recovered.signal).catch(fail),
    monitor.watch(recovered.signal),
  ]);
  await trial.inspect().catch(fail);
  const elapsed = journal.now;
  await history.close();
  for (const client of trial.processes) await client.kill();
  await killAll();

  return {
    title,
    nodes: founders,
    seconds: elapsed,
    faultKinds: nemesis.kinds,
    faults: nemesis.faults.toSorted((a, b) => a.start - b.start),
    spells: monitor.spells,
    intervals: history.intervals,
    problems: journal.problems,
    ...trial.judge(),
  };
}

/** Each starts from a different node. */
function clientSites(nodes: readonly NodeProcess[], network: Network): ClientSite[] {
  return CLIENTS.map((name, first) => ({
    name,
    address: network.addressOf(name),
    servers: nodes.map((_, index) => nodes[(first + index) % nodes.length]!.server),
  }));
}
