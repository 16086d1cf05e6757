import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { InvalidArgumentError, LimitExceededError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { marshal, marshalKey, UnknownTypeError, unmarshal } from '../../../../proto/values/marshal.ts';
import { describe as describeWrapper } from '../../../../proto/values/wrapped.ts';
import { bytesOf, hex, runs, schemas, values } from './fixtures.ts';

const roundTrip = (value) => unmarshal(marshal(value, schemas), schemas);
const key = (value) => hex(marshalKey(value, schemas));

describe('any value', () => {
  test('comes back as it went in, and then marshals to the same bytes', () => {
    fc.assert(
      fc.property(values, (value) => {
        const bytes = marshal(value, schemas);
        const back = unmarshal(Uint8Array.from(bytes), schemas);
        expect(back).toEqual(value);
        expect(hex(marshal(back, schemas))).toBe(hex(bytes));
      }),
      { ...runs, numRuns: 600 },
    );
  });

  test('that is damaged either decodes or gets one of our errors', () => {
    fc.assert(
      fc.property(values, fc.nat(), fc.nat(255), (value, at, byte) => {
        const bytes = Buffer.from(marshal(value, schemas));
        const changed = Buffer.from(bytes).fill(byte, at % bytes.length, (at % bytes.length) + 1);
        for (const damaged of [changed, bytes.subarray(0, at % bytes.length)]) {
          describeWrapper(damaged);
          try {
            unmarshal(damaged, schemas);
          } catch (error) {
            expect(error).toBeInstanceOf(InvalidArgumentError);
          }
        }
      }),
      { ...runs, numRuns: 600 },
    );
  });

  test.each([null, undefined])('but %s can be a key or a value', (nothing) => {
    expect(() => marshal(nothing, schemas)).toThrow(`A value cannot be ${nothing}.`);
    expect(() => marshalKey(nothing, schemas)).toThrow(`A key cannot be ${nothing}.`);
  });

  test.each([
    ['a', 'string'],
    [Buffer.of(1), 'bytes'],
    [[1], 'json'],
    [{ _type: 't.All' }, 'message'],
    [1, 'scalar'],
    [2n ** 70n, 'scalar'],
    [new Date(0), 'scalar'],
  ])('is described without schemas (%#)', (value, kind) => {
    expect(describeWrapper(marshal(value, schemas))).toBe(kind);
    expect(describeWrapper(marshal(value, schemas).subarray(0, -1))).toBe('unknown');
  });
});

describe('scalars', () => {
  test.each([
    [2 ** 31 - 1, 5],
    [-(2 ** 31), 5],
    [2 ** 31, 1],
    [-0, 1],
    [Number.NaN, 1],
    [2n ** 63n - 1n, 3],
    [-(2n ** 63n), 3],
    [2n ** 63n, 4],
    [2n ** 64n, 16],
    [new Date(1), 23],
  ])('%s takes field %i', (value, field) => {
    expect(marshal(value, schemas)[0] >> 3).toBe(field);
    expect(roundTrip(value)).toEqual(value);
  });

  test.each([0, 12, 13, 48, 49, 127, 128, 16_383, 16_384, 16 * 1024 * 1024])('%i bytes round-trip', (size) => {
    for (const value of ['x'.repeat(size), `\ufeff${'é'.repeat(size / 2)}\ufffd`]) {
      expect(roundTrip(value) === value).toBe(true);
    }
    expect(roundTrip(new Uint8Array(size).fill(7)).equals(Buffer.alloc(size, 7))).toBe(true);
  });

  test('a lone surrogate is refused wherever UTF-8 would alter it', () => {
    for (const value of ['\ud83d', `${'x'.repeat(100)}\ude00`, { _type: 't.All', tags: ['\ud83d'] }]) {
      expect(() => marshal(value, schemas)).toThrow('lone surrogate');
    }
  });

  test('an invalid Date and an enormous bigint are refused', () => {
    expect(() => marshal(new Date(Number.NaN), schemas)).toThrow('the Date is invalid');
    expect(() => marshal(10n ** BigInt(limits.integerDigits), schemas)).toThrow(LimitExceededError);
  });

  test('bytes that come back do not alias the input', () => {
    for (const value of [Buffer.of(1, 2), Buffer.alloc(20_000, 1), { _type: 't.All', blob: Buffer.of(1, 2) }]) {
      const bytes = marshal(value, schemas);
      const back = unmarshal(bytes, schemas);
      bytes.fill(0);
      expect(back).toEqual(value);
    }
  });

  test('a wrapper can be chosen by name, and reads back bare', () => {
    expect(hex(marshal({ _type: 'float', _value: 1 }, schemas))).toBe('150000803f');
    expect(roundTrip({ _type: 'sfixed64', _value: 1 })).toBe(1n);
    expect(roundTrip({ _type: 't.Color', _value: -2 })).toBe('BLUE');
  });

  test.each([
    ['4a 05 61', 'runs past the end'],
    ['4a 01 61 62', 'more bytes follow'],
    ['4a 01 ff', 'not valid UTF-8'],
    ['28 ffffffffffffffffffff01', 'too long'],
    ['48 65 6c 6c 6f', 'not a WrappedMessage'],
    ['8a01 00', 'lacks its type'],
    ['b801 ffffffffffffffff7f', 'outside the range of a Date'],
    ['e201 01 61', 'container'],
  ])('%s is refused: %s', (bytes, cause) => {
    expect(() => unmarshal(bytesOf(bytes), schemas)).toThrow(cause);
  });
});

describe('plain JSON', () => {
  test('the order of properties and undefined ones make no difference to the bytes', () => {
    const bytes = marshal({ a: 1, b: { c: 2, d: 3 } }, schemas);
    expect(marshal({ b: { d: 3, c: 2 }, z: undefined, _type: undefined, a: 1 }, schemas)).toEqual(bytes);
  });

  test('-0 is kept in a value and is 0 in a key', () => {
    expect(roundTrip([-0])).toEqual([-0]);
    expect([key(-0), key({ a: [-0] })]).toEqual([key(0), key({ a: [0] })]);
  });

  test('a property named __proto__ is only a property', () => {
    const back = roundTrip(JSON.parse('{"__proto__":{"polluted":1}}'));
    expect([Object.keys(back), back.polluted]).toEqual([['__proto__'], undefined]);
  });

  test.each([
    [undefined, 'undefined'],
    [Number.NaN, 'NaN'],
    [5n, '5n'],
    [() => {}, 'a function'],
    [new Date(0), 'an instance of Date'],
    [new Map(), 'an instance of Map'],
    [Buffer.of(1), 'an instance of Buffer'],
    [new (class Point {})(), 'an instance of Point'],
    [{ [Symbol('s')]: 1 }, 'a property whose key is a symbol'],
  ])('what JSON would alter is refused with its path (%#)', (part, what) => {
    expect(() => marshal({ a: { 'b c': [1, part] } }, schemas)).toThrow(
      `Invalid value at a['b c'][1]: JSON cannot carry ${what}.`,
    );
  });

  test('a cycle is refused, but a shared child is not', () => {
    const shared = { n: 1 };
    expect(roundTrip([shared, shared])).toEqual([shared, shared]);
    shared.self = [shared];
    expect(() => marshal(shared, schemas)).toThrow('at self[0]: it contains itself');
  });

  test('depth and unfolded size have limits', () => {
    const nest = (levels, wrap, leaf) => Array.from({ length: levels }).reduce(wrap, leaf);
    expect(roundTrip(nest(limits.jsonDepth, (inner) => [inner], 1))).toHaveLength(1);
    expect(() =>
      marshal(
        nest(limits.jsonDepth + 1, (inner) => [inner], 1),
        schemas,
      ),
    ).toThrow(LimitExceededError);
    expect(() =>
      marshal(
        nest(60, (inner) => [inner, inner], 'x'.repeat(1e5)),
        schemas,
      ),
    ).toThrow(LimitExceededError);
  });
});

test('an unknown type is an UnknownTypeError with a suggestion', () => {
  expect(() => marshal({ _type: 'old.Bok' }, schemas)).toThrow(UnknownTypeError);
  expect(() => marshal({ _type: 'old.Bok' }, schemas)).toThrow("Unknown type 'old.Bok'. Did you mean 'old.Book'?");
  expect(() => marshalKey({ _type: 'Book' }, schemas)).toThrow("Did you mean 'old.Book'?");
  expect(() => unmarshal(bytesOf('9801 07 8a01 00'), schemas)).toThrow(UnknownTypeError);
  expect(() => marshal({ _type: 7 }, schemas)).toThrow('at _type: expected the name of a type');
});
