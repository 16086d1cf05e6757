import { describe, expect, test } from 'vitest';
import { InvalidQueryError, LimitExceededError } from '../../../../../proto/errors.ts';
import { expression, outline, parse } from './outline.ts';

const W = 'FROM T WHERE';

test.each([
  ["a = 1 OR b = '1' AND NOT c <> :p", "or(a=1, and(b='1', not(not(c=:p))))"],
  ['a = -1.5e-3 || b>- 2 && c BETWEEN -1 AND+1', 'or(a=-1.5e-3, and(b>-2, c between -1 +1))'],
  ['a IN:p AND b LIKE:q ESCAPE:r AND c=:in', 'and(a in :p, b like :q escape :r, c=:in)'],
  ['a = 1 b = 2 AND c = 3 (d IS NULL) !e IN (1)', 'or(a=1, and(b=2, c=3), d null, not(e in 1))'],
  ['score(b) > 1 version() = 2 distance(p, 1, :x, KM) < 3', 'or(SCORE(b)>1, VERSION()=2, distance(p 1/:x km)<3)'],

  ['p within circle(41.9, -12.4, :r)', 'p circle 41.9/-12.4 :r m'],
  ['p WITHIN Circle(1, 2, :r km) p within circle(1, 2, 3nm)', 'or(p circle 1/2 :r km, p circle 1/2 3 nm)'],
  ['p NOT WITHIN box(1, 2, 3, 4)', 'not(p box 1/2 3/4)'],
  ['p within polygon((1, 2), :v, (:a, :b))', 'p polygon 1/2 :v :a/:b'],

  ['i.v <-> [7,-7,.5]~3', 'i.v near 7,-7,.5 k=3'],
  ['v<->[:a]', 'v near :a'],
  ["v <-> [:a,:b]~:k filtering (t : 'cat' or u : 'code')", "v near :a,:b k=:k among or(t:'cat', u:'code')"],
  ['v <-> [1] FILTERING a = 1 AND b = 2 ORDER BY a', 'v near 1 among and(a=1, b=2)'],

  ["t:'java' t : \"bus fare\"~3 t :'it''s'~", "or(t:'java', t:'bus fare'~3, t:'it's'~default)"],
  ['t : beer^3 OR wine', 'or(t:beer^3, t:wine)'],
  ['t:beer u:wine cider AND NOT ale', 'or(t:beer, u:wine, and(u:cider, not(u:ale)))'],
  ['t : :p~1^2 :q OR t::r', 'or(t::p~1^2, t::q, t::r)'],
  ['t : te?t test* *est * wi-fi café 東京 3d', 'or(t:te?t, t:test*, t:*est, t:*, t:wi-fi, t:café, t:東京, t:3d)'],
  ['t : (or* AND not? android)', 'or(and(t:or*, t:not?), t:android)'],
  ['n : -5 AND n:1.5', 'and(n:-5, n:1.5)'],
  ['t : a OR (b AND c) OR (u : d) e', 'or(t:a, and(t:b, t:c), u:d, t:e)'],
  ['t : beer AND year > 1 ORDER BY year', 'and(t:beer, year>1)'],
  ['t : speed limit ORDER BY year', 'or(t:speed, t:limit)'],
  ["t : /[mb]o'at/^2 /a\\/b\\.\\\\/", "or(t:/[mb]o'at/^2, t:/a/b\\.\\\\/)"],
  ['n : [20 to 50] {a TO b} [-1 :p}^2', 'or(n:[20..50], n:{a..b}, n:[-1..:p}^2)'],
  ["n : [* TO 5} {'*' to *] [* to *]", "or(n:..5}, n:{'*'.., n:..)"],

  ["t : (+'dark' -'tower')", "and(t:'dark', not(t:'tower'))"],
  ["t : (+'dark' -'tower' 'x' y)", "and(t:'dark', not(t:'tower'), or(t:'x', t:y, and()))"],
  ['t : (a b NOT c)', 'and(not(t:c), or(t:a, t:b))'],
  ['t : (-a !b -5)', 'and(not(t:a), not(t:b), not(t:5))'],
  ['t : (a || b && !c OR d)', 'or(t:a, and(t:b, not(t:c)), t:d)'],
  ['t : (+a AND b c)', 'and(and(t:a, t:b), or(t:c, and()))'],
  ['t : (#a^2 b)', 'and(t:a^0, or(t:b, and()))'],
  ['t : (a^2 (b~1 [c to d]^.5)^3)^10', 'or(t:a^20, or(t:b~1^30, t:[c..d]^15))'],
  ['(t : a OR u : b^2 OR n = 1)^3', 'or(t:a^3, u:b^6, n=1)'],
  ["+t:'a' -u:b v:c +n > 1 -(m = 2)", "and(t:'a', not(u:b), n>1, not(m=2), or(v:c, and()))"],
  ['t:a OR NOT u:b', 'or(t:a, not(u:b))'],
])('%s reads as %s', (condition, expected) => {
  expect(outline(parse(`${W} ${condition}`).where)).toBe(expected);
});

test('EXPLAIN and DELETE lead a statement', () => {
  expect(parse('FROM T')).toMatchObject({ action: 'select', explain: false, joins: [] });
  expect(parse('explain SELECT a FROM T')).toMatchObject({ action: 'select', explain: true });
  expect(parse('DELETE FROM T')).toMatchObject({ action: 'delete', explain: false, where: undefined });
  expect(parse('EXPLAIN DELETE FROM T t WHERE t.a = 1')).toMatchObject({ action: 'delete', explain: true, alias: 't' });
});

test.each([
  ['FROM T t JOIN t.items i INNER JOIN i.parts AS p WHERE p.a = 1', 't', ['t.items i', 'i.parts p']],
  ['FROM T JOIN order o', undefined, ['order o']],
  ['FROM T inner join items i', undefined, ['items i']],
  ['FROM T join ORDER BY a', 'join', []],
  ['FROM T left WHERE left.a = 1', 'left', []],
])('%s has the alias %s and the joins %j', (text, alias, joins) => {
  const statement = parse(text);
  expect(statement.alias).toBe(alias);
  expect(statement.joins.map((join) => `${expression(join.path)} ${join.alias}`)).toEqual(joins);
});

test('functions stand in the SELECT list and in ORDER BY', () => {
  const { select, orderBy } = parse(
    'SELECT b, version(b), Score(b), distance(b.p, 1, 2, yd) FROM T b ORDER BY distance(p, 1, 2) DESC, score()',
  );
  expect([...select, ...orderBy].map((item) => expression(item.expression))).toEqual([
    ...['b', 'VERSION(b)', 'SCORE(b)', 'distance(b.p 1/2 yd)'],
    ...['distance(p 1/2 m)', 'SCORE()'],
  ]);
});

test('no word is reserved', () => {
  const words = `select distinct as from where group having order by asc desc not in like escape between is null and or
    true explain delete inner join within filtering to left circle km score version distance limit`.split(/\s+/);
  for (const w of words) {
    const { select, where, orderBy } = parse(
      `SELECT ${w} FROM T WHERE ${w} = :${w} AND ${w}:x OR ${w} : 'y' AND ${w} NOT within box(1, 2, 3, 4)
       OR ${w} <-> [1] ORDER BY ${w}`,
    );
    expect(outline(where)).toBe(`or(and(${w}=:${w}, ${w}:x), and(${w}:'y', not(${w} box 1/2 3/4)), ${w} near 1)`);
    expect([select[0], orderBy[0]].map((item) => expression(item.expression))).toEqual([w, w]);
  }
});

describe('a mistake', () => {
  test.each([
    ['DELETE title FROM T', 'DELETE cannot have a SELECT list (column 8).'],
    ['DELETE SELECT title FROM T', 'DELETE cannot have a SELECT list (column 8).'],
    ['DELETE FROM T t JOIN t.a a', 'DELETE cannot have JOIN (column 17).'],
    ['DELETE FROM T GROUP BY a', 'DELETE cannot have GROUP BY'],
    ['DELETE FROM T WHERE a = 1 ORDER BY a', 'DELETE cannot have ORDER BY'],
    ['DELETE FORM T', "Did you mean 'FROM'?"],
    ['DELET FROM T', "Did you mean 'DELETE'?"],
    ['UPDATE T SET a = 1', 'Ickle has no UPDATE statement'],
    ['FROM T LEFT JOIN a b', 'Ickle has no LEFT JOIN (column 8).'],
    ['FROM T t full outer join t.a b', 'Ickle has no FULL JOIN'],
    ['FROM T t JOIN t.a a CROSS JOIN t.b b', 'Ickle has no CROSS JOIN'],
    ['FROM T t, U u', 'A query cannot read several types (column 9).'],
    ['FROM T t JOIN U u ON t.a = u.a', 'A JOIN takes no ON'],
    ['FROM T t JOIN t.a WHERE a = 1', "Expected an alias for the joined field but found 'WHERE'"],
    ['FROM T t JION t.a a', "Did you mean 'JOIN'?"],
    ['SELECT scor(b) FROM T b', "Unknown function 'scor' (column 8). Did you mean 'SCORE'?"],
    ['SELECT distance(p, 1) FROM T', 'Write distance(field, latitude, longitude[, unit]).'],
    ['SELECT COUNT() FROM T', "Expected a field but found ')'"],
    ['SELECT a FROM T GROUP BY score()', 'GROUP BY takes fields, not functions'],

    [`${W} p within circel(1, 2, 3)`, "Unknown shape 'circel' (column 23). Did you mean 'circle'?"],
    [`${W} p within circle(1, 2, 3 kms)`, "Did you mean 'km'? The units are m, km, mi, yd, nm."],
    [`${W} p within circle(1, 2, 3, km)`, 'Write circle(latitude, longitude, radius [unit]).'],
    [`${W} p within box(1, 2, 3)`, 'Write box(top, left, bottom, right).'],
    [`${W} p within polygon((1, 2), (3))`, 'Write polygon('],
    [`${W} p withn box(1, 2, 3, 4)`, "Did you mean 'WITHIN'?"],
    [`${W} v <-> []`, "Expected a value but found ']'"],
    [`${W} v <-> [1]~3 filterin a = 1`, "Did you mean 'FILTERING'?"],

    [`${W} t :`, 'Expected a term to search for but the query ends'],
    [`${W} t : AND a = 1`, 'Put it in quotes'],
    [`${W} t : NOT 'a'`, 'Put operators in parentheses'],
    [`${W} t : (a OR u:b)`, 'A group searches only one field (column 25).'],
    [`${W} café = 1`, 'in backquotes'],
    [`${W} t : (a OR)`, "Expected a term to search for but found ')'"],
    [`${W} t : 'a'^2~1`, 'Fuzziness comes before the boost (column 23).'],
    [`${W} t : 'a'~0.8`, "Expected a whole number after '~' but found '0.8'"],
    [`${W} t : 'a'~:n`, "Expected a whole number after '~'"],
    [`${W} t : 'a'^-1`, 'Expected a number to boost by'],
    [`${W} t : ('a'^1e30)^1e30`, 'The boost is too large'],
    [`${W} t : /a/~1`, "Only a term, a phrase or a vector takes '~'"],
    [`${W} t : /a\\/`, 'The regular expression is never closed (column 18).'],
    [`${W} t : [1 to 2`, "Expected ']' or '}'"],
    [`${W} a > 1^2`, 'Only a full-text search can be boosted (column 19).'],
    [`${W} (a > 1)^2`, 'Only a full-text search can be boosted'],
    [`${W} score() : a`, 'takes a field, not a function'],
    [`${W} year :y`, "Expected an operator before the parameter ':y' (column 19)."],
    [`${W} a = : p`, "A parameter's name has to follow its colon"],
    [`${W} -balance > 1`, 'Ickle has no arithmetic'],
    [`${W} t : a AND n = 1 OR b`, 'Expected a comparison'],
    [`${W} (t : a) OR b`, 'Expected a comparison'],
  ])('in %j is refused with: %s', (text, message) => {
    expect(() => parse(text)).toThrow(InvalidQueryError);
    expect(() => parse(text)).toThrow(message);
  });

  test.each([
    ['ODER BY x', "Did you mean 'ORDER'?"],
    ['GRUOP BY x', "Did you mean 'GROUP'?"],
    ['ORDERBY x', "found 'ORDERBY'"],
    ['AND b.year :y', 'Expected an operator before the parameter'],
    ['ORDER x', 'Expected BY'],
    ['LIMIT 10', 'Ickle has no LIMIT clause'],
    ['offset :n', 'Ickle has no OFFSET clause'],
    ['ADN b = 2', "found 'ADN'"],
    ['ADN (b = 2)', "found 'ADN'"],
    ['AND b BETWEN 1 AND 2', "Did you mean 'BETWEEN'?"],
    ["AND b LIEK 'x'", "Did you mean 'LIKE'?"],
    ['AND b IS NUL', "Expected NULL but found 'NUL'"],
    ['AND b == 1', "Expected a value but found '='"],
  ])('such as %j is not taken for a clause whose OR is left out', (rest, message) => {
    for (const first of ['a = 1', "t : 'beer'", 't:beer'])
      expect(() => parse(`${W} ${first} ${rest}`)).toThrow(message);
  });

  test('made by dropping words never breaks the parser', () => {
    const words =
      `EXPLAIN SELECT score ( b ) , distance ( p , 1 , 2 , km ) FROM T b INNER JOIN b . c d WHERE v <-> [ 1 ,
      :a ] ~ 3 filtering + t : ( 'a' ~ 1 ^ 2 - b* AND /c/ ) ^ 2 { 1 TO * ] p NOT WITHIN polygon ( ( 1 , 2 ) , :v ) OR p
      within circle ( 1 , - 2 , 3 mi ) ORDER BY version ( )`.split(/\s+/);
    parse(words.join(' '));
    for (let first = 0; first < words.length; first++) {
      for (const count of [1, 2, 3, words.length]) {
        const text = words.toSpliced(first, count).join(' ');
        try {
          parse(text);
        } catch (error) {
          expect(error, text).toBeInstanceOf(InvalidQueryError);
          expect(error.message, text).toMatch(/column \d+\)/);
          expect(error.message, text).not.toContain('something else');
        }
      }
    }
  });
});

test.each([
  ['groups', `${W} t : ${'('.repeat(1000)}`, 'nest more than 64 deep'],
  ['parentheses after a missing OR', `${W} t : a ${'('.repeat(1000)}b`, 'nest more than 64 deep'],
  ['filters', `${W} ${'v <-> [1] filtering '.repeat(100)}`, 'nest more than 64 deep'],
  ['terms', `${W} t : (${'a '.repeat(2000)})`, 'more than 1024 predicates'],
  ['joins', `FROM T ${'JOIN a b '.repeat(100)}`, 'more than 64 joins'],
])('too many %s are refused', (_, text, message) => {
  expect(() => parse(text)).toThrow(LimitExceededError);
  expect(() => parse(text)).toThrow(message);
});
