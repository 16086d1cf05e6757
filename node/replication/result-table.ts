import { NO_BYTES } from '../../proto/calls/operation.ts';
import { limits } from '../../proto/limits.ts';
import type { WireReader } from '../../proto/wire/reader.ts';
import type { WireWriter } from '../../proto/wire/writer.ts';
import type { Receipt, Write } from './write.ts';

export const SWEEP_PERIOD_MS = 30_000;
/** A client that has been silent for this many sweeps has stopped retrying: no call may last so long. */
const SILENT_SWEEPS = limits.timeoutMs / SWEEP_PERIOD_MS + 3;

interface Session {
  readonly clientId: number;
  completedBelow: number;
  /** No write with a greater sequence is in the log or the table. */
  highest: number;
  /** Pairs of sequence and receipt, for writes that the client may still retry. */
  readonly receipts: number[];
  /** By sequence, for those of them that have one. */
  replies: Map<number, Uint8Array> | undefined;
  idleSweeps: number;
  /** Once it is silent: a topology version that none of its requests can have exceeded. */
  lastVersion: number;
}

/** The results of one segment's recent writes. Every owner keeps it, so a retry gets the first result from any of them. */
export class ResultTable {
  readonly #sessions = new Map<number, Session>();
  /** A write is looked up when it is ordered and again when it is committed, and a client's writes come in batches. */
  #latest: Session | undefined;
  #receiptCount = 0;
  #replyBytes = 0;
  /** A request made under an older topology version may have a result that is forgotten, or lost with every copy. */
  #horizon: number;

  /** `born` is the topology version at which the segment began empty. */
  constructor(born: number) {
    this.#horizon = born;
  }

  /**
   * Why the table cannot vouch for a write taking effect once, if it cannot.
   *
   * A request may sit in a frozen node or a stalled connection until its client has been forgotten. But the topology's
   * version rises every minute and clients are told at once, so such a request gives itself away by its age.
   */
  objection(clientId: number, completedBelow: number, topologyVersion: number): string | undefined {
    if (topologyVersion < this.#horizon) return 'The request was made under a topology that is out of date.';
    if (this.#receiptCount < limits.resultsPerClient && this.#sessions.size < limits.clientsPerSegment)
      return undefined;
    const session = this.#sessions.get(clientId);
    if (session === undefined && this.#sessions.size >= limits.clientsPerSegment) {
      return 'Too many clients have written to the segment lately. Keep clients open, and use them again.';
    }
    const crowded =
      this.#receiptCount >= limits.resultsPerSegment || (session?.receipts.length ?? 0) >= 2 * limits.resultsPerClient;
    const freesSome = session !== undefined && session.receipts[0]! < completedBelow;
    return crowded && !freesSome
      ? 'Too many results are being kept for retries: completed_below is not rising.'
      : undefined;
  }

  /** Notes a write that the primary is about to order. False means that it may have been seen: look before ordering. */
  isNew(clientId: number, sequence: number): boolean {
    const session = this.#sessionOf(clientId);
    if (sequence <= session.highest) return false;
    session.highest = sequence;
    return sequence >= session.completedBelow;
  }

  /** The receipt of a committed write; or 'completed' if its client has moved on, and this request is an echo. */
  find(clientId: number, sequence: number): Receipt | 'completed' | undefined {
    const { completedBelow, receipts } = this.#sessionOf(clientId);
    if (sequence < completedBelow) return 'completed';
    for (let i = receipts.length - 2; i >= 0; i -= 2) if (receipts[i] === sequence) return receipts[i + 1];
    return undefined;
  }

  replyTo(clientId: number, sequence: number): Uint8Array {
    return this.#sessions.get(clientId)?.replies?.get(sequence) ?? NO_BYTES;
  }

  /**
   * Whether another reply may be kept for that client. Past the limit it still may if it is the client's only one, or
   * takes the place of one that it has done with: clients that fell silent after a burst must not shut out the rest.
   */
  hasRoomForReply(clientId: number, completedBelow: number): boolean {
    if (this.#replyBytes < limits.replyBytesPerSegment) return true;
    const [oldest] = this.#sessions.get(clientId)?.replies?.keys() ?? [];
    return (oldest === undefined || oldest < completedBelow) && this.#replyBytes < 2 * limits.replyBytesPerSegment;
  }

  record({ clientId, sequence, completedBelow, reply }: Write, receipt: Receipt): void {
    const session = this.#sessionOf(clientId);
    const { receipts } = session;
    if (completedBelow > session.completedBelow) {
      session.completedBelow = completedBelow;
      let kept = 0;
      for (let i = 0; i < receipts.length; i += 2) {
        if (receipts[i]! < completedBelow) continue;
        receipts[kept++] = receipts[i]!;
        receipts[kept++] = receipts[i + 1]!;
      }
      this.#receiptCount -= (receipts.length - kept) / 2;
      // Setting the length to 0 would also give up the array's storage, which the next line needs again.
      while (receipts.length > kept) receipts.pop();
      if (session.replies) this.#dropReplies(session, completedBelow);
    }
    if (reply.length > 0) this.#keepReply(session, sequence, reply);
    receipts.push(sequence, receipt);
    this.#receiptCount++;
    session.highest = Math.max(session.highest, sequence);
  }

  /** Forgets silent clients, once the cluster's newest version has passed every one that they can have used. Names them. */
  sweep(topologyVersion: number): number[] {
    const forgotten: number[] = [];
    for (const [clientId, session] of this.#sessions) {
      if (++session.idleSweeps <= SILENT_SWEEPS) session.lastVersion = topologyVersion;
      if (session.lastVersion === topologyVersion) continue;
      this.#sessions.delete(clientId);
      this.#latest = undefined;
      this.#receiptCount -= session.receipts.length / 2;
      this.#dropReplies(session, Infinity);
      this.#horizon = Math.max(this.#horizon, session.lastVersion + 1);
      forgotten.push(clientId);
    }
    return forgotten;
  }

  get clientIds(): number[] {
    return [...this.#sessions.keys()];
  }

  knows(clientId: number): boolean {
    return this.#sessions.has(clientId);
  }

  /** Writes what it knows of those clients. Local stores keep this encoding. */
  writeTo(wire: WireWriter, clientIds = this.clientIds): void {
    wire.varint(this.#horizon);
    wire.varint(clientIds.length);
    for (const clientId of clientIds) {
      const { completedBelow, highest, receipts, replies } = this.#sessions.get(clientId)!;
      for (const number of [clientId, completedBelow, highest, receipts.length]) wire.varint(number);
      for (const number of receipts) wire.varint(number);
      wire.varint(replies?.size ?? 0);
      for (const [sequence, reply] of replies ?? []) {
        wire.varint(sequence);
        wire.bytes(reply);
      }
    }
  }

  /** Adds clients that it does not know yet. */
  readFrom(wire: WireReader): void {
    this.#horizon = Math.max(this.#horizon, wire.varint());
    for (let count = wire.varint(); count > 0; count--) {
      const session = this.#sessionOf(wire.varint());
      session.completedBelow = wire.varint();
      session.highest = wire.varint();
      for (let length = wire.varint(); length > 0; length--) session.receipts.push(wire.varint());
      this.#receiptCount += session.receipts.length / 2;
      for (let replies = wire.varint(); replies > 0; replies--) this.#keepReply(session, wire.varint(), wire.bytes());
    }
  }

  #keepReply(session: Session, sequence: number, reply: Uint8Array): void {
    session.replies ??= new Map();
    // A Buffer from the shared pool would keep its neighbours alive.
    session.replies.set(sequence, new Uint8Array(reply));
    this.#replyBytes += reply.length;
  }

  #dropReplies({ replies }: Session, below: number): void {
    for (const [sequence, reply] of replies ?? []) {
      if (sequence >= below) continue;
      replies!.delete(sequence);
      this.#replyBytes -= reply.length;
    }
  }

  #sessionOf(clientId: number): Session {
    let session = this.#latest?.clientId === clientId ? this.#latest : this.#sessions.get(clientId);
    if (session === undefined) {
      session = {
        clientId,
        completedBelow: 0,
        highest: 0,
        receipts: [],
        replies: undefined,
        idleSweeps: 0,
        lastVersion: 0,
      };
      this.#sessions.set(clientId, session);
    }
    session.idleSweeps = 0;
    this.#latest = session;
    return session;
  }
}
