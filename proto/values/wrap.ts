import { isDate, isUint8Array } from 'node:util/types';
import { InvalidArgumentError } from '../errors.ts';
import { integerRanges, isScalarType, type ScalarType } from '../schema/scalar-types.ts';
import type { SchemaSet } from '../schema/schema-set.ts';
import { didYouMean } from '../suggest.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { varintSize } from '../wire/writer.ts';
import { toTwosComplement } from './big-integer.ts';
import { canonicalJson } from './canonical-json.ts';
import type { CommonType } from './common-type.ts';
import { enumNumber, layoutOf } from './layout.ts';
import { MessageEncoder } from './message-encoder.ts';
import type { Properties } from './objects.ts';
import { millisOf, type Origin, scalars } from './scalars.ts';
import { Misfit, quoted, UnknownTypeError } from './value-errors.ts';
import { copyAscii, putVarint, SHORT_STRING, utf8Size, ValueWriter } from './value-writer.ts';
import { BIG_INTEGER_TYPE, JSON_TYPE, WrappedField } from './wrapped.ts';

export const STRING_TAG = tagOf(WrappedField.string, WireType.delimited);
export const BYTES_TAG = tagOf(WrappedField.bytes, WireType.delimited);

const SCALAR_BYTES = 24;
const SMALL_MESSAGE_BYTES = 160;

/** Chooses the wrapper for a key or value and encodes it. */
export function wrap(value: unknown, schemas: SchemaSet, origin: Origin): Uint8Array {
  try {
    if (typeof value === 'string') return wrapString(value);
    return value instanceof Uint8Array ? wrapBytes(value) : wrapOther(value, schemas, origin);
  } catch (thrown) {
    const type = (value as Properties | null | undefined)?._type;
    const role = origin === 'key' ? 'key' : 'value';
    throw Misfit.report(typeof type === 'string' ? `${type} ${role}` : role, thrown);
  }
}

export function unknownType(name: string, schemas: SchemaSet): UnknownTypeError {
  const { messageNames } = schemas;
  const sameShortName = messageNames.find((candidate) => candidate.endsWith(`.${name}`));
  const advice = sameShortName === undefined ? didYouMean(name, messageNames) : ` Did you mean '${sameShortName}'?`;
  return new UnknownTypeError(`Unknown type ${quoted(name)}.${advice || ' Register the schema that declares it.'}`);
}

function wrapString(text: string): Uint8Array {
  if (text.length <= SHORT_STRING) {
    const ascii = allocate(STRING_TAG, text.length);
    if (copyAscii(text, ascii, 2)) return ascii;
  }
  const size = utf8Size(text);
  const wrapped = allocate(STRING_TAG, size);
  wrapped.write(text, wrapped.length - size, size, size === text.length ? 'latin1' : 'utf8');
  return wrapped;
}

function wrapBytes(bytes: Uint8Array): Uint8Array {
  const wrapped = allocate(BYTES_TAG, bytes.length);
  wrapped.set(bytes, wrapped.length - bytes.length);
  return wrapped;
}

/** A wrapper of exactly the right size, whose last `size` bytes are still to be filled. */
function allocate(tag: number, size: number): Buffer {
  const wrapped = Buffer.allocUnsafe(1 + varintSize(size) + size);
  wrapped[0] = tag;
  putVarint(wrapped, 1, size);
  return wrapped;
}

function wrapOther(value: unknown, schemas: SchemaSet, origin: Origin): Uint8Array {
  if (typeof value === 'number') {
    const isInt32 = origin === 'key' ? value === (value | 0) : Object.is(value, value | 0);
    return wrapScalar(isInt32 ? 'int32' : 'double', value, origin);
  }
  if (typeof value === 'boolean') return wrapScalar('bool', value, origin);
  if (typeof value === 'bigint') return wrapBigint(value);
  if (value === null || value === undefined) {
    throw new InvalidArgumentError(
      origin === 'key' ? `A key cannot be ${value}.` : `A value cannot be ${value}. To delete an entry, remove it.`,
    );
  }
  const type = (value as Properties)._type;
  if (type !== undefined) return wrapTyped(type, value as Properties, schemas, origin);
  if (isDate(value)) return wrapDate(value);
  if (isUint8Array(value)) return wrapBytes(value);
  return wrapBuiltIn(JSON_TYPE, canonicalJson(value, origin));
}

function wrapScalar(type: ScalarType, input: unknown, origin: Origin): Uint8Array {
  const codec = scalars[type];
  const writer = new ValueWriter(SCALAR_BYTES);
  writer.uint32(tagOf(WrappedField[type], codec.wireType));
  codec.write(writer, codec.accept(input, origin));
  return writer.finish();
}

function wrapBigint(value: bigint): Uint8Array {
  if (value < integerRanges.int64[0] || value > integerRanges.uint64[1]) {
    return wrapBuiltIn(BIG_INTEGER_TYPE, toTwosComplement(value));
  }
  return wrapScalar(value > integerRanges.int64[1] ? 'uint64' : 'int64', value, 'value');
}

function wrapDate(date: Date): Uint8Array {
  const writer = new ValueWriter(SCALAR_BYTES);
  writer.uint32(tagOf(WrappedField.dateMillis, WireType.varint));
  writer.int64(millisOf(date));
  return writer.finish();
}

export function wrapCommon<T>(type: CommonType<T>, content: T): Uint8Array {
  const writer = new ValueWriter(SMALL_MESSAGE_BYTES);
  writeType(writer, type.name, type.id);
  writer.uint32(tagOf(WrappedField.message, WireType.delimited));
  const start = writer.open();
  type.write(writer, content);
  writer.close(start);
  return writer.finish();
}

function wrapBuiltIn(type: string, field: string | Uint8Array): Uint8Array {
  const writer = new ValueWriter(SCALAR_BYTES + type.length + field.length);
  writeType(writer, type, undefined);
  writer.uint32(tagOf(WrappedField.message, WireType.delimited));
  const start = writer.open();
  writer.uint32(tagOf(1, WireType.delimited));
  if (typeof field === 'string') writer.string(field);
  else writer.bytes(field);
  writer.close(start);
  return writer.finish();
}

/** An object with `_type`: a message, or `{ _type, _value }` for an enum or for a scalar in a chosen wrapper. */
function wrapTyped(type: unknown, object: Properties, schemas: SchemaSet, origin: Origin): Uint8Array {
  if (typeof type !== 'string') throw Misfit.under('_type', Misfit.expected('the name of a type', type));

  const message = schemas.message(type);
  if (message !== undefined) {
    const writer = new ValueWriter(SMALL_MESSAGE_BYTES);
    writeType(writer, type, schemas.typeIdOf(type));
    writer.uint32(tagOf(WrappedField.message, WireType.delimited));
    new MessageEncoder(writer, origin).message(layoutOf(message), object);
    return writer.finish();
  }

  const enumeration = schemas.enum(type);
  if (enumeration !== undefined) {
    const writer = new ValueWriter(SCALAR_BYTES + type.length);
    writeType(writer, type, schemas.typeIdOf(type));
    writer.uint32(tagOf(WrappedField.enum, WireType.varint));
    writer.int64(enumNumber(enumeration, soleValue(object)));
    return writer.finish();
  }

  if (isScalarType(type)) return wrapScalar(type, soleValue(object), origin);
  if (type === 'date') return wrapDate(acceptDate(soleValue(object)));
  if (type === 'bigint') return wrapBuiltIn(BIG_INTEGER_TYPE, toTwosComplement(acceptBigint(soleValue(object))));
  throw unknownType(type, schemas);
}

function writeType(writer: ValueWriter, name: string, id: number | undefined): void {
  if (id === undefined) {
    writer.uint32(tagOf(WrappedField.typeName, WireType.delimited));
    writer.string(name);
  } else {
    writer.uint32(tagOf(WrappedField.typeId, WireType.varint));
    writer.uint32(id);
  }
}

function soleValue(object: Properties): unknown {
  if (object._value === undefined || Object.keys(object).length !== 2) {
    throw new Misfit("expected just '_type' and '_value'.");
  }
  return object._value;
}

const ISO_TIME = /^((?:\d{4}|[+-]\d{6})-\d\d-(\d\d))(?:T\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:\d\d))?$/;

function acceptDate(input: unknown): Date {
  if (isDate(input)) return input;
  if (Number.isInteger(input)) return new Date(input as number);
  // `Date` would take a time without a zone as local, and 30 February as a day in March.
  const match = typeof input === 'string' ? ISO_TIME.exec(input) : null;
  if (match !== null && new Date(match[1]!).getUTCDate() === Number(match[2])) return new Date(match[0]);
  throw Misfit.expected('epoch milliseconds, or an ISO 8601 time with its zone', input);
}

function acceptBigint(input: unknown): bigint {
  if (typeof input === 'bigint' || Number.isSafeInteger(input)) return BigInt(input as bigint | number);
  throw Misfit.expected('an integer', input);
}
