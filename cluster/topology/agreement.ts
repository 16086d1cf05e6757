import type { Clock } from '../../proto/clock.ts';
import { NotAppliedError, OutcomeUnknownError } from '../../proto/errors.ts';
import { Signal } from '../../proto/signal.ts';
import { waitFor } from '../../proto/wait.ts';
import type { MemberId, MemberInfo } from '../member.ts';
import { Raft, type StateMachine } from '../raft/raft.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Messenger } from '../transport/messenger.ts';
import { apply } from './apply.ts';
import type { Command, Move, Request } from './commands.ts';
import { type CacheId, NO_TOPOLOGY, type Outcome, type Topology } from './topology.ts';
import { votersFor } from './voters.ts';

const PROPOSE_AGAIN_MS = 500;
const MOVES_PER_COMMAND = 4096;

export class TopologyMachine implements StateMachine<Command, Topology> {
  topology = NO_TOPOLOGY;

  apply(command: Command, index: number): void {
    this.topology = apply(this.topology, command, index);
  }

  snapshot(): Topology {
    return this.topology;
  }

  restore(snapshot: Topology): void {
    this.topology = snapshot;
  }
}

/** The topology as far as this node knows it, and the ways to change it. */
export class Agreement {
  /** Several commands may have been applied since the last time. Listeners run before anything else can see them. */
  readonly changed = new Signal<[previous: Topology]>();
  readonly raft: Raft<Command, Topology>;
  topology = NO_TOPOLOGY;
  readonly #machine = new TopologyMachine();
  readonly #clock: Clock;

  constructor(self: MemberId, runtime: Runtime, messenger: Messenger, snapshotEvery?: number) {
    this.#clock = runtime.clock;
    this.raft = new Raft(self, runtime, messenger, this.#machine, { snapshotEvery });
    this.raft.changed.on(() => {
      const previous = this.topology;
      if (this.#machine.topology.version <= previous.version) return;
      this.topology = this.#machine.topology;
      this.changed.emit(previous);
    });
  }

  /** Starts the Raft group, unless it has been started. The first founder is this node. */
  found(clusterId: string, founders: readonly MemberInfo[]): void {
    if (this.raft.term > 0) return;
    const members = founders.map((founder) => ({ ...founder, up: true, leaving: false }));
    this.#machine.restore({ ...NO_TOPOLOGY, clusterId, version: 1, members, membersVersion: 1 });
    this.raft.bootstrap(founders.slice(0, votersFor(founders.length)).map(({ id }) => id));
  }

  /** Best effort: the caller watches the topology, and proposes again. */
  propose(command: Command): void {
    this.raft.propose(command);
  }

  /** Best effort too. The moves past a command's worth are left for the next time of asking. */
  proposeMoves(cache: CacheId, moves: readonly Move[]): void {
    this.propose({ type: 'moves', cache, moves: moves.slice(0, MOVES_PER_COMMAND) });
  }

  /** Has the cluster decide a request, exactly once for each id, and resolves when this node has applied it. */
  async request(id: string, request: Request, timeoutMs: number): Promise<Outcome> {
    const outcome = (): Outcome | undefined => this.outcomeOf(id);
    const deadline = this.#clock.now() + timeoutMs;
    let proposed = false;
    while (outcome() === undefined && this.#clock.now() < deadline && !this.raft.stopped) {
      if (this.raft.leader !== undefined) {
        this.propose({ type: 'request', id, request });
        proposed = true;
      }
      const wakeEarly = (): boolean => outcome() !== undefined || (!proposed && this.raft.leader !== undefined);
      await waitFor(this.#clock, this.raft.changed, wakeEarly, PROPOSE_AGAIN_MS);
    }
    const decided = outcome();
    if (decided) return decided;
    const cause = 'a majority of the voting members did not answer in time';
    if (proposed) throw new OutcomeUnknownError(`The change may or may not take effect: ${cause}.`);
    throw new NotAppliedError(`The change was not made: ${cause}.`);
  }

  /** The topology that this node's whole log would give, committed or not. */
  topologyIfAllCommitted(): Topology {
    return this.raft.unapplied.reduce((topology, { command, index }) => apply(topology, command, index), this.topology);
  }

  outcomeOf(requestId: string): Outcome | undefined {
    return this.topology.receipts.findLast(([id]) => id === requestId)?.[1];
  }

  /** Resolves to true once this node knows every change that was committed before the call. */
  catchUp(timeoutMs: number): Promise<boolean> {
    return this.raft.catchUp(timeoutMs);
  }

  /** Resolves to true once this node knows that version or a later one. */
  reach(version: number, timeoutMs: number): Promise<boolean> {
    return waitFor(this.#clock, this.changed, () => this.topology.version >= version, timeoutMs);
  }
}
