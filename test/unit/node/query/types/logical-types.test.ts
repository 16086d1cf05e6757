import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Malformed } from '../../../../../node/query/scan/cursor.ts';
import { logicalTypeOf } from '../../../../../node/query/types/logical-types.ts';
import { compare, Kind, Value } from '../../../../../node/query/value.ts';
import { SchemaSet } from '../../../../../proto/schema/schema-set.ts';
import { unmarshal } from '../../../../../proto/values/marshal.ts';
import { ValueReader } from '../../../../../proto/values/value-reader.ts';
import { readWrapper } from '../../../../../proto/values/wrapped.ts';

const TIMESTAMP = 'google.protobuf.Timestamp';
const schemas = SchemaSet.compile(new Map([['t.proto', 'import "google/protobuf/timestamp.proto";']]));
const typeOf = (name) => logicalTypeOf(name.includes('.') ? name : `org.infinispan.protostream.commons.${name}`);

function read(type, bytes) {
  const into = new Value();
  type.read(Value.of(Buffer.from(bytes)), into);
  return into;
}

test('decimals order by their value, whatever their scale, and come back exactly', () => {
  const { parse, arithmetic } = typeOf('BigDecimal');
  const decimal = fc.tuple(fc.oneof(fc.bigInt(-300n, 300n), fc.bigInt()), fc.integer({ min: -3, max: 3 }));
  const common = (unscaled, scale) => unscaled * 10n ** BigInt(3 - scale);
  const property = fc.property(decimal, decimal, (a, b) => {
    const [left, right] = [a, b].map(([unscaled, scale]) => parse(`${unscaled}e${-scale}`));
    expect(Math.sign(compare(left, right))).toBe(Math.sign(Number(common(...a) - common(...b))));
    const { unscaled, scale } = arithmetic.toExact(left);
    expect(common(unscaled, scale)).toBe(common(...a));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

const NOON = new Date('2024-02-29T12:00:00Z');
test.each([
  ['BigDecimal', ['2.2', '2.20', '22e-1', 2.2, '2.2d'], '2.2'],
  ['BigDecimal', ['1E+2', 100n, '100L'], '100'],
  ['BigInteger', ['-1200', -1200, '-1200.0'], -1200n],
  ['UUID', ['F81D4FAE-7DEC-11D0-A765-00A0C91E6BF6'], 'f81d4fae-7dec-11d0-a765-00a0c91e6bf6'],
  ['Date', [NOON, +NOON, BigInt(+NOON), `${+NOON}`, '20240229120000000', '2024-02-29T13:00+01:00'], NOON],
  ['Instant', ['2024-02-29T12:00', { _type: TIMESTAMP, seconds: NOON / 1000 }], NOON],
  [TIMESTAMP, ['1969-12-31T23:59:59.000000005Z'], { _type: TIMESTAMP, seconds: -1, nanos: 5 }],
  ['LocalDate', ['1969-07-20', new Date('1969-07-20')], '1969-07-20'],
  ['LocalTime', ['09:30', '09:30:00.0'], '09:30:00'],
  ['LocalDateTime', ['2024-02-29T12:00', NOON], '2024-02-29T12:00:00'],
  ['ZonedDateTime', ['2024-02-29T13:00+01:00[Europe/Paris]', NOON], '2024-02-29T12:00:00Z'],
])('every spelling of a %s equals the stored value, which shows as its field would', (name, spellings, shown) => {
  const type = typeOf(name);
  const wrapped = type.show(type.parse(spellings[0]));
  expect(unmarshal(wrapped, schemas)).toStrictEqual(shown);
  const { start, end } = readWrapper(new ValueReader(wrapped));
  const stored = read(type, wrapped.subarray(start, end));
  for (const spelling of spellings) expect(compare(type.parse(spelling), stored)).toBe(0);
});

test('times a nanosecond apart differ, on both sides of 1970', () => {
  const { parse } = typeOf('Instant');
  for (const year of [1900, 2200]) {
    expect(compare(parse(`${year}-01-01T00:00:00.000000001Z`), parse(`${year}-01-01T00:00:00.000000002Z`))).toBe(-1);
  }
});

test.each([
  ['BigDecimal', ['', '.', 'x', '1e99999', '9'.repeat(5000), Number.NaN, true, {}]],
  ['UUID', ['f81d4fae', 7]],
  ['Instant', ['2023-02-29', '2024-01-01T24:00', 'today', 1.5, 2n ** 70n, new Date(Number.NaN), {}]],
  ['LocalTime', ['2024-01-01', '9:30']],
])('what is no %s, or would cost too much, is not parsed', (name, operands) => {
  for (const operand of operands) expect(typeOf(name).parse(operand)).toBeUndefined();
});

test.each([
  ['BigDecimal', '0a010110ffffffff07'],
  ['BigInteger', `0a8020${'7f'.repeat(4096)}`],
  ['UUID', '1901'],
  ['LocalDate', '0a00'],
])('a stored %s that is broken or too large is malformed, and null stays null', (name, hex) => {
  expect(() => read(typeOf(name), Buffer.from(hex, 'hex'))).toThrow(Malformed);
  const into = Value.of(1);
  typeOf(name).read(new Value(), into);
  expect(into.kind).toBe(Kind.null);
});
