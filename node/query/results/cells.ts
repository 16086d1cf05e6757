import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { latLng } from '../../../proto/values/common-types.ts';
import { marshal } from '../../../proto/values/marshal.ts';
import { JSON_TYPE, WrappedField } from '../../../proto/values/wrapped.ts';
import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import type { ValueType } from '../plan/plan.ts';
import { varint } from '../scan/wrapper.ts';
import { fits64Bits, Kind, type Value } from '../value.ts';

const EMPTY = new Uint8Array(0);
const FLOAT_DIGITS = 9;

/** A value as the WrappedMessage that goes into a row. */
export function cellOf(value: Value, type: ValueType, schemas: SchemaSet): Uint8Array {
  if (value.kind === Kind.null) return EMPTY;
  if (value.kind === Kind.composite) return wrappedJson(value.bytes.subarray(value.start, value.end));
  return type.kind === 'logical' ? type.logical.show(value) : marshal(plainOf(value, type), schemas);
}

function plainOf(value: Value, type: Exclude<ValueType, { kind: 'logical' }>): unknown {
  const { number } = value;
  switch (type.kind) {
    case 'integer': {
      if (Number.isSafeInteger(number)) return number;
      const integer = integerOf(value);
      // Only a sum outgrows 64 bits, and WrappedMessage has no wider number.
      return fits64Bits(integer) ? integer : integer.toString();
    }
    case 'double':
      return number;
    case 'float':
      return shortestDecimal(number);
    case 'boolean':
      return number !== 0;
    case 'enum':
      return type.names.get(number) ?? number;
    case 'string':
      return value.toText();
    case 'bytes':
    case 'message':
      return value.bytes.subarray(value.start, value.end);
    case 'point':
      return { _type: latLng.name, latitude: number, longitude: value.residual };
    case 'json':
      return jsonScalarOf(value);
  }
}

function jsonScalarOf(value: Value): unknown {
  const { kind, number } = value;
  if (kind === Kind.bytes) return value.toText();
  if (kind === Kind.boolean) return number !== 0;
  if (Number.isSafeInteger(number) || !Number.isInteger(number)) return number;
  const integer = integerOf(value);
  return fits64Bits(integer) ? integer : number;
}

function integerOf({ number, residual }: Value): bigint {
  return BigInt(number) + BigInt(residual);
}

/** The 0.1 that was stored, and not the 0.10000000149011612 that it became. */
function shortestDecimal(float: number): number {
  for (let digits = 1; digits <= FLOAT_DIGITS; digits++) {
    const decimal = Number(float.toPrecision(digits));
    if (Math.fround(decimal) === float) return decimal;
  }
  return float;
}

/** The text is passed on as it lies, since parsing a large value would hold the event loop. */
function wrappedJson(text: Buffer): Buffer {
  const name = Buffer.from(JSON_TYPE);
  const textHeader = header(1, text.length);
  const messageHeader = header(WrappedField.message, textHeader.length + text.length);
  return Buffer.concat([header(WrappedField.typeName, name.length), name, messageHeader, textHeader, text]);
}

function header(field: number, length: number): Buffer {
  return Buffer.from([...varint(tagOf(field, WireType.delimited)), ...varint(length)]);
}
