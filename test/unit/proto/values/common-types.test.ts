import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LimitExceededError } from '../../../../proto/errors.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { MILLISECOND, parseDateTime, printDate } from '../../../../proto/values/iso-time.ts';
import { fromJson, toJson } from '../../../../proto/values/json.ts';
import { marshal, marshalKey, unmarshal } from '../../../../proto/values/marshal.ts';
import { bytesOf, compile, hex } from './fixtures.ts';

const COMMONS = 'org.infinispan.protostream.commons';
const NAMES = 'BigInteger BigDecimal UUID Date Instant LocalDate LocalTime LocalDateTime ZonedDateTime'.split(' ');
const schemas = compile(`
  syntax = "proto3";
  import "common-java-types.proto"; import "org/infinispan/protostream/types/java/common-java-types.proto";
  import "latlng.proto"; import "google/type/latlng.proto"; import "common-java-container-types.proto";
  message T {
    ${NAMES.map((name, index) => `${COMMONS}.${name} ${name} = ${index + 1};`).join(' ')}
    google.type.LatLng LatLng = 10; repeated float floats = 11; bytes bytes = 12;
    map<string, ${COMMONS}.BigDecimal> prices = 13;
  }`);
const store = (field, value) => marshal({ _type: 'T', [field]: value }, schemas);

test.each([
  ['BigInteger', 5n],
  ['BigInteger', '-12', -12n],
  ['BigDecimal', '19.90'],
  ['BigDecimal', '-0.0000001'],
  ['BigDecimal', 0.1, '0.1'],
  ['BigDecimal', 10n ** 30n, `${10n ** 30n}`],
  ['UUID', 'F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6', 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6'],
  ['Date', new Date(-1)],
  ['Instant', new Date(-1)],
  ['Instant', '+1000000000-12-31T23:59:59.999999999Z'],
  ['LocalDate', '-000044-03-15'],
  ['LocalTime', '23:59:59.999999999'],
  ['LocalDateTime', '1969-12-31T23:59:59.500'],
  ['ZonedDateTime', '2024-10-27T02:30:00+02:00[Europe/Paris]'],
  ['ZonedDateTime', '2024-10-27T02:30:00+01:00[Europe/Paris]'],
  ['ZonedDateTime', '2024-01-01T00:00:00Z[Europe/London]'],
  ['ZonedDateTime', '2024-01-01T00:00:00-03:30'],
  ['LatLng', { latitude: 0, longitude: -1.5 }],
  ['prices', { tea: '1.50' }],
  ['floats', Float32Array.of(0.1, 2), [0.1, 2]],
  ['floats', Float64Array.of(0.5), [0.5]],
  ['floats', Int8Array.of(-1), [-1]],
  ['bytes', Int8Array.of(0, -1, 2).subarray(1), Buffer.of(255, 2)],
])('the %s field given %s comes back, also by way of JSON', (field, given, back = given) => {
  const bytes = store(field, given);
  expect(unmarshal(bytes, schemas)[field]).toStrictEqual(back);
  expect(hex(fromJson(toJson(bytes, schemas), schemas))).toBe(hex(bytes));
});

test('an instant that is read and written again keeps its nanoseconds, as a field and as a key', () => {
  const bytes = store('Instant', '1969-12-31T23:59:59.123456789Z');
  const value = unmarshal(bytes, schemas);
  expect([value.Instant instanceof Date, value.Instant.getTime()]).toEqual([true, -877]);
  expect(hex(marshal(value, schemas))).toBe(hex(bytes));
  expect(hex(marshalKey(unmarshal(bytesOf('c00107c80100'), schemas), schemas))).toBe('c00107c80100');
});

test('common types need no schema at all', () => {
  const roundTrip = (value) => unmarshal(marshal(value, SchemaSet.empty), SchemaSet.empty);
  const point = { _type: 'google.type.LatLng', latitude: 1, longitude: 2 };
  const bits = { _type: `${COMMONS}.BitSet`, bits: Buffer.of(5) };
  expect([point, bits, { _type: `${COMMONS}.BigDecimal`, _value: 2.5 }].map(roundTrip)).toEqual([point, bits, '2.5']);
});

test('a point whose encoder left out a zero has both coordinates', () => {
  expect(unmarshal(bytesOf('820101548a01025200'), schemas).LatLng).toEqual({ latitude: 0, longitude: 0 });
});

test('the calendar agrees with Date wherever that reaches', () => {
  const property = fc.property(fc.date({ noInvalidDate: true }), (date) => {
    const nanos = BigInt(date.getTime()) * MILLISECOND;
    expect(parseDateTime(date.toISOString()).nanos).toBe(nanos);
    expect(printDate(nanos)).toBe(date.toISOString().split('T')[0]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ['BigInteger', 2 ** 60, 'expected an integer'],
  ['BigDecimal', '1,5', 'expected a decimal'],
  ['BigDecimal', '1e1025', 'limit of 1024 places'],
  ['BigDecimal', '1'.repeat(4097), 'limit of 4096 digits'],
  ['UUID', 'f81d4fae', 'expected a UUID'],
  ['Date', '2024-01-01T00:00:00.000001Z', 'whole milliseconds'],
  ['Instant', '2024-01-01T00:00', 'with its zone'],
  ['LocalDate', '2023-02-29', 'expected a date'],
  ['LocalDate', new Date(0), 'expected a date'],
  ['LocalDateTime', '2024-01-01T00:00Z', 'without a zone'],
  ['ZonedDateTime', '2024-01-01T00:00Z[Europe/Atlantis]', 'name of a time zone'],
  ['LatLng', { lat: 1, lng: 2 }, "unknown field 'lat'"],
  ['bytes', Float32Array.of(1), 'expected a Buffer'],
])('a %s field refuses what it cannot keep (%#)', (field, given, cause) => {
  expect(() => store(field, given)).toThrow(new RegExp(`at ${field}: .*${cause}`));
});

test('a container that overstates its size or nests without end costs nothing', () => {
  const opening = (size) => `e2010161d801${size}f20100`;
  expect(() => unmarshal(bytesOf(`${opening('ffffffff0f')}2801`), schemas)).toThrow('fewer elements');
  expect(() => unmarshal(bytesOf(`${opening('01')}28012801`), schemas)).toThrow('more bytes follow');
  expect(() => unmarshal(bytesOf(opening('01').repeat(200)), schemas)).toThrow(LimitExceededError);
});
