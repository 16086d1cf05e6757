import { InvalidArgumentError, TesseraError } from '../errors.ts';
import type { ScalarType } from '../schema/scalar-types.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { type Scalar, scalars } from './scalars.ts';
import { malformed } from './value-errors.ts';
import { ValueReader } from './value-reader.ts';

/** The field numbers of `org.infinispan.protostream.WrappedMessage`, in which every key and value travels. */
export const WrappedField = {
  double: 1,
  float: 2,
  int64: 3,
  uint64: 4,
  int32: 5,
  fixed64: 6,
  fixed32: 7,
  bool: 8,
  string: 9,
  bytes: 10,
  uint32: 11,
  sfixed32: 12,
  sfixed64: 13,
  sint32: 14,
  sint64: 15,
  typeName: 16,
  message: 17,
  enum: 18,
  typeId: 19,
  char: 20,
  short: 21,
  byte: 22,
  dateMillis: 23,
  instantSeconds: 24,
  instantNanos: 25,
  empty: 26,
  containerSize: 27,
  containerTypeName: 28,
  containerTypeId: 29,
  containerMessage: 30,
} as const;

/** Message types that need no schema. Each has one field, number 1: JSON text, and two's complement bytes. */
export const JSON_TYPE = 'tessera.value.v1.Json';
export const BIG_INTEGER_TYPE = 'org.infinispan.protostream.commons.BigInteger';

/** What a wrapper holds, as far as can be told without schemas. A type is given by name or by id. */
export type Contents =
  | { readonly kind: 'null' }
  | { readonly kind: 'scalar'; readonly type: ScalarType; readonly value: Scalar }
  | { readonly kind: 'date'; readonly value: Date }
  | { readonly kind: 'enum'; readonly type: string | number; readonly value: number }
  | { readonly kind: 'message'; readonly type: string | number; readonly start: number; readonly end: number };

/** Tells what a wrapper holds, for content negotiation. Numbers, booleans, dates and enums are `scalar`. Never throws. */
export function describe(wrapped: Uint8Array): 'string' | 'bytes' | 'json' | 'message' | 'scalar' | 'unknown' {
  let contents: Contents;
  try {
    contents = readWrapper(new ValueReader(wrapped));
  } catch (thrown) {
    if (thrown instanceof TesseraError) return 'unknown';
    throw thrown;
  }
  if (contents.kind === 'null') return 'unknown';
  if (contents.kind === 'scalar' && (contents.type === 'string' || contents.type === 'bytes')) return contents.type;
  if (contents.kind !== 'message' || contents.type === BIG_INTEGER_TYPE) return 'scalar';
  return contents.type === JSON_TYPE ? 'json' : 'message';
}

const scalarTypeByTag = new Map<number, ScalarType>([
  ...(Object.keys(scalars) as ScalarType[]).map(
    (type) => [tagOf(WrappedField[type], scalars[type].wireType), type] as const,
  ),
  [tagOf(WrappedField.short, WireType.varint), 'int32'],
  [tagOf(WrappedField.byte, WireType.varint), 'int32'],
]);

/** Reads a whole wrapper. A message is left unread, between `start` and `end` of the reader's bytes. */
export function readWrapper(reader: ValueReader): Contents {
  if (reader.done) return { kind: 'null' };
  const tag = reader.varint();
  const contents = readUntyped(reader, tag) ?? readPair(reader, tag);
  if (!reader.done) throw malformed('more bytes follow the wrapped value');
  return contents;
}

function readUntyped(reader: ValueReader, tag: number): Contents | undefined {
  const type = scalarTypeByTag.get(tag);
  if (type !== undefined) return { kind: 'scalar', type, value: scalars[type].read(reader) };
  switch (tag) {
    case tagOf(WrappedField.char, WireType.varint):
      return { kind: 'scalar', type: 'string', value: String.fromCharCode(reader.int32()) };
    case tagOf(WrappedField.dateMillis, WireType.varint):
      return dateAt(Number(reader.int64()));
    case tagOf(WrappedField.empty, WireType.varint):
      reader.varint();
      return { kind: 'null' };
    default:
      return undefined;
  }
}

/** Reads what takes two fields. ProtoStream writes the type first; a stock encoder writes in number order. */
function readPair(reader: ValueReader, firstTag: number): Contents {
  let type: string | number | undefined;
  let enumValue: number | undefined;
  let start: number | undefined;
  let end = 0;
  let millis: number | undefined;

  for (let tag = firstTag, fields = 1; ; tag = reader.varint(), fields++) {
    if (tag === tagOf(WrappedField.typeName, WireType.delimited)) type = reader.string();
    else if (tag === tagOf(WrappedField.typeId, WireType.varint)) type = reader.varint();
    else if (tag === tagOf(WrappedField.enum, WireType.varint)) enumValue = reader.int32();
    else if (tag === tagOf(WrappedField.message, WireType.delimited)) {
      end = reader.delimitedEnd();
      start = reader.position;
      reader.position = end;
    } else if (tag === tagOf(WrappedField.instantSeconds, WireType.varint)) {
      millis = (millis ?? 0) + Number(reader.int64()) * 1000;
    } else if (tag === tagOf(WrappedField.instantNanos, WireType.varint)) {
      millis = (millis ?? 0) + Math.floor(reader.int32() / 1e6);
    } else throw foreignField(Math.floor(tag / 8));
    if (reader.done || fields === 2) break;
  }

  if (type !== undefined && start !== undefined) return { kind: 'message', type, start, end };
  if (type !== undefined && enumValue !== undefined) return { kind: 'enum', type, value: enumValue };
  if (millis !== undefined && (type ?? start ?? enumValue) === undefined) return dateAt(millis);
  throw malformed('the wrapper lacks its type or its contents');
}

function dateAt(millis: number): Contents {
  const value = new Date(millis);
  if (Number.isNaN(value.getTime())) throw malformed('the time is outside the range of a Date');
  return { kind: 'date', value };
}

function foreignField(field: number): InvalidArgumentError {
  return field >= WrappedField.containerSize && field <= WrappedField.containerMessage
    ? new InvalidArgumentError(
        'The value is a ProtoStream container (a Java collection or array), which is not supported.',
      )
    : malformed(`it is not a WrappedMessage (unexpected field ${field})`);
}
