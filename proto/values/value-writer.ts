/// <reference lib="es2024.string" />
import { limits } from '../limits.ts';
import { varintSize } from '../wire/writer.ts';
import { Misfit } from './value-errors.ts';

const MAX_VARINT_BYTES = 10;

/** Up to this length, a loop in JavaScript beats the fixed cost of a call into Node's native code. */
export const SHORT_STRING = 48;

/** Copies `text` if it is all ASCII, and tells whether it was. */
export function copyAscii(text: string, target: Uint8Array, offset: number): boolean {
  let seen = 0;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    seen |= code;
    target[offset + i] = code;
  }
  return seen < 0x80;
}

/** The size of `text` in UTF-8, which would turn a lone surrogate into U+FFFD without a word. */
export function utf8Size(text: string): number {
  const size = Buffer.byteLength(text);
  if (size !== text.length && !text.isWellFormed()) {
    throw new Misfit(
      'the string holds a lone surrogate, which UTF-8 cannot carry. Use toWellFormed(), or store bytes.',
    );
  }
  return size;
}

/** Returns the position after the varint. */
export function putVarint(target: Uint8Array, offset: number, uint32: number): number {
  let position = offset;
  let rest = uint32;
  for (; rest >= 0x80; rest >>>= 7) target[position++] = rest | 0x80;
  target[position] = rest;
  return position + 1;
}

/** Writes one value, in memory from Node's pool. Unlike `WireWriter`, it knows every scalar and can nest messages. */
export class ValueWriter {
  #bytes: Buffer;
  #position = 0;

  constructor(expectedBytes: number) {
    this.#bytes = Buffer.allocUnsafe(expectedBytes);
  }

  uint32(value: number): void {
    this.#reserve(MAX_VARINT_BYTES);
    this.#position = putVarint(this.#bytes, this.#position, value);
  }

  /** Writes the varint of a 64-bit integer, signed or not. A negative int32 is written this way too. */
  int64(value: number | bigint): void {
    let low = lowHalf(value);
    let high = highHalf(value);
    this.#reserve(MAX_VARINT_BYTES);
    for (; high !== 0; high >>>= 7) {
      this.#bytes[this.#position++] = low | 0x80;
      low = ((low >>> 7) | (high << 25)) >>> 0;
    }
    this.#position = putVarint(this.#bytes, this.#position, low);
  }

  fixed32(value: number): void {
    this.#reserve(4);
    this.#position = this.#bytes.writeUInt32LE(value >>> 0, this.#position);
  }

  fixed64(value: number | bigint): void {
    this.fixed32(lowHalf(value));
    this.fixed32(highHalf(value));
  }

  float(value: number): void {
    this.#reserve(4);
    this.#position = this.#bytes.writeFloatLE(value, this.#position);
  }

  double(value: number): void {
    this.#reserve(8);
    this.#position = this.#bytes.writeDoubleLE(value, this.#position);
  }

  bytes(value: Uint8Array): void {
    this.uint32(value.length);
    this.#reserve(value.length);
    this.#bytes.set(value, this.#position);
    this.#position += value.length;
  }

  string(text: string): void {
    if (text.length <= SHORT_STRING) {
      this.#reserve(1 + text.length);
      if (copyAscii(text, this.#bytes, this.#position + 1)) {
        this.#bytes[this.#position] = text.length;
        this.#position += 1 + text.length;
        return;
      }
    }
    const size = utf8Size(text);
    this.uint32(size);
    this.#reserve(size);
    this.#position += this.#bytes.write(text, this.#position);
  }

  /** Starts something whose length comes first. Leaves one byte for the length, which is usually enough. */
  open(): number {
    this.#reserve(1);
    return ++this.#position;
  }

  /** Ends what `open` started. */
  close(start: number): void {
    const length = this.#position - start;
    const shift = varintSize(length) - 1;
    if (shift > 0) {
      this.#reserve(shift);
      this.#bytes.copyWithin(start + shift, start, this.#position);
      this.#position += shift;
    }
    putVarint(this.#bytes, start - 1, length);
  }

  finish(): Uint8Array {
    return this.#bytes.subarray(0, this.#position);
  }

  #reserve(bytes: number): void {
    const needed = this.#position + bytes;
    if (needed <= this.#bytes.length) return;
    // A few objects that share their children can unfold into more than memory holds.
    if (needed > limits.messageBytes) throw Misfit.overLimit('it is far larger', limits.valueBytes, 'bytes');
    const larger = Buffer.allocUnsafe(Math.max(needed + 2 * MAX_VARINT_BYTES, 2 * this.#bytes.length));
    larger.set(this.#bytes);
    this.#bytes = larger;
  }
}

function lowHalf(value: number | bigint): number {
  return typeof value === 'number' ? value >>> 0 : Number(BigInt.asUintN(32, value));
}

function highHalf(value: number | bigint): number {
  return typeof value === 'number' ? Math.floor(value / 2 ** 32) >>> 0 : Number(BigInt.asUintN(32, value >> 32n));
}
