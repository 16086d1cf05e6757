// Every form of query in Infinispan's guides to querying and indexing, on data of our own.
import { beforeAll, describe, expect, test } from 'vitest';
import type { Cache, QueryOptions } from '../../index.ts';
import { ACCESSES, collect, expectError, range, ThreeNodes } from './cluster.ts';

/** Without a `syntax` line, so it is proto2. */
const GARDEN = `
  package garden;
  import "common-java-types.proto";

  /* @Indexed */
  message Plant {
    /* @Keyword(projectable = true) */ required string id = 1;
    /* @Keyword(projectable = true, sortable = true) */ required string name = 2;
    /* @Text(projectable = true) */ optional string story = 3;
    /* @Basic(projectable = true, sortable = true, aggregable = true) */ optional double price = 4;
    /* @Basic(sortable = true) */ optional int32 year = 5;
    optional string origin = 6;
    /* @Embedded */ optional Person grower = 7;
    /* @Embedded(structure = NESTED) */ repeated Person keepers = 8;
    /* @Embedded(structure = FLATTENED) */ repeated Person visitors = 9;
    /* @Basic */ optional org.infinispan.protostream.commons.LocalDate sown = 10;
  }
  message Person {
    /* @Keyword */ optional string code = 1;
    /* @Text */ optional string name = 2;
    /* @Basic */ optional int32 age = 3;
  }

  /* @Indexed */
  message Account {
    optional string id = 1;
    /* @Basic */ optional org.infinispan.protostream.commons.BigInteger seeds = 2;
    /* @Decimal */ optional org.infinispan.protostream.commons.BigDecimal balance = 3;
    /* @Decimal(decimalScale = 0) */ optional org.infinispan.protostream.commons.BigDecimal weight = 4;
    /* @Basic(indexNullAs = "-1") */ optional int32 rank = 5;
    /* @Keyword(normalizer = "lowercase", norms = false) */ optional string owner = 6;
    /* @Basic(searchable = false) */ optional int32 plots = 7 [default = 1];
  }

  /* @Indexed */
  message Sign {
    optional string id = 1;
    /* @Text(analyzer = "standard") */ optional string standard = 2;
    /* @Text(analyzer = "simple") */ optional string simple = 3;
    /* @Text(analyzer = "whitespace") */ optional string whitespace = 4;
    /* @Text(analyzer = "keyword") */ optional string keyword = 5;
    /* @Text(analyzer = "stemmer") */ optional string stemmer = 6;
    /* @Text(analyzer = "ngram") */ optional string ngram = 7;
    /* @Text(analyzer = "filename") */ optional string filename = 8;
    /* @Text(analyzer = "lowercase") */ optional string lowercase = 9;
    /* @Text(analyzer = "without-stop-words") */ optional string custom = 10;
    /* @Text(analyzer = "lowercase", searchAnalyzer = "keyword", norms = false) */ optional string mixed = 11;
  }

  /* @Indexed(keyEntity = "garden.Spot") */
  message Bed { /* @Basic */ optional string id = 1; }
  /* @Indexed(keyEntity = "garden.Spot", keyPropertyName = "spot", keyIncludeDepth = 1) */
  message Shed { optional string id = 1; /* @Basic */ optional string key = 2; }
  /* @Indexed */
  message Spot {
    /* @Keyword(projectable = true, sortable = true) */ optional string zone = 1;
    /* @Basic(projectable = true, sortable = true) */ optional int32 row = 2;
    /* @Embedded */ optional Person owner = 3;
  }

  /* @Indexed */
  message Pot { /* @Basic(sortable = true) */ optional int32 id = 1; }`;

const ATLAS = `
  syntax = "proto3";
  package atlas;
  import "latlng.proto";

  /**
   * @Indexed
   * @GeoPoint(fieldName = "location", projectable = true, sortable = true)
   */
  message Well {
    string id = 1;
    /** @Latitude(fieldName = "location") */ double north = 2;
    /** @Longitude(fieldName = "location") */ double east = 3;
  }

  /**
   * @Indexed
   * @GeoPoint(fieldName = "source", projectable = true, sortable = true)
   * @GeoPoint(fieldName = "mouth", projectable = true, sortable = true)
   */
  message Canal {
    string id = 1;
    /** @Latitude(fieldName = "source") */ double sourceLat = 2;
    /** @Longitude(fieldName = "source") */ double sourceLon = 3;
    /** @Latitude(fieldName = "mouth") */ double mouthLat = 4;
    /** @Longitude(fieldName = "mouth") */ double mouthLon = 5;
  }

  /** @Indexed */
  message Path {
    string id = 1;
    /** @GeoField */ google.type.LatLng start = 2;
    /** @GeoField */ google.type.LatLng end = 3;
  }

  /** @Indexed */
  message Soil {
    string id = 1;
    /** @Text */ string kind = 2;
    /** @Basic */ int32 depth = 3;
    /** @Vector(dimension = 3) */ repeated float mix = 4;
    /** @Vector(dimension = 3, beamWidth = 64, maxConnections = 4) */ bytes grains = 5;
    /** @Vector(dimension = 2, similarity = COSINE) */ repeated float cosine = 6;
    /** @Vector(dimension = 2, similarity = INNER_PRODUCT) */ repeated float inner = 7;
    /** @Vector(dimension = 2, similarity = MAX_INNER_PRODUCT) */ repeated float most = 8;
  }`;

const OLDER = `
  package older;

  /*
    Some of its fields are indexed.
    @Indexed
  */
  message Memo {
    optional string id = 1;
    /*
      Searched, and not stored.
      @IndexedField(index=true, store=false)
    */
    optional string subject = 2;
    /* @IndexedField */ optional Writer writer = 3;
    /* @IndexedField(index=false, store=true) */ optional bool done = 4;
    /* @IndexedField(index=false, store=false) */ optional int32 urgency = 5;
    /* @Field */ optional uint32 pages = 10;
    /* @Field(store=Store.YES) */ optional string folder = 20;
    /* @Field(index=Index.NO) */ optional string shelf = 30;
    /* @Field(analyze=Analyze.YES) */ optional string body = 40;
  }
  message Writer {
    enum Hand { LEFT = 1; RIGHT = 2; }
    /* @Field */ required string name = 1;
    optional Hand hand = 2;
  }
  /* @Indexed(false) */
  message Draft { optional string id = 1; /* @IndexedField */ optional int32 pages = 2; }`;

const person = (name: string, age: number) => ({ name, age });
const plant = (id: string, name: string, year: number, story: string, rest: object) => {
  const fields = { _type: 'garden.Plant', id, name, year, story, ...rest };
  return 'keepers' in fields ? { ...fields, visitors: fields.keepers } : fields;
};
const PLANTS = [
  plant('a', 'Wild Rose', 2010, 'A dark red rose for a tower wall', {
    ...{ price: 20, origin: 'Wales', grower: { code: 'Ada' }, sown: '2010-03-01' },
    keepers: [person('Ines Moor', 30), person('Olaf Berg', 60)],
  }),
  plant('b', 'Wild Thyme', 2015, 'Dark leaves and a warm scent', {
    ...{ price: 50, origin: 'Italy', grower: { code: 'Ada' }, sown: '2015-04-02' },
    keepers: [person('Ines Berg', 60)],
  }),
  plant('c', 'Tea Rose', 2015, 'A rose with a scent of warm tea', {
    ...{ price: 100, origin: 'Wales', grower: { code: 'Bo' } },
    keepers: [person('Olaf Moor', 30)],
  }),
  plant('d', 'Moss', 2021, 'Soft moss for a wall', { price: 7.5, grower: { code: 'Bo' } }),
  plant('e', 'Mint', 2020, 'Mint makes a warm tea or a mess', { origin: 'Italy' }),
];

const SIGN_FIELDS = 'standard simple whitespace keyword stemmer ngram filename lowercase custom mixed'.split(' ');
const sign = (id: string, text: string) => ({ id, ...Object.fromEntries(SIGN_FIELDS.map((name) => [name, text])) });
const at = (latitude: number, longitude: number) => ({ latitude, longitude });
const soil = (id: string, kind: string, depth: number, mix: number[], unit: number[]) => ({
  ...{ id, kind, depth, mix, grains: Buffer.from(mix) },
  ...{ cosine: unit.map((it) => 3 * it), inner: unit, most: unit.map((it) => 3 * it) },
});

const VALUES = {
  'garden.Plant': PLANTS,
  'garden.Account': [
    { id: 'a', seeds: 9n, balance: '2.20', weight: '2.5', rank: 3, owner: 'Ada' },
    { id: 'b', seeds: 10n ** 20n, balance: '2.204', weight: '3.49', owner: 'ADA', plots: 4 },
    { id: 'c', seeds: 10n, balance: '0.1', weight: '3.5', rank: 1, owner: 'Bo' },
  ],
  'garden.Sign': [sign('a', 'The Walled-Gardens'), sign('b', 'walled garden')],
  'garden.Pot': range(120).map((id) => ({ id })),
  // On the equator and along a meridian, a thousandth of a degree is 111.195 m.
  'atlas.Well': [
    { id: 'a', north: 0, east: 30.002 },
    { id: 'b', north: 0.0005, east: 30 },
    { id: 'c', north: 0, east: 31 },
  ],
  'atlas.Canal': [
    { id: 'a', sourceLat: 10, sourceLon: 10, mouthLat: 20, mouthLon: 20 },
    { id: 'b', sourceLat: 20, sourceLon: 20, mouthLat: 10, mouthLon: 10 },
  ],
  'atlas.Path': [
    { id: 'a', start: at(10, 10), end: at(20, 20) },
    { id: 'b', start: at(20, 20), end: at(10, 10) },
  ],
  'atlas.Soil': [
    soil('a', 'heavy clay', 10, [1, 1, 1], [1, 0]),
    soil('b', 'light sand', 20, [5, 5, 4], [0, 1]),
    soil('c', 'dark loam', 30, [5, 5, 5], [-1, 0]),
    soil('d', 'sandy clay', 40, [9, 9, 8], [0.6, 0.8]),
  ],
  'older.Memo': [
    {
      ...{ id: 'a', subject: 'Seeds', writer: { name: 'Jo', hand: 'LEFT' }, done: true, urgency: 2 },
      ...{ pages: 40, folder: 'in', shelf: 'top', body: 'Order more seeds' },
    },
    { id: 'b', subject: 'Spades', writer: { name: 'Al', hand: 'RIGHT' }, done: false, pages: 33, folder: 'out' },
    { id: 'c', subject: 'Hoses', writer: { name: 'Jan' }, pages: 12, body: 'The hoses leak' },
  ],
  'older.Draft': [
    { id: 'a', pages: 1 },
    { id: 'b', pages: 2 },
  ],
};

const spot = (zone: string, row: number, code: string) => ({ _type: 'garden.Spot', zone, row, owner: { code } });
/** The keys of one type sort as its values are listed. */
const ENTRIES: [unknown, unknown][] = [
  ...Object.entries(VALUES).flatMap(([_type, values]) =>
    values.map((value): [unknown, unknown] => [`${_type} ${value.id}`, { _type, ...value }]),
  ),
  [spot('east', 4, 'Ada'), { _type: 'garden.Bed', id: 'a' }],
  [spot('west', 2, 'Bo'), { _type: 'garden.Bed', id: 'b' }],
  [spot('west', 7, 'Ada'), { _type: 'garden.Bed', id: 'c' }],
  [spot('east', 1, 'Bo'), { _type: 'garden.Shed', id: 'a', key: 'brass' }],
  [spot('west', 1, 'Bo'), { _type: 'garden.Shed', id: 'b', key: 'iron' }],
  ['a string', 'which no query finds'],
];

/** A query, with the ids of the entries that it finds in their order, or else its rows. */
type Case = [query: string, expected: string | unknown[][], options?: QueryOptions];

const near = (value: number, digits = 4) => expect.closeTo(value, digits);
const where = (type: string, cases: Case[]) =>
  cases.map(([condition, ...rest]): Case => [`FROM ${type} WHERE ${condition}`, ...rest]);
const withId = (id: string) => expect.objectContaining({ id });

const CASES: Record<string, Case[]> = {
  comparisons: where('garden.Plant', [
    ["name IN ('Moss', 'Tea Rose', 'Oak')", 'cd'],
    ["name LIKE '%Rose%'", 'ac'],
    ["name LIKE 'M_ss'", 'd'],
    ["name = 'Wild Thyme'", 'b'],
    ["origin != 'Wales'", 'bde'],
    ["origin <> 'Wales'", 'bde'],
    ['price > 20', 'bc'],
    ['price >= 20', 'abc'],
    ['year < 2020', 'abc'],
    ['price <= 50', 'abd'],
    ['price BETWEEN 50 AND 100', 'bc'],
    ["sown > '2012-01-01'", 'b'],
  ]),
  syntax: [
    ['from garden.Plant', 'abcde'],
    ["from garden.Plant p WHERE p.origin='Wales' ORDER BY p.year ASC", 'ac'],
    ['\n FROM\tgarden.Plant\n\n  where  year>2019 ', 'de'],
    ...where('garden.Plant', [
      ['name = "Moss"', 'd'],
      ["year = 2015 && origin = 'Wales'", 'c'],
      ["year = 2021 || origin = 'Wales'", 'acd'],
      ['!(year = 2015)', 'ade'],
      ["story : 'moss' || story : 'tower'", 'da'],
      ["story : 'wall' && !story : 'tower'", 'd'],
      ["story : 'moss' story : 'tower'", 'da'],
      ["story : ('moss' 'tower')", 'da'],
    ]),
  ],
  'boolean conditions': where('garden.Plant', [
    ["name LIKE '%Mint%' OR grower.code = 'Ada' AND name like '%Rose%'", 'ae'],
    ["(name LIKE '%Mint%' OR grower.code = 'Ada') AND name like '%Rose%'", 'a'],
    ["name != 'Wild Rose' AND grower.code = 'Ada'", 'b'],
    ["NOT name = 'Wild Rose' AND grower.code = 'Ada'", 'b'],
    ["grower.code = 'Bo' AND ( name like '%Rose%' OR story like '% leaves%')", 'c'],
  ]),
  parameters: [
    [
      'SELECT name FROM garden.Plant WHERE origin = :land AND year = :year',
      [['Wild Thyme']],
      { params: { land: 'Italy', year: 2015 } },
    ],
    [
      'SELECT name FROM garden.Plant WHERE origin = :land AND year = :year',
      [['Wild Rose']],
      { params: { land: 'Wales', year: 2010 } },
    ],
  ],
  projections: [
    [
      "SELECT name, year FROM garden.Plant WHERE name like '%Tea%' OR story like '%tea%'",
      [
        ['Tea Rose', 2015],
        ['Mint', 2020],
      ],
    ],
    ["select id, grower.code, price FROM garden.Plant WHERE name = 'Mint' order by id", [['e', null, null]]],
    ["SELECT p, score(p) FROM garden.Plant p WHERE p.name like '%Moss%'", [[PLANTS[3], 1]]],
    ["SELECT p, score(p) FROM garden.Plant p WHERE p.story : 'moss'", [[PLANTS[3], near(0.71353)]]],
  ],
  'sorting and paging': [
    ['FROM garden.Plant ORDER BY year', 'abced'],
    ["FROM garden.Plant WHERE name like '%e%' ORDER BY year DESC, name ASC", 'cba'],
    ["FROM garden.Plant WHERE name like '%' ORDER BY year", 'ce', { offset: 2, maxResults: 2 }],
  ],
  groups: [
    [
      "SELECT origin, COUNT(name) FROM garden.Plant WHERE name LIKE '%e%' GROUP BY origin",
      [
        ['Italy', 1],
        ['Wales', 2],
      ],
    ],
    [
      'SELECT avg(price), sum(price), count(price), max(price), min(price) FROM garden.Plant',
      [[44.375, 177.5, 4, 100, 7.5]],
    ],
    ['SELECT avg(year), sum(year), min(name), max(name) FROM garden.Plant', [[2016.2, 10_081, 'Mint', 'Wild Thyme']]],
    [
      "SELECT avg(price), sum(price), count(price), max(price), min(price) FROM garden.Plant WHERE id = 'e'",
      [[null, null, 0, null, null]],
    ],
    ['SELECT sum(seeds), sum(balance) FROM garden.Account', [[100_000_000_000_000_000_019n, '4.504']]],
    ['SELECT origin FROM garden.Plant GROUP BY origin', [['Italy'], ['Wales'], [null]]],
    ['SELECT year, SUM(year) FROM garden.Plant WHERE year = 2015 GROUP BY year', [[2015, 4030]]],
    ...['origin, year', 'year, origin'].map(
      (fields): Case => [
        `SELECT origin, year, MAX(price) FROM garden.Plant WHERE year = 2015 GROUP BY ${fields}`,
        [
          ['Italy', 2015, 50],
          ['Wales', 2015, 100],
        ],
      ],
    ),
    ['SELECT origin FROM garden.Plant WHERE year < 2021 GROUP BY origin HAVING SUM(price) > 50', [['Wales']]],
    ["SELECT COUNT(id) FROM garden.Plant GROUP BY origin HAVING origin = 'Italy'", [[2]]],
    ['SELECT origin FROM garden.Plant GROUP BY origin ORDER BY AVG(price) DESC', [['Wales'], ['Italy'], [null]]],
    ['SELECT MIN(year) FROM garden.Plant GROUP BY origin ORDER BY origin DESC', [[2010], [2015], [2021]]],
  ],
  'full text': where('garden.Plant', [
    ["story:'tea'", 'ce'],
    ["story : 'levas'~2", 'b'],
    ["story : 'levas'~1", ''],
    ['price : [20 to 50]', 'ab'],
    ["story : 'warm scent'", 'b'],
    ["story : 'scent warm'", ''],
    ["story : 'dark wall'~5", 'a'],
    ["story : 'dark wall'~4", ''],
    ["story : 'm?ss'", 'de'],
    ["story : 'wa*'", 'abcde'],
    ["story : 'tower*'", 'a'],
    ['story : /m[eo]ss/', 'de'],
    ['story : scent OR wall', 'dbac'],
    ['story : scent^3 OR wall', 'bcda'],
    ["story : 'mess'~1^3", 'ed'],
    ['year : [2020 to *]^2', 'de'],
  ]),
  'embedded messages': [
    ...where('garden.Plant p', [
      ["p.story:'dark' AND p.keepers.name:'olaf'", 'a'],
      ["p.name = 'Tea Rose' AND p.keepers.name : 'moor'", 'c'],
      ["p.keepers.name : 'Ines' and p.story : (+'dark' -'tower')", 'b'],
      ["p.keepers.name : 'ines' AND p.keepers.age = 60", 'ba'],
    ]),
    ["FROM garden.Plant p JOIN p.keepers k WHERE k.name : 'ines' AND k.age = 60", 'b'],
    ["FROM garden.Plant p JOIN p.visitors v WHERE v.name : 'ines' AND v.age = 60", 'ba'],
  ],
  'common types and attributes': [
    ...where('garden.Account a', [
      ['a.seeds > 9', 'bc'],
      ['a.balance = 2.2', 'ab'],
      ['a.weight = 3', 'ab'],
      ['a.rank = -1', 'b'],
      ["a.owner = 'aDa'", 'ab'],
      ['a.plots = 1', 'ac'],
    ]),
    ['FROM garden.Account ORDER BY rank', 'bca'],
  ],
  analyzers: where('garden.Sign', [
    ["standard : 'WALLED' ORDER BY id", 'ab'],
    ["standard : 'garden'", 'b'],
    ["simple : 'gardens'", 'a'],
    ["whitespace : 'Walled-Gardens'", 'a'],
    ["whitespace : 'walled'", 'b'],
    ["keyword : 'The Walled-Gardens'", 'a'],
    ["keyword : 'walled'", ''],
    ["stemmer : 'walls gardening'", 'ab'],
    ["ngram : 'rden' ORDER BY id", 'ab'],
    ["ngram : 'ens'", 'a'],
    ["filename : 'the walled-gardens'", 'a'],
    ["lowercase : 'WALLED GARDEN'", 'b'],
    ["lowercase : 'garden'", ''],
    ["custom : 'the'", ''],
    ["custom : 'gardens'", 'a'],
    ["mixed : 'the walled-gardens'", 'a'],
    ["mixed : 'The Walled-Gardens'", ''],
  ]),
  keys: [
    ["select b.key.row from garden.Bed b where b.key.zone = 'west'", [[2], [7]]],
    ["from garden.Bed b where b.key.owner.code = 'Ada' order by b.key.row desc", 'ca'],
    ["select s.key, s.spot.zone from garden.Shed s where s.spot.row = 1 and s.key = 'iron'", [['iron', 'west']]],
    ["from garden.Shed s where s.spot.owner.code = 'Bo'", 'ab'],
  ],
  vectors: [
    ...where('atlas.Soil s', [
      ['s.mix <-> [6,6,6]~3', 'cbd'],
      ['s.grains <-> [6,6,6]~3', 'cbd'],
      ['s.mix <-> [:x,:y,:z]~:k', 'ab', { params: { x: 1, y: 2.3, z: 1.5, k: 2 } }],
      ['s.mix <-> [:v]~:k', 'dc', { params: { v: Float32Array.of(8.1, 8, 7.5), k: 2 } }],
      ['s.grains <-> [:v]~:k', 'd', { params: { v: Int8Array.of(8, 8, 8), k: 1 } }],
      ['s.mix <-> [6,6,6]~1 filtering s.depth = 10', 'a'],
      ['s.mix <-> [6,6,6]~2 filtering s.depth : [10 to 20]', 'ba'],
    ]),
    [
      'select s, score(s) from atlas.Soil s where s.mix <-> [:v]~:k',
      [
        [withId('c'), 1],
        [withId('b'), 0.5],
      ],
      { params: { v: [5, 5, 5], k: 2 } },
    ],
    [
      "select score(s), s from atlas.Soil s where s.mix <-> [:v]~:k filtering (s.kind : 'clay' or s.kind : 'sand')",
      [
        [0.5, withId('b')],
        [1 / 42, withId('d')],
      ],
      { params: { v: [5, 5, 5], k: 2 } },
    ],
    ['select score(s) from atlas.Soil s where s.cosine <-> [2,0]~4', [[1], [near(0.8)], [0.5], [0]]],
    ['select score(s) from atlas.Soil s where s.inner <-> [1,0]~4', [[1], [near(0.8)], [0.5], [0]]],
    ['select score(s) from atlas.Soil s where s.most <-> [1,0]~4', [[4], [near(2.8)], [1], [0.25]]],
  ],
  places: [
    ...where('atlas.Well w', [
      ['w.location within circle(0, 30, :radius)', 'b', { params: { radius: 100 } }],
      ['w.location within circle(:lat, :lon, :radius km)', 'ab', { params: { lat: 0, lon: 30, radius: 0.3 } }],
      ['w.location within circle(0, 30, 222 m)', 'b'],
      ['w.location within circle(0, 30, 244 yd)', 'ab'],
      ['w.location within circle(0, 30, 69 mi)', 'ab'],
      ['w.location within circle(0, 30, 61 nm)', 'abc'],
      ['w.location within box(0.1, 30.001, -0.1, 31.5)', 'ac'],
      ['w.location within polygon((1, 29.9), (0.1, 30.5), (-1, 29.9), (-1, 29.9))', 'ab'],
    ]),
    ['from atlas.Canal c where c.source within circle(10, 10, 1 km)', 'a'],
    ['from atlas.Canal c where c.mouth within circle(10, 10, 1 km)', 'b'],
    ['from atlas.Path p where p.start within box(21, 19, 19, 21)', 'b'],
    ['from atlas.Path p order by distance(p.end, 11, 11)', 'ba'],
    ['from atlas.Well w order by distance(w.location, 0, 30)', 'bac'],
    ['from atlas.Well w order by distance(w.location, 0, 30) desc', 'cab'],
    [
      'select w.id, distance(w.location, 0, 30) from atlas.Well w',
      [
        ['a', near(222.39, 2)],
        ['b', near(55.6, 2)],
        ['c', near(111_195.08, 2)],
      ],
    ],
    ...Object.entries({ m: 111_195.08, km: 111.195, mi: 69.093, yd: 121_604.418, nm: 60.041 }).map(
      ([unit, distance]): Case => [
        `select distance(w.location, 0, 30, ${unit}) from atlas.Well w where w.id = 'c'`,
        [[near(distance, 2)]],
      ],
    ),
  ],
  'the older annotations': [
    ...where('older.Memo', [
      ["subject = 'Spades'", 'b'],
      ["writer.name like 'J%' AND pages >= 12 ORDER BY pages ASC", 'ca'],
      ["writer.hand = 'LEFT'", 'a'],
      ['done = true', 'a'],
      ['urgency = 2', 'a'],
      ["folder = 'out' OR shelf = 'top'", 'ab'],
      ["body : 'SEEDS'", 'a'],
    ]),
    ["SELECT subject, done, urgency, folder FROM older.Memo WHERE id = 'b'", [['Spades', false, null, 'out']]],
    ['FROM older.Draft WHERE pages = 2', 'b'],
  ],
};

const REFUSALS: [query: string, complaint: string][] = [
  ['FROM garden.Plant, garden.Bed', 'column 18'],
  ["FROM garden.Plant WHERE na*e = 'Moss'", 'column'],
  ["FROM garden.Plant WHERE 'moss'", 'column 25'],
  ["FROM garden.Plant WHERE story : 'mess'^3~1", 'column'],
  ['FROM garden.Plant WHERE year > 2015^2', 'boost'],
  ["FROM garden.Plant WHERE :field = 'Moss'", 'column 25'],
  ['FROM garden.Plant GROUP BY origin', 'needs a SELECT list'],
  ['SELECT name, COUNT(id) FROM garden.Plant GROUP BY origin', 'neither grouped nor aggregated'],
  ['SELECT origin FROM garden.Plant GROUP BY origin HAVING year > 1', 'neither grouped nor aggregated'],
  ['SELECT AVG(name) FROM garden.Plant', 'AVG'],
  ['DELETE name FROM garden.Plant', 'column 8'],
  ['DELETE FROM garden.Plant p JOIN p.keepers k WHERE k.age = 30', 'JOIN'],
  ['DELETE FROM garden.Plant GROUP BY origin', 'GROUP BY'],
  ['DELETE FROM garden.Plant ORDER BY year', 'ORDER BY'],
  ['FROM atlas.Soil s WHERE s.depth <-> [1]~1', 'needs a vector'],
  ['FROM atlas.Soil s WHERE s.mix <-> [1,1,1]~1 AND s.grains <-> [1,1,1]~1', '<->'],
  ['FROM atlas.Soil s WHERE s.mix <-> [1,1,1]~1 filtering s.grains <-> [1,1,1]~1', 'only one <->'],
  ['FROM atlas.Soil s WHERE s.cosine <-> [0,0]~1', 'no direction'],
];

const cluster = new ThreeNodes();
const KINDS = { indexed: { indexing: {} }, unindexed: {} };
const analyzers = { 'without-stop-words': { tokenizer: 'standard', filters: ['lowercase', 'stop'] } } as const;
const idsOf = (hits: unknown[]) => hits.map(({ id }) => id).join('');

beforeAll(async () => {
  const grid = cluster.grid('remote');
  const metadata = await grid.getCache('___protobuf_metadata');
  await metadata.putAll(Object.entries({ 'garden.proto': GARDEN, 'atlas.proto': ATLAS, 'older.proto': OLDER }));
  expect(await metadata.get('.errors')).toBeUndefined();
  for (const [name, settings] of Object.entries(KINDS)) {
    const cache = await grid.createCache(name, { segments: 6, query: { analyzers }, ...settings });
    await cache.putAll(ENTRIES);
    if (name === 'indexed') await cache.reindex();
  }
});

describe.each(ACCESSES.flatMap((access) => Object.keys(KINDS).map((kind) => [access, kind] as const)))(
  '%s, %s',
  (access, kind) => {
    let cache: Cache;
    beforeAll(async () => {
      cache = await cluster.grid(access).getCache(kind);
    });

    test.each(Object.keys(CASES))('%s', async (topic) => {
      const checks = CASES[topic].map(async ([query, expected, options]) => {
        const { hits } = await cache.query(query, options);
        expect.soft(typeof expected === 'string' ? idsOf(hits) : hits.map(Object.values), query).toEqual(expected);
      });
      await Promise.all(checks);
    });

    test('what the language rules out is refused', async () => {
      for (const [query, complaint] of REFUSALS) await expectError(cache.query(query), 'INVALID_QUERY', complaint);
    });

    test('the version is selected beside fields or the whole entry', async () => {
      const { version } = await cache.getWithMetadata('garden.Plant d');
      const rowOf = async (columns: string) =>
        (await cache.query(`SELECT ${columns} FROM garden.Plant p WHERE p.name like '%Moss%'`)).hits.map(Object.values);
      expect(await rowOf('p.name, p.year, version(p)')).toEqual([['Moss', 2021, version]]);
      expect(await rowOf('p, version(p)')).toEqual([[PLANTS[3], version]]);
    });

    test('a hundred hits come by default, all are counted unless less will do, and a stream has them all', async () => {
      const query = 'FROM garden.Pot ORDER BY id';
      const pots = range(120).map((id) => ({ _type: 'garden.Pot', id }));
      const counted = { hitCount: 120, hitCountExact: true, truncated: true };
      expect(await cache.query(query)).toEqual({ hits: pots.slice(0, 100), ...counted });
      expect(await cache.query(query, { offset: 20, maxResults: 10 })).toEqual({
        hits: pots.slice(20, 30),
        ...counted,
      });
      expect(await cache.query(query, { maxResults: 2, hitCountAccuracy: 50 })).toEqual({
        ...{ hits: pots.slice(0, 2), truncated: true },
        ...{ hitCount: 50, hitCountExact: false },
      });
      expect(await collect(cache.queryStream(query, { batchSize: 50 }))).toEqual(pots);
    });

    test('a local query finds what one node holds', async () => {
      const held = await collect(cache.values({ localOnly: true }));
      const { hitCount } = await cache.query('FROM garden.Pot', { local: true });
      expect(hitCount).toBe(held.filter(({ _type }) => _type === 'garden.Pot').length);
      expect(hitCount).toBeLessThan(120);
    });

    test("DELETE removes the matches or a whole type, and the cache's settings replace the defaults", async () => {
      const query = { defaultMaxResults: 2, hitCountAccuracy: 3 };
      const own = await cluster.cache(access, { ...KINDS[kind], segments: 2, query });
      await own.putAll([...PLANTS.map((it): [unknown, unknown] => [it.id, it]), [1, { _type: 'garden.Pot', id: 1 }]]);
      if (kind === 'indexed') await own.reindex();
      expect(await own.query('FROM garden.Plant')).toMatchObject({ hits: { length: 2 }, hitCountExact: false });
      expect(await own.executeStatement("DELETE FROM garden.Plant WHERE year = 2015 OR story : 'moss'")).toBe(3);
      expect(idsOf((await own.query('FROM garden.Plant')).hits)).toBe('ae');
      expect(await own.executeStatement('DELETE FROM garden.Plant')).toBe(2);
      expect(await collect(own.keys())).toEqual([1]);
    });
  },
);

test('the indexed cache holds every type but the one that opts out, and has answered from its index', async () => {
  const cache = await cluster.grid('remote').getCache('indexed');
  await cache.reindex();
  await cache.query("FROM older.Memo WHERE subject = 'Spades'");
  const { index, queries } = await cache.searchStatistics();
  expect(index).toMatchObject({ backlog: 0, failures: 0, entries: { 'garden.Plant': 10, 'older.Memo': 6 } });
  expect(index.entries).not.toHaveProperty(['older.Draft']);
  expect(queries.indexed.count).toBeGreaterThan(0);
});

test('annotations make the same index and the same answers in any style of comment', async () => {
  const styles = [
    (it: string) => `// ${it}\n`,
    (it: string) => `/* ${it} */\n`,
    (it: string) => `/**\n * ${it}\n */\n`,
  ];
  const seen = [];
  for (const [style, comment] of styles.entries()) {
    const type = `style${style}.Tag`;
    await cluster.grid('remote').schemas.register(
      `style${style}.proto`,
      `package style${style};
      ${comment('@Indexed')} message Tag {
        ${comment('@Keyword(normalizer = "lowercase")')} optional string id = 1;
        ${comment('@Text(analyzer = "stemmer")')} optional string words = 2;
      }`,
    );
    const cache = await cluster.cache('remote', { owners: 1, segments: 1, indexing: { entities: [type] } });
    await cache.putAll(['sowing', 'sows', 'reaps'].map((words, key) => [key, { _type: type, id: 'ABC'[key], words }]));
    await cache.reindex();
    const { hits } = await cache.query(`FROM ${type} WHERE words : 'sow' AND id > 'a'`);
    const { index, queries } = await cache.searchStatistics();
    seen.push({ ids: idsOf(hits), indexed: queries.indexed.count, entries: index.entries[type], bytes: index.bytes });
  }
  expect(seen).toEqual(Array(3).fill({ ids: 'B', indexed: 1, entries: 3, bytes: seen[0].bytes }));
});
