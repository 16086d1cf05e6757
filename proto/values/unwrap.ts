import { LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import type { SchemaSet } from '../schema/schema-set.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { schemasFor } from './built-in-schemas.ts';
import { bigInteger, commonTypes, latLng, readCommon, uuid } from './common-types.ts';
import { parseJson } from './exact-json.ts';
import { instantAt } from './instant.ts';
import { layoutOf } from './layout.ts';
import type { Marshallers } from './marshallers.ts';
import { enumName, MessageDecoder, type UnknownFields } from './message-decoder.ts';
import { malformed, UnknownTypeError } from './value-errors.ts';
import { ValueReader } from './value-reader.ts';
import { unknownType } from './wrap.ts';
import { type Contents, JSON_TYPE, readElement, readWrapper } from './wrapped.ts';

export interface Unwrapped {
  readonly value: unknown;
  /** The `_type` that goes beside `_value` in JSON. Absent when the value speaks for itself. */
  readonly label: string | undefined;
}

/** Decodes any wrapper. */
export function unwrap(
  bytes: Uint8Array,
  schemas: SchemaSet,
  unknownFields: UnknownFields,
  marshallers?: Marshallers,
): Unwrapped {
  const reader = new ValueReader(bytes);
  const contents = readWrapper(reader);
  const unwrapped = new Unwrapper(reader, schemas, unknownFields, marshallers).contents(contents, 1);
  if (contents.kind === 'container' && !reader.done) throw malformed('more bytes follow the last element');
  return unwrapped;
}

class Unwrapper {
  readonly #reader: ValueReader;
  readonly #schemas: SchemaSet;
  readonly #unknownFields: UnknownFields;
  readonly #marshallers: Marshallers | undefined;

  constructor(reader: ValueReader, schemas: SchemaSet, unknownFields: UnknownFields, marshallers?: Marshallers) {
    this.#reader = reader;
    this.#schemas = schemas;
    this.#unknownFields = unknownFields;
    this.#marshallers = marshallers;
  }

  contents(contents: Contents, depth: number): Unwrapped {
    switch (contents.kind) {
      case 'null':
        return { value: null, label: undefined };
      case 'date':
        return { value: contents.value, label: 'date' };
      case 'instant':
        return { value: instantAt(contents.nanos), label: 'instant' };
      case 'scalar': {
        const { type, value } = contents;
        return { value: typeof value === 'number' && type.endsWith('64') ? BigInt(value) : value, label: type };
      }
      case 'enum': {
        const schemas = schemasFor(contents.type, this.#schemas);
        const name = typeName(contents.type, schemas);
        const enumeration = schemas.enum(name);
        if (enumeration === undefined) throw unknownType(name, schemas);
        return { value: enumName(enumeration, contents.value, this.#unknownFields), label: name };
      }
      case 'message': {
        const after = this.#reader.position;
        this.#reader.position = contents.start;
        const message = this.#message(contents.type, contents.end);
        this.#reader.position = after;
        return message;
      }
      case 'container':
        return { value: this.#elements(contents.size, depth), label: undefined };
    }
  }

  #message(type: string | number, end: number): Unwrapped {
    if (type === JSON_TYPE) return { value: readJson(this.#reader, end), label: undefined };
    const common = commonTypes.get(typeof type === 'string' ? type : (nameOfId(type, this.#schemas) ?? ''));
    if (common !== undefined) {
      const plain = readCommon(common, this.#reader, end);
      const value = this.#marshallers === undefined ? plain : this.#marshallers.instanceOf(common.name, plain);
      if (common !== latLng) return { value, label: common === bigInteger ? 'bigint' : common.name };
      return { value: value === plain ? { _type: common.name, ...(plain as object) } : value, label: undefined };
    }

    const schemas = schemasFor(type, this.#schemas);
    const name = typeName(type, schemas);
    const message = schemas.message(name);
    if (message === undefined) throw unknownType(name, schemas);
    const layout = layoutOf(message);
    const fields = new MessageDecoder(this.#reader, this.#unknownFields).message(layout, end, { _type: name });
    return { value: this.#marshallers?.revive(layout, fields) ?? fields, label: undefined };
  }

  /** The size is not trusted with an allocation: the bytes run out first if it is too large. */
  #elements(size: number, depth: number): unknown[] {
    if (depth > limits.messageDepth) {
      throw new LimitExceededError(`A value nests deeper than the limit of ${limits.messageDepth} containers.`);
    }
    const elements: unknown[] = [];
    while (elements.length < size) elements.push(this.contents(readElement(this.#reader), depth + 1).value);
    return elements;
  }
}

function nameOfId(id: number, schemas: SchemaSet): string | undefined {
  return schemas.nameOfTypeId(id) ?? (id === uuid.id ? uuid.name : undefined);
}

function typeName(type: string | number, schemas: SchemaSet): string {
  const name = typeof type === 'string' ? type : schemas.nameOfTypeId(type);
  if (name === undefined) throw new UnknownTypeError(`Unknown type id ${type}. Register the schema that declares it.`);
  return name;
}

function readJson(reader: ValueReader, end: number): unknown {
  if (reader.done || reader.varint() !== tagOf(1, WireType.delimited))
    throw malformed(`a ${JSON_TYPE} lacks its field`);
  const text = reader.string();
  reader.expectEnd(end);
  return parseJson(text);
}
