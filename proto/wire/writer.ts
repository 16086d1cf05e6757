const CHUNK_BYTES = 64 * 1024;
const MAX_VARINT_BYTES = 8;

export function varintSize(value: number): number {
  if (value < 0x80) return 1;
  let size = 1;
  for (let rest = value; rest >= 0x80; rest /= 128) size++;
  return size;
}

/** Writes Protobuf's wire encoding. Successive messages share a chunk of memory, so a small one allocates nothing. */
export class WireWriter {
  #chunk: Buffer = Buffer.alloc(0);
  #start = 0;
  #position = 0;

  /** Bytes written since the last `take`. */
  get length(): number {
    return this.#position - this.#start;
  }

  /** Writes a whole number from 0 to 2^53. */
  varint(value: number): void {
    // Tags and most lengths take one byte. This much is small enough to be inlined at every use.
    if (value < 0x80 && this.#position < this.#chunk.length) this.#chunk[this.#position++] = value;
    else this.#longVarint(value);
  }

  #longVarint(value: number): void {
    this.#reserve(MAX_VARINT_BYTES);
    const chunk = this.#chunk;
    let rest = value;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) chunk[this.#position++] = (rest % 128) | 0x80;
    for (; rest >= 0x80; rest >>>= 7) chunk[this.#position++] = rest | 0x80;
    chunk[this.#position++] = rest;
  }

  /** Writes the length, then the bytes. */
  bytes(bytes: Uint8Array): void {
    this.varint(bytes.length);
    this.raw(bytes);
  }

  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#chunk.set(bytes, this.#position);
    this.#position += bytes.length;
  }

  string(text: string): void {
    this.bytes(Buffer.from(text));
  }

  /** Hands over what has been written, and starts the next message. */
  take(): Buffer {
    const message = this.#chunk.subarray(this.#start, this.#position);
    this.#start = this.#position;
    if (this.#chunk.length > CHUNK_BYTES) this.#moveTo(Buffer.alloc(0));
    return message;
  }

  #reserve(bytes: number): void {
    if (this.#position + bytes <= this.#chunk.length) return;
    this.#moveTo(Buffer.allocUnsafeSlow(Math.max(CHUNK_BYTES, 2 * this.length + bytes + 1024)));
  }

  #moveTo(chunk: Buffer): void {
    this.#position = this.#chunk.copy(chunk, 0, this.#start, this.#position);
    this.#start = 0;
    this.#chunk = chunk;
  }
}
