import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { LimitExceededError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { marshal, marshalKey, UnknownTypeError, unmarshal } from '../../../../proto/values/marshal.ts';
import { WireReader } from '../../../../proto/wire/reader.ts';
import { WireWriter } from '../../../../proto/wire/writer.ts';
import { bytesOf, compile, flatMessages, hex, runs, schemas } from './fixtures.ts';

const all = (fields) => ({ _type: 't.All', ...fields });
const roundTrip = (fields) => unmarshal(marshal(all(fields), schemas), schemas);

function delimited(tag, bytes) {
  const writer = new WireWriter();
  writer.raw(bytesOf(tag));
  writer.bytes(bytes);
  return writer.take();
}
const decode = (payload) => unmarshal(delimited('8201 05 742e416c6c 8a01', payload), schemas);

function payloadOf(wrapped) {
  const reader = new WireReader(wrapped);
  reader.skip(reader.varint());
  reader.varint();
  return reader.bytes();
}

describe('against protobufjs', () => {
  const type = schemas.message('t.All');
  const stock = (fields) => type.encode(type.fromObject(fields)).finish();
  const withoutMinusZero = flatMessages.filter(
    ({ real, packed = [] }) => ![real, ...packed].some((n) => Object.is(n, -0)),
  );

  test('a key has the bytes that a stock encoder gives', () => {
    fc.assert(
      fc.property(withoutMinusZero, (fields) => {
        expect(hex(payloadOf(marshalKey(all(fields), schemas)))).toBe(hex(stock(fields)));
      }),
      runs,
    );
  });

  test('a stock decoder reads from a value what it reads from its own bytes', () => {
    const read = (bytes) => type.toObject(type.decode(bytes), { defaults: true, longs: String, bytes: String });
    fc.assert(
      fc.property(withoutMinusZero, (fields) => {
        expect(read(payloadOf(marshal(all(fields), schemas)))).toEqual(read(stock(fields)));
      }),
      runs,
    );
  });
});

describe('round trips', () => {
  test('zeros and empty collections come back when given, and only then', () => {
    const zeros = { i32: 0, text: '', flag: false, color: 'NONE', tags: [], counts: {}, child: { numbers: [] } };
    expect(roundTrip(zeros)).toStrictEqual(all(zeros));
    expect(roundTrip({})).toStrictEqual(all({}));
    expect(roundTrip({ text: null, tags: null, child: undefined, counts: { a: null } })).toEqual(all({ counts: {} }));
  });

  test('a key leaves out the zeros that absence implies, and keeps the rest', () => {
    const payload = (fields) => hex(payloadOf(marshalKey(all(fields), schemas)));
    expect(payload({ i32: 0, i64: 0n, real: -0, text: '', color: 'NONE', tags: [], counts: {} })).toBe('');
    expect(payload({ preset: 0, phone: 0, child: { i32: 0 }, maybe: 0 })).toBe('880100920100d00100e00100');
  });

  test('the order of properties and of map entries makes no difference to the bytes', () => {
    const bytes = marshal(all({ text: 'a', i32: 1, counts: { x: 1, y: 2 } }), schemas);
    expect(marshal({ counts: { y: 2, x: 1 }, i32: 1, text: 'a', _type: 't.All' }, schemas)).toEqual(bytes);
  });

  test('a 64-bit field takes a bigint, a decimal string or a Date, and gives a number when that is exact', () => {
    expect(roundTrip({ i64: 5n, u64: '18446744073709551615', s64: '-9007199254740992', f64: new Date(99) })).toEqual(
      all({ i64: 5, u64: 2n ** 64n - 1n, s64: -(2n ** 53n), f64: 99 }),
    );
  });

  test('a float reads back as its shortest decimal', () => {
    for (const small of [0.1, 1e-45, 3.4028235e38, 1e10, 16_777_216, -0, Number.NaN]) {
      expect(roundTrip({ small }).small).toBe(small);
    }
    fc.assert(
      fc.property(fc.float(), (small) => Object.is(Math.fround(roundTrip({ small }).small), small)),
      runs,
    );
  });

  test('enums come back by name, and nested messages without _type', () => {
    expect(roundTrip({ color: 1, child: all({}) })).toStrictEqual(all({ color: 'RED', child: {} }));
  });

  test('an instance of a class can be a message', () => {
    class Book {
      _type = 'old.Book';
      title = 'Dune';
    }
    expect(unmarshal(marshal(new Book(), schemas), schemas)).toEqual({ _type: 'old.Book', title: 'Dune' });
  });

  test('names that every object inherits are ordinary fields and map keys', () => {
    for (const fields of [{}, { constructor: 'x', valueOf: [1] }]) {
      const odd = { _type: 't.Odd', ...fields };
      expect(Object.entries(unmarshal(marshal(odd, schemas), schemas))).toEqual(Object.entries(odd));
    }
    expect(Object.entries(roundTrip({ counts: JSON.parse('{"__proto__":1}') }).counts)).toEqual([['__proto__', 1]]);
  });
});

describe('validation', () => {
  test.each([
    [{ children: [{}, { txet: 'a' }] }, " at children[1]: unknown field 'txet' in t.All. Did you mean 'text'?"],
    [{ child: { i32: '1' } }, " at child.i32: expected an integer (int32), but got the string '1'."],
    [{ i32: 1.5 }, ' at i32: expected an integer'],
    [{ u32: -1 }, ' at u32: -1 is outside the range of uint32, 0 to 4294967295.'],
    [{ i64: 2n ** 63n }, ' at i64: 9223372036854775808n is outside the range of int64'],
    [{ i64: 2 ** 53 }, ' at i64: 9007199254740992 is beyond 2^53'],
    [{ small: 1e39 }, ' at small: 1e+39 is outside the range of float.'],
    [{ flag: 1 }, ' at flag: expected true or false, but got 1.'],
    [{ blob: 'AA==' }, ' at blob: expected a Buffer or Uint8Array'],
    [{ tags: 'a' }, ' at tags: expected an array'],
    [{ tags: ['a', null] }, ' at tags[1]: expected a string, but got null.'],
    [{ child: new Date(0) }, ' at child: expected an object (t.All), but got an instance of Date.'],
    [{ child: { _type: 'old.Book' } }, " at child._type: expected 't.All'"],
    [{ counts: new Map() }, ' at counts: expected a plain object, but got an instance of Map.'],
    [{ by_id: { '01': {} } }, " at by_id['01']: expected a decimal integer as the key"],
    [{ by_flag: { 1: 'RED' } }, " at by_flag['1']: expected the key true or false"],
    [{ color: 'red' }, " at color: t.Color has no value 'red'. Did you mean 'RED'?"],
    [{ color: '1' }, " at color: t.Color has no value '1'."],
    [{ color: 9 }, ' at color: t.Color has no value numbered 9.'],
    [{ email: '', phone: 0 }, ": 'email' and 'phone' are both set, but oneof 'contact' holds only one."],
  ])('a fault is reported with its path (%#)', (fields, message) => {
    expect(() => marshal(all(fields), schemas)).toThrow(`Invalid t.All value${message}`);
  });

  test('a required field must be there', () => {
    expect(() => marshal({ _type: 'old.Book', title: null }, schemas)).toThrow("required field 'title' is missing");
  });

  test('depth has the same limit when writing and reading', () => {
    let fields = {};
    for (let depth = 1; depth < limits.messageDepth; depth++) fields = { child: fields };
    expect(roundTrip(fields)).toEqual(all(fields));
    expect(() => roundTrip({ child: fields })).toThrow(LimitExceededError);
    expect(() => decode(delimited('9201', payloadOf(marshal(all(fields), schemas))))).toThrow(LimitExceededError);
  });
});

describe("other encoders' bytes", () => {
  test.each([
    ['lists may be packed, unpacked or both', '9a01 02 0204 9801 06', { numbers: [1, 2, 3] }],
    ['the last scalar wins', '18 01 18 02', { i32: 2 }],
    ['a message given twice is merged', '9201 02 1801 9201 02 2002', { child: { i32: 1, u32: 2 } }],
    ['the last member of a oneof wins', 'ca01 01 61 d001 05', { phone: 5 }],
    [
      'a map entry may omit zeros',
      'b201 00 ba01 00 c201 00',
      { counts: { '': 0 }, by_id: { 0: {} }, by_flag: { false: 'NONE' } },
    ],
    ['a negative int32 may take five bytes', '18 ffffffff0f', { i32: -1 }],
  ])('%s', (_, payload, fields) => expect(decode(bytesOf(payload))).toStrictEqual(all(fields)));

  test.each([
    ['1a 00', "field 'i32' of t.All was written with another type"],
    ['9201 01 18 01', 'runs past the end of its message'],
    ['00 00', '0 is not a field number'],
  ])('%s is malformed', (payload, cause) => expect(() => decode(bytesOf(payload))).toThrow(cause));
});

describe('a schema that changes', () => {
  const version = (fields, values = '') =>
    compile(`syntax = "proto3"; enum E { A = 0; ${values} } message M { E e = 1; ${fields} }`);
  const newer = version('int32 added = 2;', 'B = 1;');
  const older = version('');

  test.each([
    [{ added: 1 }, {}],
    [{ e: 'B' }, { e: 1 }],
  ])('%j asks for fresher schemas, rather than losing data, until told to skip', (fields, skipped) => {
    const bytes = marshal({ _type: 'M', ...fields }, newer);
    expect(() => marshal({ _type: 'M', ...fields }, older)).toThrow(UnknownTypeError);
    expect(() => unmarshal(bytes, older)).toThrow(UnknownTypeError);
    expect(unmarshal(bytes, older, 'skip')).toEqual({ _type: 'M', ...skipped });
    expect(unmarshal(bytes, version('reserved 2;', 'reserved 1;'))).toEqual({ _type: 'M', ...skipped });
  });
});
