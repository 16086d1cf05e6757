import { describe, expect, test } from 'vitest';
import { predicateOf } from '../../../../node/events/predicate.ts';
import { indexedFieldsOf } from '../../../../node/query/plan/indexed-fields.ts';
import { EntryReader } from '../../../../node/query/scan/entry-reader.ts';
import { InvalidQueryError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { marshal } from '../../../../proto/values/marshal.ts';
import { cacheOf, catalogOf, prepare, scatter, schemasOf } from './harness.ts';

const SHOP = `syntax = "proto3"; package shop;
  import "common-java-types.proto"; import "latlng.proto"; import "google/protobuf/timestamp.proto";
  /** @Indexed */
  message Shelf {
    /** @Keyword */ string zone = 1;
    /** @Basic */ int32 row = 2;
    repeated int32 slots = 3;
  }
  /** @Indexed(keyEntity = "shop.Shelf")
      @GeoPoint(fieldName = "place") */
  message Item {
    /** @Keyword(normalizer = "lowercase") */ optional string name = 1;
    /** @Text
        @Keyword(name = "heading") */ optional string title = 2;
    /** @Basic(indexNullAs = "-1") */ optional int32 stock = 3;
    /** @Keyword(normalizer = "lowercase", indexNullAs = "None") */ string brand = 4;
    /** @Decimal(decimalScale = 2) */ org.infinispan.protostream.commons.BigDecimal price = 5;
    org.infinispan.protostream.commons.BigInteger serial = 6;
    google.protobuf.Timestamp made = 7;
    optional string note = 8;
    /** @Latitude(fieldName = "place") */ optional double lat = 9;
    /** @Longitude(fieldName = "place") */ optional double lon = 10;
    /** @GeoField */ repeated google.type.LatLng depots = 11;
    /** @Vector(dimension = 2) */ repeated float shape = 12;
    /** @Vector(dimension = 2, similarity = COSINE) */ optional bytes colour = 13;
    /** @Embedded(includeDepth = 2) */ repeated Part parts = 14;
    /** @Embedded(structure = FLATTENED, includeDepth = 1) */ repeated Part spares = 15;
    /** @Text(analyzer = "standerd") */ optional string blurb = 16;
  }
  message Part {
    /** @Basic */ optional int32 size = 1;
    /** @Text */ optional string label = 2;
    /** @Embedded */ repeated Part parts = 3;
  }`;
const shop = schemasOf(SHOP);

const items = cacheOf(shop, 'shop.Item', [
  {
    name: 'banana',
    title: 'Ripe Banana',
    stock: 5,
    brand: 'Acme',
    price: '2.204',
    serial: 10n ** 30n,
    made: { seconds: 86_400 },
    lat: 0,
    lon: 1,
    depots: [
      { latitude: 10, longitude: 10 },
      { latitude: 20, longitude: 20 },
    ],
    shape: [0, 0],
    colour: Uint8Array.of(1, 0),
    parts: [
      { size: 1, label: 'red peel' },
      { size: 2, label: 'green stem', parts: [{ size: 7 }] },
    ],
    spares: [
      { size: 1, label: 'red' },
      { size: 2, label: 'green' },
    ],
  },
  {
    name: 'Cherry',
    title: 'Ripe cherry, very ripe',
    stock: 0,
    price: '2.205',
    serial: 1n,
    made: { seconds: 0, nanos: 1 },
    note: 'm',
    lat: 0,
    lon: 2,
    shape: [3, 4],
    colour: Uint8Array.of(0xff, 0),
    parts: [{ size: 1, label: 'green stem', parts: [{ size: 7 }, { size: 8 }] }],
  },
  { name: 'APPLE', title: 'Green apple', price: '-2.205', serial: 1n, shape: [1, 0] },
  {},
]);
const I = 'FROM shop.Item i';

describe('annotations', () => {
  test.each([
    ["name = 'Apple'", [3]],
    ["name IN ('CHERRY', 'cherry', 'x')", [2]],
    ["name > 'B'", [1, 2]],
    ["name LIKE 'aP_L%'", [3]],
    ["name LIKE 'CHERRXY' ESCAPE 'X'", [2]],
    ["name != 'BANANA'", [2, 3, 4]],
    ['stock = -1', [3, 4]],
    ['stock < 1', [2, 3, 4]],
    ['stock IS NULL', [3, 4]],
    ["brand = 'NONE'", [2, 3, 4]],
    ['brand IS NOT NULL', [1]],
    ['price = 2.2', [1]],
    ['price = 2.196', [1]],
    ['price = 2.21 OR price = -2.21', [2, 3]],
    ["title = 'Green apple'", [3]],
    ["title LIKE 'green%'", []],
    ["heading = 'Ripe Banana'", [1]],
  ])('decide that %s finds %j', (condition, keys) => expect(items.where(condition)).toEqual(keys));

  test('ORDER BY sees what comparisons see, while columns and groups see what is stored', () => {
    expect(items.rows(`SELECT name AS n ${I} ORDER BY n`).flat()).toEqual(['APPLE', 'banana', 'Cherry', null]);
    expect(items.rows(`SELECT stock ${I} ORDER BY stock`).flat()).toEqual([null, null, 0, 5]);
    expect(items.rows(`SELECT name ${I} GROUP BY name ORDER BY name`).flat()).toEqual([
      'APPLE',
      'Cherry',
      'banana',
      null,
    ]);
  });
});

describe('the colon', () => {
  test.each([
    ["title : 'ripe'", [2, 1]],
    ["title : 'ripe' OR title : 'apple'^9", [3, 2, 1]],
    ["NOT title : 'ripe'", [3, 4]],
    ["title : 'ripe' ORDER BY name", [1, 2]],
    ["name : 'CHER*'", [2]],
    ["name : ['B' to 'CZ']", [1, 2]],
    ["brand : 'none'", [2, 3, 4]],
    ["heading : 'Green apple'", [3]],
    ["heading : 'Green'", []],
    ["heading : 'Gr*'", [3]],
    ["heading : 'Green appel'~1", [3]],
    ['stock : 5', [1]],
    ['stock : [0 to 5]', [1, 2]],
    ['stock : {0 to *]', [1]],
    ['NOT stock : [0 to 5}', [1, 3, 4]],
    ["note : ['a' to 'z']", [2]],
    ['note : [* to *]', [2]],
  ])('in %s finds %j', (condition, keys) => expect(items.where(condition)).toEqual(keys));

  test('scores by BM25, adds the scores of its searches, and leaves 1 where nothing is searched', () => {
    const scores = (condition) => items.rows(`SELECT score(i) ${I} WHERE ${condition}`).flat();
    const once = Math.log(1 + 2.5 / 1.5) / (1 + 1.2 * (0.25 + (0.75 * 2) / (8 / 3)));
    expect(scores("title : 'apple'")[0]).toBeCloseTo(once, 6);
    expect(scores("title : 'apple' AND title : 'green' AND NOT title : 'x'")[0]).toBeCloseTo(2 * once, 6);
    expect(scores('stock = 5')).toEqual([1]);
  });
});

describe('common types', () => {
  test('compare and sort by value, and keep their own fields', () => {
    expect(items.where('serial > 999999999999999999999999999999')).toEqual([1]);
    expect(items.where("made >= '1970-01-02T00:00:00Z'")).toEqual([1]);
    expect(items.where('made > :start', { start: new Date(0) })).toEqual([1, 2]);
    expect(items.where('made.nanos = 1 AND price.scale = 3')).toEqual([2]);
    expect(items.query(`${I} ORDER BY price DESC`).keys).toEqual([2, 1, 3, 4]);
  });

  test('group, and add up exactly', () => {
    expect(items.rows(`SELECT serial, COUNT(*) ${I} GROUP BY serial`)).toEqual([
      [1n, 2],
      [10n ** 30n, 1],
      [null, 1],
    ]);
    expect(items.rows(`SELECT SUM(serial), AVG(serial), SUM(price), AVG(price), MIN(price) ${I}`)).toEqual([
      [10n ** 30n + 2n, '333333333333333333333333333334', '2.204', `0.734${'6'.repeat(30)}7`, '-2.205'],
    ]);
    expect(items.rows(`SELECT SUM(price) ${I} GROUP BY serial HAVING SUM(price) = 0`)).toEqual([['0']]);
  });
});

describe('keys', () => {
  const value = marshal({ _type: 'shop.Item' }, shop);
  const keys = [{ zone: 'a', row: 1, slots: [4, 5] }, { zone: 'b' }].map((key) => ({ _type: 'shop.Shelf', ...key }));
  const entries = [...keys, 'text'].map((key) => ({ key: marshal(key, shop), value }));
  const rows = (text) => scatter(shop, [entries], text).rows;

  test('are reached under their property, and have null fields when they are of another type', () => {
    expect(rows(`SELECT i.key.zone, key.row ${I} ORDER BY key.zone DESC`)).toEqual([
      ['b', 0],
      ['a', 1],
      [null, null],
    ]);
    expect(rows(`SELECT key.zone ${I} WHERE key.slots = 5`)).toEqual([['a']]);
    expect(rows(`SELECT key.zone ${I} WHERE key IS NULL AND key.slots IS NULL`)).toEqual([[null]]);
  });

  test("can be tested by a listener's query", () => {
    const passes = predicateOf({ text: `${I} WHERE key.zone : 'b*'`, params: new Map() }, shop);
    expect(entries.map((entry) => passes({ ...entry, version: 1 }))).toEqual([false, true, false]);
  });
});

test('the version can be selected, sorted by and compared, and is what a DELETE yields', () => {
  expect(items.query(`SELECT version(i) ${I} WHERE version(i) > 20 ORDER BY version() DESC`)).toMatchObject({
    columns: ['VERSION(i)'],
    rows: [[40], [30]],
  });
  expect(items.query(`DELETE ${I} WHERE title : 'ripe'`)).toMatchObject({ keys: [1, 2], rows: [[10], [20]] });
  expect(prepare(shop, `EXPLAIN DELETE ${I}`).plan).toMatchObject({ action: 'delete', explain: true });
});

describe('points', () => {
  test.each([
    ['place WITHIN circle(0, 0, 150 km)', [1]],
    ['place WITHIN circle(:lat, :lon, :meters)', [2]],
    ['place NOT WITHIN box(1, 0, -1, 1.5)', [2, 3, 4]],
    ['depots WITHIN polygon((19, 19), :vertex, (21, 21), (19, 21))', [1]],
    ['distance(place, 0, 0, km) > 200', [2]],
    ['place IS NULL', [3, 4]],
    ['depots.latitude = 20', [1]],
  ])('%s finds %j', (condition, keys) => {
    expect(items.where(condition, { lat: 0, lon: 2, meters: 1, vertex: '(21, 19)' })).toEqual(keys);
  });

  test('distances are selected and sorted by, with null for no point', () => {
    const text = `SELECT distance(i.place, :lat, 2, km), place ${I} ORDER BY distance(place, :lat, 2)`;
    expect(items.query(text, { params: { lat: 0 }, maxResults: 3 })).toMatchObject({
      columns: ['DISTANCE(place, :lat, 2, km)', 'place'],
      rows: [
        [0, { latitude: 0, longitude: 2 }],
        [expect.closeTo(111.195, 3), { latitude: 0, longitude: 1 }],
        [null, null],
      ],
    });
  });
});

describe('vectors', () => {
  test.each([
    ['shape <-> [3, 3]~2', [2, 3]],
    ['shape <-> [:three, 3]~:three', [2, 3, 1]],
    ['shape <-> [:list]', [1, 3, 2]],
    ['shape <-> [:whole]~1', [2]],
    ["shape <-> [3, 3]~1 FILTERING (title : 'banana' OR stock = -1)", [3]],
    ['shape <-> [3, 3]~2 ORDER BY name', [3, 2]],
    ['colour <-> [:bytes]~1', [2]],
  ])('%s finds %j', (condition, keys) => {
    expect(items.where(condition, { three: 3, list: [0, 0], whole: [[3, 4]], bytes: Uint8Array.of(0x80, 1) })).toEqual(
      keys,
    );
  });

  test('the score is the similarity, and aggregates see only the nearest', () => {
    expect(items.rows(`SELECT score(i) ${I} WHERE shape <-> [0, 0]~3`).flat()).toEqual([1, 1 / 2, 1 / 26]);
    expect(items.rows(`SELECT COUNT(*), MAX(name) ${I} WHERE shape <-> [3, 3]~2`)).toEqual([[2, 'Cherry']]);
  });
});

describe('joins', () => {
  test.each([
    ["WHERE i.parts.size = 1 AND i.parts.label : 'green' ORDER BY stock DESC", [1, 2]],
    ["JOIN i.parts p WHERE p.size = 1 AND p.label : 'green'", [2]],
    ["JOIN i.parts p WHERE p.size != 2 AND p.label LIKE 'red%'", [1]],
    ["JOIN i.parts p WHERE p.size IN (1) AND NOT p.label : 'green'", [1]],
    ['JOIN i.parts p WHERE p.size = 2 AND p.parts IS NULL', []],
    ['JOIN i.parts p', [1, 2]],
    ["JOIN i.parts p WHERE p.size = 2 OR i.name = 'apple'", [1]],
    ['JOIN i.parts p JOIN i.parts q WHERE p.size = 1 AND q.size = 2', [1]],
    ['JOIN i.parts p JOIN p.parts q WHERE p.size = 1', [2]],
    ['JOIN i.parts p JOIN p.parts q WHERE q.size > 7 AND q.size < 8', []],
    ["JOIN i.spares s WHERE s.size = 1 AND s.label : 'green'", [1]],
    ['JOIN i.spares s WHERE s.size != 9', [1]],
  ])('%s finds %j', (clauses, keys) => expect(items.query(`${I} ${clauses}`).keys).toEqual(keys));

  test('give one row for an entry, however many elements match', () => {
    expect(items.rows(`SELECT COUNT(*) ${I} JOIN i.parts p WHERE p.size > 0`)).toEqual([[2]]);
  });

  test('offer an index what any entry that passes has, and nothing that one element merely lacks', () => {
    const { where } = prepare(shop, `${I} JOIN i.parts p WHERE p.size > 1 AND p.size != 5`).binding;
    expect(where).toMatchObject({ kind: 'join', loosely: { term: { name: 'parts.size' }, test: { kind: 'range' } } });
  });
});

describe('the fields of an index', () => {
  const { entryType, fields } = indexedFieldsOf('shop.Item', catalogOf(shop));
  const signaturesOf = (text) =>
    indexedFieldsOf('shop.Item', catalogOf(schemasOf(text))).fields.map((f) => f.signature);

  test('are the annotated ones that can be searched, down to the depth that is included', () => {
    expect(fields.map(({ name, text }) => (text ? `${name}:` : name)).sort()).toEqual(
      `brand brand: colour depots heading key.row key.zone name name: parts.label: parts.parts.label: parts.parts.size
       parts.size place price shape spares.label: spares.size stock title:`.split(/\s+/),
    );
  });

  test('have the signatures that plans give them', () => {
    const { where, nearest } = prepare(
      shop,
      `${I} WHERE shape <-> [1, 2] FILTERING (name = 'a' AND name : 'a' AND title : 'a' AND heading : 'a' AND price > 1
        AND key.zone = 'a' AND parts.parts.size = 1 AND place WITHIN circle(0, 0, 1))`,
    ).binding;
    const used = [nearest.field, ...where.parts.map(({ term }) => term)].map(({ signature }) => signature);
    expect(new Set(used).size).toBe(9);
    expect(fields.map(({ signature }) => signature)).toEqual(expect.arrayContaining(used));
  });

  test.each([
    ['optional string note', 'optional string remark', 0],
    ['"-1"', '"-2"', 1],
    ['optional int32 stock', 'optional sint32 stock', 1],
    ['optional int32 stock', 'int32 stock', 1],
    ['decimalScale = 2', 'decimalScale = 3', 1],
    ['@Text\n', '@Text(norms = false)\n', 1],
    ['@Text\n', '@Text(analyzer = "stemmer")\n', 1],
    ['COSINE', 'L2', 1],
    ['double lat', 'float lat', 1],
  ])('when %j becomes %j, %i of them change their signature', (before, after, changed) => {
    const known = new Set(fields.map(({ signature }) => signature));
    expect(signaturesOf(SHOP.replace(before, after)).filter((one) => !known.has(one))).toHaveLength(changed);
  });

  test('are limited in number when a type holds itself many times', () => {
    const lists = [2, 3, 4, 5, 6, 7].map((number) => `/** @Embedded(includeDepth = 9) */ Item f${number} = ${number};`);
    const text = `syntax = "proto3"; package shop; /** @Indexed */ message Item { /** @Basic */ int32 n = 1;\n${lists.join('\n')} }`;
    expect(signaturesOf(text).length).toBeLessThanOrEqual(limits.indexedFields);
  });

  test('are read into registers as queries see them', () => {
    const reader = new EntryReader(entryType);
    const [zone, name, place] = ['key.zone', 'name', 'place'].map((wanted) =>
      reader.register(fields.find((field) => field.name === wanted)),
    );
    const key = marshal({ _type: 'shop.Shelf', zone: 'z' }, shop);
    const page = Buffer.concat([key, marshal({ _type: 'shop.Item', name: 'Fig', lat: 1, lon: 2 }, shop)]);
    expect(reader.load(page, 0, key.length, page.length)).toBe(true);
    expect([zone.toText(), name.toText(), place.number, place.residual]).toEqual(['z', 'fig', 1, 2]);
  });
});

test.each([
  [`${I} WHERE note : 'a'`, "'note' is not set up for full-text search (column 24). Annotate it with @Text"],
  [`${I} WHERE stock : /1/`, "Full-text search needs a string, but 'stock' is of type integer"],
  [`${I} WHERE blurb : 'a'`, "unknown analyzer 'standerd' (column 24). Did you mean 'standard'?"],
  [`${I} WHERE headign = 'a'`, "Did you mean 'heading'?"],
  [`${I} WHERE price = 'x'`, "'price' needs a number"],
  [`SELECT SUM(made) ${I}`, 'is of type google.protobuf.Timestamp'],
  [`${I} WHERE score(i) > 1`, 'WHERE cannot use the score'],
  [`SELECT score(j) ${I}`, "Unknown alias 'j'"],
  [`SELECT version(i.name) ${I}`, 'VERSION takes the alias of the entry'],
  [`SELECT DISTINCT score(i) ${I}`, 'SCORE(i) belongs to one entry'],
  [`SELECT title ${I} GROUP BY title HAVING title : 'a'`, 'HAVING can only compare'],
  [`${I} WHERE lat WITHIN circle(0, 0, 1)`, "WITHIN needs a point, but 'lat' is of type double"],
  [`${I} WHERE place WITHIN circle(91, 0, 1)`, 'A latitude must be from -90 to 90, and 91 is not (column 44).'],
  [`${I} WHERE place WITHIN circle(0, 0, -1)`, 'radius'],
  [`${I} WHERE place WITHIN polygon(:word, :word, :word)`, 'The parameter :word is not a vertex'],
  [`${I} WHERE place = 1`, "The point 'place' cannot be compared"],
  [`${I} ORDER BY place`, "The point 'place' cannot be sorted by"],
  [`${I} ORDER BY distance(depots, 0, 0)`, 'has several points in an entry'],
  [`${I} WHERE stock <-> [1]`, "<-> needs a vector, which 'stock' is not"],
  [`${I} WHERE shape <-> [1, 2, 3]`, 'have 2 dimensions, and this one has 3 (column 24).'],
  [`${I} WHERE shape <-> [:list]`, 'this one has 3'],
  [`${I} WHERE shape <-> [:bytes]`, 'holds bytes, but the field holds floats'],
  [`${I} WHERE shape <-> [1, 1e39]`, 'finite'],
  [`${I} WHERE colour <-> [1, 200]`, 'from -128 to 127'],
  [`${I} WHERE colour <-> [0, 0]`, 'no direction'],
  [`${I} WHERE shape <-> [1, 2]~0`, 'k must be a whole number, 1 or more'],
  [`${I} WHERE stock = 1 AND shape <-> [1, 2]`, '<-> cannot stand under AND, OR or NOT'],
  [`${I} WHERE NOT shape <-> [1, 2]`, '<-> cannot stand under AND, OR or NOT'],
  [`${I} WHERE shape <-> [1, 2] FILTERING (shape <-> [1, 2])`, 'only one <->'],
  [`DELETE ${I} WHERE shape <-> [1, 2]~1`, 'DELETE cannot use <->'],
  [`${I} JOIN i.shape s`, "JOIN takes embedded messages, but 'shape' is of type float"],
  [`${I} JOIN i.parts i`, "The alias 'i' is declared twice"],
  [`SELECT SUM(p.size) ${I} JOIN i.parts p`, "The JOIN alias 'p' can only be compared in WHERE"],
])('%j is refused with: %s', (text, message) => {
  const attempt = () => prepare(shop, text, { params: { word: 'x', list: [1, 2, 3], bytes: Uint8Array.of(1, 2) } });
  expect(attempt).toThrow(InvalidQueryError);
  expect(attempt).toThrow(message);
});
