import type { SchemaSet } from '../schema/schema-set.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { fromTwosComplement } from './big-integer.ts';
import { parseJson } from './exact-json.ts';
import { layoutOf } from './layout.ts';
import { enumName, MessageDecoder, type UnknownFields } from './message-decoder.ts';
import { Misfit, malformed, UnknownTypeError } from './value-errors.ts';
import { ValueReader } from './value-reader.ts';
import { unknownType } from './wrap.ts';
import { BIG_INTEGER_TYPE, JSON_TYPE, readWrapper } from './wrapped.ts';

export interface Unwrapped {
  readonly value: unknown;
  /** The `_type` that goes beside `_value` in JSON. Absent when the value speaks for itself. */
  readonly label: string | undefined;
}

/** Decodes any wrapper. */
export function unwrap(bytes: Uint8Array, schemas: SchemaSet, unknownFields: UnknownFields): Unwrapped {
  const reader = new ValueReader(bytes);
  const contents = readWrapper(reader);
  switch (contents.kind) {
    case 'null':
      return { value: null, label: undefined };
    case 'date':
      return { value: contents.value, label: 'date' };
    case 'scalar': {
      const { type, value } = contents;
      return { value: typeof value === 'number' && type.endsWith('64') ? BigInt(value) : value, label: type };
    }
    case 'enum': {
      const name = typeName(contents.type, schemas);
      const enumeration = schemas.enum(name);
      if (enumeration === undefined) throw unknownType(name, schemas);
      return { value: enumName(enumeration, contents.value, unknownFields), label: name };
    }
    case 'message': {
      const name = typeName(contents.type, schemas);
      reader.position = contents.start;
      if (name === JSON_TYPE) return { value: readJson(reader, contents.end), label: undefined };
      if (name === BIG_INTEGER_TYPE) return { value: readBigInteger(reader, contents.end), label: 'bigint' };
      const type = schemas.message(name);
      if (type === undefined) throw unknownType(name, schemas);
      const value = new MessageDecoder(reader, unknownFields).message(layoutOf(type), contents.end, { _type: name });
      return { value, label: undefined };
    }
  }
}

function typeName(type: string | number, schemas: SchemaSet): string {
  const name = typeof type === 'string' ? type : schemas.nameOfTypeId(type);
  if (name === undefined) throw new UnknownTypeError(`Unknown type id ${type}. Register the schema that declares it.`);
  return name;
}

function readJson(reader: ValueReader, end: number): unknown {
  expectFieldOne(reader, JSON_TYPE);
  const text = reader.string();
  reader.expectEnd(end);
  return parseJson(text);
}

function readBigInteger(reader: ValueReader, end: number): bigint {
  expectFieldOne(reader, BIG_INTEGER_TYPE);
  const bytes = reader.copiedBytes();
  reader.expectEnd(end);
  try {
    return fromTwosComplement(bytes);
  } catch (thrown) {
    throw Misfit.report('value', thrown);
  }
}

function expectFieldOne(reader: ValueReader, type: string): void {
  if (reader.done || reader.varint() !== tagOf(1, WireType.delimited)) throw malformed(`a ${type} lacks its field`);
}
