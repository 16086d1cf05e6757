import { describe, expect, test } from 'vitest';
import { InvalidSchemaError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { absentValue, SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { wellKnownFiles } from '../../../../proto/schema/well-known.ts';

const P3 = 'syntax = "proto3";';
const compile = (files) => SchemaSet.compile(new Map(Object.entries(files)));
const one = (text) => compile({ 'a.proto': text });
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i + 1)).join('\n');

function faultOf(files) {
  try {
    compile(typeof files === 'string' ? { 'a.proto': files } : files);
  } catch (error) {
    expect(error).toBeInstanceOf(InvalidSchemaError);
    return error.message;
  }
  return 'no fault';
}

const RICH = `${P3}
package shop.v1;
import "google/protobuf/descriptor.proto";
option java_package = "com.example" ".shop";
option (custom) = { a: 1 b { c: [1, 2] } };
extend google.protobuf.FieldOptions { string note = 50000; }
/** @TypeId(100001) */
message Order {
  option deprecated = true;
  reserved 9, 20 to max;
  reserved "old";
  enum State { option allow_alias = true; NEW = 0; FRESH = 0 [deprecated = true]; LOST = -1; }
  message Line { sint64 item_id = 1 [(note) = "a;b]", json_name = "item"]; }
  repeated Line lines = 1;
  map<string, .shop.v1.Order.Line> by_name = 2;
  oneof payment { string card = 3; Order.State state = 4; };
  optional double total = 5/* glued */;
  repeated int32 codes = 0x6 [packed = false];
}
service Shop { rpc Place (Order) returns (stream Order) { option deprecated = true; } }
`;

describe('compiling', () => {
  test('types are found by full name, resolved, with field names as written', () => {
    const schemas = one(RICH);
    const order = schemas.message('shop.v1.Order');
    expect(schemas.messageNames).toEqual(['shop.v1.Order', 'shop.v1.Order.Line']);
    expect(order.fields.by_name.resolvedType).toBe(schemas.message('shop.v1.Order.Line'));
    expect(order.fields.state.resolvedType).toBe(schemas.enum('shop.v1.Order.State'));
    expect(order.fields.codes.packed).toBe(false);
    expect(schemas.message('Order')).toBeUndefined();
    expect(schemas.message('shop.v1.Order.State')).toBeUndefined();
  });

  test('a schema with no package, a byte-order mark and CRLF works', () => {
    const schemas = one('\ufeff// @TypeId(70000)\r\nmessage A {\r\n  optional B b = 1;\r\n}\r\nmessage B {}\r\n');
    expect(schemas.message('A').fields.b.resolvedType).toBe(schemas.message('B'));
    expect(schemas.typeIdOf('A')).toBe(70000);
  });

  test('proto2 and proto3 files share a package and keep their own rules', () => {
    const schemas = compile({
      'a.proto': `${P3} package p; import "x/b.proto"; message A { B b = 1; repeated int32 n = 2; }`,
      'x/b.proto': 'package p; message B { repeated int32 n = 2; }',
    });
    expect([schemas.message('p.A').fields.n.packed, schemas.message('p.B').fields.n.packed]).toEqual([true, false]);
  });

  test('a set does not change with the map that it was compiled from', () => {
    const files = new Map([['a.proto', 'message A {}']]);
    const schemas = SchemaSet.compile(files);
    files.clear();
    expect([...schemas.files.keys()]).toEqual(['a.proto']);
  });

  test('a name means the nearest enclosing declaration, never one nested in a neighbour', () => {
    const schemas = one(`${P3} message T {} message A { message Inner { message T {} } T t = 1; }`);
    expect(schemas.message('A').fields.t.resolvedType).toBe(schemas.message('T'));
    expect(faultOf(`${P3} message A { message T {} } message B { T t = 1; }`)).toContain("unknown type 'T'");
  });

  test.each([
    '// @TypeId(70007)\nmessage A {\n// @Basic\noptional int32 n = 1; }',
    '/* @TypeId(70007) */ message A { /* @Basic */ optional int32 n = 1; }',
    '/**\n * @TypeId(70007)\n */\nmessage A\n{\n/** @Basic */\noptional int32 n\n= 1; }',
    '// unrelated\n\n/// @TypeId(70007)\nmessage A {\noptional int32 m = 2; // other\noptional int32 n = 1; // @Basic\n}',
  ])('annotations are read from any style of comment: %j', (text) => {
    const schemas = one(text);
    expect(schemas.message('A').comment).toBe('@TypeId(70007)');
    expect(schemas.message('A').fields.n.comment).toBe('@Basic');
    expect([schemas.typeIdOf('A'), schemas.nameOfTypeId(70007)]).toEqual([70007, 'A']);
  });
});

describe('imports', () => {
  const c = 'message C {}';
  const a = 'import "b.proto";\nmessage A { optional C c = 1; }';

  test('a type is visible through a public import, but not through a plain one', () => {
    expect(faultOf({ 'a.proto': a, 'b.proto': 'import public "c.proto";', 'c.proto': c })).toBe('no fault');
    expect(faultOf({ 'a.proto': a, 'b.proto': 'import "c.proto";', 'c.proto': c })).toBe(
      'Invalid schema a.proto, line 2: C is declared in a file that is not imported. Add import "c.proto";',
    );
  });

  test('a missing import is named, even when such a file is on disk', () => {
    expect(faultOf('\nimport "package.json";')).toContain("line 2: it imports 'package.json', which is not registered");
  });

  test('a cycle is spelt out', () => {
    const files = { 'a.proto': 'import "b.proto";', 'b.proto': 'import "a.proto";' };
    expect(faultOf(files)).toContain('a.proto → b.proto → a.proto');
  });

  test('the longest possible chain of imports compiles', () => {
    const link = (i) => [`f${i}.proto`, i + 1 < limits.schemas ? `import "f${i + 1}.proto";` : P3];
    expect(faultOf(Object.fromEntries(Array.from({ length: limits.schemas }, (_, i) => link(i))))).toBe('no fault');
  });

  test('the well-known types need an import but no registration', () => {
    const imports = [...wellKnownFiles.keys()].map((name) => `import "${name}";`).join('');
    const schemas = one(`${P3} ${imports} message A { google.protobuf.Value v = 1; }`);
    expect(schemas.message('A').fields.v.resolvedType.fields.null_value.id).toBe(1);
    expect(schemas.messageNames).toEqual(['A']);
    expect(faultOf(`${P3} message A { google.protobuf.Any v = 1; }`)).toContain('needs the import');
  });

  test('a type or a type id cannot be declared in two files', () => {
    expect(faultOf({ 'a.proto': c, 'b.proto': c })).toContain('b.proto, line 1: C is already declared in a.proto');
    const files = {
      'a.proto': '/* @TypeId(70009) */ message A {}',
      'b.proto': '/* @TypeId(70009) */ enum B { X = 1; }',
    };
    expect(faultOf(files)).toContain('type id 70009 already belongs to A in a.proto');
    expect(faultOf({ 'a.proto': 'package C.d;', 'b.proto': c })).toContain('C is already the name of a package');
  });
});

describe('faults', () => {
  test.each([
    ['message A { int32 a = 0; }', "cannot have the number '0'"],
    ['message A { int32 a = 19000; }', "cannot have the number '19000'"],
    ['message A { int32 a = 536870912; }', "cannot have the number '536870912'"],
    ['message A { int32 a = 8; oneof o { int32 b = 010; } }', "fields 'a' and 'b' both have number 8"],
    ['message A { int32 a = 1; string a = 2; }', "'a' is declared twice"],
    ['message A { int32 a = 1; reserved 1; }', 'has reserved'],
    ['message A { reserved 20, 30 to 9; }', 'A reserves 30 to 9. Put the lower number first'],
    ['enum E { A = 0; reserved -1 to -5; }', 'E reserves -1 to -5. Put the lower number first'],
    ['message A { strng a = 1; }', "unknown type 'strng'. Did you mean 'string'?"],
    [`message A { ${'a . '.repeat(10)} b c = 1; }`, 'expected a type, a name and a number'],
    ['message A { int32 a = 1 }', "expected ';' but found '}'"],
    ['message A { option deprecated = true int32 a = 1; }', "expected ';' but found 'int32'"],
    ['message A { required int32 a = 1; }', "proto3 has no 'required'"],
    ['message A { repeated group G = 1 { } }', 'groups are not supported'],
    ['message A { map<double, string> m = 1; }', "'double'"],
    ['message A { map<constructor, string> m = 1; }', /constructor|keys of map/],
    ['message A { oneof o { repeated int32 a = 1; } }', "cannot be 'repeated'"],
    ['message A { string _type = 1; }', "cannot be named '_type'"],
    ['message A { optional string _proto__ = 1; }', "cannot be named '_proto__'"],
    ['message A { uint32 a = 1 [default = -1]; }', 'cannot have that default'],
    ['message A { A a = 1 [default = 1]; }', 'cannot have that default'],
    ['message A {} extend A { int32 b = 2; }', "extensions ('extend') are not supported"],
    ['edition = "2023";', 'editions are not supported'],
    ['syntax = "proto4";', 'expected syntax'],
    ['enum E { A = 1; }', 'must be 0'],
    ['enum E { }', 'has no values'],
    ['enum E { A = 0; B = 2147483648; }', 'does not fit an int32'],
    ['/** @TypeId(-1) */ message A {}', 'one @TypeId'],
    ['/* open', 'never closed'],
    ['{"nested": {}}', "found '{'"],
  ])('%s is refused with its line', (text, cause) => {
    const message = faultOf(`${P3}\n${text}`);
    expect(message).toContain('Invalid schema a.proto, line 2: ');
    expect(message).toMatch(cause);
  });

  test('a proto3 schema that forgot to say so is told how', () => {
    expect(faultOf('message A { string s = 1; }')).toContain('syntax = "proto3"');
  });

  test.each([
    'a',
    '.proto',
    '/a.proto',
    '../a.proto',
    'a//b.proto',
    'a b.proto',
    'a\\b.proto',
    `${'a'.repeat(255)}.proto`,
  ])('a bad schema name is refused (%#)', (name) => expect(faultOf({ [name]: '' })).toMatch(/name/));

  test('a schema cut off or missing a character anywhere either compiles or gets a schema error', () => {
    for (let at = 0; at < RICH.length; at++) {
      faultOf(RICH.slice(0, at));
      faultOf(RICH.slice(0, at) + RICH.slice(at + 1));
    }
    expect(faultOf('message A {\n optional int32')).toContain('line 2: the file ends in the middle');
  });

  test.each([
    ['nesting', 'message A {'.repeat(10_000)],
    ['package depth', `package ${'a.'.repeat(100)}a;`],
    ['name length', `message ${'A'.repeat(300)} {}`],
    ['fields', `message A { ${times(limits.messageFields + 1, (i) => `optional int32 f${i} = ${i};`)} }`],
    ['reservations', `message A { ${times(limits.messageFields + 1, (i) => `reserved ${i};`)} }`],
    ['declarations', times(limits.schemaDeclarations + 1, (i) => `message M${i} {}`)],
    ['size', ' '.repeat(limits.schemaBytes + 1)],
  ])('there is a limit on %s', (_, text) => expect(faultOf(text)).toContain('limit'));

  test('there are limits on the count and the total size of schemas', () => {
    const many = (count, text) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`f${i}.proto`, text]));
    expect(faultOf(many(limits.schemas + 1, P3))).toContain('limit');
    expect(faultOf(many(9, ' '.repeat(limits.schemaBytes)))).toContain('limit');
  });

  test.each([
    'package __proto__;',
    'message __proto__ {}',
    'message A { optional int32 __proto__ = 1; }',
    'message A { oneof __proto__ { int32 a = 1; } }',
    'enum E { __proto__ = 1; }',
  ])('%s is refused', (text) => expect(faultOf(text)).toContain("'__proto__' is not allowed"));

  test('other names that objects inherit are ordinary, and nothing is polluted', () => {
    const schemas = compile({
      'a.proto':
        'message First { option (__proto__).polluted = 1; option features.constructor.prototype.polluted = 1; }',
      'b.proto': `${P3} package constructor.prototype; message toString { toString constructor = 1; }`,
    });
    const type = schemas.message('constructor.prototype.toString');
    expect(type.fieldsArray.map((field) => [field.name, field.resolvedType === type])).toEqual([['constructor', true]]);
    expect(schemas.message('constructor')).toBeUndefined();
    expect({}.polluted).toBeUndefined();
  });
});

describe('absent fields', () => {
  const absent = (text) => one(text).message('A').fieldsArray.map(absentValue);

  test('a proto3 scalar without presence reads as zero, anything else as null', () => {
    expect(
      absent(`${P3} enum E { Z = 0; } message A { int64 a = 1; string b = 2; bool c = 3; bytes d = 4; E e = 5;
        optional int32 f = 6; oneof o { int32 g = 7; } repeated int32 h = 8; A i = 9; map<int32, int32> j = 10; }`),
    ).toEqual([0, '', false, Buffer.alloc(0), 0, ...Array(5).fill(undefined)]);
    expect(absent('message A { optional int32 a = 1; required string b = 2; }')).toEqual([undefined, undefined]);
  });

  test.each([
    ['int32', '-0x10', -16],
    ['int64', '017', 15],
    ['int64', '9007199254740993', 2n ** 53n + 1n],
    ['sint64', '-9223372036854775808', -(2n ** 63n)],
    ['uint64', '18446744073709551615', 2n ** 64n - 1n],
    ['double', '-inf', -Infinity],
    ['float', '1e-1', 0.1],
    ['bool', 'false', false],
    ['string', String.raw`"\303\251\n" 'é\u00e9\''`, "é\néé'"],
    ['bytes', '"abcd"', Buffer.from('abcd')],
    ['bytes', String.raw`"\xff\0"`, Buffer.of(255, 0)],
    ['E', 'Y', 5],
  ])('the %s default %s is exact', (type, literal, value) => {
    expect(absent(`enum E { X = 4; Y = 5; } message A { optional ${type} a = 1 [default = ${literal}]; }`)).toEqual([
      value,
    ]);
  });
});

test('a lone CR ends a comment and counts as a line', () => {
  expect(one(`// Pets\r${P3}\rmessage A {}\r`).messageNames).toEqual(['A']);
  expect(faultOf(`// Pets\r${P3}\r\noops`)).toContain('line 3');
});

test.each(['', ' \n', '// nothing\n', '/* nothing */;'])('%j has no statement and is refused', (text) => {
  expect(faultOf(text)).toContain('empty, or holds only comments');
});

test('a comment may hide a type only in a file that has line ends', () => {
  expect(faultOf(`${P3}// Petsmessage A {}`)).toContain('all on one line');
  expect(faultOf(`${P3}\n// message A {}`)).toBe('no fault');
  expect(faultOf(`${P3} message A {} // the only message`)).toBe('no fault');
});
