import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../../../../node/query/budget.ts';
import type { TextField } from '../../../../../node/query/plan/plan.ts';
import type { ResolvedSearch } from '../../../../../node/query/text/text-query.ts';
import { analyze, analyzerOf, fieldOf, finish, indexOf, queryOf, tokensOf, words } from '../../query/text/texts.ts';

type Token = { word: string; position: number };

function editDistance(a: string[], b: string[]) {
  const table: number[][] = [];
  for (let i = 0; i <= a.length; i++) {
    const row = [i];
    table.push(row);
    for (let j = 1; j <= b.length; j++) {
      const above = table[i - 1];
      row[j] = above ? Math.min(above[j]! + 1, row[j - 1]! + 1, above[j - 1]! + Number(a[i - 1] !== b[j - 1])) : j;
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1])
        row[j] = Math.min(row[j]!, table[i - 2]![j - 2]! + 1);
    }
  }
  return table[a.length]![b.length]!;
}

/** Tries every way to give each word of the phrase a token. A word that it has twice needs two. */
function hasPhrase(tokens: Token[], phrase: { terms: string[]; offset: number }[], slop: number) {
  const extend = (origins: number[], taken: string[]): boolean => {
    if (Math.max(...origins) - Math.min(...origins) > slop) return false;
    const next = phrase[origins.length];
    if (next === undefined) return true;
    return tokens.some(({ word, position }) => {
      const use = `${next.terms}@${position}`;
      return (
        next.terms.includes(word) &&
        !taken.includes(use) &&
        extend([...origins, position - next.offset], [...taken, use])
      );
    });
  };
  return extend([], []);
}

/** Whether the tokens of one value match, by the plainest means. */
function oracle(search: ResolvedSearch, field: TextField): (tokens: Token[]) => boolean {
  const anyWord = (test: (word: string) => boolean) => (tokens: Token[]) => tokens.some(({ word }) => test(word));
  const anyMatch = (source: string) => {
    const pattern = new RegExp(`^(?:${source})$`, 'su');
    return anyWord((word) => pattern.test(word));
  };
  if (search.kind === 'regexp') return anyMatch(search.pattern);
  if (search.kind === 'range') {
    const { low, high } = search;
    return anyWord(
      (word) =>
        (!low || word > low.text || (low.inclusive && word === low.text)) &&
        (!high || word < high.text || (high.inclusive && word === high.text)),
    );
  }
  if (/[*?]/.test(search.text)) return anyMatch(search.text.replaceAll('?', '.').replaceAll('*', '.*'));
  const wanted = tokensOf(analyze(field.searchAnalyzer, search.text));
  const phrase = [...new Set(wanted.map(({ position }) => position))].map((offset) => ({
    offset,
    terms: [...new Set(wanted.filter(({ position }) => position === offset).map(({ word }) => word))].sort(),
  }));
  const distance = Number(search.distance ?? 0);
  if (phrase.length > 1) return (tokens) => hasPhrase(tokens, phrase, distance);
  return anyWord((word) => wanted.some((term) => editDistance([...word], [...term.word]) <= distance));
}

const stringOf = (units: string[], minLength: number, maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...units), minLength, maxLength });
const rareWord = stringOf([...'abé𐐨'], 1, 5);
const keptWord = fc.constantFrom('b', 'ab', 'é');
const commonWord = fc.constantFrom('a', 'b', 'b', 'ab', 'é');
const sentence = (word: fc.Arbitrary<string>, minLength: number, maxLength: number) =>
  fc.array(word, { minLength, maxLength, size: 'max' }).map((list) => list.join(' '));
const end = fc.option(fc.record({ text: rareWord, inclusive: fc.boolean() }), { nil: undefined });
const searches = fc.oneof(
  fc.tuple(rareWord, fc.nat(2)).map(([text, edits]) => words(text, edits)),
  sentence(commonWord, 1, 3).map((text) => words(text)),
  // Two words outlast the stop filter, so that the number is a slop.
  fc
    .tuple(keptWord, sentence(commonWord, 0, 2), keptWord, fc.nat(5))
    .map(([a, b, c, slop]) => words(`${a} ${b} ${c}`, slop)),
  stringOf([...'abé*?'], 1, 4).map((text) => words(text)),
  stringOf(['a', 'b', 'é+', '.', 'a?', '(ab|𐐨)', '(ab)*', '[^a]', 'b{1,2}', '|'], 1, 4).map(
    (pattern): ResolvedSearch => ({ kind: 'regexp', pattern }),
  ),
  fc.record({ kind: fc.constant('range' as const), low: end, high: end }),
);

test.each([
  ['words', fieldOf('standard')],
  ['stop words', fieldOf('stemmer', { norms: false })],
  ['whole values', fieldOf('keyword', { searchAnalyzer: analyzerOf('whitespace') })],
  ['synonyms', fieldOf({ tokenizer: 'letter', filters: [{ type: 'synonyms', groups: [['a', 'é']] }] })],
  ['stacked n-grams', fieldOf({ tokenizer: 'letter', filters: [{ type: 'ngram', min: 1, max: 2 }] })],
])('over %s, the index and a scan give the same scores to the documents that an oracle picks', (_, field) => {
  const values = fc.array(sentence(fc.oneof(commonWord, commonWord, rareWord), 0, 8), { maxLength: 2 });
  const documents = fc.sample(values, { seed: 1, numRuns: 70 });
  const index = indexOf(field, documents);
  const texts = documents.map((values) => analyze(field.analyzer, ...values));
  const tokens = documents.map((values) => values.map((value) => tokensOf(analyze(field.analyzer, value))));
  const everyDoc = [...documents.keys()];
  expect([...index.lengths]).toEqual(texts.map(({ length }) => length));

  let matches = 0;
  const property = fc.property(searches, fc.option(fc.subarray(everyDoc), { freq: 2 }), (search, subset) => {
    const query = queryOf(search, field, 1.7);
    const accepts = oracle(search, field);
    const candidates = subset ?? everyDoc;
    const expected = candidates.filter((doc) => tokens[doc]!.some(accepts));
    const frequencies = new Map(query.terms.map((term) => [term, index.docsWith(term).length]));
    for (const [term, count] of frequencies) expect(count).toBe(texts.filter((text) => text.has(term)).length);
    for (const statistics of [undefined, { entries: 70, tokens: 333, frequencies }]) {
      const matcher = query.matcher(statistics);
      const { docs, scores } = finish(
        index.search(query, statistics, subset ? Int32Array.from(subset) : undefined),
      ).result;
      expect(candidates.filter((doc) => matcher(texts[doc]!) >= 0).join()).toBe(expected.join());
      expect(docs.join()).toBe(expected.join());
      expect(scores?.join()).toBe(statistics && expected.map((doc) => matcher(texts[doc]!)).join());
    }
    if (query.kind === 'phrase') expect(index.estimate(query)).toBeGreaterThanOrEqual(expected.length);
    matches += expected.length;
  });
  fc.assert(property, { seed: 2, numRuns: 120 });
  expect(matches).toBeGreaterThan(200);
});

test('an index of no documents finds nothing', () => {
  const field = fieldOf('standard');
  const index = indexOf(field, []);
  for (const search of [words('a'), words('a b'), words('a', 1), words('*')]) {
    const query = queryOf(search, field);
    expect([index.estimate(query), ...finish(index.search(query, undefined, undefined)).result.docs]).toEqual([0]);
  }
});

test('long searches pause, and those that a prefix or a filter narrows have no need to', () => {
  const field = fieldOf('standard');
  const size = 30_000;
  const index = indexOf(
    field,
    Array.from({ length: size }, (_, doc) => [`to be w${doc.toString(36)}end`]),
  );
  const run = (search: ResolvedSearch, within?: Int32Array) => {
    const { result, pauses } = finish(index.search(queryOf(search, field), undefined, within));
    return [result.docs.length, pauses > 0];
  };
  // What is worked out at the first search for a common word is a pass over its documents, however few are asked about.
  index.estimate(queryOf(words('to be'), field));
  expect([run(words('to'), Int32Array.of(5)), run(words('to'), Int32Array.of(5))]).toEqual([
    [1, true],
    [1, false],
  ]);
  const budget = new Budget(0);
  const isDueAfterImpacts = () => index.impactsOf('be', budget) && budget.due();
  expect([isDueAfterImpacts(), isDueAfterImpacts()]).toEqual([true, false]);
  expect(run(words('to be'))).toEqual([size, true]);
  expect(run(words('*end'))).toEqual([size, true]);
  expect(run(words('to be'), Int32Array.of(5, 29_999))).toEqual([2, false]);
  expect(run({ kind: 'regexp', pattern: 'w1a.end' })).toEqual([36, false]);
  expect(run(words('wzzzzend', 1))).toEqual([0, false]);
});
