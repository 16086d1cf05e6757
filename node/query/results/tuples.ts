import assert from 'node:assert';
import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { viewOf } from '../../../proto/wire/reader.ts';
import { hasBytes, Kind, type Value } from '../value.ts';

// Rows, group keys and partial results are tuples: values encoded so that comparing the bytes compares the values.
// A tuple that is kept becomes a Latin-1 string, which is compact, sorts with `<` and can be the key of a Map.

/** A value begins with its kind, counted down from this in a descending order. Null is this in both. */
const NULL_MARKER = 5;
const Residual = { negative: 0, none: 1, positive: 2 } as const;
const NUMBER_BYTES = 18;
/** Taken from Node's pool, since every query makes several writers, and most stay small. */
const FIRST_BYTES = 512;
const SIGN_BIT = 1 << 31;
const CANONICAL_NAN = 0x7ff80000;
/** Room for the counts and lengths around results that are at the limit. */
const FRAMING_BYTES = 1024 * 1024;

/** Turns bits into a double. It carries nothing from one use to the next. */
const scratch = new DataView(new ArrayBuffer(8));

export function resultTooLarge(): LimitExceededError {
  return new LimitExceededError(
    `The query's result needs more than ${limits.queryResultBytes / 2 ** 20} MiB, counting the rows that offset ` +
      'skips and every group. Select fewer fields, lower maxResults, or narrow the query with WHERE.',
  );
}

export class TupleWriter {
  length = 0;
  #bytes: Buffer = Buffer.allocUnsafe(FIRST_BYTES);
  #view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset, FIRST_BYTES);

  /** Null follows every value in either direction. -0 is written as 0, and every NaN as the same one. */
  value(value: Value, descending = false): void {
    const flip = descending ? -1 : 0;
    this.#reserve(NUMBER_BYTES);
    const { kind } = value;
    this.#bytes[this.length++] = descending || kind === Kind.null ? NULL_MARKER - kind : kind;
    if (hasBytes(kind)) this.#terminated(value.bytes, value.start, value.end, flip);
    else if (kind !== Kind.null) {
      const { residual } = value;
      this.#double(value.number, flip);
      const sign = residual === 0 ? Residual.none : residual < 0 ? Residual.negative : Residual.positive;
      this.#bytes[this.length++] = sign ^ flip;
      if (residual !== 0) this.#double(residual, flip);
    }
  }

  number(number: number): void {
    this.#reserve(8);
    this.#double(number, 0);
  }

  /** Writes the length, then the Latin-1 characters. */
  text(text: string): void {
    this.#reserve(4 + text.length);
    this.#view.setUint32(this.length, text.length);
    this.length += 4 + this.#bytes.write(text, this.length + 4, 'latin1');
  }

  /** Writes bytes that nothing follows, and that therefore need no end. */
  tail({ bytes, start, end }: Value): void {
    this.#reserve(end - start);
    const target = this.#bytes;
    // Making a view costs as much as moving this many bytes by hand.
    if (end - start > 64) target.set(viewOf(bytes, start, end), this.length);
    else for (let from = start, to = this.length; from < end; from++, to++) target[to] = bytes[from]!;
    this.length += end - start;
  }

  /** Compares what is written with the beginning of a tuple: 0 if the tuple begins with it. */
  compareWith(tuple: string): number {
    const bytes = this.#bytes;
    const shared = Math.min(this.length, tuple.length);
    for (let i = 0; i < shared; i++) {
      const difference = bytes[i]! - tuple.charCodeAt(i);
      if (difference !== 0) return difference;
    }
    return this.length - shared;
  }

  /** A view of what is written, with room to read its last 32-bit word whole. */
  words(): DataView {
    this.#reserve(4);
    return this.#view;
  }

  /** What is written lies at its beginning. It is replaced as it grows. */
  get buffer(): Buffer {
    return this.#bytes;
  }

  toText(): string {
    return this.#bytes.toString('latin1', 0, this.length);
  }

  /** A view, good until the next write. */
  toBytes(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Big-endian, with the sign bit flipped, and the other bits too if it was set. */
  #double(number: number, flip: number): void {
    const view = this.#view;
    const at = this.length;
    view.setFloat64(at, number + 0);
    const nan = Number.isNaN(number);
    const high = nan ? CANONICAL_NAN : view.getInt32(at);
    const low = nan ? 0 : view.getInt32(at + 4);
    view.setInt32(at, high ^ ((high >> 31) | SIGN_BIT) ^ flip);
    view.setInt32(at + 4, low ^ (high >> 31) ^ flip);
    this.length = at + 8;
  }

  /** A zero byte is written as 0 1, and the end as 0 0, so that a prefix sorts first. */
  #terminated(source: Buffer, start: number, end: number, flip: number): void {
    this.#reserve(end - start + 2);
    let bytes = this.#bytes;
    let at = this.length;
    for (let from = start; from < end; from++) {
      const byte = source[from]!;
      bytes[at++] = byte ^ flip;
      if (byte !== 0) continue;
      this.length = at;
      this.#reserve(end - from + 2);
      bytes = this.#bytes;
      bytes[at++] = 1 ^ flip;
    }
    bytes[at++] = flip;
    bytes[at++] = flip;
    this.length = at;
  }

  #reserve(bytes: number): void {
    if (this.length + bytes > this.#bytes.length) this.#grow(this.length + bytes);
  }

  #grow(needed: number): void {
    const most = limits.queryResultBytes + FRAMING_BYTES;
    if (needed > most) throw resultTooLarge();
    const larger = Buffer.allocUnsafe(Math.min(2 * needed, most));
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer, larger.byteOffset, larger.length);
  }
}

/** Reads what a `TupleWriter` wrote, here or on a peer. */
export class TupleReader {
  position = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  static of(tuple: string): TupleReader {
    return new TupleReader(Buffer.from(tuple, 'latin1'));
  }

  get done(): boolean {
    return this.position >= this.#bytes.length;
  }

  value(into: Value, descending = false): Value {
    const flip = descending ? -1 : 0;
    const marker = this.#bytes[this.#advance(1)]!;
    const kind = (descending || marker === NULL_MARKER ? NULL_MARKER - marker : marker) as Kind;
    if (kind === Kind.null) into.setNull();
    else if (hasBytes(kind)) this.#terminated(into, flip & 0xff);
    else {
      const number = this.#double(flip);
      const sign = (this.#bytes[this.#advance(1)]! ^ flip) & 0xff;
      into.setNumber(number, sign === Residual.none ? 0 : this.#double(flip));
    }
    into.kind = kind;
    return into;
  }

  number(): number {
    return this.#double(0);
  }

  text(): string {
    const start = this.#advance(this.#bytes.readUInt32BE(this.#advance(4)));
    return this.#bytes.toString('latin1', start, this.position);
  }

  /** What is left, or what is left before `end`. */
  tail(end = this.#bytes.length): Uint8Array {
    return viewOf(this.#bytes, this.#advance(end - this.position), end);
  }

  #double(flip: number): number {
    const at = this.#advance(8);
    const high = this.#bytes.readInt32BE(at) ^ flip;
    const negative = ~high >> 31;
    scratch.setInt32(0, high ^ (negative | SIGN_BIT));
    scratch.setInt32(4, this.#bytes.readInt32BE(at + 4) ^ flip ^ negative);
    return scratch.getFloat64(0);
  }

  #terminated(into: Value, flip: number): void {
    const bytes = this.#bytes;
    const start = this.position;
    let end = start;
    let zeros = 0;
    for (; end < bytes.length && (bytes[end] !== flip || bytes[end + 1] !== flip); end++) {
      if (bytes[end] === flip) zeros++;
    }
    this.#advance(end + 2 - start);
    if (zeros === 0 && flip === 0) {
      into.setBytes(bytes, start, end);
      return;
    }
    const plain = Buffer.allocUnsafe(end - start - zeros);
    for (let from = start, to = 0; from < end; from += bytes[from] === flip ? 2 : 1) plain[to++] = bytes[from]! ^ flip;
    into.setBytes(plain, 0, plain.length);
  }

  /** Returns the position before. */
  #advance(length: number): number {
    const at = this.position;
    this.position += length;
    if (this.position > this.#bytes.length) assert.fail('A partial result is cut short');
    return at;
  }
}
