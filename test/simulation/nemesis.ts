import { memberOf, ownersOf } from '../../cluster/topology/topology.ts';
import { hasLocalStore, hasSharedStore } from '../../proto/cache-settings.ts';
import { CACHE, type Caller, type SimulatedGrid, SimulatedNode } from './grid.ts';
import type { Operator } from './operator.ts';
import type { SeededRandom } from './world/random.ts';

const MAX_NODES = 7;
const SUBTLE = ['cut off from the leader', 'pause'];
/** These always last past a failover, and so past a resolver's patience. */
const LASTING = ['long pause', 'isolation'];
const OF_LOCAL_STORES = ['full disk'];
const OF_SHARED_STORES = ['store outage', 'slow store', 'late store writes'];
const OF_EVERYONE = ['crash of all', 'clean stop of all', 'controlled shutdown'];
const STALL_MS = 200;
const FAILOVER_MS = 4000;
/** Two clocks then differ in rate by just under the 10% that leases allow. */
const MAX_DRIFT = 0.045;

/** Starts a fault, and returns what ends it, if anything does. */
type Fault = (() => (() => void) | undefined) | (() => void);

/** Breaks things at random. Which faults a run has at all, how often and for how long, is drawn from the seed too. */
export class Nemesis {
  readonly #grid: SimulatedGrid;
  readonly #operator: Operator;
  readonly #random: SeededRandom;
  readonly #mix: string[];
  readonly #gapMs: number;
  readonly #longestMs: number;
  /** Whether it will kill a segment's last copy. */
  readonly #reckless: boolean;
  readonly #repairs = new Set<() => void>();
  readonly #wiped = new Set<string>();
  #running = true;

  constructor(grid: SimulatedGrid, operator: Operator) {
    const random = grid.world.random.fork();
    const { definition } = grid;
    const ofStore = [
      ...(definition.store ? OF_EVERYONE : []),
      ...(hasLocalStore(definition) ? OF_LOCAL_STORES : []),
      ...(hasSharedStore(definition) ? OF_SHARED_STORES : []),
    ];
    const special = [...OF_EVERYONE, ...OF_LOCAL_STORES, ...OF_SHARED_STORES];
    const names = Object.keys(this.#faults).filter((name) => !special.includes(name));
    const share = random.pick([0.15, 0.4, 1]);
    this.#grid = grid;
    this.#operator = operator;
    this.#random = random;
    this.#mix = [random.pick(names), ...names.filter(() => random.chance(share))];
    // The subtlest failures need one of these to last past a failover, so a share of the runs has little else.
    if (random.chance(0.2)) this.#mix = [...SUBTLE, random.pick(names)];
    this.#mix.push(...ofStore.filter(() => random.chance(0.4)));
    this.#gapMs = random.pick([300, 1000, 3000]);
    this.#longestMs = random.pick([1500, 6000, 10_000]);
    this.#reckless = random.chance(definition.store ? 0.5 : 0.1);
    grid.world.trace('nemesis', `mix: ${this.#mix}`);
  }

  start(): void {
    const { world, nodes, booted } = this.#grid;
    for (const node of nodes) this.#obeyShutdown(node);
    booted.on((node) => this.#obeyShutdown(node));
    // A change of topology is when the protocols are most exposed, so some faults are aimed right after one.
    let version = this.#grid.topology.version;
    const ambush = () => {
      if (!this.#running) return;
      if (version !== this.#grid.topology.version && this.#random.chance(20 / this.#gapMs)) this.#strike();
      version = this.#grid.topology.version;
      world.schedule(this.#random.between(1, 40), ambush);
    };
    const atRandom = () => {
      if (!this.#running) return;
      this.#strike();
      world.schedule(this.#random.between(0, 2 * this.#gapMs), atRandom);
    };
    ambush();
    world.schedule(this.#random.between(0, 500), atRandom);
  }

  /** Ends every fault. Nodes that were killed start again. */
  stop(): void {
    this.#running = false;
    for (const repair of [...this.#repairs]) repair();
  }

  /** Strikes that caller now, whatever the mix. A client that crashes stays dead. */
  ambush(caller: Caller, fault: 'pause' | 'long pause' | 'crash' | 'isolation'): void {
    const { process } = caller;
    if (!this.#running || !process.alive || process.paused || this.#repairs.size >= 4) return;
    this.#grid.world.trace('nemesis', `ambush: ${fault} of ${process.host}`);
    if (fault === 'pause' || fault === 'long pause') {
      process.pause();
      this.#endLater(fault, () => process.resume());
    } else if (fault === 'isolation') {
      const others = this.#grid.nodes.map(({ host }) => host);
      this.#endLater(fault, this.#cut([...pairs([process.host], others), ...pairs(others, [process.host])]));
    } else if (!(caller instanceof SimulatedNode)) {
      process.kill();
    } else if (this.#kill(undefined, caller)) {
      this.#endLater(fault, () => void this.#grid.restart(caller));
    }
  }

  #strike(): void {
    const { world } = this.#grid;
    const name = this.#random.pick(this.#mix);
    if (this.#grid.nodes.length === 0 || this.#repairs.size >= 4) return;
    world.trace('nemesis', name);
    const end = this.#faults[name]();
    if (end) this.#endLater(name, end);
  }

  #endLater(name: string, end: () => void): void {
    const { world } = this.#grid;
    const repair = () => {
      if (!this.#repairs.delete(repair)) return;
      world.trace('nemesis', `end of ${name}`);
      end();
    };
    this.#repairs.add(repair);
    const lastsMs = this.#random.between(10, this.#longestMs);
    const outlastsFailover = LASTING.includes(name) || (SUBTLE.includes(name) && this.#random.chance(0.5));
    world.schedule(lastsMs + (outlastsFailover ? FAILOVER_MS : 0), repair);
  }

  readonly #faults: Record<string, Fault> = {
    loss: () => this.#weather('loss', this.#random.pick([0.02, 0.1, 0.3]), 0),
    duplication: () => this.#weather('duplication', 0.3, 0),
    'delay and reordering': () => this.#weather('latencyMs', [0.1, this.#random.pick([20, 150, 700])], [0.1, 1]),
    'broken connections': () => this.#weather('breakage', this.#random.pick([0.003, 0.03]), 0),
    'slow link': () => {
      const { bandwidth } = this.#grid.world.internet;
      const { host } = this.#victim();
      bandwidth.set(host, this.#random.pick([200, 2000]));
      return () => void bandwidth.delete(host);
    },
    'slow disk': () => {
      const { disk } = this.#victim().process;
      disk.flushMs = [5, this.#random.pick([50, 600])];
      return () => {
        disk.flushMs = [0.2, 4];
      };
    },

    'full disk': () => {
      const { disk } = this.#victim().process;
      disk.entries.failure = new Error('no space left on device');
      return () => {
        disk.entries.failure = undefined;
      };
    },
    'store outage': () => this.#storeWeather('failure', new Error('the database is down.'), undefined),
    'slow store': () => this.#storeWeather('latencyMs', [1, this.#random.pick([60, 900])], [0.2, 3]),
    'late store writes': () => this.#storeWeather('lateShare', this.#random.pick([0.05, 0.3]), 0),

    partition: () => {
      const [side, rest] = this.#split(this.#random.chance(0.5));
      return this.#cut([...pairs(side, rest), ...pairs(rest, side)]);
    },
    'one-way partition': () => this.#cut(pairs(...this.#split(false))),
    bridge: () => {
      const bridge = this.#victim().host;
      const [side, rest] = this.#split(false).map((hosts) => hosts.filter((host) => host !== bridge));
      return this.#cut([...pairs(side, rest), ...pairs(rest, side)]);
    },
    'cut link': () => {
      const [a, b] = [this.#victim().host, this.#victim().host];
      return this.#cut([...pairs([a], [b]), ...pairs([b], [a])]);
    },
    // A member that the leader cannot reach goes on leading its segments, unaware that it has been deposed.
    'cut off from the leader': () => {
      const { leader, ownerships } = this.#grid;
      const victim = this.#grid.nodeOf(this.#random.pick(ownerships).primary).host;
      return (
        leader &&
        this.#cut([[leader.host, victim], ...(this.#random.chance(0.5) ? pairs([victim], [leader.host]) : [])])
      );
    },
    'client cut off': () => {
      const [client, node] = [this.#random.pick(this.#grid.clients).process.host, this.#victim().host];
      return this.#cut(this.#random.chance(0.5) ? [[node, client]] : [[client, node]]);
    },

    pause: () => {
      const { process } = this.#random.chance(0.2) ? this.#random.pick(this.#grid.clients) : this.#victim();
      this.#note(process.host);
      process.pause();
      return () => process.resume();
    },
    crash: () => {
      const node = this.#kill();
      return node && (() => void this.#grid.restart(node));
    },
    'instant restart': () => {
      const node = this.#kill();
      if (node) void this.#grid.restart(node);
    },
    'crash of all': () => {
      const { nodes, world } = this.#grid;
      // The disks stall first, or the crash would seldom find a write that is not flushed.
      for (const { process } of nodes) process.disk.flushMs = [STALL_MS, 2 * STALL_MS];
      let killed: SimulatedNode[] | undefined;
      const crash = () => {
        for (const { process } of killed ? [] : nodes) process.disk.flushMs = [0.2, 4];
        // Those that are leaving have someone to bring them back.
        killed ??= nodes.filter((node) => node.process.alive && !node.kill().leaving);
        return killed;
      };
      world.schedule(STALL_MS, crash);
      return () => this.#bringBack(crash());
    },
    'clean stop of all': () => {
      const nodes = this.#grid.nodes.filter(({ leaving }) => !leaving);
      for (const node of nodes) node.terminate();
      return () => this.#bringBack(nodes);
    },
    'controlled shutdown': () => {
      void this.#operator.ask(this.#victim(), ({ control }) => control.shutDownCluster());
    },
    'cache stopped on a member': () => {
      const { id, host } = this.#victim();
      this.#note(host);
      void this.#operator.ask(this.#victim(), ({ control }) => control.stop(CACHE, id));
      return () => {
        if (this.#grid.nodes.length > 0)
          void this.#operator.ask(this.#victim(), ({ control }) => control.start(CACHE, id));
      };
    },
    'wiped disk': () => {
      const node = this.#kill((victim) => this.#votersCanSpare(victim));
      if (!node) return undefined;
      this.#wiped.add(node.id);
      return () => void this.#grid.boot(node.host);
    },
    join: () => {
      if (this.#grid.boots.length < 40 && this.#population() < MAX_NODES) void this.#grid.boot();
    },
    leave: () => {
      const node = this.#victim();
      if (node.leaving || (!this.#reckless && this.#grid.nodes.filter(({ leaving }) => !leaving).length < 2))
        return undefined;
      this.#note(node.host);
      node.terminate();
      return () => this.#bringBack([node]);
    },

    'wall clock jump': () => {
      this.#grid.world.wallOffsetsMs.set(this.#victim().host, this.#random.between(-3_600_000, 3_600_000));
    },
    'clock drift': () => this.#victim().process.setClockRate(1 + this.#random.pick([-MAX_DRIFT, MAX_DRIFT])),
  };

  /** Each node stays away for a time of its own, so that some are back before others have gone. */
  #obeyShutdown(node: SimulatedNode): void {
    node.node.shutdown.due.on(() => {
      if (node.leaving) return;
      node.terminate();
      if (this.#running) this.#endLater(`the shutdown of ${node.host}`, () => this.#bringBack([node]));
      else this.#bringBack([node]);
    });
  }

  /** Each comes back once it has gone, as it would in a rolling restart. */
  #bringBack(nodes: readonly SimulatedNode[]): void {
    for (const node of nodes) {
      if (node.process.alive) this.#grid.world.schedule(50, () => this.#bringBack([node]));
      else void this.#grid.restart(node);
    }
  }

  #victim(): SimulatedNode {
    return (this.#random.chance(0.25) && this.#grid.leader) || this.#random.pick(this.#grid.nodes);
  }

  #population(): number {
    return new Set(this.#grid.boots.map(({ host }) => host)).size + this.#grid.starting;
  }

  #kill(allowed: (victim: SimulatedNode) => boolean = () => true, node = this.#victim()): SimulatedNode | undefined {
    if (node.leaving || !allowed(node) || (!this.#reckless && this.#holdsLastCopy(node))) return undefined;
    this.#note(node.host);
    return node.kill();
  }

  #holdsLastCopy(node: SimulatedNode): boolean {
    const { topology, nodes } = this.#grid;
    const ownerships = topology.caches.flatMap(({ segments }) => segments);
    const others = nodes.filter(
      (other) => other !== node && memberOf(topology, other.id)?.boot === other.node.cluster.self.boot,
    );
    return ownerships.some(
      (it) => ownersOf(it).includes(node.id) && !others.some(({ id }) => ownersOf(it).includes(id)),
    );
  }

  /** Losing most voters for good takes an operator's recovery, which has tests of its own. */
  #votersCanSpare(victim: SimulatedNode): boolean {
    const { nodes, boots, leader } = this.#grid;
    if (!leader || nodes.some(({ leaving }) => leaving)) return false;
    const configurations = [leader.raft.configuration, leader.raft.committedConfiguration];
    const known = (id: string) => boots.some((node) => node.id === id) && !this.#wiped.has(id);
    return (
      configurations.every(({ voters }) => voters.length >= 3 && voters.every(known)) && victim.topology.version > 0
    );
  }

  #split(withClients: boolean): [string[], string[]] {
    const callers = [...this.#grid.nodes, ...(withClients ? this.#grid.clients : [])];
    const hosts = callers.map(({ process }) => process.host);
    const first = this.#victim().host;
    const share = this.#random.pick([0, 0.4]);
    const side = hosts.filter((host) => host === first || this.#random.chance(share));
    const sides: [string[], string[]] = [side, hosts.filter((host) => !side.includes(host))];
    return this.#random.chance(0.5) ? sides : [sides[1], sides[0]];
  }

  #cut(links: [from: string, to: string][]): () => void {
    const { internet } = this.#grid.world;
    this.#note(links.map((link) => link.join('>')).join(' '));
    for (const [from, to] of links) if (from !== to) internet.cutOneWay(from, to);
    return () => {
      for (const [from, to] of links) internet.mend(from, to);
    };
  }

  #weather(setting: 'loss' | 'duplication' | 'latencyMs' | 'breakage', bad: unknown, good: unknown): () => void {
    Object.assign(this.#grid.world.internet, { [setting]: bad });
    return () => void Object.assign(this.#grid.world.internet, { [setting]: good });
  }

  #storeWeather(setting: 'failure' | 'latencyMs' | 'lateShare', bad: unknown, good: unknown): () => void {
    Object.assign(this.#grid.database, { [setting]: bad });
    return () => void Object.assign(this.#grid.database, { [setting]: good });
  }

  #note(detail: string): void {
    this.#grid.world.trace('nemesis', `  ${detail}`);
  }
}

function pairs(from: readonly string[], to: readonly string[]): [string, string][] {
  return from.flatMap((a) => to.map((b): [string, string] => [a, b]));
}
