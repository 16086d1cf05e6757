import assert from 'node:assert/strict';
import type { MemberId } from '../../cluster/member.ts';
import type { Move } from '../../cluster/topology/commands.ts';
import type { CacheId, Epoch, Ownership } from '../../cluster/topology/topology.ts';
import { inDoubt, NO_BYTES, type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { decide } from './decide.ts';
import { Follower } from './follower.ts';
import type { Leases } from './leases.ts';
import { type Message, type MessageSender, MessageType } from './messages.ts';
import type { Patience } from './patience.ts';
import type { Replica } from './replica.ts';
import type { SnapshotSender } from './snapshot-sender.ts';
import { Effect, resultOf, type Write } from './write.ts';

/** Past this, a segment's new writes wait. It also bounds the walks over the log that a condition or a retry needs. */
const MAX_UNCOMMITTED_BYTES = 2 * 1024 * 1024;
/** A joiner that falls this far behind starts over. */
const MAX_CATCH_UP_BYTES = 128 * 1024 * 1024;

const isBeingFilled = (follower: Follower): boolean => follower.needsLog && !follower.required;

/** What the primaries of one node share. */
export interface PrimaryHost {
  readonly clock: Clock;
  readonly sender: MessageSender;
  readonly leases: Leases;
  readonly snapshots: SnapshotSender;
  readonly ackPatience: Patience;
  readonly leasePatience: Patience;
  isUp(member: MemberId): boolean;
  /** Best effort. Repeats are harmless and are thinned out. */
  propose(cache: CacheId, move: Move): void;
  /** The primary wants `tick` calls, until one returns false. */
  attend(primary: Primary): void;
  /** An operation that had to wait may succeed now. */
  unblocked(): void;
}

/**
 * Leads one segment for one epoch: orders its writes, and commits each when every in-sync owner has it.
 *
 * It begins by logging a barrier. That brings the backups' logs into line with its own and commits whatever the last
 * primary left unfinished, so it serves only once the barrier is committed.
 */
export class Primary {
  readonly replica: Replica;
  readonly epoch: Epoch;
  readonly #host: PrimaryHost;
  readonly #barrier: number;
  #followers: Follower[];
  #open = false;
  #attended = false;
  #writesWaiting = false;
  #readsWaiting = false;

  constructor(replica: Replica, ownership: Ownership, host: PrimaryHost) {
    this.replica = replica;
    this.epoch = ownership.epoch;
    this.#host = host;
    this.#barrier = replica.last + 1;
    this.#followers = ownership.backups.map((backup) => new Follower(replica, this.epoch, backup, 0));
    const nobody = { clientId: 0, sequence: 0, completedBelow: 0, respond: undefined };
    this.#order({ epoch: this.epoch, effect: Effect.none, key: NO_BYTES, value: NO_BYTES, ...nobody });
    this.reconfigure(ownership);
  }

  /** Whether the store may be read now: no other node can have committed a write that it lacks. */
  mayRead(): boolean {
    if (!this.#open) return false;
    if (this.#followers.length === 0) return true;
    const now = this.#host.clock.now();
    let leased = true;
    for (const follower of this.#followers) {
      if (follower.required && !this.#host.leases.holds(follower.member, now)) leased = false;
    }
    if (!leased) {
      this.#readsWaiting = true;
      this.#attend();
    }
    return leased;
  }

  /** Takes on the write, and responds once it is committed. Returns false, having done nothing, if it must wait. */
  write(operation: Operation, respond: Respond): boolean {
    const { replica } = this;
    this.#writesWaiting ||= replica.uncommittedBytes > MAX_UNCOMMITTED_BYTES;
    if (!this.#open || this.#writesWaiting) return false;
    const { clientId, sequence, completedBelow, topologyVersion } = operation;
    const objection = replica.results.objection(clientId, completedBelow, topologyVersion);
    if (objection !== undefined) respond(refused(objection));
    if (objection !== undefined || this.#answeredAsRepeat(operation, respond)) return true;

    const effect = decide(replica, operation);
    let key = effect === Effect.none ? NO_BYTES : operation.key;
    let value = effect === Effect.put ? operation.value : NO_BYTES;
    // The log is kept for as long as a transfer takes, and these views would keep their whole batch with it.
    if (this.#followers.some(isBeingFilled)) [key, value] = [Buffer.from(key), Buffer.from(value)];
    this.#order({ epoch: this.epoch, effect, key, value, clientId, sequence, completedBelow, respond });
    return true;
  }

  acknowledged(from: MemberId, { type, epoch, index, committed, ticket }: Message): void {
    const follower = this.#followers.find(({ member }) => member === from);
    if (epoch !== this.epoch || !follower?.takesAppends) return;
    if (follower.ticket !== 0 && ticket !== follower.ticket) return;
    // A former primary that answers in this epoch has stopped reading, so its lease need not be waited out.
    if (!this.#open) this.replica.promises.delete(from);

    follower.answeredSinceTick = true;
    follower.matched = Math.max(follower.matched, index);
    follower.committed = Math.max(follower.committed, committed);
    follower.sent = type === MessageType.resend ? follower.matched : Math.max(follower.sent, follower.matched);
    if (follower.stage !== 'inSync') this.#advanceJoiner(follower);
    this.#host.sender.pump(follower);
    this.#commit();
  }

  /** Follows a change of backups, joiners or members within the epoch. */
  reconfigure({ backups, joiners }: Ownership): void {
    const previous = this.#followers;
    this.#followers = backups.map((backup) => {
      const follower = previous.find(({ member }) => member === backup);
      assert(follower?.required, 'only this primary can have vouched for a new backup');
      follower.stage = 'inSync';
      return follower;
    });
    for (const { member, ticket } of joiners) {
      const known = previous.find((follower) => follower.member === member && follower.ticket === ticket);
      this.#followers.push(known ?? new Follower(this.replica, this.epoch, member, ticket));
    }
    for (const follower of previous) if (!this.#followers.includes(follower)) follower.release();
    for (const follower of this.#followers) this.#petition(follower);
    this.#commit();
    if (this.#open) this.#startTransfers();
    this.#attend();
  }

  /** Makes up for lost messages, and gives up on followers that stay silent. Returns whether work remains. */
  tick(): boolean {
    const { replica } = this;
    const { sender, clock, leases, ackPatience, leasePatience } = this.#host;
    if (!this.#open) this.#tryToOpen();
    this.#attended = !this.#open;
    for (const follower of this.#followers) {
      const { member } = follower;
      const behind =
        follower.takesAppends && (follower.matched < replica.last || follower.committed < replica.committed);
      if (behind && !follower.answeredSinceTick) sender.probe(follower);
      follower.answeredSinceTick = false;

      const owesAck = behind && follower.matched < replica.last;
      const owesLease = this.#readsWaiting && follower.required && !leases.holds(member, clock.now());
      const silent =
        (owesAck && ackPatience.isExhaustedBy(member)) || (owesLease && leasePatience.isExhaustedBy(member));
      // A backup that finds its voice before Raft has removed it may stay. A joiner has lost its part of the log.
      follower.givenUp = silent || (follower.givenUp && !follower.required);
      if (this.#petition(follower) || behind) this.#attended = true;
    }
    this.#readsWaiting = false;
    return this.#attended;
  }

  /** Ends the role. Writes in the log stay there, and the next primary decides their fate. */
  resign(): void {
    const { replica } = this;
    this.#open = false;
    for (const follower of this.#followers) follower.release();
    this.#followers = [];
    replica.forgetThrough(replica.committed);
    for (let index = replica.committed + 1; index <= replica.last; index++) {
      const write = replica.at(index);
      write.respond?.(inDoubt('The segment changed hands while the write was being replicated.'));
      write.respond = undefined;
    }
  }

  #answeredAsRepeat({ clientId, sequence }: Operation, respond: Respond): boolean {
    const { replica } = this;
    if (replica.results.isNew(clientId, sequence)) return false;

    const receipt = replica.results.find(clientId, sequence);
    if (receipt !== undefined) {
      respond(
        receipt === 'completed' ? refused('The client has already finished with this write.') : resultOf(receipt),
      );
      return true;
    }
    for (let index = replica.last; index > replica.committed; index--) {
      const write = replica.at(index);
      if (write.sequence !== sequence || write.clientId !== clientId) continue;
      write.respond?.(inDoubt('A repeat of the write has taken its place.'));
      write.respond = respond;
      return true;
    }
    return false;
  }

  #order(write: Write): void {
    this.replica.append(write);
    for (const follower of this.#followers) this.#host.sender.pump(follower);
    this.#commit();
    if (this.#followers.length > 0) this.#attend();
  }

  #commit(): void {
    const { replica } = this;
    replica.commitThrough(this.#heldByAll());

    let needed = replica.committed;
    for (const follower of this.#followers) {
      if (!follower.needsLog) continue;
      if (isBeingFilled(follower) && replica.loggedBytes > MAX_CATCH_UP_BYTES) this.#abandon(follower);
      else needed = Math.min(needed, follower.matched);
    }
    replica.forgetThrough(needed);

    if (!this.#open) this.#tryToOpen();
    if (this.#writesWaiting && replica.uncommittedBytes <= MAX_UNCOMMITTED_BYTES / 2) {
      this.#writesWaiting = false;
      this.#host.unblocked();
    }
  }

  #heldByAll(): number {
    let index = this.replica.last;
    for (const follower of this.#followers) if (follower.required) index = Math.min(index, follower.matched);
    return index;
  }

  #tryToOpen(): void {
    const { replica } = this;
    if (replica.committed < this.#barrier) return;
    const now = this.#host.clock.now();
    for (const until of replica.promises.values()) if (now < until) return;
    replica.promises.clear();
    this.#open = true;
    this.#host.unblocked();
    this.#startTransfers();
  }

  #startTransfers(): void {
    for (const follower of this.#followers) {
      if (follower.stage !== 'queued' || follower.transfer) continue;
      follower.transfer = new AbortController();
      this.#host.snapshots.enqueue({
        replica: this.replica,
        joiner: follower,
        signal: follower.transfer.signal,
        began: () => {
          follower.stage = 'copying';
          follower.start();
        },
        // The snapshot mixes states from the whole time it took. Replaying the log from its start makes it whole.
        completed: () => {
          follower.stage = 'catchingUp';
          follower.catchUpTo = this.replica.last;
          this.#host.sender.pump(follower);
          this.#advanceJoiner(follower);
          this.#attend();
        },
        failed: () => this.#abandon(follower),
      });
    }
  }

  #advanceJoiner(joiner: Follower): void {
    if (joiner.stage === 'catchingUp' && joiner.matched >= joiner.catchUpTo) joiner.stage = 'vouched';
    this.#petition(joiner);
  }

  #abandon(joiner: Follower): void {
    joiner.givenUp = true;
    joiner.transfer?.abort();
    this.#attend();
  }

  /** Asks Raft for the change that this follower calls for, if any, and says whether there was one. */
  #petition(follower: Follower): boolean {
    const { member, ticket, stage, givenUp } = follower;
    const where = { segment: this.replica.segment, epoch: this.epoch, member };
    let move: Move | undefined;
    if (stage === 'inSync') {
      if (givenUp || !this.#host.isUp(member)) move = { ...where, step: 'expel' };
    } else if (givenUp) {
      move = { ...where, step: 'dismiss', ticket };
    } else if (stage === 'vouched' && follower.matched >= this.replica.committed) {
      move = { ...where, step: 'admit', ticket };
    }
    if (move) this.#host.propose(this.replica.cacheId, move);
    return move !== undefined;
  }

  #attend(): void {
    if (this.#attended) return;
    this.#attended = true;
    this.#host.attend(this);
  }
}
