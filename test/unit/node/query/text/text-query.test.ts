import { describe, expect, test } from 'vitest';
import type { ResolvedSearch } from '../../../../../node/query/text/text-query.ts';
import { analyze, analyzerOf, fieldOf, queryOf, words } from './texts.ts';

const standard = fieldOf('standard');
const keyword = fieldOf('keyword');
const regexp = (pattern: string): ResolvedSearch => ({ kind: 'regexp', pattern });
const statisticsOf = (entries: number, tokens: number, frequencies = {}) => ({
  entries,
  tokens,
  frequencies: new Map<string, number>(Object.entries(frequencies)),
});

function expectMatches(search: ResolvedSearch, matching: string[], others: string[], field = standard) {
  const matcher = queryOf(search, field).matcher(undefined);
  const texts = [...matching, ...others];
  expect(texts.filter((text) => matcher(analyze(field.analyzer, text)) === 0)).toEqual(matching);
}

test.each<[ResolvedSearch, string[], string[]]>([
  [words('Fox'), ['the FOX ran'], ['foxes', '']],
  [words('bus fare'), ['a bus, fare'], ['fare bus', 'bus no fare']],
  [words('bus fare', 1), ['bus no fare'], ['fare bus', 'bus x y fare']],
  [words('bus fare', 'default'), ['fare bus', 'bus x y fare'], ['fare x bus']],
  [words('no no', 3), ['no x no'], ['no', 'no x x x x no']],
  [words('coffee', 1), ['cofee', 'cofefe', 'coffée', 'toffee'], ['cafe', 'coffées']],
  [words('cofee', 'default'), ['coffees', 'cafe'], ['cat']],
  [words('coffee', 0), ['coffee'], ['cofee']],
  [words('TE?T'), ['text', 'teét'], ['tet', 'texts']],
  [words('Test*'), ['test', 'a tester'], ['attest']],
  [words('*é*s'), ['cafés', 'étés'], ['café']],
  [words('... !'), [], ['... !', '']],
  [regexp('[mb]oat'), ['a Moat', 'boat'], ['boats', 'coat']],
  [regexp('Boat'), [], ['Boat']],
  [
    { kind: 'range', low: { text: 'B', inclusive: false }, high: { text: 'D', inclusive: true } },
    ['ba', 'd'],
    ['b', 'da'],
  ],
  [{ kind: 'range', low: undefined, high: undefined }, ['a', '東'], ['!']],
])('%j matches what it should', (search, matching, others) => expectMatches(search, matching, others));

test('a stop word in a phrase stands for any one word', () => {
  expectMatches(words('the king of beasts'), ['kings among beasts'], ['king beast'], fieldOf('stemmer'));
});

test('a backslash takes the meaning from a wildcard, and is otherwise kept in plain text', () => {
  expectMatches(words('why\\?'), ['why?'], ['whys'], keyword);
  expectMatches(words('a\\*\\-*'), ['a*-b'], ['ab-b'], keyword);
  expectMatches(words('C:\\dir'), ['C:\\dir'], ['C:dir'], keyword);
});

test('the search analyzer reads the query', () => {
  const typeahead = fieldOf(
    { tokenizer: 'standard', filters: ['lowercase', { type: 'edge-ngram', min: 1, max: 8 }] },
    { searchAnalyzer: analyzerOf('standard') },
  );
  expectMatches(words('Qui bro'), ['quick brown'], ['quack brown'], typeahead);
});

test('no phrase runs from one value into the next, whatever its slop and order', () => {
  for (const phrase of ['a b', 'b a']) {
    expect(queryOf(words(phrase, 1000), standard).matcher(undefined)(analyze(standard.analyzer, 'a', 'b'))).toBe(-1);
  }
});

test.each([
  ['ab?c|x(y|z)+', ['ac', 'abc', 'xyzy'], ['x', 'abcx']],
  ['(ab){2,3}c{2}d{1,}', ['ababccd'], ['abccd', 'ababcd']],
  ['(ab)*c', ['c', 'ababc'], ['ac']],
  ['a+?', ['', 'aa'], ['b']],
  ['"a.*"+\\.', ['a.*a.*.'], ['ab.']],
  ['^a.$', ['^a\n$', '^a😀$'], ['ab']],
  ['[^a-c\\d][]é-][\\S]\\s\\w\\D', ['x]é _x', 'x-x\tab'], ['1]é _x', 'x]  _x']],
  ['.*@a&b#<1-2>\\~', ['me@a&b#<1-2>~'], ['1']],
  ['()', [''], ['a']],
])("/%s/ has Lucene's meaning", (pattern, matching, others) =>
  expectMatches(regexp(pattern), matching, others, keyword),
);

test('a pattern that is exponential for a backtracking engine is answered', () => {
  for (const search of [regexp('(a*)*(a|aa)+b'), words(`${'*a'.repeat(30)}b`)]) {
    expectMatches(search, [], ['a'.repeat(5000)], keyword);
  }
});

test.each<[ResolvedSearch, string]>([
  [words('te*t', 1), "'te*t' has a wildcard, so it cannot be fuzzy as well (column 7)"],
  [words('fox', 3), 'at most 2 edits, not 3'],
  [words('fox', 0.5), 'whole number'],
  [words('a b', 1001), 'at most 1000 positions'],
  [words('a '.repeat(65), 1), 'at most 64 tokens'],
  [words('a '.repeat(1025)), 'more than 1024 tokens'],
  [words(' '.repeat(100_001)), 'longer than 100000 characters'],
  [words('?'.repeat(1025)), 'longer than 1024 bytes'],
  [regexp('a~b'), "the complement '~'"],
  [regexp('(a'), "a '(' that is not closed"],
  [regexp('a)'), "a ')' that closes nothing"],
  [regexp('[a'), "a '[' that is not closed"],
  [regexp('[z-a]'), 'the backward range z-a'],
  [regexp('(?i)a'), "a '?' with nothing to repeat"],
  [regexp('a{2,1}'), 'a repeat that is not'],
  [regexp('\\bfox'), "'\\b' where it means nothing"],
  [regexp('(a{100}){100}'), 'more than 1024 steps'],
  [regexp('(){1010}'), 'too complex'],
  [regexp('('.repeat(100)), 'nests more than 64 deep'],
])('a bad search is refused with its cause (%#)', (search, message) => {
  expect(() => queryOf(search, standard)).toThrow(message);
});

describe('scores', () => {
  const statistics = statisticsOf(10, 80, { bus: 2, fare: 5 });
  const score = (search: ResolvedSearch, text: string, field = standard, counts = statistics) =>
    queryOf(search, field, 3).matcher(counts)(analyze(field.analyzer, text));
  const bm25 = (holders: number[], frequency: number, length: number) => {
    const idf = holders.reduce((sum, n) => sum + Math.log(1 + (10 - n + 0.5) / (n + 0.5)), 0);
    return (3 * idf * frequency) / (frequency + 1.2 * (0.25 + (0.75 * length) / 8));
  };

  test('a term and a phrase score by BM25', () => {
    expect(score(words('bus'), 'bus x bus')).toBeCloseTo(bm25([2], 2, 3), 12);
    expect(score(words('bus fare'), 'bus fare bus x fare')).toBeCloseTo(bm25([2, 5], 1, 5), 12);
    expect(queryOf(words('bus fare bus'), standard).terms).toEqual(['bus', 'fare']);
  });

  test('a loose match of a phrase counts for less', () => {
    expect(score(words('bus fare', 1), 'bus fare x x bus x fare')).toBeCloseTo(bm25([2, 5], 1.5, 7), 12);
  });

  test('without norms the length of a text does not count', () => {
    expect(score(words('bus'), 'bus x y z', fieldOf('standard', { norms: false }))).toBeCloseTo(bm25([2], 1, 1), 12);
  });

  test('a pattern scores its boost, and a fuzzy term by its closest token', () => {
    expect(score(words('b*'), 'bus bar')).toBe(3);
    expect(score(words('fares', 2), 'far fare')).toBe(3 * (1 - 1 / 4));
    expect(score(words('ab', 2), 'x')).toBe(0);
  });

  test('statistics that lag behind the entries still give a finite, positive score', () => {
    for (const lagging of [statisticsOf(0, 0), statisticsOf(1, 0, { bus: 9 }), statisticsOf(0, 5, { bus: 1 })]) {
      expect(score(words('bus'), 'bus', standard, lagging)).toSatisfy((score) => score > 0 && Number.isFinite(score));
    }
    expect(() => queryOf(words('bus'), standard, Number.POSITIVE_INFINITY)).toThrow('A boost must be');
  });
});
