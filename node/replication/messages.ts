import type { MemberId } from '../../cluster/member.ts';
import type { CacheId, Epoch } from '../../cluster/topology/topology.ts';
import type { Messenger } from '../../cluster/transport/messenger.ts';
import { Outbox } from '../../cluster/transport/outbox.ts';
import type { Clock } from '../../proto/clock.ts';
import { WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import type { Follower } from './follower.ts';
import type { Replica } from './replica.ts';
import { decodeWrite, encodeWrite, type Write } from './write.ts';

export const MessageType = {
  /** Primary to follower: the write at `index`. */
  append: 1,
  /** Primary to follower: "I have sent you everything up to `index`." It also carries the news of a commit. */
  probe: 2,
  /** Follower to primary: "My log matches yours up to `index`." */
  ack: 3,
  /** An ack that adds: "Send what follows again." */
  resend: 4,
  /** An ack that adds: "I cannot keep my copy: my disk takes no more, or the copy is gone." */
  unable: 5,
} as const;
export type MessageType = (typeof MessageType)[keyof typeof MessageType];

export interface Message {
  readonly type: MessageType;
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly epoch: Epoch;
  readonly index: number;
  /** How far the sender has committed. */
  readonly committed: number;
  /** How many of those writes a shared store still lacks. */
  readonly unstored: number;
  /** In an append. */
  readonly write: Write | undefined;
  /** In an ack: the ticket under which the follower got its copy in this epoch, or 0. */
  readonly ticket: number;
}

/** Sends replication messages: all of a turn's, for every segment, in one batch to each peer. */
export class MessageSender {
  readonly #outbox: Outbox<WireWriter>;
  readonly #queues = new Map<MemberId, Set<Follower>>();

  constructor(messenger: Messenger, clock: Clock) {
    this.#outbox = new Outbox(messenger, clock, 'replication', () => new WireWriter());
  }

  /** Sends the follower what it lacks. On a congested link, followers take turns a write at a time. */
  pump(follower: Follower): void {
    const { member } = follower;
    while (follower.hasUnsent) {
      if (this.#queues.has(member) || this.#outbox.congested(member)) {
        this.#queues.set(member, (this.#queues.get(member) ?? new Set<Follower>()).add(follower));
        return;
      }
      this.#appendNext(follower);
    }
  }

  /** Links may have room again. */
  resume(): void {
    for (const [member, queue] of this.#queues) {
      for (const follower of queue) {
        if (follower.hasUnsent && this.#outbox.congested(member)) break;
        queue.delete(follower);
        if (follower.hasUnsent) this.#appendNext(follower);
        if (follower.hasUnsent) queue.add(follower);
      }
      if (queue.size === 0) this.#queues.delete(member);
    }
  }

  probe({ member, replica, epoch, sent }: Follower): void {
    this.#header(member, MessageType.probe, replica, epoch, sent);
  }

  ack(to: MemberId, type: MessageType, replica: Replica, epoch: Epoch, matched: number, ticket: number): void {
    this.#header(to, type, replica, epoch, matched).varint(ticket);
  }

  #appendNext(follower: Follower): void {
    const { member, replica, epoch } = follower;
    const index = ++follower.sent;
    encodeWrite(this.#header(member, MessageType.append, replica, epoch, index), replica.at(index));
  }

  #header(to: MemberId, type: MessageType, replica: Replica, epoch: Epoch, index: number): WireWriter {
    const wire = this.#outbox.batchFor(to);
    wire.varint(type);
    wire.varint(replica.cacheId);
    wire.varint(replica.segment);
    wire.varint(epoch);
    wire.varint(index);
    wire.varint(replica.committed);
    wire.varint(replica.stored < replica.committed ? replica.committed - replica.stored : 0);
    return wire;
  }
}

export function readMessages(batch: Uint8Array, handle: (message: Message) => void): void {
  const wire = new WireReader(batch);
  while (!wire.done) {
    const type = wire.varint() as MessageType;
    handle({
      type,
      cacheId: wire.varint() as CacheId,
      segment: wire.varint(),
      epoch: wire.varint() as Epoch,
      index: wire.varint(),
      committed: wire.varint(),
      unstored: wire.varint(),
      write: type === MessageType.append ? decodeWrite(wire) : undefined,
      ticket: type >= MessageType.ack ? wire.varint() : 0,
    });
  }
}
