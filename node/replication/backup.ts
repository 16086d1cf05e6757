import type { MemberId } from '../../cluster/member.ts';
import type { Epoch, Ownership } from '../../cluster/topology/topology.ts';
import { type Message, type MessageSender, MessageType } from './messages.ts';
import type { Replica } from './replica.ts';
import { Mark, type Write } from './write.ts';

/** Follows one primary's log for one epoch: as an in-sync backup, or as a joiner on its way to being one. */
export class Backup {
  readonly replica: Replica;
  readonly epoch: Epoch;
  readonly primary: MemberId;
  /** Not 0 if we are getting, or got, our copy from this primary. */
  readonly ticket: number;
  /** Its primary has gone on to a later epoch, and all that it sent in this one has come. */
  relieved = false;
  readonly #sender: MessageSender;
  /** How far our log is known to be this primary's. Beyond it may lie writes that an earlier primary left unfinished. */
  #matched = 0;
  #following = false;

  constructor(replica: Replica, { epoch, primary }: Ownership, ticket: number, sender: MessageSender) {
    this.replica = replica;
    this.epoch = epoch;
    this.primary = primary;
    this.ticket = ticket;
    this.#sender = sender;
    replica.entries.times.servingSince = Infinity;
    replica.advanced = () => this.#following && this.#ack(MessageType.ack);
  }

  /** False for a joiner that is still receiving its snapshot. */
  get following(): boolean {
    return this.#following;
  }

  follow(): void {
    this.#following = true;
    this.#matched = this.replica.committed;
    // The primary may have learnt of this epoch first, and sent writes that we had to ignore.
    if (this.ticket === 0) this.#ack(MessageType.resend);
  }

  /** A message of any other epoch is ignored: an old primary gets no answer, and so can commit nothing. */
  accepts(from: MemberId, { epoch }: Message): boolean {
    return this.#following && epoch === this.epoch && from === this.primary;
  }

  receive({ index, committed, unstored, write }: Message): void {
    const { replica } = this;
    replica.hollow ||= committed > replica.last && this.ticket === 0;
    if (replica.hollow) {
      this.#ack(MessageType.unable);
      return;
    }
    // What any primary has committed was in every in-sync log, ours included. A joiner's log has no other writes.
    this.#matched = Math.max(this.#matched, Math.min(committed, replica.last));
    if (write && index === this.#matched + 1) this.#append(index, write);
    replica.commitThrough(Math.min(committed, this.#matched));
    replica.storedThrough(Math.min(committed - unstored, replica.committed));
    replica.forgetThrough(replica.committed);

    // A gap is reported once, to the probe that follows it, and not for each of the appends behind it.
    if (index > this.#matched) {
      if (!write) this.#ack(MessageType.resend);
    } else if (!write || (index <= replica.durable && !write.has(Mark.continued))) {
      this.#ack(MessageType.ack);
    }
  }

  /** Cuts the log only where it conflicts: the writes that agree may have been acknowledged by the last primary. */
  #append(index: number, write: Write): void {
    const { replica } = this;
    if (index <= replica.last && replica.at(index).epoch !== write.epoch) replica.truncateFrom(index);
    if (index > replica.last) replica.append(write);
    this.#matched = index;
  }

  #ack(type: MessageType): void {
    const { replica } = this;
    const held = Math.min(this.#matched, replica.durable);
    const stuck = replica.journal?.trouble !== undefined && (held < this.#matched || type === MessageType.ack);
    const answer = stuck || replica.hollow ? MessageType.unable : type;
    this.#sender.ack(this.primary, answer, replica, this.epoch, held, this.ticket);
  }
}
