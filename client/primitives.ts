import { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshalKey, unmarshal } from '../proto/values/marshal.ts';
import { WrappedField } from '../proto/values/wrapped.ts';
import { tagOf, WireType } from '../proto/wire/reader.ts';

/** Nobody can change one, so callers may share it. */
export type Primitive = string | number;

const TAGS = [
  tagOf(WrappedField.string, WireType.delimited),
  tagOf(WrappedField.int32, WireType.varint),
  tagOf(WrappedField.double, WireType.fixed64),
];

/** The string or number for which `bytesOf` gives exactly these bytes, if there is one. It can stand in for them. */
export function primitiveIn(bytes: Uint8Array): Primitive | undefined {
  if (!TAGS.includes(bytes[0]!)) return undefined;
  try {
    const primitive = unmarshal(bytes, SchemaSet.empty) as Primitive;
    return Buffer.compare(bytesOf(primitive), bytes) === 0 ? primitive : undefined;
  } catch {
    // Other clients can store any bytes.
    return undefined;
  }
}

export function bytesOf(primitive: Primitive): Uint8Array {
  return marshalKey(primitive, SchemaSet.empty);
}
