import { isDate, isUint8Array } from 'node:util/types';
import { InvalidArgumentError } from '../errors.ts';
import { integerRanges, isScalarType, type ScalarType } from '../schema/scalar-types.ts';
import type { SchemaSet } from '../schema/schema-set.ts';
import { didYouMean } from '../suggest.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { varintSize } from '../wire/writer.ts';
import { schemasFor } from './built-in-schemas.ts';
import { canonicalJson } from './canonical-json.ts';
import type { CommonType } from './common-type.ts';
import { bigInteger, commonTypes, latLng, writeCommon } from './common-types.ts';
import { acceptInstant, Instant } from './instant.ts';
import { MILLISECOND } from './iso-time.ts';
import { enumNumber, layoutOf } from './layout.ts';
import { marshallersIn } from './marshallers.ts';
import { MessageEncoder } from './message-encoder.ts';
import type { Properties } from './objects.ts';
import { millisOf, type Origin, scalars } from './scalars.ts';
import { date, instant } from './time-types.ts';
import { Misfit, quoted, UnknownTypeError } from './value-errors.ts';
import { copyAscii, putVarint, SHORT_STRING, utf8Size, ValueWriter } from './value-writer.ts';
import { JSON_TYPE, WrappedField } from './wrapped.ts';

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
    const type = marshallersIn(schemas)?.typeOf(value) ?? (value as Properties | null | undefined)?._type;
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
  const marshallers = marshallersIn(schemas);
  const own = marshallers?.typeOf(value);
  if (own !== undefined) return wrapMessage(own, marshallers!.fieldsOf(own, value), schemas, origin);
  const type = (value as Properties)._type;
  if (type !== undefined) return wrapTyped(type, value as Properties, schemas, origin);
  if (value instanceof Instant) return wrapInstant(value.epochNanoseconds);
  if (isDate(value)) return wrapDate(millisOf(value));
  if (isUint8Array(value)) return wrapBytes(value);
  return wrapJson(canonicalJson(value, origin));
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
    return wrapCommon(bigInteger, value);
  }
  return wrapScalar(value > integerRanges.int64[1] ? 'uint64' : 'int64', value, 'value');
}

function wrapDate(millis: number): Uint8Array {
  if (Number.isNaN(new Date(millis).getTime())) throw new Misfit('the time is outside the range of a Date.');
  const writer = new ValueWriter(SCALAR_BYTES);
  writer.uint32(tagOf(WrappedField.dateMillis, WireType.varint));
  writer.int64(millis);
  return writer.finish();
}

/** The message `Instant` has the very fields that the wrapper has for one. */
function wrapInstant(nanos: bigint): Uint8Array {
  const writer = new ValueWriter(SCALAR_BYTES);
  instant.write(writer, nanos);
  return writer.finish();
}

export function wrapCommon<T>(type: CommonType<T>, content: T): Uint8Array {
  const writer = messageWriter(type.name, type.id, SMALL_MESSAGE_BYTES);
  writeCommon(type, writer, content);
  return writer.finish();
}

function wrapJson(text: string): Uint8Array {
  const writer = messageWriter(JSON_TYPE, undefined, SCALAR_BYTES + JSON_TYPE.length + text.length);
  const start = writer.open();
  writer.uint32(tagOf(1, WireType.delimited));
  writer.string(text);
  writer.close(start);
  return writer.finish();
}

/** Short names for the common types that have a wrapper or a JavaScript type of their own. */
const SHORT_NAMES = new Map([
  ['date', date.name],
  ['instant', instant.name],
  ['bigint', bigInteger.name],
]);

/** An object with `_type`: a message, or `{ _type, _value }` for an enum, a common type or a scalar. */
function wrapTyped(type: unknown, object: Properties, registered: SchemaSet, origin: Origin): Uint8Array {
  if (typeof type !== 'string') throw Misfit.under('_type', Misfit.expected('the name of a type', type));
  if (commonTypes.has(type)) {
    return wrapMessage(type, type === latLng.name ? object : soleValue(object), registered, origin);
  }
  const schemas = schemasFor(type, registered);
  if (schemas.message(type) !== undefined) return wrapMessage(type, object, registered, origin);

  const enumeration = schemas.enum(type);
  if (enumeration !== undefined) {
    const writer = new ValueWriter(SCALAR_BYTES + type.length);
    writeType(writer, type, schemas.typeIdOf(type));
    writer.uint32(tagOf(WrappedField.enum, WireType.varint));
    writer.int64(enumNumber(enumeration, soleValue(object)));
    return writer.finish();
  }

  if (isScalarType(type)) return wrapScalar(type, soleValue(object), origin);
  const fullName = SHORT_NAMES.get(type);
  if (fullName === undefined) throw unknownType(type, registered);
  return wrapMessage(fullName, soleValue(object), registered, origin);
}

/** `input` is the message's fields, or the value of a common type. */
function wrapMessage(type: string, input: unknown, registered: SchemaSet, origin: Origin): Uint8Array {
  const common = commonTypes.get(type);
  if (common === date) return wrapDate(Number(date.accept(input, origin) / MILLISECOND));
  if (common === instant) return wrapInstant(acceptInstant(input));
  if (common !== undefined) return wrapCommon(common, common.accept(input, origin));

  const schemas = schemasFor(type, registered);
  const message = schemas.message(type);
  if (message === undefined) throw unknownType(type, registered);
  const writer = messageWriter(type, schemas.typeIdOf(type), SMALL_MESSAGE_BYTES);
  new MessageEncoder(writer, origin, marshallersIn(registered)).message(layoutOf(message), input);
  return writer.finish();
}

/** Starts a wrapper, up to the length of its message. */
function messageWriter(name: string, id: number | undefined, expectedBytes: number): ValueWriter {
  const writer = new ValueWriter(expectedBytes);
  writeType(writer, name, id);
  writer.uint32(tagOf(WrappedField.message, WireType.delimited));
  return writer;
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
