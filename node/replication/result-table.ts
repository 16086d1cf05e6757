import { limits } from '../../proto/limits.ts';
import type { WireReader } from '../../proto/wire/reader.ts';
import type { WireWriter } from '../../proto/wire/writer.ts';
import type { Receipt, Write } from './write.ts';

/** A client is forgotten after one to two of these without a write: longer than any call may go on retrying. */
export const SWEEP_PERIOD_MS = limits.timeoutMs + 30_000;

interface Session {
  completedBelow: number;
  /** No write with a greater sequence is in the log or the table. */
  highest: number;
  /** Pairs of sequence and receipt, for writes that the client may still retry. */
  readonly receipts: number[];
  idle: boolean;
}

/** The results of one segment's recent writes. Every owner keeps it, so a retry gets the first result from any of them. */
export class ResultTable {
  readonly #sessions = new Map<number, Session>();
  /** A request made under an older topology version may come from a client that has been forgotten. */
  #horizon = 0;
  #versionAtLastSweep = 0;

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

  /**
   * Whether a request is too old to be told from a repeat. This stops a write that sat in a frozen node for an hour
   * from applying again: the freeze changed the topology, and a live client would have heard of that long ago.
   */
  isBeyondMemory(topologyVersion: number): boolean {
    return topologyVersion < this.#horizon;
  }

  record({ clientId, sequence, completedBelow }: Write, receipt: Receipt): void {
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
      // Setting the length to 0 would also give up the array's storage, which the next line needs again.
      while (receipts.length > kept) receipts.pop();
    }
    receipts.push(sequence, receipt);
    session.highest = Math.max(session.highest, sequence);
  }

  sweep(topologyVersion: number): void {
    for (const [clientId, session] of this.#sessions) {
      if (session.idle) {
        this.#sessions.delete(clientId);
        this.#horizon = Math.max(this.#horizon, this.#versionAtLastSweep);
      }
      session.idle = true;
    }
    this.#versionAtLastSweep = topologyVersion;
  }

  writeTo(wire: WireWriter): void {
    wire.varint(this.#horizon);
    wire.varint(this.#sessions.size);
    for (const [clientId, { completedBelow, highest, receipts }] of this.#sessions) {
      for (const number of [clientId, completedBelow, highest, receipts.length]) wire.varint(number);
      for (const number of receipts) wire.varint(number);
    }
  }

  readFrom(wire: WireReader): void {
    this.#horizon = wire.varint();
    for (let count = wire.varint(); count > 0; count--) {
      const session = this.#sessionOf(wire.varint());
      session.completedBelow = wire.varint();
      session.highest = wire.varint();
      for (let length = wire.varint(); length > 0; length--) session.receipts.push(wire.varint());
    }
  }

  #sessionOf(clientId: number): Session {
    let session = this.#sessions.get(clientId);
    if (session === undefined) {
      session = { completedBelow: 0, highest: 0, receipts: [], idle: false };
      this.#sessions.set(clientId, session);
    }
    session.idle = false;
    return session;
  }
}
