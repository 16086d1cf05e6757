import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Message } from '../../../client/entities/decorators.ts';
import { from } from '../../../client/query-builder/builder.ts';
import { InvalidArgumentError } from '../../../proto/errors.ts';
import { cacheOf, schemasOf } from '../node/query/harness.ts';
import { outline, parse } from '../node/query/syntax/outline.ts';

const books = from('library.Book');
const at = (latitude, longitude) => ({ latitude, longitude });

/** The condition as the parser reads it, with the values in place of their parameters. */
function meaning({ text, params }) {
  return outline(parse(text).where).replace(/:(p\d+)/g, (_, name) => JSON.stringify(params[name]));
}

test.each([
  ['or(e.a=1, not(e.b="x"), e.c>=2)', (b) => b.a.eq(1).or(b.b.ne('x'), b.c.gte(2))],
  ['and(or(e.a<1, e.a>2), not(e.b<=3))', (b) => b.a.lt(1).or(b.a.gt(2)).and(b.b.lte(3).not())],
  [
    'not(or(e.a between 1 2, e.b in [1,2]))',
    (b) =>
      b.a
        .between(1, 2)
        .or(b.b.in([1, 2]))
        .not(),
  ],
  ['and(e.a.b null, not(e.c null))', (b) => b.a.b.isNull().and(b.c.isNotNull())],
  ['e.a like "x!%" escape "!"', (b) => b.a.like('x!%', { escape: '!' })],
  [
    'or(e.t:"a b"~2^3, e.u:/[mb]oat/)',
    (b) => b.t.matches('a b', { distance: 2 }).boost(3).or(b.u.matchesRegexp('[mb]oat')),
  ],
  [
    'or(e.n:{1..5]^2, e.n:..0}^2)',
    (b) =>
      b.n
        .matchesRange({ gt: 1, lte: 5 })
        .or(b.n.matchesRange({ lt: 0 }))
        .boost(2),
  ],
  [
    'or(and(e.t:"a", or(not(e.t:"b"), e.t:"c", and())), e.n=1)',
    (b) => b.t.matches('a').preferring(b.t.matches('b').not(), b.t.matches('c')).or(b.n.eq(1)),
  ],
  ['e.p circle 1/2 3 km', (b) => b.p.withinCircle(at(1, 2), 3, 'km')],
  ['e.p box 1/2 3/4', (b) => b.p.withinBox(at(1, 2), at(3, 4))],
  ['e.p polygon 1/2 3/4 5/6', (b) => b.p.withinPolygon([at(1, 2), at(3, 4), at(5, 6)])],
  ['distance(e.p 1/2 m)<3', (b) => b.p.distance(at(1, 2)).lt(3)],
  ['and(e.score>1, SCORE(e)>2, e.in.name.length=3)', (b) => b.score.gt(1).and(b.score().gt(2), b.in.name.length.eq(3))],
])('a condition that means %s is built', (expected, condition) => {
  expect(meaning(books.where(condition))).toBe(expected);
});

const recent = books.where((b) => b.year.gt(1960));

test.each([
  ['FROM library.Book e', books],
  [
    'SELECT DISTINCT e.author.name AS `author.name` FROM library.Book e ORDER BY e.author.name desc, e.year asc',
    books.orderBy('author.name', 'desc').orderBy('year').select('author.name').distinct(),
  ],
  [
    'SELECT e AS book, version(e) AS v FROM library.Book e WHERE e.year > :p1 AND e.year < :p2',
    recent.where((b) => b.year.lt(1970)).select((b) => ({ book: b, v: b.version() })),
  ],
  [
    'SELECT COUNT(e) AS n, COUNT(DISTINCT e.a) AS m FROM library.Book e GROUP BY e.b, e.c HAVING SUM(e.a) > :p1',
    books
      .groupBy('b', (b) => b.c)
      .having((b) => b.a.sum().gt(1))
      .select((b) => ({ n: b.count(), m: b.a.countDistinct() })),
  ],
  [
    'FROM library.Book e JOIN e.parts j1 JOIN j1.pages j2 WHERE j2.n = :p1',
    books
      .join((b) => b.parts)
      .join((_, part) => part.pages)
      .where((_, __, page) => page.n.eq(1)),
  ],
  ['FROM library.Book e WHERE e.v <-> [:p1]', books.nearest((b) => b.v, [1])],
  ['FROM library.Book e WHERE e.v <-> [:p1]~:p2 FILTERING (e.year > :p3)', recent.nearest((b) => b.v, [1], 3)],
  ['EXPLAIN FROM library.Book e WHERE e.year > :p1', recent.explain()],
  ['EXPLAIN DELETE FROM library.Book e WHERE e.year > :p1', recent.delete().explain()],
])('%s is built and parses', (text, query) => {
  expect(query.text).toBe(text);
  parse(query.text);
});

test('built queries are answered', () => {
  const schemas = schemasOf(`
    syntax = "proto3";
    package guide;
    message Dish { string name = 1; int32 price = 2; }
    /**
     * @Indexed
     * @GeoPoint(fieldName = "location")
     */
    message Place {
      string e = 1;
      /** @Text */
      string about = 2;
      int32 score = 3;
      /** @Embedded */
      repeated Dish dishes = 4;
      /** @Vector(dimension = 2) */
      repeated float taste = 5;
      /** @Latitude(fieldName = "location") */
      double latitude = 6;
      /** @Longitude(fieldName = "location") */
      double longitude = 7;
    }`);
  const dishes = (soup, pie) => [
    { name: 'soup', price: soup },
    { name: 'pie', price: pie },
  ];
  const cache = cacheOf(schemas, 'guide.Place', [
    { e: 'A', about: 'dark beer', score: 3, dishes: dishes(5, 9), taste: [1, 0], ...at(10, 10) },
    { e: 'B', about: 'dark wine', score: 5, dishes: dishes(9, 5), taste: [0, 1], ...at(10, 11) },
    { e: 'C', about: 'light beer', score: 5, dishes: [], taste: [1, 1], ...at(50, 10) },
  ]);
  const places = from('guide.Place');
  const rows = ({ text, params }) => cache.rows(text, { params });
  const names = (query) => rows(query.select('e')).join('');
  const where = (condition) => names(places.where(condition));

  expect(where((p) => p.score.in([3, 4]).or(p.e.like('C%')))).toBe('AC');
  expect(where((p) => p.about.matches('bier', { distance: 1 }).and(p.about.matchesRegexp('d.*').not()))).toBe('C');
  expect(where((p) => p.about.matches('dark').preferring(p.about.matches('wine')))).toBe('BA');
  expect(where((p) => p.about.matches('wine').or(p.about.matches('light').boost(2)))).toBe('CB');
  expect(where((p) => p.score.matchesRange({ gt: 3 }))).toBe('BC');
  expect(where((p) => p.location.withinCircle(at(10, 10), 200, 'km'))).toBe('AB');
  expect(where((p) => p.location.withinPolygon([at(40, 0), at(60, 10), at(40, 20)]))).toBe('C');
  expect(names(places.orderBy((p) => p.location.distance(at(10, 12), 'mi')))).toBe('BAC');
  expect(names(places.join((p) => p.dishes).where((_, dish) => dish.name.eq('pie').and(dish.price.lt(6))))).toBe('B');
  expect(names(places.where((p) => p.score.eq(5)).nearest((p) => p.taste, Float32Array.of(1, 0), 1))).toBe('C');
  expect(rows(places.select('score').distinct().orderBy('score', 'desc'))).toEqual([[5], [3]]);
  expect(rows(places.select((p) => ({ e: p, score: p.score(), v: p.version() })))[0][0]).toMatchObject({ e: 'A' });
  const byScore = places.groupBy('score').having((p) => p.count().gt(1));
  expect(rows(byScore.select((p) => ({ score: p.score, e: p.count(), most: p.dishes.price.max() })))).toEqual([
    [5, 2, 9],
  ]);
});

test('a class with @Message names its type', () => {
  class Book {}
  expect(() => from(Book)).toThrow('Expected a class with @Message');
  Message('library.Book')(Book, { kind: 'class', addInitializer: (initialize) => initialize.call(Book) });
  expect(from(Book).text).toBe('FROM library.Book e');
});

test('a DELETE is refused rather than lose a clause', () => {
  expect(() => parse(recent.join((b) => b.parts).delete().text)).toThrow('DELETE cannot have JOIN');
  expect(() => parse(recent.select('year').delete().text)).toThrow('DELETE cannot have a SELECT list');
});

test('a query changes neither with those built from it nor with the lists it was given', () => {
  const years = [1, 2];
  const query = books.where((b) => b.year.in(years));
  query.where((b) => b.year.eq(3)).orderBy('year');
  years.push(3);
  expect({ ...query }).toEqual({ text: 'FROM library.Book e WHERE e.year IN (:p1)', params: { p1: [1, 2] } });
});

test('a long chain of one operator does not nest', () => {
  const query = books.where((b) => Array.from({ length: 200 }, (_, n) => b.n.eq(n)).reduce((all, one) => all.or(one)));
  expect(parse(query.text).where.parts).toHaveLength(200);
});

test('no name, value or pattern changes the shape of a query', () => {
  const text = fc.string({ unit: fc.constantFrom(...'`\'"/\\ :()\na1', ' OR ', 'not'), maxLength: 6 });
  fc.assert(
    fc.property(text, text, (name, value) => {
      let query: { text: string };
      try {
        query = from(name)
          .where((b) => b[name].eq(value).and(b.t.matchesRegexp(value)))
          .select((b) => ({ [name]: b[name] }));
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidArgumentError);
        expect(name === '' || name.includes('`') || value.endsWith('\\')).toBe(true);
        return;
      }
      const pattern = value.replace(/\\./gs, (pair) => (pair === '\\/' ? '/' : pair));
      expect(parse(query.text)).toMatchObject({
        from: { names: [name] },
        select: [{ alias: name }],
        where: { kind: 'and', parts: [{ subject: { names: ['e', name] } }, { test: { search: { pattern } } }] },
      });
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  ['use isNull()', () => books.where((b) => b.a.eq(undefined))],
  ['compared only by its methods', () => books.where((b) => b.a > 1)],
  ['Expected a condition', () => books.where((b) => b.a.eq(1).and('b = 2'))],
  ['Expected a callback', () => books.where('a = 1')],
  ["Did you mean 'between'?", () => books.where((b) => b.a.betwen(1, 2))],
  ['in() takes an array', () => books.where((b) => b.a.in('abc'))],
  ['must be a number', () => books.where((b) => b.a.matches('x').boost('1 OR a = 1'))],
  ["Unknown option 'fuzzy'", () => books.where((b) => b.a.matches('x', { fuzzy: 1 }))],
  ["takes one of 'gt' and 'gte'", () => books.where((b) => b.a.matchesRange({ gt: 1, gte: 1 }))],
  ["Unknown unit 'ft'", () => books.where((b) => b.p.withinCircle(at(1, 2), 3, 'ft'))],
  ['A point is an object', () => books.where((b) => b.p.withinCircle([1, 2], 3))],
  ['Unknown direction', () => books.orderBy('a', 'desc, b')],
  ['Expected a field', () => books.select(() => ({ a: 1 }))],
  ['select() takes paths', () => books.select((b) => b.title)],
  ['only once', () => books.nearest((b) => b.v, [1]).nearest((b) => b.v, [1])],
  ["from() takes a type's name", () => from(undefined)],
])('a mistake is refused with: %s', (message, build) => {
  expect(build).toThrow(InvalidArgumentError);
  expect(build).toThrow(message);
});
