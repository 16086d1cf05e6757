import type { MemberId } from '../member.ts';
import { hasQuorum, type MemberRole, membersOf, reachedByQuorum, roleOf, withRole } from './configuration.ts';
import type { Entry, Payload, RaftLog } from './log.ts';
import type { Message, ReplicationReply } from './messages.ts';
import { Progress, type SnapshotTransfer } from './progress.ts';
import {
  CHECK_QUORUM_TICKS,
  HEARTBEAT_TICKS,
  MAX_PAYLOAD_LENGTH,
  MAX_UNCOMMITTED_ENTRIES,
  MIN_ELECTION_TICKS,
  TICK_MS,
} from './tuning.ts';

export interface Contact {
  readonly silentMs: number;
  readonly heard: boolean;
  readonly caughtUp: boolean;
}

/** A read is confirmed once a majority has answered a request that was sent after the read arrived. */
interface PendingRead {
  readonly id: string;
  readonly sequence: number;
}

/** One member's leadership of one term. */
export class Leader {
  /** Once this entry is committed, so is everything that earlier leaders committed. */
  readonly noOpIndex: number;
  readonly #self: MemberId;
  readonly #term: number;
  readonly #log: RaftLog;
  readonly #send: (to: MemberId, message: Message) => void;
  readonly #followers = new Map<MemberId, Progress>();
  /** A member has one read under way at a time. */
  readonly #reads = new Map<MemberId, PendingRead>();
  #nextSequence = 1;
  #flushedIndex = 0;
  #ticks = 0;
  #successor: { readonly id: MemberId; readonly untilTick: number; told: boolean } | undefined;

  constructor(self: MemberId, term: number, log: RaftLog, send: (to: MemberId, message: Message) => void) {
    this.#self = self;
    this.#term = term;
    this.#log = log;
    this.#send = send;
    this.#trackMembers();
    this.noOpIndex = this.#append({ type: 'no-op' });
  }

  /** False once a majority has gone silent, or the loss of our own vote is committed. */
  get viable(): boolean {
    const { configuration, reconfiguring } = this.#log;
    if (!reconfiguring && !configuration.voters.includes(this.#self)) return false;
    return hasQuorum(configuration, (id) => id === this.#self || this.#progressOf(id).silentTicks < CHECK_QUORUM_TICKS);
  }

  tick(): void {
    this.#ticks++;
    for (const progress of this.#followers.values()) {
      progress.silentTicks++;
      progress.heartbeatDue ||= this.#ticks % HEARTBEAT_TICKS === 0;
    }
    if (this.#successor && this.#ticks >= this.#successor.untilTick) this.#successor = undefined;
  }

  propose(from: MemberId, command: string): void {
    const backlog = this.#log.last.index - this.#log.commitIndex;
    if (this.#successor || backlog >= MAX_UNCOMMITTED_ENTRIES || !this.#serves(from)) return;
    this.#append({ type: 'command', command });
  }

  read(from: MemberId, id: string): void {
    if (!this.#serves(from) || this.#reads.get(from)?.id === id) return;
    this.#reads.set(from, { id, sequence: this.#nextSequence });
    for (const voter of this.#log.configuration.voters) {
      if (voter !== this.#self) this.#progressOf(voter).heartbeatDue = true;
    }
  }

  changeMember(member: MemberId, role: MemberRole): boolean {
    // Before the no-op commits, a rival change from an earlier term may survive in some log, with a majority that
    // does not overlap ours.
    if (!this.#established || this.#log.reconfiguring || this.#successor || member === this.#self) return false;
    if (roleOf(this.#log.configuration, member) === role) return true;
    const responsive = (id: MemberId): boolean => id === this.#self || this.#followers.get(id)?.responsive === true;
    if (role === 'voter' && !(responsive(member) && this.contact(member)?.caughtUp)) return false;
    const configuration = withRole(this.#log.configuration, member, role);
    // The new voters must commit the change themselves, and it cannot be taken back if they do not.
    if (!hasQuorum(configuration, responsive)) return false;
    this.#append({ type: 'configuration', configuration });
    this.#trackMembers();
    return true;
  }

  /** Stops the log from growing, so that the successor can catch up and win. */
  transferTo(id: MemberId): void {
    if (id === this.#self || id === this.#successor?.id || !this.#log.configuration.voters.includes(id)) return;
    this.#successor = { id, untilTick: this.#ticks + MIN_ELECTION_TICKS, told: false };
  }

  contact(member: MemberId): Contact | undefined {
    if (member === this.#self) return { silentMs: 0, heard: true, caughtUp: true };
    const progress = this.#followers.get(member);
    if (!progress) return undefined;
    const { silentTicks, heard, matchIndex } = progress;
    return { silentMs: silentTicks * TICK_MS, heard, caughtUp: matchIndex >= this.#log.commitIndex };
  }

  answered(from: MemberId, reply: ReplicationReply): void {
    this.#followers.get(from)?.answered(reply, this.#log.snapshot, this.#nextSequence);
    this.#commit();
  }

  /** Our own copy counts towards a majority only from here on. */
  flushed(index: number): void {
    this.#flushedIndex = index;
    this.#commit();
  }

  /** Sends all that the events since the last call have made due, so that they share messages. */
  dispatch(): void {
    for (const [id, progress] of this.#followers) this.#replicate(id, progress);
    this.#confirmReads();
    this.#handOver();
    this.#forgetRemovedMembers();
  }

  get #established(): boolean {
    return this.#log.commitIndex >= this.noOpIndex;
  }

  #serves(member: MemberId): boolean {
    return member === this.#self || this.#followers.has(member);
  }

  #progressOf(voter: MemberId): Progress {
    return this.#followers.get(voter)!;
  }

  #append(payload: Payload): number {
    const index = this.#log.last.index + 1;
    this.#log.put({ index, term: this.#term, ...payload });
    return index;
  }

  #commit(): void {
    const index = reachedByQuorum(this.#log.configuration, (id) =>
      id === this.#self ? this.#flushedIndex : this.#progressOf(id).matchIndex,
    );
    // An entry from an earlier term can be overwritten even when a majority holds it (figure 8 of the Raft paper).
    if (index >= this.noOpIndex) this.#log.commitTo(index);
  }

  #trackMembers(): void {
    for (const id of membersOf(this.#log.configuration)) {
      if (!this.#serves(id)) this.#followers.set(id, new Progress(this.#log.last.index + 1, this.#nextSequence));
    }
  }

  /** A member is followed until its removal has been committed and announced, so that it learns of it if it can. */
  #forgetRemovedMembers(): void {
    const { configuration, reconfiguring } = this.#log;
    if (reconfiguring) return;
    for (const id of this.#followers.keys()) {
      if (roleOf(configuration, id) === 'removed') this.#followers.delete(id);
    }
  }

  #replicate(to: MemberId, progress: Progress): void {
    const log = this.#log;
    // The snapshot is sent only when the follower has rejected what comes after it: it is there, and it needs it.
    progress.nextIndex = Math.max(progress.nextIndex, log.snapshot.index + 1);
    if (progress.transfer?.chunkDue) this.#sendChunk(to, progress, progress.transfer);
    while (progress.canTakeEntries && progress.nextIndex <= log.last.index) {
      this.#sendAppend(to, progress, log.entriesFrom(progress.nextIndex, MAX_PAYLOAD_LENGTH));
    }
    const commitDue = !progress.transfer && progress.toldCommit < Math.min(log.commitIndex, progress.nextIndex - 1);
    if (progress.heartbeatDue || commitDue) this.#sendAppend(to, progress, []);
  }

  #sendAppend(to: MemberId, progress: Progress, entries: readonly Entry[]): void {
    const index = progress.nextIndex - 1;
    const previous = { index, term: this.#log.termAt(index)! };
    const commit = Math.min(this.#log.commitIndex, index + entries.length);
    this.#send(to, { type: 'append', term: this.#term, sequence: this.#nextSequence++, previous, entries, commit });
    if (entries.length > 0) progress.sentEntries(index + entries.length);
    progress.toldCommit = commit;
    progress.heartbeatDue = false;
  }

  #sendChunk(to: MemberId, progress: Progress, { snapshot, offset }: SnapshotTransfer): void {
    const { image, ...header } = snapshot;
    const text = image.slice(offset, offset + MAX_PAYLOAD_LENGTH);
    const sequence = this.#nextSequence++;
    this.#send(to, {
      type: 'snapshot-chunk',
      term: this.#term,
      sequence,
      header,
      offset,
      text,
      totalLength: image.length,
    });
    progress.sentChunk(sequence);
  }

  #confirmReads(): void {
    if (this.#reads.size === 0 || !this.#established) return;
    const confirmed = reachedByQuorum(this.#log.configuration, (id) =>
      id === this.#self ? this.#nextSequence : this.#progressOf(id).answeredSequence,
    );
    for (const [member, { id, sequence }] of this.#reads) {
      if (sequence > confirmed) continue;
      this.#send(member, { type: 'read-index', id, index: this.#log.commitIndex });
      this.#reads.delete(member);
    }
  }

  #handOver(): void {
    const successor = this.#successor;
    if (!successor || successor.told || this.#progressOf(successor.id).matchIndex < this.#log.last.index) return;
    this.#send(successor.id, { type: 'take-over', term: this.#term });
    successor.told = true;
  }
}
