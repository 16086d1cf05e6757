import { SUSPECT_THE_SCHEMA } from '../../../proto/schema/mismatch.ts';
import { WireType } from '../../../proto/wire/reader.ts';
import { Encoding } from '../plan/plan.ts';
import { NO_BYTES, type Value } from '../value.ts';

const TWO_32 = 2 ** 32;

/** Turns bits into a float. It carries nothing from one use to the next. */
const scratch = new DataView(new ArrayBuffer(8));

/** Bytes that are not the Protobuf they claim to be. The message completes "it is malformed: …". */
export class Malformed extends Error {}

/** Reads wire values into registers. Unlike `WireReader`, one serves a whole scan, and it is exact on 64 bits. */
export class Cursor {
  bytes = NO_BYTES;
  position = 0;
  /** The upper half of the varint last read. */
  #high = 0;

  /** Tags and lengths. Nothing is read at or past `end`. */
  uint32(end: number): number {
    const at = this.position;
    const first = at < end ? this.bytes[at]! : 0x80;
    if (first >= 0x80) return this.#longUint32(end);
    this.position = at + 1;
    return first;
  }

  /** Reads a length, and returns the position where that many bytes end. */
  delimitedEnd(end: number): number {
    const length = this.uint32(end);
    if (length > end - this.position) throw new Malformed('a field runs past the end');
    return this.position + length;
  }

  /** Passes over the field whose tag was just read. */
  skip(tag: number, end: number): void {
    const wireType = tag & 7;
    if (tag < 8) throw new Malformed('a field has the number 0');
    if (wireType === WireType.varint) this.#varint(end);
    else if (wireType === WireType.delimited) this.position = this.delimitedEnd(end);
    else if (wireType === WireType.fixed64) this.#advance(8, end);
    else if (wireType === WireType.fixed32) this.#advance(4, end);
    else throw new Malformed(`field ${tag >>> 3} has the unsupported wire type ${wireType}`);
  }

  /**
   * Passes over unwanted fields for as long as they are of the usual, short sort, which takes no calls. Bit n of `wanted`
   * stands for field n. It may stop at any field, and leaves every fault for `skip` to find.
   */
  skipShort(wanted: number, end: number): void {
    const { bytes } = this;
    let at = this.position;
    while (at + 1 < end) {
      const tag = bytes[at]!;
      if (tag < 8 || tag >= 0x80 || (wanted & (1 << (tag >>> 3))) !== 0) break;
      const wireType = tag & 7;
      const first = bytes[at + 1]!;
      let next = end + 1;
      if (wireType === WireType.delimited && first < 0x80) next = at + 2 + first;
      else if (wireType === WireType.varint) next = first < 0x80 ? at + 2 : bytes[at + 2]! < 0x80 ? at + 3 : next;
      else if (wireType === WireType.fixed64) next = at + 9;
      else if (wireType === WireType.fixed32) next = at + 5;
      if (next > end) break;
      at = next;
    }
    this.position = at;
  }

  read(encoding: Encoding, end: number, into: Value): void {
    if (encoding === Encoding.int32) into.setNumber(this.#varint(end));
    else if (encoding === Encoding.delimited) {
      const valueEnd = this.delimitedEnd(end);
      into.setBytes(this.bytes, this.position, valueEnd);
      this.position = valueEnd;
    } else if (encoding <= Encoding.bool) this.#readVarint(encoding, end, into);
    else if (encoding <= Encoding.float) this.#readFixed32(encoding, end, into);
    else this.#readFixed64(encoding, end, into);
  }

  #readVarint(encoding: Encoding, end: number, into: Value): void {
    const low = this.#varint(end);
    const high = this.#high;
    const sign = -(low & 1);
    if (encoding === Encoding.int64) setHalves(into, high, low, true);
    else if (encoding === Encoding.uint64) setHalves(into, high, low, false);
    else if (encoding === Encoding.sint64)
      setHalves(into, (high >>> 1) ^ sign, ((low >>> 1) | (high << 31)) ^ sign, true);
    else if (encoding === Encoding.sint32) into.setNumber((low >>> 1) ^ sign);
    else if (encoding === Encoding.uint32) into.setNumber(low >>> 0);
    else into.setNumber((low | high) === 0 ? 0 : 1);
  }

  #readFixed32(encoding: Encoding, end: number, into: Value): void {
    const bits = int32At(this.bytes, this.#advance(4, end));
    if (encoding === Encoding.float) {
      scratch.setInt32(0, bits, true);
      into.setNumber(scratch.getFloat32(0, true));
    } else into.setNumber(encoding === Encoding.fixed32 ? bits >>> 0 : bits);
  }

  #readFixed64(encoding: Encoding, end: number, into: Value): void {
    const at = this.#advance(8, end);
    const low = int32At(this.bytes, at);
    const high = int32At(this.bytes, at + 4);
    if (encoding === Encoding.double) {
      scratch.setInt32(0, low, true);
      scratch.setInt32(4, high, true);
      into.setNumber(scratch.getFloat64(0, true));
    } else setHalves(into, high, low, encoding === Encoding.sfixed64);
  }

  /** Returns the lower half, signed. */
  #varint(end: number): number {
    this.#high = 0;
    const first = this.position < end ? this.bytes[this.position]! : 0x80;
    if (first >= 0x80) return this.#longVarint(end);
    this.position++;
    return first;
  }

  #longUint32(end: number): number {
    const value = this.#longVarint(end) >>> 0;
    if (this.#high !== 0) throw new Malformed('a tag or a length is too large');
    return value;
  }

  #longVarint(end: number): number {
    const { bytes } = this;
    let low = 0;
    let high = 0;
    for (let at = this.position, shift = 0; at < end && shift < 70; shift += 7) {
      const byte = bytes[at++]!;
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift >= 28) high |= shift === 28 ? bits >>> 4 : bits << (shift - 32);
      if (byte < 0x80) {
        this.position = at;
        this.#high = high;
        return low;
      }
    }
    throw new Malformed('a number is cut short or too long');
  }

  /** Returns the position before. */
  #advance(length: number, end: number): number {
    const at = this.position;
    if (length > end - at) throw new Malformed('a field runs past the end');
    this.position = at + length;
    return at;
  }
}

export function wrongWireType(tag: number): Malformed {
  return new Malformed(`field ${tag >>> 3} is not encoded as the schema says. ${SUSPECT_THE_SCHEMA}`);
}

function int32At(bytes: Buffer, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

/** Both subtractions are exact, so the residual is just what rounding the sum lost. */
function setHalves(into: Value, high: number, low: number, signed: boolean): void {
  const upper = (signed ? high : high >>> 0) * TWO_32;
  const nearest = upper + (low >>> 0);
  into.setNumber(nearest, (low >>> 0) - (nearest - upper));
}

/** The entry is valid, but past a limit. An index passes over it as it does a malformed one, and a query says so. */
export class Oversized extends Malformed {}

/** A plug-in's analyzer has failed on the entry. An index passes over that one too. */
export class Unanalyzable extends Malformed {}
