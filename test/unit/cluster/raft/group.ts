import assert from 'node:assert';
import type { BootId, MemberId, Peer } from '../../../../cluster/member.ts';
import type { Message } from '../../../../cluster/raft/messages.ts';
import { type MemberRole, Raft } from '../../../../cluster/raft/raft.ts';
import { decodeJson } from '../../../../cluster/transport/json.ts';
import type { Messenger } from '../../../../cluster/transport/messenger.ts';
import { Signal } from '../../../../proto/signal.ts';
import type { SimulatedDisk } from '../../../simulation/world/disk.ts';
import type { SimulatedProcess } from '../../../simulation/world/process.ts';
import { World } from '../../../simulation/world/world.ts';

type Line = [index: number, command: string];

/** A state machine that remembers all it was told. */
export class Journal {
  lines: Line[] = [];
  restores = 0;

  get commands() {
    return this.lines.map(([, command]) => command);
  }

  apply(command: string, index: number) {
    this.lines.push([index, command]);
  }

  snapshot() {
    return this.lines;
  }

  restore(lines: Line[]) {
    this.lines = lines;
    this.restores++;
  }
}

export interface Member {
  readonly id: MemberId;
  readonly process: SimulatedProcess;
  readonly journal: Journal;
  readonly raft: Raft<string, Line[]>;
}

/** Raft members in a simulated world. It checks election safety and state-machine safety as they run. */
export class Group {
  readonly world: World;
  readonly members = new Map<string, Member>();
  /** The longest journal that any member has had. */
  history: Line[] = [];
  /** Forced recovery forks the history on purpose. */
  checked = true;
  /** The chance that a message ignores the order of its link, as across a broken connection. */
  reordering = 0;
  /** Sees every message, and drops it by returning false. */
  filter: (from: string, to: string, message: Message) => boolean | undefined = () => true;
  readonly #snapshotEvery: number | undefined;
  readonly #leaders = new Map<number, string>();
  readonly #handlers = new Map<string, (from: Peer, payload: Uint8Array) => void>();
  readonly #linkBusyUntil = new Map<string, number>();

  constructor(seed = 1, snapshotEvery?: number) {
    this.world = new World(seed);
    this.#snapshotEvery = snapshotEvery;
  }

  /** One voter a letter, led by the first. */
  static async of(voters: string, { seed = 1, snapshotEvery = 1000 } = {}) {
    const group = new Group(seed, snapshotEvery);
    const members = [...voters].map((name) => group.start(name));
    members[0].raft.bootstrap(members.map(({ id }) => id));
    await group.world.until(() => members.every(({ raft }) => raft.appliedIndex === 2));
    return group;
  }

  get(name: string) {
    return this.members.get(name)!;
  }

  get alive() {
    return [...this.members.values()].filter(({ process }) => process.alive);
  }

  /** The leader of the latest term that has one. */
  get leader(): Member | undefined {
    return this.alive.filter(({ raft }) => raft.isLeader).sort((a, b) => b.raft.term - a.raft.term)[0];
  }

  /** Starts a member, or kills and restarts it on its disk. */
  start(name: string, disk: SimulatedDisk | undefined = this.members.get(name)?.process.disk) {
    this.members.get(name)?.process.kill();
    const id = name as MemberId;
    const process = this.world.spawn(name, disk);
    const journal = new Journal();
    const raft = new Raft(id, process.runtime, this.#messenger(id), journal, { snapshotEvery: this.#snapshotEvery });
    const member = { id, process, journal, raft };
    this.members.set(name, member);
    raft.changed.on(() => this.checked && this.#check(member));
    raft.start();
    return member;
  }

  partition(side: string, otherSide: string) {
    this.world.internet.partition([...side], [...otherSide]);
  }

  heal() {
    this.world.internet.heal();
  }

  async elected(among = [...this.members.keys()].join(''), withinMs = 15_000) {
    await this.world.until(() => this.leader && among.includes(this.leader.id), withinMs);
    return this.leader!;
  }

  async commit(...commands: string[]) {
    const { raft, journal } = await this.elected();
    for (const command of commands) raft.propose(command);
    await this.world.until(() => journal.commands.includes(commands.at(-1)!), 5000);
  }

  async change(name: string, role: MemberRole) {
    await this.world.until(() => this.leader?.raft.changeMember(name as MemberId, role));
    const { raft } = this.leader!;
    await this.world.until(() => raft.committedConfiguration === raft.configuration);
  }

  async converged(names = this.alive.map(({ id }) => id).join('')) {
    const level = (name: string) => this.get(name).raft.appliedIndex === this.leader?.raft.appliedIndex;
    await this.world.until(() => [...names].every(level));
  }

  #check({ id, raft, journal }: Member) {
    if (raft.leader !== undefined) {
      assert.equal(this.#leaders.get(raft.term) ?? raft.leader, raft.leader, `Two leaders in term ${raft.term}`);
      this.#leaders.set(raft.term, raft.leader);
    }
    for (const [position, line] of journal.lines.entries()) {
      this.history[position] ??= line;
      const [index, command] = this.history[position];
      assert(index === line[0] && command === line[1], `${id} applied something else at ${index}`);
    }
    const missed = this.history[journal.lines.length];
    assert(!missed || missed[0] > raft.appliedIndex, `${id} skipped a command`);
  }

  #messenger(self: MemberId): Messenger {
    const { internet, random } = this.world;
    return {
      send: (to, _channel, payload) => {
        if (this.filter(self, to, decodeJson(payload)) === false) return true;
        if (internet.isCut(self, to) || random.chance(internet.loss)) return true;
        const deliver = () => {
          const handler = this.#handlers.get(to);
          this.members.get(to)?.process.enter(() => handler?.({ id: self, boot: 1 as BootId }, payload));
        };
        if (random.chance(this.reordering)) {
          this.world.schedule(random.between(0, 3000), deliver);
          return true;
        }
        const link = `${self}>${to}`;
        const start = Math.max(this.world.now + internet.latency(), (this.#linkBusyUntil.get(link) ?? 0) + 1e-6);
        const arrival = start + payload.length / (internet.bandwidth.get(to) ?? Infinity);
        this.#linkBusyUntil.set(link, arrival);
        this.world.schedule(arrival - this.world.now, deliver);
        return true;
      },
      receive: (_channel, handler) => this.#handlers.set(self, handler),
      congested: () => false,
      broken: new Signal(),
      refused: new Signal(),
    };
  }
}
