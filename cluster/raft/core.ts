import assert from 'node:assert';
import type { MemberId } from '../member.ts';
import type { Random } from '../runtime/runtime.ts';
import { Ballot, ElectionTimer } from './election.ts';
import { eraOf } from './era.ts';
import { Follower } from './follower.ts';
import { Leader } from './leader.ts';
import { type Entry, type LogChanges, type LogSnapshot, type Position, RaftLog } from './log.ts';
import type { ClientMessage, Envelope, Message, ReadIndex, ReplicationRequest, VoteRequest } from './messages.ts';
import { MAX_WAITING_REPLIES } from './tuning.ts';

export interface HardState {
  readonly term: number;
  readonly votedFor: MemberId | undefined;
  /** May lag: it only lets a restarted member apply entries before it has heard from a leader. */
  readonly commitIndex: number;
}

export interface StoredState extends HardState {
  readonly snapshot: LogSnapshot;
  readonly entries: readonly Entry[];
}

export type Write = HardState & LogChanges;

/** What the core wants done. */
export interface Batch {
  /** To be stored atomically, and reported with `flushed`. No other write is asked for until then. */
  readonly write: Write | undefined;
  /** To be sent at once. Whatever must wait for a write comes in a later batch. */
  readonly messages: readonly Envelope[];
  /** To be restored before `committed` is applied. */
  readonly snapshot: LogSnapshot | undefined;
  readonly committed: readonly Entry[];
  readonly reads: readonly ReadIndex[];
}

/** Raft without I/O: ticks and messages go in, and batches of things to do come out. */
export class RaftCore {
  readonly log: RaftLog;
  readonly #self: MemberId;
  readonly #timer: ElectionTimer;
  #term: number;
  #votedFor: MemberId | undefined;
  /** Undefined while no leader is known. */
  #role: Leader | Follower | undefined;
  #preVotes: Ballot | undefined;
  /** Stays open during the next pre-vote, since slow votes are still good. */
  #votes: Ballot | undefined;

  #saved: HardState;
  #flushedTerm: number;
  #commitSaveDue = false;
  #writing: { readonly write: Write; readonly promises: readonly Envelope[] } | undefined;
  /** Messages that vouch for our state, and so must wait until it is on disk. */
  #promises: Envelope[] = [];
  #outbox: Envelope[] = [];
  #reads: ReadIndex[] = [];
  #deliveredIndex = 0;

  constructor(self: MemberId, random: Random, { snapshot, entries, ...hardState }: StoredState) {
    this.log = new RaftLog(snapshot, entries, hardState.commitIndex);
    this.#self = self;
    this.#timer = new ElectionTimer(random);
    this.#term = hardState.term;
    this.#votedFor = hardState.votedFor;
    this.#saved = hardState;
    this.#flushedTerm = hardState.term;
  }

  get term(): number {
    return this.#term;
  }

  get leader(): MemberId | undefined {
    return this.#role instanceof Leader ? this.#self : this.#role?.leader;
  }

  /** Defined while this member leads. */
  get leadership(): Leader | undefined {
    return this.#role instanceof Leader ? this.#role : undefined;
  }

  /** Gives a member that has never taken part its first snapshot, and stands for election. */
  bootstrap(voters: readonly MemberId[], image: string): void {
    assert(this.#term === 0 && voters.includes(this.#self), 'A group is founded by one of its voters, from nothing');
    this.#enterTerm(1);
    this.log.install({ index: 1, term: 1, configuration: { voters: [...new Set(voters)], learners: [] }, image });
    this.#stand(false);
  }

  /** Declares a state of its own making to be committed, in a later era, with this member as the only voter. */
  seize(start: Position, learners: readonly MemberId[], image: string): void {
    this.#enterTerm(start.term);
    this.log.install({ ...start, configuration: { voters: [this.#self], learners }, image });
    this.#stand(false);
  }

  tick(): void {
    this.#commitSaveDue = this.#saved.commitIndex < this.log.commitIndex;
    if (this.#role instanceof Leader) this.#role.tick();
    else if (this.#timer.tick()) this.campaign();
  }

  /** Asks for pre-votes. The term rises only if a majority would vote for us, so a lost cause disturbs nobody. */
  campaign(): void {
    if (this.leadership || this.#voting) return;
    this.#role = undefined;
    this.#timer.reset();
    if (!this.#electable) return;
    this.#preVotes = new Ballot(this.#term + 1);
    this.#canvass('pre-vote', this.#preVotes.term, false);
  }

  /** Ends our loyalty to the leader, until it is heard again. */
  forgetLeader(): void {
    if (this.#role instanceof Follower) this.#role = undefined;
  }

  /** Hands a request to the leader, if one is known. */
  submit(request: ClientMessage): void {
    if (this.leader !== undefined) this.#send(this.leader, request);
  }

  receive(from: MemberId, message: Message): void {
    switch (message.type) {
      case 'pre-vote':
      case 'vote':
        this.#considerCandidate(from, message);
        break;
      case 'pre-vote-granted':
        if (this.#wins(this.#preVotes, from, message.term)) this.#stand(false);
        break;
      case 'vote-granted':
        if (this.#wins(this.#votes, from, message.term)) this.#lead();
        break;
      case 'take-over':
        if (message.term === this.#term && this.#electable) this.#stand(true);
        break;
      case 'newer-term':
        if (message.term > this.#term) this.#enterTerm(message.term);
        break;
      case 'append':
      case 'snapshot-chunk':
        this.#follow(from, message);
        break;
      case 'accepted':
      case 'rejected':
      case 'chunk-received':
        if (message.term === this.#term) this.leadership?.answered(from, message);
        break;
      case 'propose':
        this.leadership?.propose(from, message.command);
        break;
      case 'read':
        this.leadership?.read(from, message.id);
        break;
      case 'read-index':
        this.#reads.push(message);
        break;
      default:
        message satisfies never;
    }
  }

  /** The write of an earlier batch is on disk. */
  flushed(): void {
    assert(this.#writing, 'Only a write is flushed');
    const { write, promises } = this.#writing;
    this.#writing = undefined;
    this.#flushedTerm = write.term;
    if (write.term === this.#term) this.leadership?.flushed(write.lastIndex);
    for (const { to, message } of promises) this.#send(to, message);
  }

  takeBatch(): Batch {
    while (!this.#writing && !this.#unsaved && this.#promises.length > 0) {
      const { to, message } = this.#promises.shift()!;
      this.#send(to, message);
    }
    this.leadership?.dispatch();
    if (this.leadership?.viable === false) this.#enterRole(undefined);

    const snapshot = this.#deliveredIndex < this.log.snapshot.index ? this.log.snapshot : undefined;
    const committed = this.log.committedAfter(snapshot?.index ?? this.#deliveredIndex);
    const batch = { write: this.#beginWrite(), messages: this.#outbox, snapshot, committed, reads: this.#reads };
    this.#deliveredIndex = this.log.commitIndex;
    this.#outbox = [];
    this.#reads = [];
    return batch;
  }

  /**
   * A member whose loss of the vote is not yet committed may hold the only log that can win. It stands, though its
   * own vote does not count, and steps down once the change commits.
   *
   * One that has heard of a later era holds a log that has been overruled, and never stands with it.
   */
  get #electable(): boolean {
    if (eraOf(this.#term) > eraOf(this.log.last.term)) return false;
    const { configuration, committedConfiguration } = this.log;
    return configuration.voters.includes(this.#self) || committedConfiguration.voters.includes(this.#self);
  }

  /** We vote whatever our configuration says of us or of the candidate, since it may be the stale one. */
  #considerCandidate(candidate: MemberId, { type, term, last, transfer }: VoteRequest): void {
    // A leader that asks for votes has stepped down or restarted.
    if (candidate === this.leader && term > this.#term) this.forgetLeader();
    const loyal = this.#role instanceof Leader || (this.#role instanceof Follower && this.#timer.fresh);
    if (loyal && !transfer) return;
    if (term < this.#term || (type === 'pre-vote' && term === this.#term)) {
      this.#promise(candidate, { type: 'newer-term', term: this.#term });
      return;
    }
    if (type === 'pre-vote') {
      if (!this.#voting && !this.log.isAheadOf(last)) this.#promise(candidate, { type: 'pre-vote-granted', term });
      return;
    }
    if (term > this.#term) this.#enterTerm(term);
    if (this.log.isAheadOf(last) || (this.#votedFor ?? candidate) !== candidate) return;
    this.#votedFor = candidate;
    this.#preVotes = undefined;
    this.#timer.reset();
    this.#promise(candidate, { type: 'vote-granted', term });
  }

  #stand(transfer: boolean): void {
    this.#enterTerm(this.#term + 1);
    this.#votedFor = this.#self;
    this.#votes = new Ballot(this.#term);
    this.#canvass('vote', this.#term, transfer);
  }

  /** Our own grant is a promise like any other: it counts once it is on disk. */
  #canvass(type: VoteRequest['type'], term: number, transfer: boolean): void {
    for (const voter of this.log.configuration.voters) {
      if (voter === this.#self) this.#promise(voter, { type: `${type}-granted`, term });
      else this.#promise(voter, { type, term, last: this.log.last, transfer });
    }
  }

  #wins(ballot: Ballot | undefined, voter: MemberId, term: number): boolean {
    return ballot?.term === term && ballot.count(voter, this.log.configuration);
  }

  /** A leader's requests promise nothing about its own disk, so they leave while it is still writing. */
  #lead(): void {
    this.#enterRole(new Leader(this.#self, this.#term, this.log, (to, message) => this.#send(to, message)));
  }

  #follow(leader: MemberId, request: ReplicationRequest): void {
    if (request.term < this.#term) {
      this.#promise(leader, { type: 'newer-term', term: this.#term });
      return;
    }
    if (request.term > this.#term) this.#enterTerm(request.term);
    assert((this.leader ?? leader) === leader, 'A term has one leader');
    const follower = this.#role instanceof Follower ? this.#role : new Follower(leader, this.log);
    this.#enterRole(follower);
    this.#promise(leader, follower.receive(request));
  }

  #enterTerm(term: number): void {
    this.#term = term;
    this.#votedFor = undefined;
    this.#enterRole(undefined);
  }

  #enterRole(role: Leader | Follower | undefined): void {
    this.#role = role;
    this.#preVotes = undefined;
    this.#votes = undefined;
    this.#timer.reset();
  }

  #send(to: MemberId, message: Message): void {
    if (to === this.#self) this.receive(to, message);
    else this.#outbox.push({ to, message });
  }

  #promise(to: MemberId, message: Message): void {
    // With a disk that hangs, replies would pile up for ever. Raft allows any message to be lost.
    if (this.#promises.length < MAX_WAITING_REPLIES) this.#promises.push({ to, message });
  }

  /** An election is under way that may be waiting for nothing but our disk. A new one would only spoil it. */
  get #voting(): boolean {
    return this.#flushedTerm < this.#term;
  }

  get #unsaved(): boolean {
    return this.log.unsaved || this.#saved.term !== this.#term || this.#saved.votedFor !== this.#votedFor;
  }

  #beginWrite(): Write | undefined {
    if (this.#writing || !(this.#unsaved || this.#commitSaveDue)) return undefined;
    this.#saved = { term: this.#term, votedFor: this.#votedFor, commitIndex: this.log.commitIndex };
    this.#commitSaveDue = false;
    this.#writing = { write: { ...this.#saved, ...this.log.takeChanges() }, promises: this.#promises };
    this.#promises = [];
    return this.#writing.write;
  }
}
