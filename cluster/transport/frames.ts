import { limits } from '../../proto/limits.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';

// After the handshake, the dialler sends frames of messages: each a varint channel id, a varint length and the payload.
// The acceptor sends only receipts, which count the bytes of the frames it has had.

/** The channel on which a dialler names the cluster that it has joined since it shook hands. */
export const CLUSTER_NOTICE = 0;

const FRAME_BYTES = 1024 * 1024;
const CONGESTED_BYTES = 1024 * 1024;
const RECEIPT_BYTES = 8;

export function isCongested(queuedBytes: number): boolean {
  return queuedBytes >= CONGESTED_BYTES;
}

export function hasRoom(queuedBytes: number, payload: Uint8Array): boolean {
  return queuedBytes + payload.length <= limits.peerQueueBytes;
}

export function encodeReceipt(receivedBytes: number): Uint8Array {
  const frame = Buffer.allocUnsafe(RECEIPT_BYTES);
  frame.writeDoubleLE(receivedBytes);
  return frame;
}

export function decodeReceipt(frame: Uint8Array): number | undefined {
  return frame.length === RECEIPT_BYTES ? asBuffer(frame).readDoubleLE() : undefined;
}

/** Messages that wait for a connection. Each is copied once, straight into the frame that will carry it. */
export class FrameQueue {
  readonly #open = new WireWriter();
  readonly #full: Uint8Array[] = [];
  #fullBytes = 0;

  get bytes(): number {
    return this.#fullBytes + this.#open.length;
  }

  add(channelId: number, payload: Uint8Array): void {
    const open = this.#open;
    if (open.length > 0 && open.length + payload.length > FRAME_BYTES) {
      this.#fullBytes += open.length;
      this.#full.push(open.take());
    }
    open.varint(channelId);
    open.bytes(payload);
  }

  /** The oldest frame. The queue must not be empty. */
  take(): Uint8Array {
    const frame = this.#full.shift();
    if (frame === undefined) return this.#open.take();
    this.#fullBytes -= frame.length;
    return frame;
  }

  clear(): void {
    while (this.bytes > 0) this.take();
  }
}
