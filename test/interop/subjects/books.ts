import { each, type Message, type Subject } from '../subject.ts';

const schema = `
syntax = "proto2";
package books;

enum Genre { POETRY = 0; FANTASY = 1; HISTORY = 2; CRIME = 7; }

message Author {
  /** @Keyword(sortable = true, projectable = true, aggregable = true) */
  optional string name = 1;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional int32 born = 2;
}

/** @Indexed */
message Book {
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  required int32 id = 1;
  /** @Keyword(sortable = true, projectable = true) */
  optional string title = 2;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional int32 year = 3;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional double price = 4;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional float rating = 5;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional int64 published = 6;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional bool available = 7;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional Genre genre = 8;
  /** @Keyword */
  repeated string tags = 9;
  /** @Basic(aggregable = true) */
  repeated int32 editions = 10;
  /** @Embedded */
  optional Author author = 11;
  /** @Keyword(sortable = true, projectable = true, aggregable = true) */
  optional string shelf = 12;
  optional int32 pages = 13;
  /** @Basic(sortable = true, projectable = true, aggregable = true) */
  optional int32 copies = 14 [default = 1];
}`;

const TITLES = ['Dune', 'dune', 'The Hobbit', 'The Road', "It's Here", '100% Wool', 'a_b', 'axb', 'Émile', '', 'Zoo*'];
const GENRES = ['POETRY', 'FANTASY', 'HISTORY', 'CRIME'];
const TAGS = [['epic'], ['epic', 'war'], ['war', 'sea', 'old'], undefined, ['sea']];
const AUTHORS = [{ name: 'Ann', born: 1920 }, { name: 'Bo', born: 1950 }, { name: 'Cy' }, undefined, { born: 1890 }];
const DAY_MS = 86_400_000;

/** Each field cycles with a period of its own, so that the nulls meet in many combinations. */
const values = Array.from({ length: 60 }, (_, id): Message => {
  const unless = <T>(period: number, value: T) => (id % period === period - 1 ? undefined : value);
  return {
    _type: 'books.Book',
    id,
    title: unless(13, TITLES[id % TITLES.length]),
    year: unless(7, 1950 + ((id * 7) % 20)),
    price: unless(9, ((id * 37) % 50) / 4 - 1),
    rating: unless(8, (id % 6) / 10),
    published: unless(10, Date.UTC(2020, 0, 1) + id * DAY_MS),
    available: unless(5, id % 3 === 0),
    genre: unless(11, GENRES[id % GENRES.length]),
    tags: TAGS[id % TAGS.length],
    editions: unless(4, [1, 2, 3].slice(id % 3)),
    author: AUTHORS[(id >> 1) % AUTHORS.length],
    shelf: 'ABC'[id % 3],
    pages: unless(6, 100 + ((id * 53) % 400)),
    copies: unless(2, id % 4),
  };
});

const comparisons = each('FROM books.Book b WHERE', [
  ...['=', '!=', '<>', '<', '<=', '>', '>='].map((operator) => `year ${operator} 1957`),
  ...['=', '!=', '<', '>='].flatMap((operator) => [
    `title ${operator} 'Dune'`,
    `price ${operator} 8.25`,
    `rating ${operator} 0.1`,
    `published ${operator} 1578700800000`,
    `genre ${operator} 'HISTORY'`,
    `pages ${operator} 206`,
    `b.author.born ${operator} 1920`,
  ]),
  "title = ''",
  "title : 'Dune'",
  'year <-> [1]~3',
  "title = 'It''s Here'",
  'title = "The Road"',
  "title > 'Z'",
  'price < -0.5',
  'price = 8.25e0',
  "year = '1957'",
  'year > 1957.5',
  'available = true',
  'available = FALSE',
  'available != true',
  'available = 1',
  'genre = 7',
  'copies = 1',
  'copies IS NULL',
  'year BETWEEN 1955 AND 1960',
  'year BETWEEN 1960 AND 1955',
  'year NOT BETWEEN 1955 AND 1960',
  "title BETWEEN 'A' AND 'The Road'",
  'year IN (1950, 1957, 2000)',
  'year NOT IN (1950, 1957)',
  "genre IN ('POETRY', 'CRIME')",
  "title IN ('Dune', 'Émile')",
  ...['The %', '%e', '%o%', 'D_ne', '_mile', 'a_b', '%', 'Dune', 'Zoo*', 'D?ne', 'D.ne'].map(
    (pattern) => `title LIKE '${pattern}'`,
  ),
  "title NOT LIKE 'The %'",
  "title LIKE 'a\\_b'",
  { text: 'title LIKE :p', params: { p: 'a\\_b' } },
  { text: 'title LIKE :p', params: { p: '100\\%%' } },
  "title LIKE 'a!_b' ESCAPE '!'",
  { text: 'year > :y AND title = :t', params: { y: 1955, t: 'Dune' } },
  { text: 'year BETWEEN :a AND :b', params: { a: 1955, b: 1960 } },
  { text: 'year IN (:a, :b)', params: { a: 1950, b: 1957 } },
  { text: 'price > :p', params: { p: 8.25 } },
  { text: 'price > :p', params: { p: 8 } },
  { text: 'year = :y', params: { y: '1957' } },
  { text: 'title LIKE :p', params: { p: 'The%' } },
  { text: 'genre = :g', params: { g: 'CRIME' } },
  { text: 'available = :a', params: { a: true } },
  { text: 'published < :d', params: { d: new Date('2020-01-05') } },
]);

const logic = each('FROM books.Book b WHERE', [
  ...['year', 'title', 'pages', 'genre', 'author', 'b.author.name', 'tags'].flatMap((field) => [
    `${field} IS NULL`,
    `${field} IS NOT NULL`,
  ]),
  'NOT (year > 1957)',
  'NOT (year = 1957)',
  'NOT (year != 1957)',
  'NOT (pages > 300)',
  'NOT (year IS NULL)',
  'NOT NOT (year > 1957)',
  "NOT (year > 1957 AND shelf = 'A')",
  "NOT (year > 1957 OR shelf = 'A')",
  "shelf = 'A' OR shelf = 'B' AND year > 1960",
  "(shelf = 'A' OR shelf = 'B') AND year > 1960",
  "shelf = 'A' || shelf = 'B'",
  "shelf = 'B' && year = 1957",
  '!(year = 1957)',
  "shelf = 'B' AND !(year = 1957)",
  'year > 1957 AND pages < 300',
  'year > 1965 OR pages < 150',
  'year > 1960 AND year < 1955',
  'year = 1957 OR year != 1957',
  'true',
  'false',
]);

const repeated = each('FROM books.Book b WHERE', [
  "tags = 'epic'",
  "tags = 'epic' AND tags = 'war'",
  "tags = 'epic' OR tags = 'old'",
  "tags != 'epic'",
  "tags IN ('sea', 'old')",
  "tags NOT IN ('sea', 'old')",
  "tags LIKE 'e%'",
  "tags NOT LIKE 'e%'",
  'editions < 2',
  'editions BETWEEN 2 AND 2',
  'editions > 2 AND editions < 2',
]);

const projections = [
  'FROM books.Book',
  "FROM books.Book WHERE author.name = 'Bo'",
  'from books.Book as b where b.author.name = "Bo"',
  'SELECT b FROM books.Book b WHERE b.year = 1957',
  'SELECT b, b.year FROM books.Book b WHERE b.year = 1957',
  ...['title', 'year', 'price', 'rating', 'published', 'available', 'genre', 'b.author.name', 'pages', 'copies'].map(
    (field) => `SELECT id, ${field} FROM books.Book b`,
  ),
  'SELECT year, year, id FROM books.Book WHERE id < 5',
  'SELECT DISTINCT shelf FROM books.Book',
  'SELECT shelf, COUNT(id) FROM books.Book GROUP BY shelf',
];

const orders = [
  ...['title', 'year', 'price', 'rating', 'available', 'genre', 'b.author.name', 'pages'].flatMap((field) => [
    `FROM books.Book b WHERE ${field} IS NOT NULL ORDER BY ${field}, id`,
    `FROM books.Book b WHERE ${field} IS NOT NULL ORDER BY ${field} DESC, id DESC`,
  ]),
  'FROM books.Book ORDER BY year, id',
  'FROM books.Book ORDER BY year DESC, id',
  'FROM books.Book ORDER BY title, id',
  'FROM books.Book ORDER BY title DESC, id',
  'SELECT id FROM books.Book ORDER BY shelf DESC, id ASC',
  ...[
    { maxResults: 7 },
    { offset: 7, maxResults: 7 },
    { offset: 55, maxResults: 10 },
    { offset: 70 },
    { maxResults: 0 },
  ].map((page) => ({ text: 'FROM books.Book ORDER BY id DESC', ...page })),
  { text: 'FROM books.Book WHERE pages > 200 ORDER BY id', offset: 3, maxResults: 5 },
];

const aggregates = each(
  '',
  [
    ...['COUNT', 'SUM', 'AVG', 'MIN', 'MAX'].flatMap((aggregate) => [
      `SELECT ${aggregate}(year) FROM books.Book`,
      `SELECT ${aggregate}(year) FROM books.Book WHERE id > 999`,
      `SELECT shelf, ${aggregate}(price) FROM books.Book GROUP BY shelf`,
      `SELECT shelf, ${aggregate}(editions) FROM books.Book GROUP BY shelf`,
    ]),
    'SELECT COUNT(*) FROM books.Book',
    'SELECT COUNT(b) FROM books.Book b WHERE b.year > 1957',
    'SELECT MIN(title), MAX(title), SUM(rating), SUM(published) FROM books.Book',
    'SELECT COUNT(DISTINCT year) FROM books.Book',
    'SELECT shelf FROM books.Book GROUP BY shelf',
    'SELECT shelf, COUNT(*) FROM books.Book GROUP BY shelf',
    'SELECT year, COUNT(id) FROM books.Book GROUP BY year',
    'SELECT year, SUM(id) FROM books.Book GROUP BY year',
    'SELECT b.author.name, MAX(b.year) FROM books.Book b GROUP BY b.author.name',
    'SELECT shelf, available, COUNT(id), AVG(pages) FROM books.Book WHERE year > 1952 GROUP BY shelf, available',
    'SELECT year, SUM(price) FROM books.Book WHERE year > 0 GROUP BY year HAVING SUM(price) > 15',
    'SELECT year FROM books.Book WHERE year > 0 GROUP BY year HAVING COUNT(id) > 2 AND year < 1965',
    'SELECT shelf, SUM(pages) FROM books.Book GROUP BY shelf ORDER BY SUM(pages) DESC',
    'SELECT shelf FROM books.Book GROUP BY shelf ORDER BY MAX(id) DESC',
    {
      text: 'SELECT year, MIN(id) FROM books.Book WHERE year > 0 GROUP BY year ORDER BY year',
      offset: 2,
      maxResults: 4,
    },
  ],
  { uncounted: true },
);

const refusals = each(
  '',
  [
    'FROM books.Nothing',
    'FROM books.Book WHERE',
    'FROM books.Book WHERE yaer = 1',
    'FROM books.Book b WHERE c.year = 1',
    "FROM books.Book WHERE year = 'soon'",
    "FROM books.Book WHERE available = 'maybe'",
    "FROM books.Book WHERE genre = 'OPERA'",
    "FROM books.Book WHERE published > '2020-01-05'",
    "FROM books.Book WHERE author = 'Ann'",
    'FROM books.Book WHERE year = :missing',
    'FROM books.Book WHERE year + 1 = 1958',
    'FROM books.Book WHERE COUNT(id) > 1',
    'FROM books.Book WHERE year WITHIN CIRCLE(0, 0, 1)',
    'FROM books.Book ORDER BY tags',
    'FROM books.Book GROUP BY shelf',
    'SELECT author FROM books.Book',
    'SELECT tags FROM books.Book',
    'SELECT tags, COUNT(id) FROM books.Book GROUP BY tags',
    'SELECT title, COUNT(id) FROM books.Book GROUP BY shelf',
    'SELECT shelf FROM books.Book GROUP BY COUNT(id)',
    'SELECT SUM(title) FROM books.Book',
    'UPDATE books.Book SET year = 1',
    'DELETE FROM books.Book ORDER BY id',
    { text: 'DELETE FROM books.Book', offset: 1 },
  ],
  { refused: true },
);

const deletions = each('DELETE FROM books.Book', [
  'WHERE year > 1960',
  "b WHERE b.tags = 'war' AND b.pages < 300",
  { text: 'WHERE shelf = :s', params: { s: 'B' } },
  'WHERE id > 999',
  '',
]);

export const books: Subject = {
  name: 'books',
  schema,
  values,
  cases: [...comparisons, ...logic, ...repeated, ...projections, ...orders, ...aggregates, ...refusals, ...deletions],
};
