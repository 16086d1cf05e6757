import type { MemberId } from '../../cluster/member.ts';
import type { Epoch } from '../../cluster/topology/topology.ts';
import type { Replica } from './replica.ts';

/**
 * How far a follower has come. A joiner goes through these in order:
 * - `queued`: waits for its turn to be sent a snapshot.
 * - `copying`: is being sent the snapshot, while the primary keeps the log for it.
 * - `catchingUp`: is being sent that log.
 * - `vouched`: is near enough for commits to wait for it. Once it has them all, the primary asks Raft to admit it.
 * - `inSync`: is a backup.
 */
export type Stage = 'queued' | 'copying' | 'catchingUp' | 'vouched' | 'inSync';

/** What a primary knows of one backup or joiner. */
export class Follower {
  readonly replica: Replica;
  readonly epoch: Epoch;
  readonly member: MemberId;
  /** 0 for a member that was a backup when the epoch began. */
  readonly ticket: number;
  stage: Stage;
  /** The log is sent up to `sent`, acknowledged up to `matched`, and applied there up to `committed`. */
  sent = 0;
  matched = 0;
  committed = 0;
  /** How far the log was committed when the snapshot began. The joiner gets none of the log up to there. */
  startedAt = 0;
  /** The end of the log when the snapshot was complete. */
  catchUpTo = 0;
  answeredSinceTick = false;
  /** Its last word was that its disk takes no more. */
  unable = false;
  /** The primary has stopped hoping for it, and is asking Raft to remove it. */
  givenUp = false;
  /** Ends the transfer of its snapshot. */
  transfer: AbortController | undefined;
  #released = false;

  constructor(replica: Replica, epoch: Epoch, member: MemberId, ticket: number) {
    this.replica = replica;
    this.epoch = epoch;
    this.member = member;
    this.ticket = ticket;
    this.stage = ticket === 0 ? 'inSync' : 'queued';
    this.start();
  }

  /**
   * Whether commits and reads depend on it. That starts before we ask for its admission, because Raft may admit and
   * then promote it without our hearing of either; and it ends only when we see that Raft has removed it.
   */
  get required(): boolean {
    return this.stage === 'inSync' || this.stage === 'vouched';
  }

  get needsLog(): boolean {
    return this.required || (this.stage !== 'queued' && !this.givenUp);
  }

  get takesAppends(): boolean {
    return this.needsLog && this.stage !== 'copying';
  }

  get hasUnsent(): boolean {
    return this.sent < this.replica.last && this.takesAppends && !this.#released;
  }

  /** A backup has what is committed, and a snapshot that begins now will bring it. */
  start(): void {
    this.startedAt = this.sent = this.matched = this.committed = this.replica.committed;
  }

  /** It follows this primary no longer. */
  release(): void {
    this.#released = true;
    this.transfer?.abort();
  }
}
