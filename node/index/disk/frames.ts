import { crc32 } from 'node:zlib';
import type { Files } from '../../../cluster/runtime/runtime.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';

// A file is a stream of bytes cut into frames, of which only the last is short. Each ends with the CRC-32 of the stream
// so far, so a frame verifies only in its own place in its own file. No more than a frame is handled in one turn.
const CONTENT_BYTES = 256 * 1024;
const CHECKSUM_BYTES = 4;
const FRAME_BYTES = CONTENT_BYTES + CHECKSUM_BYTES;

export async function* framed(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  let [parts, length, checksum] = [[] as Uint8Array[], 0, 0];
  const frame = (): Uint8Array => {
    const bytes = Buffer.concat(parts, length + CHECKSUM_BYTES);
    checksum = crc32(bytes.subarray(0, length), checksum);
    bytes.writeUInt32LE(checksum, length);
    [parts, length] = [[], 0];
    return bytes;
  };
  for await (const piece of pieces) {
    for (let at = 0; at < piece.length; ) {
      const part = piece.subarray(at, at + CONTENT_BYTES - length);
      parts.push(part);
      at += part.length;
      length += part.length;
      if (length === CONTENT_BYTES) yield frame();
    }
  }
  if (length > 0) yield frame();
}

/** Reads the stream back. It gives out no byte before that byte's frame has verified. */
export class FrameReader {
  readonly #files: Files;
  readonly #path: string;
  readonly #signal: AbortSignal;
  #unread: Uint8Array = new Uint8Array(0);
  #frames = 0;
  #checksum = 0;

  constructor(files: Files, path: string, signal: AbortSignal) {
    this.#files = files;
    this.#path = path;
    this.#signal = signal;
  }

  async fill(bytes: Uint8Array): Promise<Uint8Array> {
    for (let at = 0; at < bytes.length; ) {
      if (this.#unread.length === 0) this.#unread = await this.#nextFrame();
      const part = this.#unread.subarray(0, bytes.length - at);
      bytes.set(part, at);
      at += part.length;
      this.#unread = this.#unread.subarray(part.length);
    }
    return bytes;
  }

  async #nextFrame(): Promise<Uint8Array> {
    const frame = asBuffer(await this.#files.read(this.#path, this.#frames++ * FRAME_BYTES, FRAME_BYTES));
    this.#signal.throwIfAborted();
    if (frame.length <= CHECKSUM_BYTES) throw new Error('it is cut short');
    const content = frame.subarray(0, -CHECKSUM_BYTES);
    this.#checksum = crc32(content, this.#checksum);
    if (this.#checksum !== frame.readUInt32LE(content.length)) throw new Error('a checksum does not match');
    return content;
  }
}
