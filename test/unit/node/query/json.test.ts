import { expect, test } from 'vitest';
import { predicateOf } from '../../../../node/events/predicate.ts';
import { marshal } from '../../../../proto/values/marshal.ts';
import { cacheOf, library, schemasOf, wrapped } from './harness.ts';

const jsonOf = (...values) => cacheOf(library, 'json', values);
/** JSON as another client may have written it. */
const written = (text) =>
  wrapped('tessera.value.v1.Json', Buffer.from([0x0a, Buffer.byteLength(text), ...Buffer.from(text)]).toString('hex'));

const people = jsonOf(
  {
    name: 'Ann "the" Gardener',
    age: 30,
    admin: true,
    address: { city: 'Oslo', note: '}]{' },
    tags: ['a', ['b']],
    pets: [
      { kind: 'cat', age: 1 },
      { kind: 'dog', age: 9, toys: [1, 2] },
    ],
  },
  { name: 'Bo', age: '30', admin: false, address: null, tags: [], pets: [{ kind: 'cat', age: 9 }, 7, {}] },
  { name: 'Cy the gardener and the cook', age: 2.5, admin: 1, tags: 'a', 'a"b': 2n ** 53n + 1n },
  {},
);

test.each([
  ['age = 30', [1]],
  ["age = '30'", [2]],
  ['age > 1', [1, 3]],
  ["age > ''", [2]],
  ['NOT (age > 10)', [3]],
  ['age != 30', [2, 3, 4]],
  ["age IN ('30', 2.5, true)", [2, 3]],
  ["age BETWEEN 1 AND 'z'", []],
  ["age LIKE '3%'", [2]],
  ['admin = TRUE', [1]],
  ['admin = 1', [3]],
  [`name = 'Ann "the" Gardener'`, [1]],
  ['`a"b` = 9007199254740993', [3]],
  ['`a"b` = 9007199254740992', []],
  ["address.city = 'Oslo'", [1]],
  ['address IS NULL', [2, 3, 4]],
  ['name.first IS NULL', [1, 2, 3, 4]],
  ["tags = 'a'", [1, 3]],
  ["tags = 'b'", [1]],
  ['tags IS NULL', [2, 4]],
  ["pets.kind = 'cat' AND pets.age = 9", [1, 2]],
  ["pets.kind != 'dog'", [2, 3, 4]],
  ['pets.toys > 1', [1]],
  ["name : 'GARDENER'", [1, 3]],
  ["name : 'the cook' OR name : 'b?'", [2, 3]],
  ["age : '30'", [2]],
  ['age : 30', [1]],
  ['age : [1 to 5]', [3]],
])('in JSON, %s finds %j', (condition, keys) => expect(people.where(condition)).toEqual(keys));

test('a parameter keeps its own type', () => {
  expect([30, '30', 30n].map((age) => people.where('age = :age', { age }))).toEqual([[1], [2], [1]]);
  expect(people.where('admin = :no', { no: false })).toEqual([2]);
  expect(() => people.where('age = :age', { age: {} })).toThrow('needs a string, a number, true or false');
});

test('a JOIN ties conditions to one object of an array', () => {
  expect(people.query("FROM json j JOIN j.pets p WHERE p.kind = 'cat' AND p.age = 9").keys).toEqual([2]);
});

test('only objects are entries, under either name, unless a message is called json', () => {
  const cache = jsonOf({ a: 1 }, [{ a: 1 }], 'text', marshal({ _type: 'library.Book' }, library));
  for (const name of ['json', 'JSON', 'tessera.value.v1.Json']) {
    expect(cache.query(`FROM ${name}`)).toMatchObject({ keys: [1], rows: [[{ a: 1 }]] });
  }
  const schemas = schemasOf('syntax = "proto3"; message json {}');
  expect(cacheOf(schemas, 'json', [{ a: 1 }, { _type: 'json' }]).query('FROM json').keys).toEqual([2]);
});

test('a column holds what is at its path, and an array where the path goes through one', () => {
  expect(people.rows('SELECT j.age, admin, address, tags, pets.kind, pets.toys, `a"b` FROM json j')).toEqual([
    [30, true, { city: 'Oslo', note: '}]{' }, ['a', ['b']], ['cat', 'dog'], [1, 2], null],
    ['30', false, null, [], ['cat'], null, null],
    [2.5, 1, null, 'a', null, null, 2n ** 53n + 1n],
    [null, null, null, null, null, null, null],
  ]);
});

test('kinds sort and group apart, with null last', () => {
  const values = [-1e300, 0, 1, 2n ** 64n - 1n, '', '1', false, true, [1], { a: 1 }];
  const cache = jsonOf({}, ...values.toReversed().map((v) => ({ v })));
  expect(cache.rows('SELECT v FROM json ORDER BY v').map(([v]) => v)).toEqual([...values, null]);
  expect(cache.rows('SELECT v FROM json GROUP BY v ORDER BY v DESC').map(([v]) => v)).toEqual([
    ...values.toReversed(),
    null,
  ]);
  expect(cache.rows('SELECT MIN(v), MAX(v), COUNT(DISTINCT v) FROM json')).toEqual([[-1e300, { a: 1 }, 9]]);
});

test('SUM and AVG take the numbers alone, and whole sums are exact', () => {
  expect(people.rows('SELECT SUM(age), AVG(age), COUNT(age), SUM(pets.age), SUM(name) FROM json')).toEqual([
    [32.5, 16.25, 3, 19, null],
  ]);
  expect(jsonOf({ n: 2n ** 53n }, { n: [0.5, 0.5, true] }).rows('SELECT SUM(n) FROM json')).toEqual([[2n ** 53n + 1n]]);
});

test('numbers are read as JSON.parse reads them', () => {
  const texts = ['0.1', '-12.345', '0.000000000000001', '123456789.123456', '0.30000000000000004', '1E+2', '-2.5e-7'];
  const cache = jsonOf(...[...texts, '1'.repeat(30)].map((text) => written(`{"n":${text}}`)));
  expect(cache.rows('SELECT n FROM json').flat()).toEqual([...texts, '1'.repeat(30)].map(Number));
});

test('white space, escapes and the order of members do not matter', () => {
  const cache = jsonOf(written(' { "z" : [ { } , { "y" : 1 } ] ,\n"\\u0061" : "\\ud83d\\ude00\\\\" , "b" : 2 } '));
  expect(cache.rows('SELECT a, b, z.y FROM json WHERE z.y = 1')).toEqual([['😀\\', 2, [1]]]);
});

test.each(['{"a":', '{"b":"x', '{"b":[{}', '{"a" 1}', '{a:1}', '{"a":tru}', '{"a":1x}', '{"a":"\\x"}', '{"a":[,]}'])(
  'the broken text %s fails the query and is named',
  (text) => expect(() => jsonOf(written(text)).where('a = 2')).toThrow('The entry with key 1 is not a valid'),
);

test("a listener's query filters JSON", () => {
  const passes = predicateOf({ text: "FROM json WHERE age > 5 AND name : 'ann'", params: new Map() }, library);
  const events = [{ name: 'Ann Lee', age: 6 }, { name: 'Ann', age: 5 }, 'text'].map((value) => ({
    key: marshal(1, library),
    previous: marshal(value, library),
    version: 1,
  }));
  expect(events.map(passes)).toEqual([true, false, false]);
});
