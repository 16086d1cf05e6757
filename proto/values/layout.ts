import type protobuf from 'protobufjs';
import type { ScalarType } from '../schema/scalar-types.ts';
import { didYouMean } from '../suggest.ts';
import { tagOf, WireType } from '../wire/reader.ts';
import type { CommonType } from './common-type.ts';
import { commonTypes } from './common-types.ts';
import { type ScalarCodec, scalars } from './scalars.ts';
import { Misfit, quoted, UnknownTypeError } from './value-errors.ts';

/**
 * Protobuf writes nothing for an empty list or map, so `{ tags: [] }` and `{}` would come back alike. This field lists,
 * packed, the numbers of the fields that were given empty. No schema may use its number, so other decoders skip it.
 */
export const EMPTY_FIELDS_TAG = tagOf(19999, WireType.delimited);

/** What the encoder and decoder need of a message type, worked out once. */
export interface Layout {
  readonly name: string;
  readonly type: protobuf.Type;
  /** In number order. */
  readonly fields: readonly FieldLayout[];
  readonly byName: ReadonlyMap<string, FieldLayout>;
  readonly byNumber: ReadonlyMap<number, FieldLayout>;
}

export interface FieldLayout {
  readonly name: string;
  readonly number: number;
  readonly shape: 'single' | 'list' | 'map';
  /**
   * When a list is packed. ProtoStream 6 fails on packed lists, while every decoder reads unpacked ones, so proto3's
   * default applies only to keys, which must match standard encoders. `[packed = true]` applies always.
   */
  readonly packed: 'always' | 'inKeys' | 'never';
  /** The wire type of one element, or of a map's value. */
  readonly wireType: number;
  /** An enum's numbers travel as int32. Unused for a message. */
  readonly codec: ScalarCodec;
  readonly message: protobuf.Type | undefined;
  /** Set if the message stands for one value, such as a decimal. */
  readonly common: CommonType | undefined;
  readonly enumeration: protobuf.Enum | undefined;
  readonly mapKey: ScalarCodec | undefined;
  readonly required: boolean;
  /** Whether absence reads as zero, so that standard encoders leave a zero out. */
  readonly impliesZero: boolean;
  /** The oneof to which the field belongs, unless it is the only member. */
  readonly oneof: protobuf.OneOf | undefined;
  /** Whether every object inherits a property of this name, such as `constructor`. */
  readonly isInherited: boolean;
}

const layouts = new WeakMap<protobuf.Type, Layout>();

export function layoutOf(type: protobuf.Type): Layout {
  let layout = layouts.get(type);
  if (layout === undefined) {
    const fields = type.fieldsArray.map(fieldLayout).sort((a, b) => a.number - b.number);
    layout = {
      name: type.fullName.slice(1),
      type,
      fields,
      byName: new Map(fields.map((field) => [field.name, field])),
      byNumber: new Map(fields.map((field) => [field.number, field])),
    };
    layouts.set(type, layout);
  }
  return layout;
}

function fieldLayout(field: protobuf.Field): FieldLayout {
  const { resolvedType, partOf } = field;
  const message = resolvedType !== null && 'fields' in resolvedType ? resolvedType : undefined;
  const codec = resolvedType === null ? scalars[field.type as ScalarType] : scalars.int32;
  const wireType = message === undefined ? codec.wireType : WireType.delimited;
  const packs = field.packed && wireType !== WireType.delimited;
  return {
    name: field.name,
    number: field.id,
    shape: field.map ? 'map' : field.repeated ? 'list' : 'single',
    packed: !packs ? 'never' : field.getOption('packed') === true ? 'always' : 'inKeys',
    wireType,
    codec,
    message,
    common: message && commonTypes.get(message.fullName.slice(1)),
    enumeration: resolvedType !== null && 'values' in resolvedType ? resolvedType : undefined,
    mapKey: field.map ? scalars[(field as unknown as protobuf.MapField).keyType as ScalarType] : undefined,
    required: field.required,
    impliesZero: !field.hasPresence && field.getOption('default') === undefined,
    oneof: partOf !== null && partOf.oneof.length > 1 ? partOf : undefined,
    isInherited: field.name in Object.prototype,
  };
}

/** The number of an enum value that is given by name or by number. */
export function enumNumber(enumeration: protobuf.Enum, input: unknown): number {
  const { values, valuesById } = enumeration;
  if (typeof input === 'string') {
    if (Object.hasOwn(values, input)) return values[input]!;
    const advice = didYouMean(input, Object.keys(values));
    throw new Misfit(`${enumeration.fullName.slice(1)} has no value ${quoted(input)}.${advice}`, UnknownTypeError);
  }
  if (typeof input !== 'number' || input !== (input | 0)) {
    throw Misfit.expected(`a name or number of enum ${enumeration.fullName.slice(1)}`, input);
  }
  if (valuesById[input] !== undefined || enumeration.isReservedId(input)) return input | 0;
  throw new Misfit(`${enumeration.fullName.slice(1)} has no value numbered ${input}.`, UnknownTypeError);
}
