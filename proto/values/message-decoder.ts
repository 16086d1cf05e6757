import type protobuf from 'protobufjs';
import { LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { readCommon } from './common-types.ts';
import { EMPTY_FIELDS_TAG, type FieldLayout, type Layout, layoutOf } from './layout.ts';
import { type Properties, setProperty } from './objects.ts';
import { type Scalar, type ScalarCodec, scalars } from './scalars.ts';
import { malformed, UnknownTypeError } from './value-errors.ts';
import type { ValueReader } from './value-reader.ts';

/**
 * What to do with a field or enum number that the schema neither declares nor reserves. It was added after the
 * schemas were fetched, or else removed after the value was written. `refuse` throws `UnknownTypeError`; `skip`, for
 * schemas known to be current, drops the field and leaves the enum value a number.
 */
export type UnknownFields = 'refuse' | 'skip';

/** Reads a message into a plain object that has just the fields on the wire. */
export class MessageDecoder {
  readonly #reader: ValueReader;
  readonly #unknownFields: UnknownFields;
  #depth = 0;

  constructor(reader: ValueReader, unknownFields: UnknownFields) {
    this.#reader = reader;
    this.#unknownFields = unknownFields;
  }

  /** Reads up to `end`, merging into `object` as Protobuf prescribes for a field that occurs twice. */
  message(layout: Layout, end: number, object: Properties): Properties {
    if (++this.#depth > limits.messageDepth) {
      throw new LimitExceededError(`A value nests deeper than the limit of ${limits.messageDepth} messages.`);
    }
    const reader = this.#reader;
    while (reader.position < end) {
      const tag = reader.varint();
      const field = layout.byNumber.get(Math.floor(tag / 8));
      if (field !== undefined) this.#field(layout, field, tag & 7, object);
      else if (tag === EMPTY_FIELDS_TAG) this.#restoreEmpty(layout, object);
      else this.#unknown(layout, tag);
    }
    reader.expectEnd(end);
    this.#depth--;
    return object;
  }

  #field(layout: Layout, field: FieldLayout, wireType: number, object: Properties): void {
    const { name, shape } = field;
    if (shape === 'single' && wireType === field.wireType) {
      if (field.oneof !== undefined) {
        for (const other of field.oneof.oneof) if (other !== name) delete object[other];
      }
      object[name] = this.#element(field, field.message && Object.hasOwn(object, name) ? object[name] : undefined);
    } else if (shape === 'map' && wireType === WireType.delimited) {
      this.#mapEntry(field, field.mapKey!, collectionOf(object, field) as Properties);
    } else if (shape === 'list' && wireType === field.wireType) {
      (collectionOf(object, field) as unknown[]).push(this.#element(field, undefined));
    } else if (shape === 'list' && wireType === WireType.delimited) {
      this.#packed(field, collectionOf(object, field) as unknown[]);
    } else {
      throw malformed(`field '${name}' of ${layout.name} was written with another type than the schema gives it`);
    }
  }

  #element(field: FieldLayout, earlier: unknown): unknown {
    if (field.message !== undefined) {
      if (field.common !== undefined) return readCommon(field.common, this.#reader, this.#reader.delimitedEnd());
      return this.message(layoutOf(field.message), this.#reader.delimitedEnd(), (earlier ?? {}) as Properties);
    }
    const value = field.codec.read(this.#reader);
    return field.enumeration === undefined ? value : enumName(field.enumeration, value as number, this.#unknownFields);
  }

  #packed(field: FieldLayout, list: unknown[]): void {
    const end = this.#reader.delimitedEnd();
    while (this.#reader.position < end) list.push(this.#element(field, undefined));
    this.#reader.expectEnd(end);
  }

  #mapEntry(field: FieldLayout, keyCodec: ScalarCodec, map: Properties): void {
    const reader = this.#reader;
    const end = reader.delimitedEnd();
    let key: Scalar | undefined;
    let value: unknown;
    while (reader.position < end) {
      const tag = reader.varint();
      if (tag === tagOf(1, keyCodec.wireType)) key = keyCodec.read(reader);
      else if (tag === tagOf(2, field.wireType)) value = this.#element(field, value);
      else throw malformed(`map '${field.name}' was written with other types than the schema gives it`);
    }
    reader.expectEnd(end);
    // Some encoders leave out a key or a value that is zero.
    if (field.common !== undefined) value ??= readCommon(field.common, reader, end);
    value ??= field.message ? {} : (Object.keys(field.enumeration?.values ?? {})[0] ?? zeroOf(field.codec));
    setProperty(map, String(key ?? zeroOf(keyCodec)), value);
  }

  #restoreEmpty(layout: Layout, object: Properties): void {
    const end = this.#reader.delimitedEnd();
    while (this.#reader.position < end) {
      const field = layout.byNumber.get(this.#reader.varint());
      if (field !== undefined && field.shape !== 'single') collectionOf(object, field);
    }
    this.#reader.expectEnd(end);
  }

  #unknown(layout: Layout, tag: number): void {
    const number = Math.floor(tag / 8);
    if (number === 0 || tag >= 2 ** 32) throw malformed(`${number} is not a field number`);
    this.#reader.skip(tag);
    if (this.#unknownFields === 'refuse' && !layout.type.isReservedId(number)) throw notInSchema(layout.type, number);
  }
}

export function enumName(enumeration: protobuf.Enum, number: number, unknownFields: UnknownFields): string | number {
  const name = enumeration.valuesById[number];
  if (name !== undefined) return name;
  if (unknownFields === 'refuse' && !enumeration.isReservedId(number)) throw notInSchema(enumeration, number);
  return number;
}

function notInSchema(type: protobuf.Type | protobuf.Enum, number: number): UnknownTypeError {
  return new UnknownTypeError(
    `The value uses number ${number} of ${type.fullName.slice(1)}, which the schema does not declare. ` +
      `If it was removed, add 'reserved ${number};' to the schema.`,
  );
}

function collectionOf(object: Properties, { name, shape }: FieldLayout): unknown {
  if (!Object.hasOwn(object, name)) object[name] = shape === 'map' ? {} : [];
  return object[name];
}

function zeroOf(codec: ScalarCodec): Scalar {
  if (codec === scalars.string) return '';
  if (codec === scalars.bytes) return Buffer.alloc(0);
  return codec === scalars.bool ? false : 0;
}
