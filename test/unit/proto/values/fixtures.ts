import fc from 'fast-check';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';

export const compile = (...texts) => SchemaSet.compile(new Map(texts.map((text, i) => [`${i}.proto`, text])));
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
export const bytesOf = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const runs = { seed: 7, numRuns: 150 };

export const schemas = compile(
  `syntax = "proto3";
  package t;
  enum Color { NONE = 0; RED = 1; BLUE = -2; }
  message All {
    string text = 15; bytes blob = 14; bool flag = 13; double real = 1; float small = 2;
    int32 i32 = 3; uint32 u32 = 4; sint32 s32 = 5; fixed32 f32 = 6; sfixed32 sf32 = 7;
    int64 i64 = 8; uint64 u64 = 9; sint64 s64 = 10; fixed64 f64 = 11; sfixed64 sf64 = 12;
    Color color = 16; optional int32 maybe = 17; All child = 18;
    repeated sint32 numbers = 19; repeated string tags = 20; repeated All children = 21;
    map<string, int32> counts = 22; map<int64, All> by_id = 23; map<bool, Color> by_flag = 24;
    oneof contact { string email = 25; int32 phone = 26; }
    repeated double packed = 27 [packed = true];
    int32 preset = 28 [default = 5];
  }
  message Odd { string constructor = 1; repeated int32 valueOf = 2; }`,
  'package old; message Book { required string title = 1; optional int32 year = 2; }',
);

const narrow = (value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);
const signed = fc.oneof(fc.maxSafeInteger(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(narrow));
const unsigned = fc.oneof(fc.maxSafeNat(), fc.bigInt(0n, 2n ** 64n - 1n).map(narrow));
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const color = fc.constantFrom('NONE', 'RED', 'BLUE');
const plain = { noNullPrototype: true };

export const text = fc.oneof(fc.string({ maxLength: 200, size: 'max' }), fc.string({ unit: 'binary' }));
export const bytes = fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array));

const scalarFields = {
  text,
  blob: bytes,
  flag: fc.boolean(),
  real: fc.double(),
  small: fc.integer({ min: -999_999, max: 999_999 }).map((n) => n / 1000),
  i32: fc.integer(),
  u32: uint32,
  s32: fc.integer(),
  f32: uint32,
  sf32: fc.integer(),
  i64: signed,
  u64: unsigned,
  s64: signed,
  f64: unsigned,
  sf64: signed,
  color,
  maybe: fc.integer(),
  numbers: fc.array(fc.integer()),
  tags: fc.array(text, { maxLength: 3 }),
  packed: fc.array(fc.double()),
  email: text,
};
const some = (fields) => fc.record(fields, { requiredKeys: [], ...plain });

export const flatMessages = some(scalarFields);
export const messages = some({
  ...scalarFields,
  child: flatMessages,
  children: fc.array(flatMessages, { maxLength: 2 }),
  counts: fc.dictionary(text, fc.integer(), { maxKeys: 3, ...plain }),
  by_id: fc.dictionary(signed.map(String), flatMessages, { maxKeys: 2, ...plain }),
  by_flag: some({ true: color, false: color }),
}).map((fields) => ({ _type: 't.All', ...fields }));

export const jsonValues = fc.letrec((tie) => ({
  container: fc.oneof(
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(fc.string(), tie('value'), { maxKeys: 4, ...plain }),
  ),
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(null, true, false, '\ud800'),
    text,
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.bigInt().map(narrow),
    tie('container'),
  ),
})).container;

export const values = fc.oneof(
  text,
  bytes,
  fc.boolean(),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  fc.bigInt(-(2n ** 65n), 2n ** 65n),
  fc.date({ noInvalidDate: true }),
  jsonValues,
  messages,
);
