import { COMMONS } from '../schema/protostream.ts';
import { fromTwosComplement, toTwosComplement } from './big-integer.ts';
import { type CommonType, integerIn, readFields, writeField } from './common-type.ts';
import { acceptDecimal, checkScale, type Decimal, printDecimal } from './decimal.ts';
import type { Properties } from './objects.ts';
import { type Origin, type Scalar, scalars } from './scalars.ts';
import { date, instant, localDate, localDateTime, localTime, zonedDateTime } from './time-types.ts';
import { Misfit, quoted } from './value-errors.ts';
import type { ValueReader } from './value-reader.ts';
import type { ValueWriter } from './value-writer.ts';

export const bigInteger: CommonType<bigint> = {
  name: `${COMMONS}.BigInteger`,
  accept(input) {
    const isDigits = typeof input === 'string' && /^-?\d+$/.test(input);
    if (isDigits || typeof input === 'bigint' || Number.isSafeInteger(input)) return acceptDecimal(input).unscaled;
    throw Misfit.expected('an integer', input);
  },
  write: (writer, value) => writeField(writer, 1, 'bytes', toTwosComplement(value)),
  read: (reader, end) => bigintIn(readFields(reader, end, { 1: 'bytes' })[1]),
  present: (value) => value,
};

export const bigDecimal: CommonType<Decimal> = {
  name: `${COMMONS}.BigDecimal`,
  accept: acceptDecimal,
  write(writer, { unscaled, scale }) {
    writeField(writer, 1, 'bytes', toTwosComplement(unscaled));
    writeField(writer, 2, 'int32', checkScale(scale));
  },
  read(reader, end) {
    const [, unscaled, scale = 0] = readFields(reader, end, { 1: 'bytes', 2: 'int32' });
    return { unscaled: bigintIn(unscaled), scale: checkScale(scale as number) };
  },
  present: printDecimal,
};

function bigintIn(field: Scalar | undefined): bigint {
  return field === undefined ? 0n : fromTwosComplement(field as Buffer);
}

const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Its content is its 16 bytes. */
export const uuid: CommonType<Buffer> = {
  name: `${COMMONS}.UUID`,
  id: 1005,
  accept(input) {
    if (typeof input === 'string' && UUID.test(input)) return Buffer.from(input.replaceAll('-', ''), 'hex');
    throw Misfit.expected('a UUID', input);
  },
  write(writer, bytes) {
    writeField(writer, 3, 'fixed64', bytes.readBigUInt64BE(0));
    writeField(writer, 4, 'fixed64', bytes.readBigUInt64BE(8));
  },
  read(reader, end) {
    // Older versions of ProtoStream wrote the halves as varints.
    const halves = readFields(reader, end, { 1: 'uint64', 2: 'uint64', 3: 'fixed64', 4: 'fixed64' });
    const bytes = Buffer.allocUnsafe(16);
    bytes.writeBigUInt64BE(integerIn(halves[3] ?? halves[1]), 0);
    bytes.writeBigUInt64BE(integerIn(halves[4] ?? halves[2]), 8);
    return bytes;
  },
  present: (bytes) => bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
};

interface LatLng {
  readonly latitude: number;
  readonly longitude: number;
}

/** Unlike an ordinary message, it always has both fields: a point on the equator does not lack a latitude. */
export const latLng: CommonType<LatLng> = {
  name: 'google.type.LatLng',
  accept(input, origin) {
    if (typeof input !== 'object' || input === null) throw Misfit.expected('{ latitude, longitude }', input);
    const point = input as Properties;
    for (const name of Object.keys(point)) {
      if (name === 'latitude' || name === 'longitude' || point[name] === undefined) continue;
      if (name !== '_type') throw new Misfit(`unknown field ${quoted(name)}. A point has a latitude and a longitude.`);
      if (point._type !== latLng.name) throw Misfit.under(name, Misfit.expected(`'${latLng.name}'`, point._type));
    }
    return { latitude: coordinate(point, 'latitude', origin), longitude: coordinate(point, 'longitude', origin) };
  },
  write(writer, { latitude, longitude }) {
    writeField(writer, 1, 'double', latitude);
    writeField(writer, 2, 'double', longitude);
  },
  read(reader, end) {
    const [, latitude = 0, longitude = 0] = readFields(reader, end, { 1: 'double', 2: 'double' }) as number[];
    return { latitude, longitude };
  },
  present: (point) => point,
};

function coordinate(point: Properties, name: string, origin: Origin): number {
  try {
    return scalars.double.accept(point[name], origin) as number;
  } catch (thrown) {
    throw Misfit.under(name, thrown);
  }
}

/** By full name. */
export const commonTypes: ReadonlyMap<string, CommonType> = new Map(
  [bigInteger, bigDecimal, uuid, latLng, date, instant, localDate, localTime, localDateTime, zonedDateTime].map(
    (type) => [type.name, type],
  ),
);

/** Writes the length, then the fields. */
export function writeCommon<T>(type: CommonType<T>, writer: ValueWriter, content: T): void {
  const start = writer.open();
  type.write(writer, content);
  writer.close(start);
}

export function readCommon(type: CommonType, reader: ValueReader, end: number): unknown {
  try {
    return type.present(type.read(reader, end));
  } catch (thrown) {
    throw Misfit.report(type.name, thrown);
  }
}
