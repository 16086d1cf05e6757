import { expect, test } from 'vitest';
import { incompatibilities } from '../../../../proto/schema/compatibility.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../../../proto/values/marshal.ts';

const compile = (text: string) => SchemaSet.compile(new Map([['a.proto', text]]));
const changes = (before: string, after: string) => [...incompatibilities(compile(before), compile(after))];
const p2 = (body: string) => `message A { ${body} }`;
const keyed = (part: string) =>
  `/* @Indexed(keyEntity = "K") */ message V {} message K { optional A a = 1; optional K up = 2; } ${p2(part)}`;
const p3 = (body: string) => `syntax = "proto3"; ${p2(body)}`;

test.each([
  [p3('int32 a = 1;'), `${p3('/* @Basic */ int32 a = 1; repeated string b = 2;')} message B {}`],
  [p3('int32 a = 1;'), p3('reserved 1; reserved "a";')],
  [p3('reserved 1, 2, 3 to 5;'), p3('reserved 4 to max, 1 to 3;')],
  [p3('optional int32 a = 1;'), p3('oneof o { int32 a = 1; string b = 2; }')],
  [p2('required int32 a = 1;'), p2('optional int32 a = 1;')],
  [p2('repeated string a = 1;'), p3('repeated string a = 1;')],
  ['enum E { X = 0; Y = 1; }', 'enum E { X = 0; Z = 2; reserved 1; reserved "Y"; }'],
  ['enum E { X = 0; }', 'enum E { option allow_alias = true; X = 0; Y = 0; }'],
  [p2(''), `/* Has no \`@TypeId(70000)\` yet. */ ${p2('')}`],
  [keyed(''), keyed('optional int32 a = 1;')],
  [`import "google/protobuf/empty.proto"; ${p2('')}`, p2('')],
])('%s may become %s', (before, after) => {
  expect(changes(before, after)).toEqual([]);
});

test.each([
  [p3('int32 a = 1;'), p3('int64 a = 1;'), 'the type of A.a changed from int32 to int64'],
  [p3('int32 a = 1;'), p3('repeated int32 a = 1;'), 'from int32 to repeated int32'],
  [p3('map<int32, bool> a = 1;'), p3('map<string, bool> a = 1;'), 'to map<string, bool>'],
  [p3('int32 a = 1;'), p3('int32 a = 2;'), 'the number of A.a changed from 1 to 2'],
  [p3('int32 a = 1;'), p3('int32 b = 1;'), "A.a was renamed, or its number 1 was given, to 'b'"],
  [p3('int32 a = 1;'), p3('reserved 1;'), `removed without 'reserved 1; reserved "a";'`],
  [p3('reserved 1 to 3;'), p3('reserved 1, 3; int32 b = 2;'), 'no longer reserves the number 2'],
  [p3('reserved "a";'), p3(''), "no longer reserves the name 'a'"],
  [p3('int32 a = 1;'), p3('optional int32 a = 1;'), 'would read as null where it is absent'],
  [p3('repeated int32 a = 1;'), p3('repeated int32 a = 1 [packed = false];'), 'no longer packed'],
  [p2('optional int32 a = 1;'), p2('optional int32 a = 1 [default = 5];'), 'would read as 5'],
  [p2(''), p2('required int32 a = 1;'), 'A.a is required'],
  [p2('optional int32 a = 1; optional int32 b = 2;'), p2('oneof o { int32 a = 1; int32 b = 2; }'), 'joins fields'],
  [p2(''), `/* @TypeId(70000) */ ${p2('')}`, 'type id of A changed from none to 70000'],
  [p2('enum E { X = 0; }'), p2('message E {}'), 'enum A.E was removed or moved'],
  [p2(''), `package p; ${p2('')}`, 'message A was removed or moved'],
  ['enum E { X = 0; Y = 1; }', 'enum E { X = 0; }', 'E.Y was removed'],
  ['enum E { X = 0; }', 'enum E { option allow_alias = true; Y = 0; X = 0; }', "E.X would read as its alias 'Y'"],
  [keyed('optional int32 a = 1;'), keyed('reserved 1; reserved "a";'), 'A.a is part of a key'],
])('%s may not become %s', (before, after, change) => {
  expect(changes(before, after)).toEqual([expect.stringContaining(change)]);
});

test("a new type that captures a name in another file is a change to that file's field", () => {
  const files = new Map([
    ['outer.proto', 'message T {}'],
    ['inner.proto', 'package p; message Other {}'],
    ['user.proto', 'package p; import "outer.proto"; import "inner.proto"; message U { optional T t = 1; }'],
  ]);
  const before = SchemaSet.compile(files);
  const after = SchemaSet.compile(files.set('inner.proto', 'package p; message Other {} message T {}'));
  expect([...incompatibilities(before, after)]).toEqual(['the type of p.U.t changed from T to p.T']);
});

test('a type with an id is read whether it was written by id or by name', () => {
  const text = '$ message A { optional int32 n = 1; } $ enum E { X = 1; }';
  const named = compile(text.replaceAll('$', ''));
  const numbered = compile(text.replace('$', '/* @TypeId(70000) */').replace('$', '/* @TypeId(70001) */'));
  for (const writer of [named, numbered]) {
    expect(unmarshal(marshal({ _type: 'A', n: 1 }, writer), numbered)).toEqual({ _type: 'A', n: 1 });
    expect(unmarshal(marshal({ _type: 'E', _value: 'X' }, writer), numbered)).toBe('X');
  }
});
