import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { WireType } from '../../../proto/wire/reader.ts';
import { Cursor, Malformed, wrongWireType } from '../scan/cursor.ts';
import { Kind, type Value } from '../value.ts';

const FLOAT_BYTES = 4;
const EXPONENT = 0x7f80_0000;
const EXPONENT_UNIT = 0x0080_0000;

/** Reads one vector field from one entry after another. */
export class VectorReader {
  readonly #number: number;
  readonly #ofBytes: boolean;
  readonly #needsDirection: boolean;
  readonly #cursor = new Cursor();
  readonly #vector: Float32Array;
  /** The same memory as `#vector`. */
  readonly #bits: Int32Array;

  constructor({ field, element, dimension, similarity }: VectorMapping) {
    this.#number = field.id;
    this.#ofBytes = element === 'byte';
    this.#needsDirection = similarity === 'COSINE';
    this.#vector = new Float32Array(dimension);
    this.#bits = new Int32Array(this.#vector.buffer);
  }

  /**
   * The vector in the message that holds the field, good until the next call. Undefined if there is none that could be
   * scored: it is absent, of another dimension, not finite, or zero where angles are compared. Throws `Malformed`.
   */
  read(holder: Value): Float32Array | undefined {
    if (holder.kind === Kind.null) return undefined;
    const cursor = this.#cursor;
    cursor.bytes = holder.bytes;
    cursor.position = holder.start;
    const usable = this.#ofBytes ? this.#readBytes(holder.end) : this.#readFloats(holder.end);
    return usable && !(this.#needsDirection && isZero(this.#vector)) ? this.#vector : undefined;
  }

  /** The last occurrence wins. */
  #readBytes(end: number): boolean {
    const cursor = this.#cursor;
    let from = 0;
    let to = 0;
    while (cursor.position < end) {
      const tag = cursor.uint32(end);
      if (tag >>> 3 !== this.#number) cursor.skip(tag, end);
      else if ((tag & 7) !== WireType.delimited) throw wrongWireType(tag);
      else {
        to = cursor.delimitedEnd(end);
        from = cursor.position;
        cursor.position = to;
      }
    }
    const vector = this.#vector;
    if (to - from !== vector.length) return false;
    const { bytes } = cursor;
    for (let i = 0; i < vector.length; i++) vector[i] = (bytes[from + i]! << 24) >> 24;
    return true;
  }

  /** Occurrences add up, packed or not. */
  #readFloats(end: number): boolean {
    const cursor = this.#cursor;
    const dimension = this.#vector.length;
    let count = 0;
    let finite = true;
    while (cursor.position < end) {
      const tag = cursor.uint32(end);
      if (tag >>> 3 !== this.#number) {
        cursor.skip(tag, end);
        continue;
      }
      const to = this.#floatsEnd(tag, end);
      const more = (to - cursor.position) >>> 2;
      if (count + more <= dimension && !this.#copyFloats(count, count + more)) finite = false;
      count += more;
      cursor.position = to;
    }
    return finite && count === dimension;
  }

  /** Where the floats end that follow the tag just read. Leaves the cursor at the first. */
  #floatsEnd(tag: number, end: number): number {
    const cursor = this.#cursor;
    const packed = (tag & 7) === WireType.delimited;
    if (!packed && (tag & 7) !== WireType.fixed32) throw wrongWireType(tag);
    const to = packed ? cursor.delimitedEnd(end) : cursor.position + FLOAT_BYTES;
    if (to > end || (to - cursor.position) % FLOAT_BYTES !== 0) throw new Malformed('a field runs past the end');
    return to;
  }

  /** Fills a stretch of the vector from the cursor on, and returns whether all of it is finite. */
  #copyFloats(from: number, to: number): boolean {
    const { bytes, position } = this.#cursor;
    const target = this.#bits;
    // Only the exponent of infinity and NaN carries into the sign.
    let carries = 0;
    for (let i = from, at = position; i < to; i++, at += FLOAT_BYTES) {
      const bits = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
      target[i] = bits;
      carries |= (bits & EXPONENT) + EXPONENT_UNIT;
    }
    return carries >= 0;
  }
}

export function isZero(vector: Float32Array): boolean {
  for (let i = 0; i < vector.length; i++) if (vector[i] !== 0) return false;
  return true;
}
