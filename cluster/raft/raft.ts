import assert from 'node:assert';
import type { Timer } from '../../proto/clock.ts';
import { LimitExceededError, messageOf } from '../../proto/errors.ts';
import { Signal } from '../../proto/signal.ts';
import type { MemberId } from '../member.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from '../transport/json.ts';
import type { Messenger } from '../transport/messenger.ts';
import { CatchUps } from './catch-up.ts';
import type { MemberRole, RaftConfiguration } from './configuration.ts';
import { type Batch, RaftCore, type Write } from './core.ts';
import { SnapElection } from './election.ts';
import { startOfLaterEra } from './era.ts';
import type { Contact, Leader } from './leader.ts';
import type { Position } from './log.ts';
import type { Message } from './messages.ts';
import type { StateMachine } from './state-machine.ts';
import { RaftStorage } from './storage.ts';
import { DEFAULT_SNAPSHOT_EVERY, MAX_COMMAND_LENGTH, SNAPSHOT_AFTER_LENGTH, TICK_MS } from './tuning.ts';

export type { Contact, MemberRole, RaftConfiguration, StateMachine };

/** One member of a Raft group: drives the core with a clock, a disk and a messenger, and feeds a state machine. */
export class Raft<Command, Snapshot> {
  /** Right after entries or a snapshot have been applied, and when the leader or the configuration changes. */
  readonly changed = new Signal();
  /** A write to disk failed, and this member has stopped. */
  readonly failed = new Signal<[error: unknown]>();
  readonly #self: MemberId;
  readonly #runtime: Runtime;
  readonly #messenger: Messenger;
  readonly #machine: StateMachine<Command, Snapshot>;
  readonly #snapshotEvery: number;
  readonly #storage: RaftStorage;
  readonly #core: RaftCore;
  readonly #catchUps: CatchUps;
  readonly #snapElection: SnapElection;
  #phase: 'new' | 'running' | 'stopped' = 'new';
  #ticker: Timer | undefined;
  #batchScheduled = false;
  #appliedIndex = 0;
  #lengthSinceSnapshot = 0;
  #announced: { leader?: MemberId; term?: number; configuration?: RaftConfiguration } = {};

  constructor(
    self: MemberId,
    runtime: Runtime,
    messenger: Messenger,
    machine: StateMachine<Command, Snapshot>,
    options: { snapshotEvery?: number } = {},
  ) {
    const { clock, random, disk } = runtime;
    this.#self = self;
    this.#runtime = runtime;
    this.#messenger = messenger;
    this.#machine = machine;
    this.#snapshotEvery = options.snapshotEvery ?? DEFAULT_SNAPSHOT_EVERY;
    assert(this.#snapshotEvery >= 1, 'A snapshot covers at least one entry');
    this.#storage = new RaftStorage(disk);
    this.#core = new RaftCore(self, random, this.#storage.load());
    this.#catchUps = new CatchUps(clock, random, (id) => this.#step((core) => core.submit({ type: 'read', id })));
    this.#snapElection = new SnapElection(clock, random, () => {
      if (this.leader === undefined) this.#step((core) => core.campaign());
    });
  }

  get leader(): MemberId | undefined {
    return this.#phase === 'running' ? this.#core.leader : undefined;
  }

  /** Whether this member leads and has applied all that earlier leaders committed. */
  get isLeader(): boolean {
    return this.#appliedIndex >= (this.#leadership?.noOpIndex ?? Infinity);
  }

  get stopped(): boolean {
    return this.#phase === 'stopped';
  }

  get term(): number {
    return this.#core.term;
  }

  get appliedIndex(): number {
    return this.#appliedIndex;
  }

  /** The end of the log. Of two members, the one with the later end knows more. */
  get last(): Position {
    return this.#core.log.last;
  }

  /** The commands in the log that the machine has not seen, committed or not. */
  get unapplied(): { command: Command; index: number }[] {
    const { log } = this.#core;
    return log
      .entriesFrom(Math.max(this.#appliedIndex, log.snapshot.index) + 1, Infinity)
      .flatMap((entry) =>
        entry.type === 'command' ? { command: JSON.parse(entry.command) as Command, index: entry.index } : [],
      );
  }

  /** The latest in the log, which is the one in force. */
  get configuration(): RaftConfiguration {
    return this.#core.log.configuration;
  }

  get committedConfiguration(): RaftConfiguration {
    return this.#core.log.committedConfiguration;
  }

  /** Brings the machine up to what the disk knows to be committed before it returns. */
  start(): void {
    assert(this.#phase === 'new', 'Raft starts once');
    this.#phase = 'running';
    this.#messenger.receive('raft', (from, payload) => {
      this.#step((core) => core.receive(from.id, decodeJson<Message>(payload)));
    });
    this.#ticker = this.#runtime.clock.every(TICK_MS, () => {
      this.#step((core) => core.tick());
      this.#catchUps.retry();
    });
    if (this.configuration.voters.every((voter) => voter === this.#self)) this.#core.campaign();
    this.#runBatch();
  }

  stop(): void {
    this.#phase = 'stopped';
    this.#ticker?.cancel();
    this.#snapElection.stop();
    this.#catchUps.abandon();
  }

  /**
   * Founds the group with the machine as it is. Exactly one member calls it; the other voters are still empty and get
   * the snapshot from it. Does nothing if this member has any Raft state.
   */
  bootstrap(voters: readonly MemberId[]): void {
    if (this.term > 0) return;
    this.#step((core) => {
      core.bootstrap(voters, JSON.stringify(this.#machine.snapshot()));
      this.#snapElection.start();
    });
  }

  /**
   * For when most voters are gone for good: makes this member the only one, with the state that `stateAt` gives for
   * the index that the group goes on from. `highestTerm` is the learners'. What only other members held is lost.
   */
  seizeControl(learners: readonly MemberId[], highestTerm: number, stateAt: (index: number) => Snapshot): void {
    const start = startOfLaterEra(Math.max(this.term, highestTerm), this.#runtime.random);
    this.#step((core) => core.seize(start, learners, JSON.stringify(stateAt(start.index))));
  }

  /** Best effort and at most once, from any member: the caller watches the state machine and repeats. */
  propose(command: Command): void {
    const text = JSON.stringify(command);
    if (text.length > MAX_COMMAND_LENGTH) {
      throw new LimitExceededError(
        `A change to the cluster's state takes ${text.length} characters, and the limit is ${MAX_COMMAND_LENGTH}. ` +
          'Make it in smaller parts.',
      );
    }
    this.#step((core) => core.submit({ type: 'propose', command: text }));
  }

  /** Resolves true once this member has applied all that was committed before the call; false on timeout or stop. */
  catchUp(timeoutMs: number): Promise<boolean> {
    if (this.#phase === 'stopped') return Promise.resolve(false);
    this.#scheduleBatch();
    return this.#catchUps.wait(timeoutMs);
  }

  /**
   * Begins a change, or finds it made already. Returns false if it cannot be done now: this member does not lead or is
   * the target, a change or a transfer is under way, a voter-to-be is not a learner that has caught up, or too few of
   * the resulting voters are answering.
   */
  changeMember(member: MemberId, role: MemberRole): boolean {
    this.#scheduleBatch();
    return this.#leadership?.changeMember(member, role) ?? false;
  }

  /** Leader only, to a voter. Proposals are dropped until it has taken over, or has failed to in an election timeout. */
  transferLeadership(to: MemberId): void {
    this.#step((core) => core.leadership?.transferTo(to));
  }

  /** A hint that a member's process is gone. If it led, an election follows at once. A wrong hint does no harm. */
  memberLost(member: MemberId): void {
    if (member !== this.leader || member === this.#self) return;
    this.#step((core) => core.forgetLeader());
    this.#snapElection.start();
  }

  /** Leader only. Silence is counted in ticks, from the start of this leadership or from the member's addition. */
  contact(member: MemberId): Contact | undefined {
    return this.#leadership?.contact(member);
  }

  get #leadership(): Leader | undefined {
    return this.#phase === 'running' ? this.#core.leadership : undefined;
  }

  #step(event: (core: RaftCore) => void): void {
    if (this.#phase === 'stopped') return;
    event(this.#core);
    this.#scheduleBatch();
  }

  /** The events of a turn share one batch, and no listener is called from within a call to us. */
  #scheduleBatch(): void {
    if (this.#batchScheduled) return;
    this.#batchScheduled = true;
    this.#runtime.clock.atTurnEnd(() => {
      this.#batchScheduled = false;
      if (this.#phase === 'running') this.#runBatch();
    });
  }

  #runBatch(): void {
    this.#catchUps.beginRound();
    const batch = this.#core.takeBatch();
    if (batch.write) this.#save(batch.write);
    for (const { to, message } of batch.messages) this.#messenger.send(to, 'raft', encodeJson(message));
    this.#apply(batch);
    this.#compact();
    for (const read of batch.reads) this.#catchUps.answered(read);
    this.#catchUps.applied(this.#appliedIndex);
    // The callers that arrived during a round are waiting for the next.
    if (batch.reads.length > 0) this.#scheduleBatch();
    this.#announce(batch.snapshot !== undefined || batch.committed.length > 0);
  }

  #save(write: Write): void {
    this.#storage.save(write).then(
      () => this.#step((core) => core.flushed()),
      (error: unknown) => {
        if (this.#phase === 'stopped') return;
        this.stop();
        this.#runtime.log.error({ error: messageOf(error) }, 'Raft cannot write to disk and has stopped');
        this.failed.emit(error);
      },
    );
  }

  #apply({ snapshot, committed }: Batch): void {
    if (snapshot) {
      this.#appliedIndex = snapshot.index;
      this.#lengthSinceSnapshot = 0;
      this.#machine.restore(JSON.parse(snapshot.image) as Snapshot, snapshot.index);
    }
    for (const entry of committed) {
      this.#appliedIndex = entry.index;
      if (entry.type !== 'command') continue;
      this.#lengthSinceSnapshot += entry.command.length;
      this.#machine.apply(JSON.parse(entry.command) as Command, entry.index);
    }
  }

  #compact(): void {
    const index = this.#appliedIndex;
    const entries = index - this.#core.log.snapshot.index;
    if (entries < this.#snapshotEvery && this.#lengthSinceSnapshot < SNAPSHOT_AFTER_LENGTH) return;
    this.#lengthSinceSnapshot = 0;
    this.#step((core) => core.log.compact(index, JSON.stringify(this.#machine.snapshot())));
  }

  #announce(applied: boolean): void {
    const { leader, term, configuration } = this;
    const before = this.#announced;
    this.#announced = { leader, term, configuration };
    const newLeader = leader !== before.leader || (leader !== undefined && term !== before.term);
    if (newLeader && leader !== undefined) {
      this.#runtime.log.debug({ leader, term }, 'Raft has a leader');
      this.#catchUps.retry();
    }
    if (applied || newLeader || configuration !== before.configuration) this.changed.emit();
  }
}
