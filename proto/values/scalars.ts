import { isDate, isInt8Array, isUint8Array } from 'node:util/types';
import { type IntegerType, integerRanges, narrowInteger, type ScalarType } from '../schema/scalar-types.ts';
import { WireType } from '../wire/reader.ts';
import { Misfit, shown } from './value-errors.ts';
import type { ValueReader } from './value-reader.ts';
import type { ValueWriter } from './value-writer.ts';

export type Scalar = string | number | bigint | boolean | Uint8Array;

/**
 * Where an input comes from. A `key` is encoded canonically, so its -0 is 0. In `json`, strings stand in for what
 * JSON lacks: bytes, NaN and the infinities.
 */
export type Origin = 'value' | 'key' | 'json';

export interface ScalarCodec<T extends Scalar = Scalar> {
  readonly wireType: number;
  /** Returns the input in the form that `write` takes, or throws `Misfit`. */
  accept(input: unknown, origin: Origin): T;
  write(writer: ValueWriter, value: T): void;
  read(reader: ValueReader): T;
}

type Integer = number | bigint;

export const scalars: Readonly<Record<ScalarType, ScalarCodec>> = {
  int32: {
    wireType: WireType.varint,
    accept: integerOf('int32'),
    write: (writer, value: number) => writer.int64(value),
    read: (reader) => reader.int32(),
  },
  uint32: {
    wireType: WireType.varint,
    accept: integerOf('uint32'),
    write: (writer, value: number) => writer.uint32(value),
    read: (reader) => reader.int32() >>> 0,
  },
  sint32: {
    wireType: WireType.varint,
    accept: integerOf('sint32'),
    write: (writer, value: number) => writer.uint32(((value << 1) ^ (value >> 31)) >>> 0),
    read(reader) {
      const zigzag = reader.int32();
      return (zigzag >>> 1) ^ -(zigzag & 1);
    },
  },
  fixed32: {
    wireType: WireType.fixed32,
    accept: integerOf('fixed32'),
    write: (writer, value: number) => writer.fixed32(value),
    read: (reader) => reader.fixed32(),
  },
  sfixed32: {
    wireType: WireType.fixed32,
    accept: integerOf('sfixed32'),
    write: (writer, value: number) => writer.fixed32(value),
    read: (reader) => reader.fixed32() | 0,
  },
  int64: {
    wireType: WireType.varint,
    accept: integerOf('int64'),
    write: (writer, value: Integer) => writer.int64(value),
    read: (reader) => reader.int64(),
  },
  uint64: {
    wireType: WireType.varint,
    accept: integerOf('uint64'),
    write: (writer, value: Integer) => writer.int64(value),
    read: (reader) => reader.uint64(),
  },
  sint64: {
    wireType: WireType.varint,
    accept: integerOf('sint64'),
    write: (writer, value: Integer) => writer.int64((BigInt(value) << 1n) ^ (BigInt(value) >> 63n)),
    read(reader) {
      const zigzag = BigInt(reader.uint64());
      return narrowInteger((zigzag >> 1n) ^ -(zigzag & 1n));
    },
  },
  fixed64: {
    wireType: WireType.fixed64,
    accept: integerOf('fixed64'),
    write: (writer, value: Integer) => writer.fixed64(value),
    read: (reader) => narrowInteger(reader.fixed64()),
  },
  sfixed64: {
    wireType: WireType.fixed64,
    accept: integerOf('sfixed64'),
    write: (writer, value: Integer) => writer.fixed64(value),
    read: (reader) => narrowInteger(BigInt.asIntN(64, reader.fixed64())),
  },
  double: {
    wireType: WireType.fixed64,
    accept: acceptDouble,
    write: (writer, value: number) => writer.double(value),
    read: (reader) => reader.double(),
  },
  float: {
    wireType: WireType.fixed32,
    accept: acceptFloat,
    write: (writer, value: number) => writer.float(value),
    read: (reader) => shortestDecimal(reader.float()),
  },
  bool: {
    wireType: WireType.varint,
    accept(input) {
      if (typeof input !== 'boolean') throw Misfit.expected('true or false', input);
      return input;
    },
    write: (writer, value: boolean) => writer.uint32(value ? 1 : 0),
    read: (reader) => reader.varint() !== 0,
  },
  string: {
    wireType: WireType.delimited,
    accept(input) {
      if (typeof input !== 'string') throw Misfit.expected('a string', input);
      return input;
    },
    write: (writer, value: string) => writer.string(value),
    read: (reader) => reader.string(),
  },
  bytes: {
    wireType: WireType.delimited,
    accept: acceptBytes,
    write: (writer, value: Uint8Array) => writer.bytes(value),
    read: (reader) => reader.copiedBytes(),
  },
};

/** Whether a standard encoder would leave this accepted value out of a field without presence. */
export function isZero(value: Scalar): boolean {
  return typeof value === 'object' ? value.length === 0 : value === 0 || value === '' || value === false;
}

export function millisOf(date: Date): number {
  const millis = date.getTime();
  if (Number.isNaN(millis)) throw new Misfit('the Date is invalid.');
  return millis;
}

function integerOf(type: IntegerType): (input: unknown) => Integer {
  const [least, greatest] = integerRanges[type];
  const leastSafe = Math.max(Number(least), Number.MIN_SAFE_INTEGER);
  const greatestSafe = Math.min(Number(greatest), Number.MAX_SAFE_INTEGER);
  const isWide = type.endsWith('64');

  return (input) => {
    // Adding zero turns -0 into 0.
    if (typeof input === 'number' && Number.isInteger(input) && input >= leastSafe && input <= greatestSafe) {
      return input + 0;
    }
    const isInteger = typeof input === 'bigint' || (typeof input === 'number' && Number.isInteger(input));
    let value: bigint;
    if (isInteger || (isWide && typeof input === 'string' && /^-?\d{1,40}$/.test(input))) value = BigInt(input);
    else if (isWide && isDate(input)) value = BigInt(millisOf(input));
    else throw Misfit.expected(`an integer (${type})`, input);

    if (value < least || value > greatest) {
      throw new Misfit(`${shown(input)} is outside the range of ${type}, ${least} to ${greatest}.`);
    }
    if (typeof input === 'number') {
      throw new Misfit(`${input} is beyond 2^53, where a number may have been rounded. Give a bigint or a string.`);
    }
    return narrowInteger(value);
  };
}

function acceptDouble(input: unknown, origin: Origin): number {
  if (typeof input === 'number') {
    // NaN has many bit patterns, and equal values must give equal bytes.
    if (Number.isNaN(input)) return Number.NaN;
    return origin === 'key' ? input + 0 : input;
  }
  if (origin === 'json') {
    if (input === 'NaN' || input === 'Infinity' || input === '-Infinity') return Number(input);
    if (typeof input === 'bigint' && Number.isFinite(Number(input))) return Number(input);
  }
  throw Misfit.expected('a number', input);
}

function acceptFloat(input: unknown, origin: Origin): number {
  const double = acceptDouble(input, origin);
  const float = Math.fround(double);
  if (Number.isFinite(double) && !Number.isFinite(float)) throw new Misfit(`${double} is outside the range of float.`);
  return acceptDouble(float, origin);
}

function acceptBytes(input: unknown, origin: Origin): Uint8Array {
  if (isUint8Array(input)) return input;
  if (isInt8Array(input)) return new Uint8Array(input.buffer, input.byteOffset, input.length);
  if (origin !== 'json') throw Misfit.expected('a Buffer or Uint8Array', input);
  if (typeof input === 'string' && isBase64(input)) return Buffer.from(input, 'base64');
  // Java's bytes are signed.
  if (Array.isArray(input) && input.every((byte) => Number.isInteger(byte) && byte >= -128 && byte <= 255)) {
    return Buffer.from(input);
  }
  throw Misfit.expected('base64 or an array of bytes', input);
}

/** Node's decoder passes over anything that does not belong. */
function isBase64(text: string): boolean {
  const digits = text.replace(/={1,2}$/, '');
  return digits.length % 4 !== 1 && !/[^\w+/-]/.test(digits);
}

const LEAST_NORMAL_FLOAT = 2 ** -126;

/** The shortest decimal that rounds to the same float: 0.1, not 0.10000000149011612. */
function shortestDecimal(float: number): number {
  if (!Number.isFinite(float) || (Number.isInteger(float) && Math.abs(float) <= 2 ** 24)) return float;
  // A normal float keeps any six digits, so a shorter decimal shows up as six with trailing zeros.
  for (let digits = Math.abs(float) < LEAST_NORMAL_FLOAT ? 1 : 6; digits < 9; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return Number(float.toPrecision(9));
}
