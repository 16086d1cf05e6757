import { expect, test } from 'vitest';
import { LimitExceededError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { marshal } from '../../../../proto/values/marshal.ts';
import { library, offer, prepare, scatter } from './harness.ts';

const WHERE = 'FROM library.Book WHERE';
const joins = (count) => Array.from({ length: count }, (_, index) => `JOIN b.reviewers r${index}`).join(' ');
const entryOf = (key, book) => ({
  key: marshal(key, library),
  value: marshal({ _type: 'library.Book', ...book }, library),
});

test.each([
  ['a long text', `${WHERE} title = '${'a'.repeat(limits.queryLength)}'`, {}, 'Pass long values as parameters'],
  ['deep parentheses', `${WHERE} ${'('.repeat(10_000)}`, {}, 'nest more than 64 deep'],
  ['a run of NOTs', `${WHERE} ${'NOT '.repeat(10_000)}year = 1`, {}, 'nest more than 64 deep'],
  ['a long path', `${WHERE} ${'author.'.repeat(100)}name = 1`, {}, 'more than 64 steps'],
  ['many predicates', `${WHERE} ${'year = 1 OR '.repeat(limits.queryTerms)}year = 1`, {}, 'Use IN'],
  ['a long list', `${WHERE} year IN :y`, { params: { y: Array(limits.queryListValues + 1).fill(1) } }, 'IN lists'],
  ['large parameters', `${WHERE} title IN (:t, :t)`, { params: { t: 'a'.repeat(3_000_000) } }, 'Parameters take'],
  ['a long pattern', `${WHERE} title LIKE '${'_'.repeat(2000)}'`, {}, 'LIKE pattern is longer'],
  ['a distant page', 'FROM library.Book', { offset: limits.queryRows, maxResults: 1 }, 'stream the query'],
  ['many joins', `FROM library.Book b ${joins(limits.queryJoins + 1)}`, {}, 'more than 8 joins'],
  [
    'joins that are mixed in many ORs',
    `FROM library.Book b ${joins(2)} WHERE ${'(r0.born = 1 OR r1.born = 2) AND '.repeat(400)}b.year = 1`,
    {},
    'Use fewer ORs',
  ],
])('a query with %s is refused', (_, text, options, message) => {
  expect(() => prepare(library, text, options)).toThrow(LimitExceededError);
  expect(() => prepare(library, text, options)).toThrow(message);
});

const large = [1, 2, 3, 4].map((key) => entryOf(key, { year: 10 + key, cover: Buffer.alloc(10_000_000, key) }));
const small = [5, 6, 7, 8].map((year) => entryOf(year, { year }));

test('an answer that is too large is refused, even if each node could send its part', () => {
  for (const shares of [[large], [large.slice(0, 2), large.slice(2)], [small, large]]) {
    expect(() => scatter(library, shares, 'FROM library.Book', { maxResults: 4 })).toThrow('Select fewer fields');
  }
});

const nulls = (columns) => `SELECT ${Array(columns).fill('title').join(', ')}`;

test('an answer with too many cells is refused, though they are all null', () => {
  const entries = Array.from({ length: limits.queryCells / 1000 + 1 }, (_, key) => entryOf(key, {}));
  const text = `${nulls(1000)} FROM library.Book`;
  expect(() => scatter(library, [entries], text, { maxResults: entries.length })).toThrow('4000000 cells');
});

test('the framing of an answer counts towards its size', () => {
  // With its entry twice and 50 nulls a row is within its share of the limit, until its framing counts.
  const cover = Buffer.alloc(limits.queryResultBytes / 128 - 60);
  const entries = Array.from({ length: 64 }, (_, key) => entryOf(key, { cover }));
  expect(() => scatter(library, [entries], `${nulls(50)}, b, b FROM library.Book b`)).toThrow('Select fewer fields');
});

test('large entries that miss the page do not fail the query, wherever and whenever they are met', () => {
  for (const shares of [[[...large, ...small]], [large, small], [small, large]]) {
    expect(scatter(library, shares, 'FROM library.Book ORDER BY year', { maxResults: 4 }).keys).toEqual([5, 6, 7, 8]);
  }
});

test.each([
  'SELECT DISTINCT cover FROM library.Book',
  'SELECT COUNT(DISTINCT cover) FROM library.Book',
  'SELECT MAX(cover) FROM library.Book GROUP BY year',
])('%s stops when its state outgrows the limit', (text) => {
  expect(() => scatter(library, [large], text)).toThrow(LimitExceededError);
});

test('too many groups are refused', () => {
  const collector = prepare(library, 'SELECT DISTINCT price FROM library.Book').collector();
  const page = Buffer.from(entryOf(1, { price: 1 }).value);
  const offerPrice = (price) => {
    page.writeDoubleLE(price, page.length - 8);
    collector.offer(page, 0, 0, page.length, 1);
  };
  for (let price = 0; price < limits.queryGroups; price++) offerPrice(price);
  expect(() => offerPrice(-1)).toThrow('Group by fewer fields');
});

test('the lists of several joins are never crossed', () => {
  const reviewers = Array.from({ length: 2000 }, (_, born) => ({ born }));
  const text = `FROM library.Book b ${joins(4)}
    WHERE (r0.born < 0 OR r1.born < 0) AND (r1.born > 0 OR r2.born > 0) AND (r0.born > 0 OR r3.born > 0)`;
  expect(scatter(library, [[entryOf(1, { reviewers })]], text).keys).toEqual([]);
});

const many = Array.from({ length: 25_000 }, (_, year) => entryOf(year, { year }));

test.each([
  ['SELECT year FROM library.Book', 3],
  ['SELECT year, COUNT(*) FROM library.Book GROUP BY year', 3],
  ['SELECT COUNT(DISTINCT year) FROM library.Book', 2],
])('%s pauses while it handles a large result', (text, phases) => {
  const query = prepare(library, text, { maxResults: many.length });
  const [collector, merger] = [query.collector(), query.merger()];
  for (const entry of many) offer(collector, entry);
  const paused = new Set();
  const run = (generator) => {
    for (let step = generator.next(); ; step = generator.next()) {
      if (step.done) return step.value;
      paused.add(generator);
    }
  };
  run(merger.add(run(collector.finish())));
  run(merger.finish());
  expect(paused.size).toBe(phases);
});
