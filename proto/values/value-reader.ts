import { isUtf8 } from 'node:buffer';
import { limits } from '../limits.ts';
import { narrowInteger } from '../schema/scalar-types.ts';
import { asBuffer, WireReader } from '../wire/reader.ts';
import { malformed } from './value-errors.ts';

/** Longer strings, built piece by piece, become ropes that cost more to flatten than the native call saves. */
const TINY_STRING = 12;

/** What `Buffer#toString` calls. It takes any Uint8Array, and making a Buffer of one first would double the cost. */
const utf8Slice: (this: Uint8Array, start: number, end: number) => string = Buffer.prototype.utf8Slice;

/** Values that are read together mostly have one type, and a string that is used again is not hashed again. */
let lastTypeName = '';

/** Decodes UTF-8, refusing what `Buffer#toString` would patch with U+FFFD. */
export function decodeUtf8(bytes: Uint8Array, start: number, end: number): string {
  const ascii = end - start <= TINY_STRING ? decodeAscii(bytes, start, end) : undefined;
  if (ascii !== undefined) return ascii;
  const text = utf8Slice.call(bytes, start, end);
  if (text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) throw malformed('a string is not valid UTF-8');
  return text;
}

function decodeAscii(bytes: Uint8Array, start: number, end: number): string | undefined {
  let text = '';
  let seen = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    seen |= bytes[at]! | bytes[at + 1]! | bytes[at + 2]! | bytes[at + 3]!;
    text += String.fromCharCode(bytes[at]!, bytes[at + 1]!, bytes[at + 2]!, bytes[at + 3]!);
  }
  for (; at < end; at++) {
    seen |= bytes[at]!;
    text += String.fromCharCode(bytes[at]!);
  }
  return seen < 0x80 ? text : undefined;
}

export function copyOf(bytes: Uint8Array, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  copy.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start));
  return copy;
}

/** Adds the signed, 64-bit and floating-point scalars. Nothing that it adds returns a view of the input. */
export class ValueReader extends WireReader {
  readonly #bytes: Buffer;

  constructor(bytes: Uint8Array) {
    const buffer = asBuffer(bytes);
    super(buffer);
    this.#bytes = buffer;
  }

  /** The low 32 bits of a varint. */
  int32(): number {
    const value = this.int64();
    return typeof value === 'number' ? value | 0 : Number(BigInt.asIntN(32, value));
  }

  int64(): number | bigint {
    const value = this.uint64();
    return typeof value === 'number' ? value : narrowInteger(BigInt.asIntN(64, value));
  }

  uint64(): number | bigint {
    const start = this.position;
    const rounded = this.varint();
    if (rounded <= Number.MAX_SAFE_INTEGER) return rounded;
    let value = 0n;
    for (let at = this.position - 1; at >= start; at--) value = (value << 7n) | BigInt(this.#bytes[at]! & 0x7f);
    return narrowInteger(BigInt.asUintN(64, value));
  }

  fixed32(): number {
    return this.#bytes.readUInt32LE(this.#advance(4));
  }

  fixed64(): bigint {
    return this.#bytes.readBigUInt64LE(this.#advance(8));
  }

  float(): number {
    return this.#bytes.readFloatLE(this.#advance(4));
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.#advance(8));
  }

  override string(): string {
    const start = this.#advance(this.varint());
    return decodeUtf8(this.#bytes, start, this.position);
  }

  typeName(): string {
    const start = this.#advance(this.varint());
    const bytes = this.#bytes;
    let same = this.position - start === lastTypeName.length;
    for (let at = 0; same && at < lastTypeName.length; at++) {
      same = bytes[start + at]! < 0x80 && bytes[start + at] === lastTypeName.charCodeAt(at);
    }
    if (same) return lastTypeName;
    const name = decodeUtf8(bytes, start, this.position);
    if (name.length <= limits.schemaNameLength) lastTypeName = name;
    return name;
  }

  copiedBytes(): Buffer {
    const start = this.#advance(this.varint());
    return copyOf(this.#bytes, start, this.position);
  }

  /** Checks that the last field of a nested message or packed list ended where the whole does. */
  expectEnd(end: number): void {
    if (this.position !== end) throw malformed('a field runs past the end of its message');
  }

  #advance(bytes: number): number {
    const start = this.position;
    if (start + bytes > this.#bytes.length) throw malformed('a field runs past the end');
    this.position += bytes;
    return start;
  }
}
