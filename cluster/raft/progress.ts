import type { LogSnapshot } from './log.ts';
import type { ReplicationReply } from './messages.ts';
import { MAX_APPENDS_IN_FLIGHT, RESPONSIVE_TICKS } from './tuning.ts';

/** A snapshot on its way, one chunk at a time. */
export interface SnapshotTransfer {
  readonly snapshot: LogSnapshot;
  offset: number;
  chunkDue: boolean;
}

/**
 * What a leader knows of one follower.
 *
 * Nothing is sent again on a timer. Requests and replies keep their order, so a loss shows as the rejection of the
 * next heartbeat, and a follower that is merely slow or away is never sent anything twice.
 */
export class Progress {
  /** The follower has flushed the leader's log up to here. */
  matchIndex = 0;
  nextIndex: number;
  /** The greatest commit index that the follower can have learnt from what was sent to it. */
  toldCommit = 0;
  /** The latest request that it has answered; 0 before its first answer. */
  answeredSequence = 0;
  silentTicks = 0;
  heartbeatDue = true;
  transfer: SnapshotTransfer | undefined;
  /** Until the logs are known to meet, one append at a time is risked. */
  #probing = true;
  /** The last index of each unanswered append. */
  #inFlight: number[] = [];
  /** Replies to earlier requests belong to an earlier membership of the same member. */
  readonly #firstSequence: number;
  /** Refusals of earlier requests report a gap that has been dealt with. */
  #attemptSequence: number;

  constructor(nextIndex: number, nextSequence: number) {
    this.nextIndex = nextIndex;
    this.#firstSequence = nextSequence;
    this.#attemptSequence = nextSequence;
  }

  get heard(): boolean {
    return this.answeredSequence > 0;
  }

  get responsive(): boolean {
    return this.heard && this.silentTicks < RESPONSIVE_TICKS;
  }

  get canTakeEntries(): boolean {
    return !this.transfer && this.#inFlight.length < (this.#probing ? 1 : MAX_APPENDS_IN_FLIGHT);
  }

  sentEntries(lastIndex: number): void {
    this.#inFlight.push(lastIndex);
    this.nextIndex = lastIndex + 1;
  }

  sentChunk(sequence: number): void {
    this.transfer!.chunkDue = false;
    this.#attemptSequence = sequence;
  }

  /** `snapshot` is where the leader's log begins, and `nextSequence` the number that its next request will carry. */
  answered(reply: ReplicationReply, snapshot: LogSnapshot, nextSequence: number): void {
    if (reply.sequence < this.#firstSequence) return;
    this.answeredSequence = Math.max(this.answeredSequence, reply.sequence);
    this.silentTicks = 0;
    if (reply.type === 'accepted') {
      this.#advance(reply.matchIndex);
    } else if (reply.sequence >= this.#attemptSequence) {
      this.#attemptSequence = nextSequence;
      if (reply.type === 'rejected') this.#rewind(reply.retryAfter, snapshot);
      else if (this.transfer) this.transfer = { ...this.transfer, offset: reply.nextOffset, chunkDue: true };
    }
  }

  #advance(matchIndex: number): void {
    this.matchIndex = Math.max(this.matchIndex, matchIndex);
    this.nextIndex = Math.max(this.nextIndex, matchIndex + 1);
    this.#inFlight = this.#inFlight.filter((lastIndex) => lastIndex > matchIndex);
    this.#probing = false;
    if (this.transfer && matchIndex >= this.transfer.snapshot.index) this.transfer = undefined;
  }

  #rewind(retryAfter: number, snapshot: LogSnapshot): void {
    this.nextIndex = retryAfter + 1;
    this.toldCommit = 0;
    this.#inFlight = [];
    this.#probing = true;
    if (retryAfter >= snapshot.index) this.transfer = undefined;
    else if (this.transfer?.snapshot === snapshot) this.transfer.chunkDue = true;
    else this.transfer = { snapshot, offset: 0, chunkDue: true };
  }
}
