import { setTimeout as delay } from 'node:timers/promises';
import { shuffled } from '../../cluster/runtime/random.ts';
import type { SeededRandom } from '../simulation/world/random.ts';
import type { Journal } from './journal.ts';
import type { Monitor } from './monitor.ts';
import type { BadLink, Host, Network } from './network/network.ts';
import type { NodeProcess } from './node-process.ts';
import type { ClientProcess } from './transactions/client-process.ts';
import { MOMENTS } from './transactions/protocol.ts';

const RESTARTS = ['kill -9', 'SIGTERM'] as const;
const NETWORK_FAULTS = ['partition', 'one-way', 'bridge', 'packet loss'] as const;
const CLUSTER_FAULTS = [...RESTARTS, 'SIGSTOP', ...NETWORK_FAULTS] as const;
const CLIENT_FAULTS = ['client kill', 'client stop'] as const;

type ClusterFault = (typeof CLUSTER_FAULTS)[number];
export type FaultKind = ClusterFault | (typeof CLIENT_FAULTS)[number];

export interface Fault {
  readonly kind: FaultKind;
  readonly detail: string;
  readonly start: number;
  readonly end: number;
}

interface Plan {
  readonly kind: FaultKind;
  readonly detail: string;
  inflict(): Promise<void>;
}

export interface Targets {
  readonly nodes: readonly NodeProcess[];
  readonly clients: readonly Host[];
  /** Empty where the clients live in the harness's own process. */
  readonly clientProcesses: readonly ClientProcess[];
  readonly network: Network;
}

/** Inflicts faults. The seed fixes which, on whom and for how long, but not when: some must wait for the cluster. */
export class Nemesis {
  readonly faults: Fault[] = [];
  readonly #targets: Targets;
  readonly #monitor: Monitor;
  readonly #journal: Journal;
  readonly #random: SeededRandom;

  constructor(targets: Targets, monitor: Monitor, journal: Journal, random: SeededRandom) {
    this.#targets = targets;
    this.#monitor = monitor;
    this.#journal = journal;
    this.#random = random;
  }

  get kinds(): FaultKind[] {
    return [...CLUSTER_FAULTS, ...(this.#targets.clientProcesses.length > 0 ? CLIENT_FAULTS : [])];
  }

  /** Starts no fault after that many seconds, and resolves with every process running and every link healed. */
  async run(seconds: number): Promise<void> {
    const over = (): boolean => this.#journal.now >= seconds || this.#journal.failed;
    if (this.#targets.clientProcesses.length === 0) return this.#tormentCluster(over);
    await Promise.all([this.#tormentClients(over, this.#random.fork()), this.#tormentCluster(over)]);
  }

  /** Takes no heed of the cluster's faults, so that what a client leaves behind must often be settled amid one. */
  async #tormentClients(over: () => boolean, random: SeededRandom): Promise<void> {
    for (;;) {
      for (const moment of shuffled(random, MOMENTS)) {
        for (const kind of shuffled(random, CLIENT_FAULTS)) {
          const client = random.pick(this.#targets.clientProcesses);
          // Some wake before the segments settle their commit, some as they do, and some after their locks lapse.
          const frozenMs = random.between(1000, 7000);
          await delay(random.between(1000, 3000));
          await client.untilReady();
          if (over()) return;
          const when = await client.freezeAt(moment);
          const kills = kind === 'client kill';
          const inflict = async (): Promise<void> => {
            await (kills ? client.kill() : delay(frozenMs));
            if (kills) client.start();
            else client.resume();
          };
          await this.#inflict({
            kind,
            detail: `${client.name} ${when}${kills ? '' : `, for ${inSeconds(frozenMs)}`}`,
            inflict,
          });
        }
      }
    }
  }

  async #tormentCluster(over: () => boolean): Promise<void> {
    for (;;) {
      // Dealt like cards, so that even a short run meets most kinds.
      for (const kind of shuffled(this.#random, CLUSTER_FAULTS)) {
        await delay(this.#random.between(1000, 2500));
        // A node that restarts holds nothing, so it must not have the last in-sync copy of anything.
        // The other faults destroy nothing, and may strike while the cluster is still recovering.
        if (!over() && isOneOf(RESTARTS, kind)) await this.#monitor.untilSafe();
        if (over()) return;
        await this.#episode(kind);
      }
    }
  }

  /** One fault, and at times a second that begins during it. A restart is never the second. */
  async #episode(kind: ClusterFault): Promise<void> {
    const random = this.#random;
    const [victim, bystander] = shuffled(random, this.#targets.nodes);
    const first = this.#plan(kind, victim!);
    if (!random.chance(0.4)) return this.#inflict(first);
    const secondKind = isOneOf(NETWORK_FAULTS, kind) ? 'SIGSTOP' : random.pick(['SIGSTOP', ...NETWORK_FAULTS] as const);
    const second = this.#plan(secondKind, bystander!);
    await Promise.all([this.#inflict(first), delay(random.between(0, 1500)).then(() => this.#inflict(second))]);
  }

  async #inflict({ kind, detail, inflict }: Plan): Promise<void> {
    const start = this.#journal.now;
    this.#journal.say(`${kind}: ${detail}`);
    await inflict();
    this.faults.push({ kind, detail, start, end: this.#journal.now });
  }

  #plan(kind: ClusterFault, node: NodeProcess): Plan {
    const random = this.#random;
    if (isOneOf(RESTARTS, kind)) {
      // A restart at once brings the node back empty before anyone has noticed that it was gone.
      const downMs = random.chance(0.3) ? 0 : random.between(1000, 5000);
      const inflict = async (): Promise<void> => {
        await node.stop(kind === 'kill -9' ? 'SIGKILL' : 'SIGTERM');
        await delay(downMs);
        node.start();
      };
      return { kind, detail: `${node.name}, restarted ${downMs ? `after ${inSeconds(downMs)}` : 'at once'}`, inflict };
    }

    // Some end before the cluster reacts, and most outlast a failover.
    const lastsMs = random.chance(0.2) ? random.between(500, 3000) : random.between(5000, 8000);
    if (kind === 'SIGSTOP') {
      const inflict = async (): Promise<void> => {
        node.pause();
        await delay(lastsMs);
        node.resume();
      };
      return { kind, detail: `${node.name} for ${inSeconds(lastsMs)}`, inflict };
    }

    const { network } = this.#targets;
    const [what, links] = this.#badLinks(kind);
    const inflict = async (): Promise<void> => {
      await network.spoil(links);
      await delay(lastsMs);
      await network.spoil([]);
    };
    return { kind, detail: `${what} for ${inSeconds(lastsMs)}`, inflict };
  }

  #badLinks(kind: (typeof NETWORK_FAULTS)[number]): [description: string, links: BadLink[]] {
    const random = this.#random;
    const nodes = shuffled(random, this.#targets.nodes).map(({ name }) => name);
    const clients = shuffled(random, this.#targets.clients);
    const [few, many] = split(nodes, random.int(1, Math.floor(nodes.length / 2)));
    switch (kind) {
      case 'partition': {
        // A client that is stranded with a deposed primary is the one that would see a stale value.
        const [stranded, others] = split(clients, random.int(1, clients.length / 2));
        const [left, right] = [few.concat(stranded), many.concat(others)];
        return [`${list(left)} | ${list(right)}`, bothWays(left, right, 1)];
      }
      case 'one-way': {
        const [from, to] = random.chance(0.5) ? [few, many] : [many, few];
        return [`nothing gets from ${list(from)} to ${list(to)}`, oneWay(from, to, 1)];
      }
      case 'bridge': {
        const [left, right] = split(nodes.slice(1), Math.floor(nodes.length / 2));
        return [`${list(left)} | ${list(right)}, both in touch with ${nodes[0]}`, bothWays(left, right, 1)];
      }
      case 'packet loss': {
        const percent = random.pick([5, 15, 30, 50]);
        return [`${percent}% to and from ${list(few)}`, bothWays(few, many.concat(clients), percent / 100)];
      }
    }
  }
}

function oneWay(senders: readonly Host[], receivers: readonly Host[], loss: number): BadLink[] {
  return senders.flatMap((from) => receivers.map((to) => ({ from, to, loss })));
}

function bothWays(left: readonly Host[], right: readonly Host[], loss: number): BadLink[] {
  return [...oneWay(left, right, loss), ...oneWay(right, left, loss)];
}

function split(hosts: readonly Host[], at: number): [Host[], Host[]] {
  return [hosts.slice(0, at).sort(), hosts.slice(at).sort()];
}

function list(hosts: readonly Host[]): string {
  return hosts.join(' ');
}

function inSeconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}

function isOneOf<Kind extends FaultKind>(kinds: readonly Kind[], kind: FaultKind): kind is Kind {
  return kinds.includes(kind as Kind);
}
