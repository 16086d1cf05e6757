import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import { WireType } from '../../../proto/wire/reader.ts';
import { Cursor, Malformed, wrongWireType } from '../scan/cursor.ts';
import { Kind, type Value } from '../value.ts';

const FLOAT_BYTES = 4;
const BIG_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 0;
const EXPONENT = 0x7f80_0000;
const EXPONENT_UNIT = 0x0080_0000;

/** Reads one vector field from one entry after another. */
export class VectorReader {
  readonly #number: number;
  readonly #ofBytes: boolean;
  readonly #needsDirection: boolean;
  readonly #cursor = new Cursor();
  readonly #vector: Float32Array;
  /** Two more views of `#vector`. */
  readonly #bits: Int32Array;
  readonly #memory: Buffer;

  constructor({ field, element, dimension, similarity }: VectorMapping) {
    this.#number = field.id;
    this.#ofBytes = element === 'byte';
    this.#needsDirection = similarity === 'COSINE';
    this.#vector = new Float32Array(dimension);
    this.#bits = new Int32Array(this.#vector.buffer);
    this.#memory = Buffer.from(this.#vector.buffer);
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
    let count = 0;
    while (cursor.position < end) {
      const tag = cursor.uint32(end);
      if (tag >>> 3 !== this.#number) cursor.skip(tag, end);
      else if ((tag & 7) === WireType.fixed32) this.#readOne(count++, end);
      else if ((tag & 7) === WireType.delimited) count += this.#readPacked(count, end);
      else throw wrongWireType(tag);
    }
    return count === this.#vector.length && allFinite(this.#bits);
  }

  #readOne(index: number, end: number): void {
    const { bytes, position: at } = this.#cursor;
    if (end - at < FLOAT_BYTES) throw new Malformed('a field runs past the end');
    this.#cursor.position = at + FLOAT_BYTES;
    if (index >= this.#bits.length) return;
    this.#bits[index] = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
  }

  /** Returns how many floats there are, whether or not they fit. */
  #readPacked(index: number, end: number): number {
    const cursor = this.#cursor;
    const to = cursor.delimitedEnd(end);
    const from = cursor.position;
    if ((to - from) % FLOAT_BYTES !== 0) throw new Malformed('a list of floats ends within a number');
    cursor.position = to;
    const count = (to - from) / FLOAT_BYTES;
    if (index + count <= this.#vector.length) {
      cursor.bytes.copy(this.#memory, FLOAT_BYTES * index, from, to);
      if (BIG_ENDIAN) this.#memory.subarray(FLOAT_BYTES * index, FLOAT_BYTES * (index + count)).swap32();
    }
    return count;
  }
}

/** Takes the bits of floats. Only the exponent of infinity and NaN carries into the sign. */
function allFinite(bits: Int32Array): boolean {
  let carries = 0;
  for (let low = 0, high = bits.length - 1; low <= high; low++, high--) {
    carries |= ((bits[low]! & EXPONENT) + EXPONENT_UNIT) | ((bits[high]! & EXPONENT) + EXPONENT_UNIT);
  }
  return carries >= 0;
}

export function isZero(vector: Float32Array): boolean {
  for (let i = 0; i < vector.length; i++) if (vector[i] !== 0) return false;
  return true;
}
