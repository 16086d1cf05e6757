import { InvalidArgumentError } from '../errors.ts';

export const WireType = { varint: 0, fixed64: 1, delimited: 2, fixed32: 5 } as const;

/** The first varint of a Protobuf field. */
export function tagOf(field: number, wireType: number): number {
  return field * 8 + wireType;
}

/** `Buffer#subarray` costs several times as much, and hot paths take two views an operation. */
export function viewOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Reads Protobuf's wire encoding from bytes that nobody has vouched for. */
export class WireReader {
  position = 0;
  readonly #bytes: Buffer;
  readonly #memory: ArrayBufferLike;
  readonly #offset: number;

  constructor(bytes: Uint8Array) {
    this.#bytes = asBuffer(bytes);
    this.#memory = bytes.buffer;
    this.#offset = bytes.byteOffset;
  }

  get done(): boolean {
    return this.position >= this.#bytes.length;
  }

  /** Exact up to 2^53. */
  varint(): number {
    const first = this.position < this.#bytes.length ? this.#bytes[this.position]! : 0x80;
    if (first >= 0x80) return this.#longVarint();
    this.position++;
    return first;
  }

  #longVarint(): number {
    const bytes = this.#bytes;
    let value = 0;
    for (let scale = 1; scale < 2 ** 70 && this.position < bytes.length; scale *= 128) {
      const byte = bytes[this.position++]!;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw malformed('a number is cut short or too long');
  }

  /** Reads a length, and returns the position where that many bytes end. */
  delimitedEnd(): number {
    const length = this.varint();
    return this.#within(this.position + length);
  }

  /** A view, not a copy. */
  bytes(): Uint8Array {
    const end = this.delimitedEnd();
    const view = new Uint8Array(this.#memory, this.#offset + this.position, end - this.position);
    this.position = end;
    return view;
  }

  string(): string {
    const end = this.delimitedEnd();
    const text = this.#bytes.toString('utf8', this.position, end);
    this.position = end;
    return text;
  }

  /** Passes over the field whose tag was just read. */
  skip(tag: number): void {
    const wireType = tag % 8;
    if (wireType === WireType.varint) this.varint();
    else if (wireType === WireType.delimited) this.position = this.delimitedEnd();
    else if (wireType === WireType.fixed64) this.position = this.#within(this.position + 8);
    else if (wireType === WireType.fixed32) this.position = this.#within(this.position + 4);
    else throw malformed(`wire type ${wireType} is not supported`);
  }

  #within(end: number): number {
    if (end > this.#bytes.length) throw malformed('a field runs past the end');
    return end;
  }
}

function malformed(cause: string): InvalidArgumentError {
  return new InvalidArgumentError(`Malformed Protobuf: ${cause}.`);
}
