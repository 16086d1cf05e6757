import { describe, expect, test } from 'vitest';
import { marshal } from '../../../../proto/values/marshal.ts';
import { booksOf, cacheOf, library, prepare, schemasOf, wrapped } from './harness.ts';

const books = booksOf(
  {
    title: 'Dune',
    year: 1965,
    price: 9.5,
    rating: 0.1,
    genre: 'SCIENCE',
    available: true,
    author: { name: 'Herbert', born: 1920 },
    tags: ['desert', 'epic'],
    editions: [1, 2, 3],
    reviewers: [{ name: 'Ann', aliases: ['a', 'b'] }, { born: 1950 }],
    copies: 3,
    sales: { uk: 5, us: 0 },
    note: 'far',
  },
  { title: "Ender's Game", year: 1985, price: 7, genre: 'SCIENCE', available: false, author: {}, tags: ['epic'] },
  { title: 'The Hobbit', year: 1937, price: 7, genre: 'FANTASY', editions: [2], reviewers: [{ name: 'Bo' }] },
  { title: '100%_sure\\', cover: Uint8Array.of(0, 255), copies: 1 },
);

describe('conditions', () => {
  test.each([
    ['year = 1965', [1]],
    ['year < 1965', [3]],
    ['year <= 1965', [1, 3]],
    ['year > 1964.5', [1, 2]],
    ['year >= +1.985e3', [2]],
    ["year = '1965' OR year = 1985L", [1, 2]],
    ['year BETWEEN 1937 AND 1965', [1, 3]],
    ['year IN (1985, 1937, 2000)', [2, 3]],
    ["title = 'Ender''s Game'", [2]],
    ['title = "Ender\'s Game"', [2]],
    ["title = 'dune'", []],
    ["title LIKE '%e%e%'", [2]],
    ["title LIKE 'D_ne'", [1]],
    ["title LIKE '%\\%\\_%\\\\'", [4]],
    ["title LIKE '100!%!_sure\\' ESCAPE '!'", [4]],
    ["title LIKE '%\\' ESCAPE ''", [4]],
    ["genre = 'FANTASY'", [3]],
    ['genre = 1', [1, 2]],
    ['available = TRUE', [1]],
    ['available = 7', [1]],
    ['available = false', [2]],
    ["cover = 'AP8='", [4]],
    ['rating = 0.1', [1]],
    ['rating > 0.1', []],
    ["note = 'far'", [1]],
    ["author.name = 'Herbert'", [1]],
    ["year = 1937 OR year = 1965 AND title = 'x'", [3]],
    ['(year = 1937 OR year = 1965) AND price > 8', [1]],
    ['!(year = 1937 || year = 1965) && price = 7', [2]],
    ['NOT NOT year = 1965', [1]],
  ])('%s finds %j', (condition, keys) => expect(books.where(condition)).toEqual(keys));

  test.each([
    ['year IS NULL', [4]],
    ['year IS NOT NULL', [1, 2, 3]],
    ['year != 1965', [2, 3, 4]],
    ['year <> 1965', [2, 3, 4]],
    ['year NOT IN (1965)', [2, 3, 4]],
    ["note NOT LIKE 'f%'", [2, 3, 4]],
    ['NOT (year > 1960)', [3]],
    ['year NOT BETWEEN 1960 AND 1970', [2, 3]],
    ['author IS NULL', [3, 4]],
    ['copies = 0', [2, 3]],
    ['copies IS NULL', [2, 3]],
    ['author.born = 0', [2]],
    ['author.born IS NULL', [2, 3, 4]],
  ])('among absent fields, %s finds %j', (condition, keys) => expect(books.where(condition)).toEqual(keys));

  test.each([
    ["tags = 'epic'", [1, 2]],
    ["tags = 'epic' AND tags = 'desert'", [1]],
    ["tags != 'desert'", [2, 3, 4]],
    ['tags IS NULL', [3, 4]],
    ['editions > 2', [1]],
    ['NOT (editions > 1)', [1]],
    ["reviewers.name = 'Ann' AND reviewers.born = 1950", [1]],
    ['reviewers.born = 0', [1, 3]],
    ['reviewers.name IS NULL', [1, 2, 4]],
    ['reviewers IS NOT NULL', [1, 3]],
    ["reviewers.aliases = 'b'", [1]],
    ["sales.key = 'uk' AND sales.value = 0", [1]],
  ])('among repeated fields, %s finds %j', (condition, keys) => expect(books.where(condition)).toEqual(keys));

  test('parameters take the type of their field', () => {
    expect(books.where('year = :year AND rating = :rating', { year: '1965', rating: 0.1 })).toEqual([1]);
    expect(books.where('genre = :genre AND available = :yes', { genre: 'SCIENCE', yes: true })).toEqual([1]);
    expect(books.where('title LIKE :pattern', { pattern: 'The%' })).toEqual([3]);
    expect(books.where('cover = :cover', { cover: Uint8Array.of(0, 255) })).toEqual([4]);
    expect(booksOf({ serial: 86_400_000 }).where('serial = :day', { day: new Date('1970-01-02') })).toEqual([1]);
  });

  test('IN takes a list parameter, which may be empty', () => {
    expect(books.where('year IN (:years, 1937)', { years: [1985, 1] })).toEqual([2, 3]);
    expect(books.where('year IN :inOneValue', { inOneValue: [[1985, 1937]] })).toEqual([2, 3]);
    expect(books.where('year IN :years', { years: [] })).toEqual([]);
  });

  test('an absent field takes its declared default and is not null', () => {
    const schemas = schemasOf(`syntax = "proto2"; enum E { A = 1; B = 2; } message M {
      optional int32 n = 1 [default = 7]; optional string s = 2 [default = "x"]; optional E e = 3 [default = B];
      optional float f = 4 [default = 0.1]; optional int32 none = 5; }`);
    const cache = cacheOf(schemas, 'M', [wrapped('M', '')]);
    expect(cache.rows('SELECT n, s, e, f, none FROM M')).toEqual([[7, 'x', 'B', 0.1, null]]);
    expect(cache.where('n IS NOT NULL AND f = 0.1 AND none IS NULL')).toEqual([1]);
  });
});

describe('rows', () => {
  test.each(['FROM library.Book', 'select * from library.Book', 'SELECT b FROM library.Book AS b'])(
    '%s returns whole entries in key order',
    (text) => {
      const { columns, keys, rows } = books.query(text);
      expect({ columns, keys }).toEqual({ columns: [], keys: [1, 2, 3, 4] });
      expect(rows[0]).toMatchObject([{ _type: 'library.Book', title: 'Dune' }]);
    },
  );

  test('a projection names its columns without the alias and shows plain values', () => {
    const { columns, rows } = books.query(
      'SELECT b.author.name, rating, genre, b.available AS ok, serial, b FROM library.Book b WHERE b.year = 1965',
    );
    expect(columns).toEqual(['author.name', 'rating', 'genre', 'ok', 'serial', 'b']);
    expect(rows).toMatchObject([['Herbert', 0.1, 'SCIENCE', true, null, { title: 'Dune' }]]);
  });

  test('nulls come last in both directions, and ties go by key', () => {
    expect(books.query('FROM library.Book ORDER BY price').keys).toEqual([2, 3, 1, 4]);
    expect(books.query('FROM library.Book ORDER BY price DESC').keys).toEqual([1, 2, 3, 4]);
    expect(books.query('SELECT year AS y FROM library.Book ORDER BY price ASC, y').keys).toEqual([3, 2, 1, 4]);
  });

  test('strings sort by code point', () => {
    const titles = ['', 'Z', 'a', 'a\0', 'a\0b', 'ab', 'é', '\uffee', '😀'];
    const cache = booksOf(...titles.toReversed().map((title) => ({ title })));
    expect(cache.rows('SELECT title FROM library.Book ORDER BY title').flat()).toEqual(titles);
    expect(cache.rows('SELECT title FROM library.Book ORDER BY title DESC').flat()).toEqual(titles.toReversed());
  });

  test('a page says how many rows there are and whether more follow', () => {
    const page = (offset, maxResults) => books.query('FROM library.Book', { offset, maxResults });
    expect(page(1, 2)).toMatchObject({ keys: [2, 3], hitCount: 4, hitCountExact: true, truncated: true });
    expect(page(2, 2)).toMatchObject({ keys: [3, 4], truncated: false });
    expect(page(9, 2)).toMatchObject({ keys: [], hitCount: 4, truncated: false });
    expect(page(0, 0)).toMatchObject({ keys: [], hitCount: 4, truncated: true });
  });

  test('250 rows or groups with no limit given are cut to 100 and marked as truncated', () => {
    const cache = booksOf(...Array.from({ length: 250 }, (_, year) => ({ year })));
    for (const text of ['FROM library.Book', 'SELECT year FROM library.Book GROUP BY year']) {
      expect(cache.query(text)).toMatchObject({ rows: { length: 100 }, hitCount: 250, truncated: true });
    }
  });
});

describe('groups', () => {
  test('each aggregate is computed for each group, and null is a group', () => {
    const { columns, rows, keys } = books.query(
      'SELECT genre, count(*), Count(b.year), sum(price), avg(year), min(title), max(year) FROM library.Book b GROUP BY genre',
    );
    expect(columns).toEqual(['genre', 'COUNT(*)', 'COUNT(year)', 'SUM(price)', 'AVG(year)', 'MIN(title)', 'MAX(year)']);
    expect(rows).toEqual([
      ['SCIENCE', 2, 2, 16.5, 1975, 'Dune', 1985],
      ['FANTASY', 1, 1, 7, 1937, 'The Hobbit', 1937],
      [null, 1, 0, null, null, '100%_sure\\', null],
    ]);
    expect(keys).toEqual([null, null, null]);
  });

  test('aggregates over no matches give one row, and groups give none', () => {
    expect(books.rows('SELECT COUNT(b), SUM(year) FROM library.Book b WHERE year = 0')).toEqual([[0, null]]);
    expect(books.rows('SELECT COUNT(*) FROM library.Book WHERE year = 0 GROUP BY year')).toEqual([]);
  });

  test('repeated fields are aggregated element by element', () => {
    expect(
      books.rows('SELECT COUNT(tags), COUNT(DISTINCT tags), SUM(editions), COUNT(reviewers) FROM library.Book'),
    ).toEqual([[3, 2, 8, 3]]);
  });

  test('HAVING and ORDER BY use column names and aggregates that are not selected', () => {
    const text = `SELECT price AS p, COUNT(*) AS n FROM library.Book GROUP BY p
      HAVING MAX(year) > :year AND n >= 1 ORDER BY MIN(year) DESC, n`;
    expect(books.rows(text, { params: { year: 1900 } }).flat()).toEqual([9.5, 1, 7, 2]);
  });

  test('DISTINCT drops equal rows, of fields or of aggregates', () => {
    expect(books.rows('SELECT DISTINCT price FROM library.Book ORDER BY price DESC').flat()).toEqual([9.5, 7, null]);
    expect(books.rows('SELECT DISTINCT COUNT(*) FROM library.Book GROUP BY price').flat()).toEqual([1, 2]);
  });
});

describe('numbers', () => {
  const wide = booksOf(
    { serial: 2n ** 53n + 1n, hash: 2n ** 64n - 1n },
    { serial: 2n ** 53n, hash: 2n ** 64n - 2n },
    { serial: -(2n ** 63n), hash: 5 },
  );

  test('64-bit integers compare, sort and project exactly', () => {
    expect(wide.where('serial = 9007199254740993')).toEqual([1]);
    expect(wide.where('hash < :most', { most: 2n ** 64n - 1n })).toEqual([2, 3]);
    expect(wide.rows('SELECT serial, hash FROM library.Book ORDER BY hash')).toEqual([
      [-(2n ** 63n), 5],
      [2n ** 53n, 2n ** 64n - 2n],
      [2n ** 53n + 1n, 2n ** 64n - 1n],
    ]);
  });

  test('integer sums are exact, and are shown as digits once they outgrow 64 bits', () => {
    expect(wide.rows('SELECT SUM(serial), SUM(hash) FROM library.Book')).toEqual([
      [2n ** 54n + 1n - 2n ** 63n, String(2n ** 65n + 2n)],
    ]);
  });

  test.each([
    [[1e100, 1, -1e100], 1],
    [[1e308, 1e308, -1e308], 1e308],
    [[1e308, 1e308], Number.POSITIVE_INFINITY],
    [[2 ** 53, 1, 5e-324], 2 ** 53 + 2],
    [Array(10).fill(0.1), 1],
    [[Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY], Number.NaN],
  ])('the sum of %j is rounded once, to %d', (prices, sum) => {
    expect(booksOf(...prices.map((price) => ({ price }))).rows('SELECT SUM(price) FROM library.Book')).toEqual([[sum]]);
  });

  test('NaN equals itself and follows infinity, and -0 is 0', () => {
    const cache = booksOf(...[Number.NaN, -0, Number.POSITIVE_INFINITY, 0, Number.NaN].map((price) => ({ price })));
    expect(cache.where("price = 'NaN'")).toEqual([1, 5]);
    expect(cache.where('price = 0')).toEqual([2, 4]);
    expect(cache.rows('SELECT price, COUNT(*) FROM library.Book GROUP BY price')).toEqual([
      [0, 2],
      [Number.POSITIVE_INFINITY, 1],
      [Number.NaN, 2],
    ]);
  });
});

describe('stored bytes', () => {
  test('values of other types, scalars and garbage are skipped', () => {
    const others = [{ _type: 'library.Shelf', title: 'a' }, { _type: 'library.Person' }, 'text', 7, { plain: 1 }];
    const garbage = [Uint8Array.of(), Uint8Array.of(0xff), Uint8Array.of(0x82, 1, 99), wrapped('library.Boot', 'ff')];
    const cache = booksOf({ title: 'a' }, ...others.map((value) => marshal(value, library)), ...garbage);
    expect(cache.query('FROM library.Book').keys).toEqual([1]);
  });

  test('a type is recognised by its id or its name, before or after the message', () => {
    const messageFirst = Buffer.from('8a01030a0161' + '9801f0a204', 'hex');
    const cache = cacheOf(library, 'library.Shelf', [{ title: 'a' }, wrapped('library.Shelf', '0a0161'), messageFirst]);
    expect(cache.where("title = 'a'")).toEqual([1, 2, 3]);
  });

  test('lists may be packed or not, the last of a field wins, and the parts of a message merge', () => {
    const cache = booksOf(wrapped('library.Book', '4801 4a020203 1001 1002 3a030a0161 3a021005 f80701'));
    expect(cache.rows('SELECT year, author.name, author.born FROM library.Book')).toEqual([[2, 'a', 5]]);
    expect(cache.rows('SELECT SUM(editions) FROM library.Book')).toEqual([[6]]);
  });

  test.each([
    ['0a05 61', 'a field runs past the end'],
    ['19 0000', 'a field runs past the end'],
    ['10 80', 'a number is cut short or too long'],
    ['4a01 80', 'a number is cut short or too long'],
    ['12 00', 'field 2 is not encoded as the schema says'],
    ['00 00', 'a field has the number 0'],
    ['0f', 'field 1 has the unsupported wire type 7'],
  ])('the malformed entry %s fails the query and is named', (hex, cause) => {
    expect(() => booksOf({}, wrapped('library.Book', hex)).where('year = 1 OR editions = 1')).toThrow(
      `The entry with key 2 is not a valid library.Book: ${cause}.`,
    );
  });
});

test('a cached plan does not outlive its schema', () => {
  prepare(schemasOf('syntax = "proto3"; message M { int32 a = 1; }'), 'SELECT a FROM M');
  const replaced = schemasOf('syntax = "proto3"; message M { int32 b = 1; }');
  expect(() => prepare(replaced, 'SELECT a FROM M')).toThrow("Unknown field 'a'");
});

describe('a field may be named', () => {
  const names = `select distinct as from where group having order by asc desc not in like escape between is null and or
    true false count sum avg min max date time distance score version join within delete limit left`.split(/\s+/);
  const fields = names.map((name, index) => `int32 ${name} = ${index + 1};`).join(' ');
  const schemas = schemasOf(`syntax = "proto3"; message T { ${fields} }`);

  test.each(names)('%s', (n) => {
    const cache = cacheOf(schemas, 'T', [{ [n]: 1 }, { [n]: 2 }]);
    for (const text of [
      `SELECT ${n} FROM T WHERE ${n} = 2`,
      `SELECT ${n} AS x FROM T WHERE NOT ${n} = 1 AND ${n} IS NOT NULL AND ${n} IN (2) ORDER BY ${n}`,
      `SELECT DISTINCT ${n} FROM T WHERE ${n} BETWEEN 2 AND 3 OR NOT (${n} IN (1)) ORDER BY ${n} DESC`,
      `SELECT t.${n} FROM T t WHERE t.${n} NOT IN (1)`,
      `SELECT \`${n}\` FROM T WHERE \`${n}\` > 1`,
      `SELECT MAX(${n}) AS ${n} FROM T GROUP BY ${n} HAVING ${n} > 1`,
      `SELECT COUNT(DISTINCT ${n}) FROM T`,
    ]) {
      expect(cache.rows(text), text).toEqual([[2]]);
    }
  });
});
