import type protobuf from 'protobufjs';
import type { PointMapping } from '../../../proto/schema/mapping.ts';
import { absentValue } from '../../../proto/schema/schema-set.ts';
import { WireType } from '../../../proto/wire/reader.ts';
import { type Conversion, Encoding } from '../plan/plan.ts';
import { Cursor, wrongWireType } from '../scan/cursor.ts';
import { Kind, Value } from '../value.ts';
import { isLatitude, isLongitude } from './sphere.ts';

/** One of the two fields of a point, with the register it is read into. */
class Coordinate {
  readonly number: number;
  readonly value = new Value();
  readonly #encoding: Encoding;
  readonly #wireType: number;
  readonly #absent: number;

  constructor(field: protobuf.Field) {
    const isFloat = field.type === 'float';
    const absent = Number(absentValue(field) ?? Number.NaN);
    this.number = field.id;
    this.#encoding = isFloat ? Encoding.float : Encoding.double;
    this.#wireType = isFloat ? WireType.fixed32 : WireType.fixed64;
    this.#absent = isFloat ? Math.fround(absent) : absent;
  }

  reset(): void {
    this.value.number = this.#absent;
  }

  read(cursor: Cursor, tag: number, end: number): void {
    if ((tag & 7) !== this.#wireType) throw wrongWireType(tag);
    cursor.read(this.#encoding, end, this.value);
  }
}

/**
 * From the message that holds the coordinates to a value with the latitude in `number` and the longitude in
 * `residual`. A coordinate that is missing or out of range makes it null.
 */
export function pointReader(mapping: PointMapping): Conversion {
  const cursor = new Cursor();
  const latitude = new Coordinate(mapping.latitude);
  const longitude = new Coordinate(mapping.longitude);
  return (holder, into) => {
    if (holder.kind === Kind.null) return into.setNull();
    const { end } = holder;
    cursor.bytes = holder.bytes;
    cursor.position = holder.start;
    latitude.reset();
    longitude.reset();
    while (cursor.position < end) {
      const tag = cursor.uint32(end);
      if (tag >>> 3 === latitude.number) latitude.read(cursor, tag, end);
      else if (tag >>> 3 === longitude.number) longitude.read(cursor, tag, end);
      else cursor.skip(tag, end);
    }
    const lat = latitude.value.number;
    const lon = longitude.value.number;
    if (isLatitude(lat) && isLongitude(lon)) into.setNumber(lat, lon);
    else into.setNull();
  };
}
