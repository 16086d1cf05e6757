import { isFloat32Array, isFloat64Array, isInt8Array } from 'node:util/types';
import { limits } from '../limits.ts';
import { didYouMean } from '../suggest.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import { writeCommon } from './common-types.ts';
import { EMPTY_FIELDS_TAG, enumNumber, type FieldLayout, type Layout, layoutOf } from './layout.ts';
import type { Marshallers } from './marshallers.ts';
import { isPlainObject, type Properties } from './objects.ts';
import { isZero, type Origin, type Scalar, type ScalarCodec, scalars } from './scalars.ts';
import { Misfit, quoted, UnknownTypeError } from './value-errors.ts';
import type { ValueWriter } from './value-writer.ts';

/**
 * Checks an object against its message type while writing it. Fields go out in number order and map entries in key
 * order, so equal objects give equal bytes.
 */
export class MessageEncoder {
  readonly #writer: ValueWriter;
  readonly #origin: Origin;
  readonly #marshallers: Marshallers | undefined;
  #depth = 0;

  constructor(writer: ValueWriter, origin: Origin, marshallers: Marshallers | undefined) {
    this.#writer = writer;
    this.#origin = origin;
    this.#marshallers = marshallers;
  }

  /** Writes the length, then the fields. Throws `Misfit`. */
  message(layout: Layout, input: unknown): void {
    const object = acceptObject(layout, input);
    if (++this.#depth > limits.messageDepth) {
      throw Misfit.overLimit('it contains itself, or nests deeper', limits.messageDepth, 'messages');
    }
    const start = this.#writer.open();
    let emptyFields: number[] | undefined;
    for (const field of layout.fields) {
      const value = fieldOf(object, field);
      if (value === undefined) {
        if (field.required) throw new Misfit(`the required field '${field.name}' is missing.`);
        continue;
      }
      if (field.oneof !== undefined) checkOneof(layout, object, field);
      try {
        if (field.shape === 'single') this.#single(field, value);
        else if (this.#collection(field, value) === 0) emptyFields = [...(emptyFields ?? []), field.number];
      } catch (thrown) {
        throw Misfit.under(field.name, thrown);
      }
    }
    if (emptyFields !== undefined && this.#origin !== 'key') this.#noteEmpty(emptyFields);
    this.#writer.close(start);
    this.#depth--;
  }

  #single(field: FieldLayout, input: unknown): void {
    if (this.#origin === 'key' && field.impliesZero && field.message === undefined) {
      if (isZero(this.#accept(field, input))) return;
    }
    this.#writer.uint32(tagOf(field.number, field.wireType));
    this.#element(field, input);
  }

  /** Returns how many elements it wrote. */
  #collection(field: FieldLayout, input: unknown): number {
    return field.mapKey === undefined ? this.#list(field, input) : this.#map(field, field.mapKey, input);
  }

  #list(field: FieldLayout, input: unknown): number {
    if (!isList(input)) throw Misfit.expected('an array', input);
    if (input.length === 0) return 0;
    const writer = this.#writer;
    const packed = field.packed === 'always' || (field.packed === 'inKeys' && this.#origin === 'key');
    if (packed) writer.uint32(tagOf(field.number, WireType.delimited));
    const start = packed ? writer.open() : 0;
    for (let index = 0; index < input.length; index++) {
      if (!packed) writer.uint32(tagOf(field.number, field.wireType));
      try {
        this.#element(field, input[index]);
      } catch (thrown) {
        throw Misfit.under(index, thrown);
      }
    }
    if (packed) writer.close(start);
    return input.length;
  }

  #map(field: FieldLayout, keyCodec: ScalarCodec, input: unknown): number {
    if (!isPlainObject(input)) throw Misfit.expected('a plain object', input);
    const writer = this.#writer;
    const names = Object.keys(input).filter((name) => input[name] !== undefined && input[name] !== null);
    for (const name of names.sort()) {
      writer.uint32(tagOf(field.number, WireType.delimited));
      const start = writer.open();
      try {
        writer.uint32(tagOf(1, keyCodec.wireType));
        keyCodec.write(writer, mapKeyOf(keyCodec, name));
        writer.uint32(tagOf(2, field.wireType));
        this.#element(field, input[name]);
      } catch (thrown) {
        throw Misfit.under(name, thrown);
      }
      writer.close(start);
    }
    return names.length;
  }

  #element(field: FieldLayout, input: unknown): void {
    if (field.message === undefined) {
      field.codec.write(this.#writer, this.#accept(field, input));
      return;
    }
    const layout = layoutOf(field.message);
    const fields = this.#marshallers === undefined ? input : this.#marshallers.fieldsOf(layout.name, input);
    if (field.common === undefined) this.message(layout, fields);
    else writeCommon(field.common, this.#writer, field.common.accept(fields, this.#origin));
  }

  #accept({ enumeration, codec }: FieldLayout, input: unknown): Scalar {
    return enumeration === undefined ? codec.accept(input, this.#origin) : enumNumber(enumeration, input);
  }

  #noteEmpty(numbers: readonly number[]): void {
    this.#writer.uint32(EMPTY_FIELDS_TAG);
    const start = this.#writer.open();
    for (const number of numbers) this.#writer.uint32(number);
    this.#writer.close(start);
  }
}

/** Vectors tend to come in typed arrays. */
function isList(input: unknown): input is ArrayLike<unknown> {
  return Array.isArray(input) || isFloat32Array(input) || isFloat64Array(input) || isInt8Array(input);
}

/** An instance of the user's own class will do; a Map, a Date or an array keeps its contents elsewhere. */
function acceptObject(layout: Layout, input: unknown): Properties {
  if (!isPlainObject(input) && Object.prototype.toString.call(input) !== '[object Object]') {
    throw Misfit.expected(`an object (${layout.name})`, input);
  }
  const object = input as Properties;
  for (const name of Object.keys(object)) {
    if (layout.byName.has(name) || object[name] === undefined) continue;
    if (name !== '_type') {
      const advice = didYouMean(name, layout.byName.keys());
      throw new Misfit(`unknown field ${quoted(name)} in ${layout.name}.${advice}`, UnknownTypeError);
    }
    if (object._type !== layout.name && object._type !== null) {
      throw Misfit.under(name, Misfit.expected(`'${layout.name}'`, object._type));
    }
  }
  return object;
}

function fieldOf(object: Properties, field: FieldLayout): unknown {
  return field.isInherited && !Object.hasOwn(object, field.name) ? undefined : (object[field.name] ?? undefined);
}

function checkOneof(layout: Layout, object: Properties, field: FieldLayout): void {
  const { name, oneof: members } = field.oneof!;
  for (const other of members) {
    if (other !== field.name && fieldOf(object, layout.byName.get(other)!) !== undefined) {
      throw new Misfit(`'${field.name}' and '${other}' are both set, but oneof '${name}' holds only one.`);
    }
  }
}

/** A property's name is always a string. Only one spelling of each key is taken, or two properties could collide. */
function mapKeyOf(codec: ScalarCodec, name: string): Scalar {
  if (codec === scalars.string) return name;
  if (codec === scalars.bool) {
    if (name !== 'true' && name !== 'false') throw Misfit.expected('the key true or false', name);
    return name === 'true';
  }
  if (!/^(0|-?[1-9]\d{0,39})$/.test(name)) throw Misfit.expected('a decimal integer as the key', name);
  return codec.accept(BigInt(name), 'value');
}
