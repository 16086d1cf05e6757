import { InvalidArgumentError, TesseraError } from '../errors.ts';
import type { ScalarType } from '../schema/scalar-types.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { commonTypes, latLng, uuid } from './common-types.ts';
import { SECOND } from './iso-time.ts';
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

/** It needs no schema. Its one field, number 1, is JSON text. */
export const JSON_TYPE = 'tessera.value.v1.Json';

/** What a wrapper holds, as far as can be told without schemas. A type is given by name or by id. */
export type Contents =
  | { readonly kind: 'null' }
  | { readonly kind: 'scalar'; readonly type: ScalarType; readonly value: Scalar }
  | { readonly kind: 'date'; readonly value: Date }
  | { readonly kind: 'instant'; readonly nanos: bigint }
  | { readonly kind: 'container'; readonly size: number }
  | { readonly kind: 'enum'; readonly type: string | number; readonly value: number }
  | { readonly kind: 'message'; readonly type: string | number; readonly start: number; readonly end: number };

/**
 * Tells what a wrapper holds, for content negotiation. Numbers, booleans, enums and the common types that are one
 * value are `scalar`, and a container is a `message`. Never throws.
 */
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
  if (contents.kind !== 'message') return contents.kind === 'container' ? 'message' : 'scalar';
  const { type } = contents;
  if (typeof type === 'string' ? commonTypes.has(type) && type !== latLng.name : type === uuid.id) return 'scalar';
  return type === JSON_TYPE ? 'json' : 'message';
}

const scalarTypeByTag = new Map<number, ScalarType>([
  ...(Object.keys(scalars) as ScalarType[]).map(
    (type) => [tagOf(WrappedField[type], scalars[type].wireType), type] as const,
  ),
  [tagOf(WrappedField.short, WireType.varint), 'int32'],
  [tagOf(WrappedField.byte, WireType.varint), 'int32'],
]);

/**
 * Reads a whole wrapper. A message is left unread, between `start` and `end` of the reader's bytes. The elements of a
 * container come next, for `readElement`.
 */
export function readWrapper(reader: ValueReader): Contents {
  if (reader.done) return { kind: 'null' };
  const contents = readContents(reader, reader.varint());
  if (!reader.done && contents.kind !== 'container') throw malformed('more bytes follow the wrapped value');
  return contents;
}

/** ProtoStream writes an element's wrapper in line or, depending on its version and settings, inside field 17. */
export function readElement(reader: ValueReader): Contents {
  if (reader.done) throw malformed('a container has fewer elements than it says');
  const tag = reader.varint();
  if (tag !== tagOf(WrappedField.message, WireType.delimited)) return readContents(reader, tag);
  const end = reader.delimitedEnd();
  if (reader.position === end) return { kind: 'null' };
  const contents = readContents(reader, reader.varint());
  if (contents.kind !== 'container') reader.expectEnd(end);
  return contents;
}

function readContents(reader: ValueReader, tag: number): Contents {
  return readUntyped(reader, tag) ?? readPair(reader, tag);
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
    case tagOf(WrappedField.containerTypeName, WireType.delimited):
    case tagOf(WrappedField.containerTypeId, WireType.varint):
      // Whichever collection or array it is in Java, it is an array here.
      reader.skip(tag);
      return readContainer(reader);
    default:
      return undefined;
  }
}

function readContainer(reader: ValueReader): Contents {
  const follows = (field: number, wireType: number): boolean =>
    !reader.done && reader.varint() === tagOf(field, wireType);
  if (!follows(WrappedField.containerSize, WireType.varint)) throw malformed('a container lacks its size');
  const size = reader.varint();
  if (!follows(WrappedField.containerMessage, WireType.delimited)) throw malformed('a container lacks its message');
  if (reader.varint() === 0) return { kind: 'container', size };
  throw new InvalidArgumentError(
    'The value is a ProtoStream container with fields of its own, which is not supported.',
  );
}

/** Reads what takes two fields. ProtoStream writes the type first; a stock encoder writes in number order. */
function readPair(reader: ValueReader, firstTag: number): Contents {
  let type: string | number | undefined;
  let enumValue: number | undefined;
  let start: number | undefined;
  let end = 0;
  let nanos: bigint | undefined;

  for (let tag = firstTag, fields = 1; ; tag = reader.varint(), fields++) {
    if (tag === tagOf(WrappedField.typeName, WireType.delimited)) type = reader.typeName();
    else if (tag === tagOf(WrappedField.typeId, WireType.varint)) type = reader.varint();
    else if (tag === tagOf(WrappedField.enum, WireType.varint)) enumValue = reader.int32();
    else if (tag === tagOf(WrappedField.message, WireType.delimited)) {
      end = reader.delimitedEnd();
      start = reader.position;
      reader.position = end;
    } else if (tag === tagOf(WrappedField.instantSeconds, WireType.varint)) {
      nanos = (nanos ?? 0n) + BigInt(reader.int64()) * SECOND;
    } else if (tag === tagOf(WrappedField.instantNanos, WireType.varint)) {
      nanos = (nanos ?? 0n) + BigInt(reader.int32());
    } else throw malformed(`it is not a WrappedMessage (unexpected field ${Math.floor(tag / 8)})`);
    if (reader.done || fields === 2) break;
  }

  if (type !== undefined && start !== undefined) return { kind: 'message', type, start, end };
  if (type !== undefined && enumValue !== undefined) return { kind: 'enum', type, value: enumValue };
  if (nanos !== undefined && (type ?? start ?? enumValue) === undefined) return { kind: 'instant', nanos };
  throw malformed('the wrapper lacks its type or its contents');
}

function dateAt(millis: number): Contents {
  const value = new Date(millis);
  if (Number.isNaN(value.getTime())) throw malformed('the time is outside the range of a Date');
  return { kind: 'date', value };
}
