import assert from 'node:assert/strict';
import type { MemberId } from '../../cluster/member.ts';
import type { Move } from '../../cluster/topology/commands.ts';
import { type CacheId, type Epoch, historyOf, type Ownership } from '../../cluster/topology/topology.ts';
import { inDoubt, type Operation, type Respond, refused } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import { limits } from '../../proto/limits.ts';
import type { Locks } from '../transactions/locks.ts';
import type { Sink, Stores } from './durability.ts';
import { Follower } from './follower.ts';
import type { Leases } from './leases.ts';
import { type Message, type MessageSender, MessageType } from './messages.ts';
import type { Patience } from './patience.ts';
import type { Replica } from './replica.ts';
import type { SnapshotSender } from './snapshot-sender.ts';
import { Effect, Mark, resultOf, Write } from './write.ts';

const isBeingFilled = (follower: Follower): boolean => follower.needsLog && !follower.required;
const isHeldUp = (follower: Follower): boolean => follower.required && follower.hasUnsent;

/** What the primaries of one node share. */
export interface PrimaryHost {
  readonly clock: Clock;
  readonly sender: MessageSender;
  readonly leases: Leases;
  readonly snapshots: SnapshotSender;
  readonly stores: Stores;
  readonly ackPatience: Patience;
  readonly leasePatience: Patience;
  isUp(member: MemberId): boolean;
  /** Best effort. Repeats are harmless and are thinned out. */
  propose(cache: CacheId, move: Move): void;
  /** The primary wants `tick` calls, until one returns false. */
  attend(primary: Primary): void;
  /** The primary has begun to serve. This is in the middle of a change. */
  opened(primary: Primary): void;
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
  /** The topology version since which the segment has lost nothing. */
  readonly wholeSince: number;
  readonly barrier: number;
  readonly sink: Sink | undefined;
  /** The last write that was answered before it was committed. A reader must not get ahead of it. */
  answeredThrough = 0;
  /** Undefined until a transaction comes here, so that other segments pay nothing for them. */
  locks: Locks | undefined;
  readonly #host: PrimaryHost;
  #followers: Follower[];
  /** How far every in-sync owner has the log. It may be committed, or given to a store, up to here. */
  #held = 0;
  #open = false;
  #attended = false;
  #writesWaiting = false;
  #readsWaiting = false;

  constructor(replica: Replica, ownership: Ownership, host: PrimaryHost) {
    this.replica = replica;
    this.epoch = ownership.epoch;
    this.wholeSince = historyOf(ownership);
    this.#host = host;
    // No primary has committed any of a group whose end an in-sync owner lacks.
    const whole = replica.wholeThrough(replica.last);
    if (whole < replica.last) replica.truncateFrom(whole + 1);
    this.barrier = replica.last + 1;
    this.#followers = ownership.backups.map((backup) => new Follower(replica, this.epoch, backup, 0));
    this.sink = host.stores.sinkFor(this);
    replica.advanced = () => this.#advanced();
    this.order(new Write(Effect.none));
    this.reconfigure(ownership);
  }

  /** Whether it serves. It does from when the barrier is committed and old leases have run out, until it resigns. */
  get open(): boolean {
    return this.#open;
  }

  /** Whether it has nobody to wait for, so that a write is committed as soon as it is ordered. */
  get commitsAtOnce(): boolean {
    return this.#followers.length === 0 && this.sink === undefined && this.replica.journal === undefined;
  }

  /** Why a store keeps writes from being committed, while one does. */
  get trouble(): string | undefined {
    const { sink, replica } = this;
    if (sink === undefined) return replica.journal?.trouble;
    return sink.holdsCommits || replica.unstoredBytes > limits.unstoredBytes / 2 ? sink.trouble : undefined;
  }

  /** Whether the entries may be read now: no other node can have committed a write that it lacks. */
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

  /** Whether a write may be ordered now. If not, the host hears when that may have changed. */
  mayWrite(): boolean {
    this.#writesWaiting ||= this.#isBackedUp(1);
    return this.#open && !this.#writesWaiting;
  }

  /** Answers a write that has been seen before, or that cannot be told from one that has. It must be open. */
  answeredAsRepeat(operation: Operation, respond: Respond): boolean {
    const { results } = this.replica;
    const { clientId, sequence } = operation;
    const objection = results.objection(clientId, operation.completedBelow, operation.topologyVersion);
    if (objection !== undefined) {
      respond(refused(objection));
      return true;
    }
    if (results.isNew(clientId, sequence)) return false;
    const receipt = results.find(clientId, sequence);
    if (receipt === undefined) return this.#tookOverRepeat(operation, respond);
    if (receipt === 'completed') respond(refused('The client has already finished with this write.'));
    else respond(resultOf(receipt, results.replyTo(clientId, sequence)));
    return true;
  }

  /** Appends to the log. The write's `respond` is called once it is committed, or with `early` at once. */
  order(write: Write, early = false): void {
    const { replica } = this;
    this.#append(write);
    const index = replica.last;
    for (const follower of this.#followers) this.#host.sender.pump(follower);
    this.#commit();
    if (this.#followers.length > 0 || replica.committed < index) this.#attend();
    // A successor waits only for what has been sent.
    if (!early || replica.committed >= index || this.#followers.some(isHeldUp)) return;
    this.answeredThrough = index;
    write.respond?.(resultOf(replica.receiptAt(index), write.reply));
    write.respond = undefined;
  }

  /** Appends writes that are committed, stored and undone only all together. */
  orderGroup(writes: readonly Write[], last: Write): void {
    for (const write of writes) {
      write.marks |= Mark.continued;
      this.#append(write);
    }
    this.order(last);
  }

  acknowledged(from: MemberId, { type, epoch, index, committed, ticket }: Message): void {
    const follower = this.#followers.find(({ member }) => member === from);
    if (epoch !== this.epoch || !follower?.takesAppends) return;
    if (follower.ticket !== 0 && ticket !== follower.ticket) return;
    const { replica } = this;
    // A backup can have committed no more than our log had when we took over.
    replica.hollow ||= committed >= this.barrier && replica.committed < this.barrier;
    if (replica.hollow) {
      this.#host.propose(replica.cacheId, { segment: replica.segment, epoch, member: from, step: 'promote' });
      return;
    }
    // A former primary that answers in this epoch has stopped reading, so its lease need not be waited out.
    if (!this.#open) replica.promises.delete(from);

    follower.answeredSinceTick = true;
    follower.unable = type === MessageType.unable;
    follower.matched = Math.max(follower.matched, index);
    follower.committed = Math.max(follower.committed, committed);
    follower.sent = type === MessageType.resend ? follower.matched : Math.max(follower.sent, follower.matched);
    if (follower.stage !== 'inSync') this.#advanceJoiner(follower);
    // Not left to the next tick, by when the leader may have promoted it.
    else if (follower.unable && this.trouble === undefined) this.#expel(follower);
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
    const { trouble } = this;
    if (trouble !== undefined) this.#doubt(trouble);
    this.#attended = !this.#open || replica.committed < replica.last;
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
      const failing = follower.unable && trouble === undefined;
      // A backup that finds its voice before Raft has removed it may stay. A joiner has lost its part of the log.
      follower.givenUp = silent || failing || (follower.givenUp && !follower.required);
      this.#attended ||= behind;
      this.#petition(follower);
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
    this.sink?.resigned();
    replica.advanced = () => {};
    replica.forgetThrough(replica.committed);
    this.#doubt('The segment changed hands while the write was being replicated.');
  }

  #append(write: Write): void {
    write.epoch = this.epoch;
    // The log is kept for as long as a transfer or a store takes, and these views would keep their whole batch with it.
    if (this.sink?.holdsCommits === false || this.#followers.some(isBeingFilled)) {
      [write.key, write.value] = [Buffer.from(write.key), Buffer.from(write.value)];
    }
    this.replica.append(write);
    this.sink?.ordered(write);
  }

  /** Stops keeping callers waiting for the uncommitted writes. They retry, and so learn of whatever becomes of them. */
  #doubt(reason: string): void {
    const { replica } = this;
    for (let index = replica.committed + 1; index <= replica.last; index++) {
      const write = replica.at(index);
      write.respond?.(inDoubt(reason));
      write.respond = undefined;
    }
  }

  #tookOverRepeat({ clientId, sequence }: Operation, respond: Respond): boolean {
    const { replica } = this;
    for (let index = replica.last; index > replica.committed; index--) {
      const write = replica.at(index);
      if (write.sequence !== sequence || write.clientId !== clientId) continue;
      write.respond?.(inDoubt('A repeat of the write has taken its place.'));
      write.respond = respond;
      return true;
    }
    return false;
  }

  #isBackedUp(share: number): boolean {
    const { uncommittedBytes, unstoredBytes, journal } = this.replica;
    if (uncommittedBytes > limits.uncommittedBytes * share || unstoredBytes > limits.unstoredBytes * share) return true;
    return journal?.congested === true && this.replica.committed < this.replica.last;
  }

  #advanced(): void {
    this.#commit();
    for (const follower of this.#followers) {
      if (follower.stage !== 'inSync') this.#petition(follower);
      // Backups keep the log until they hear that the store has it.
      else if (this.sink?.holdsCommits === false) this.#host.sender.probe(follower);
    }
  }

  #commit(): void {
    const { replica, sink } = this;
    const held = this.#heldByAll();
    this.#held = Math.max(this.#held, held);
    if (held >= this.barrier) sink?.offer(held);
    replica.commitThrough(sink?.holdsCommits ? replica.wholeThrough(Math.min(held, replica.stored)) : held);

    let needed = replica.committed;
    for (const follower of this.#followers) {
      if (!follower.needsLog) continue;
      if (isBeingFilled(follower) && replica.loggedBytes > limits.catchUpBytes) this.#abandon(follower);
      else needed = Math.min(needed, follower.matched);
    }
    replica.forgetThrough(needed);

    if (!this.#open) this.#tryToOpen();
    if (this.#writesWaiting && !this.#isBackedUp(0.5)) {
      this.#writesWaiting = false;
      this.#host.unblocked();
    }
  }

  #heldByAll(): number {
    let index = this.replica.durable;
    for (const follower of this.#followers) if (follower.required) index = Math.min(index, follower.matched);
    return this.replica.wholeThrough(index);
  }

  #tryToOpen(): void {
    const { replica } = this;
    if (replica.committed < this.barrier) return;
    const now = this.#host.clock.now();
    for (const until of replica.promises.values()) if (now < until) return;
    replica.promises.clear();
    replica.entries.times.servingSince = Math.min(replica.entries.times.servingSince, this.#host.clock.wall());
    this.#open = true;
    this.#host.opened(this);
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

  #expel(backup: Follower): void {
    backup.givenUp = true;
    this.#petition(backup);
  }

  #abandon(joiner: Follower): void {
    joiner.givenUp = true;
    joiner.transfer?.abort();
    this.#attend();
  }

  /** Asks Raft for the change that this follower calls for, if any. That may be lost, so each tick asks again. */
  #petition(follower: Follower): void {
    const { member, ticket, stage, givenUp } = follower;
    const { segment, stored } = this.replica;
    const where = { segment, epoch: this.epoch, member };
    let move: Move | undefined;
    if (stage === 'inSync') {
      if (givenUp || !this.#host.isUp(member)) move = { ...where, step: 'expel' };
    } else if (givenUp) {
      move = { ...where, step: 'dismiss', ticket };
    } else if (stage === 'vouched' && follower.matched >= this.#held && stored >= follower.startedAt) {
      move = { ...where, step: 'admit', ticket };
    }
    if (move === undefined) return;
    this.#host.propose(this.replica.cacheId, move);
    this.#attend();
  }

  #attend(): void {
    if (this.#attended) return;
    this.#attended = true;
    this.#host.attend(this);
  }
}
