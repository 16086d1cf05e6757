import fc from 'fast-check';
import { stem } from 'porter2';
import { describe, expect, test } from 'vitest';
import { Analyzers } from '../../../../../node/query/text/analyzers.ts';
import { Value } from '../../../../../node/query/value.ts';
import { type AnalyzerSettings, defineAnalyzers } from '../../../../../proto/analyzer-settings.ts';
import { limits } from '../../../../../proto/limits.ts';
import { analyze, analyzerOf, fieldOf, queryOf, stored, tokensOf, words } from './texts.ts';

const tokens = (which: string | AnalyzerSettings, text: string | Buffer) => tokensOf(analyze(analyzerOf(which), text));
const wordsOf = (which: string | AnalyzerSettings, text: string | Buffer) =>
  tokens(which, text).map(({ word }) => word);
const placed = (which: string | AnalyzerSettings, text: string) =>
  tokens(which, text)
    .map(({ word, position }) => `${word}@${position}`)
    .join(' ');

describe('the standard analyzer', () => {
  test.each([
    ["Don't pay $3.14, or 1,000.5!", "don't pay 3.14 or 1,000.5"],
    ["a_b __ _c_ wi-fi U.S.A. dogs' x:y 1:2 a.1 R2D2", 'a_b _c_ wi fi u.s.a dogs x:y 1 2 a 1 r2d2'],
    ['me@example.com/path', 'me example.com path'],
    ['Ça, c’est l’ÉTÉ e\u0301te\u0301', 'ça c’est l’été e\u0301te\u0301'],
    ['İSTANBUL ΟΔΟΣ Привет', 'istanbul οδοσ привет'],
    ['東京タワーへ行く 한국어 말', '東 京 タワー へ 行 く 한국어 말'],
    ['ภาษาไทย ง่าย', 'ภาษาไทย ง่าย'],
    ['צה"ל ג\' a"b', 'צה"ל ג\' a b'],
    ['I❤️you👩‍👩‍👧👍🏽🇫🇷🇩🇪', 'i ❤️ you 👩‍👩‍👧 👍🏽 🇫🇷 🇩🇪'],
  ])('splits %s', (text, expected) => {
    expect(wordsOf('standard', text)).toEqual(expected.split(' '));
  });

  test("finds the words that the platform's own UAX #29 finds", () => {
    const segmenter = new Intl.Segmenter('en', { granularity: 'word' });
    const text = fc.string({ unit: fc.constantFrom(...'abZ019_\'".,; -\néЖאב٣’·\u0301\u00ad'), maxLength: 14 });
    const property = fc.property(text, (text) => {
      const expected = Array.from(segmenter.segment(text), ({ segment }) => segment);
      expect(wordsOf({ tokenizer: 'standard' }, text)).toEqual(expected.filter((word) => /[\p{L}\p{N}]/u.test(word)));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test('cuts a long word every 255 characters', () => {
    for (const letter of 'aé') {
      expect(wordsOf('standard', letter.repeat(600)).map(({ length }) => length)).toEqual([255, 255, 90]);
    }
  });

  test('reads malformed UTF-8 as replacement characters', () => {
    const bytes = Buffer.from('ab\xffcd\xe2\x82', 'latin1');
    expect(wordsOf('standard', bytes)).toEqual(['ab', 'cd']);
    expect(wordsOf('keyword', bytes)).toEqual(['ab\ufffdcd\ufffd']);
  });
});

test.each([
  ['simple', "The Fox's 2 Dens", "the@0 fox's@1 2@2 dens@3"],
  ['whitespace', ' The\tFox,\u00a0ran\u2003far', 'The@0 Fox,\u00a0ran@1 far@2'],
  ['keyword', 'The Fox', 'The Fox@0'],
  ['stemmer', "The Fox's running in the cafés, generously", 'fox@1 run@2 café@5 generous@6'],
  ['ngram', 'Then é', 'hen@1 en @2 n é@3'],
  ['filename', 'My File.TXT', 'my file.txt@0'],
  ['lowercase', 'ÀB C', 'àb c@0'],
])('the %s analyzer has the chain of its namesake in Infinispan', (name, text, expected) => {
  expect(placed(name, text)).toBe(expected);
});

test.each<[AnalyzerSettings, string, string]>([
  [{ tokenizer: 'letter' }, "it's 4é2b", 'it@0 s@1 é@2 b@3'],
  [{ tokenizer: { type: 'ngram', min: 1, max: 2 } }, 'aé😀', 'a@0 aé@1 é@2 é😀@3 😀@4'],
  [{ tokenizer: { type: 'edge-ngram', min: 2, max: 3 } }, 'abcd', 'ab@0 abc@1'],
  [{ tokenizer: { type: 'pattern', pattern: '\\s*[,→]\\s*' } }, ',é b , c→→d', 'é b@0 c@1 d@2'],
  [{ tokenizer: { type: 'pattern', pattern: ',*' } }, 'aé,😀', 'a@0 é@1 😀@2'],
  [{ tokenizer: 'whitespace', filters: ['asciiFolding'] }, 'Ærø Straße ﬁn Łódź й', 'AEro@0 Strasse@1 fin@2 Lodz@3 й@4'],
  [{ tokenizer: 'standard', filters: [{ type: 'stop', words: ['où'] }] }, 'the où b', 'the@0 b@2'],
  [{ tokenizer: 'standard', filters: [{ type: 'length', min: 2, max: 3 }] }, 'é ééé abcd ab', 'ééé@1 ab@3'],
  [{ tokenizer: 'standard', filters: [{ type: 'synonyms', groups: [['tv', 'telly']] }] }, 'a tv', 'a@0 tv@1 telly@1'],
  [{ tokenizer: 'standard', filters: [{ type: 'edge-ngram', min: 2, max: 3 }] }, 'a bcde', 'bc@1 bcd@1'],
  [{ tokenizer: 'standard', filters: [{ type: 'ngram', min: 2, max: 2 }] }, 'abc de', 'ab@0 bc@0 de@1'],
])('a custom analyzer runs %j', (settings, text, expected) => {
  expect(placed(settings, text)).toBe(expected);
});

test('a remembered stem is the one that the stemmer gives', () => {
  const endings = fc.constantFrom('', 'e', 's', 'ed', 'ing', 'ies', 'ly', 'ational', 'iviti', 'bli', "'s");
  const word = fc.tuple(fc.string({ unit: fc.constantFrom(...'abeilsty\u00e9'), minLength: 1 }), endings);
  const words = fc.sample(word, { seed: 1, numRuns: 1000 }).map((parts) => parts.join(''));
  const twice = [...words, ...words];
  expect(wordsOf({ tokenizer: 'whitespace', filters: ['stemmer'] }, twice.join(' '))).toEqual(twice.map(stem));
});

test('a pattern sees the case that a later filter takes away', () => {
  expect(wordsOf({ tokenizer: { type: 'pattern', pattern: 'X' }, filters: ['lowercase'] }, 'AxBXC')).toEqual([
    'axb',
    'c',
  ]);
});

test('a token longer than any word passes the filters whole', () => {
  const settings: AnalyzerSettings = { tokenizer: 'keyword', filters: ['lowercase', 'stop', 'stemmer'] };
  expect(wordsOf(settings, `${'ȺB'.repeat(9000)} CATS`)).toEqual([`${'ⱥb'.repeat(9000)} cat`]);
});

test('only an analyzer that neither splits nor drops is a normalizer, though each can normalize', () => {
  const { builtIn } = Analyzers;
  expect(builtIn.names.filter((name) => builtIn.get(name)!.normalizes)).toEqual(['keyword', 'filename', 'lowercase']);
  expect(analyzerOf({ tokenizer: 'keyword', filters: ['stop'] }).normalizes).toBe(false);
  expect(analyzerOf('stemmer').normalize('The Cafés')).toBe('the cafés');
  expect(analyzerOf({ tokenizer: 'keyword', filters: ['asciiFolding', 'lowercase'] }).normalize('É B')).toBe('e b');
});

test('a signature follows the chain and the version of Unicode, and not the name', () => {
  const { signature } = analyzerOf('standard');
  expect(signature).toContain(process.versions.unicode);
  expect(analyzerOf({ tokenizer: 'standard', filters: ['lowercase'] }).signature).toBe(signature);
  expect(analyzerOf({ tokenizer: 'letter', filters: ['lowercase'] }).signature).not.toBe(signature);
  expect(Analyzers.builtIn.get('constructor')).toBeUndefined();
});

test('a text is made of the values since it was cleared, leaving out nulls', () => {
  const text = analyze(analyzerOf('keyword'), 'old');
  text.clear();
  text.add(new Value());
  text.add(Object.assign(stored(''), { implied: true }));
  text.add(stored('é'));
  expect([text.length, text.has('old'), text.has('\xc3\xa9')]).toEqual([1, false, true]);
});

test('an analyzer that multiplies its text refuses more than keeps the tokens within bounds', () => {
  const analyzer = analyzerOf({ tokenizer: { type: 'ngram', min: 1, max: 32 } });
  const { starts, length } = analyze(analyzer, 'a'.repeat(20_000), 'b'.repeat(11_775));
  expect(starts.items[length]).toBeLessThanOrEqual(limits.valueBytes);
  expect(starts.items[length]).toBeGreaterThan(0.99 * limits.valueBytes);
  expect(() => analyze(analyzer, 'a', 'b'.repeat(31_782))).toThrow('more than the 31782 bytes');
});

test('a field with too many values is refused', () => {
  const [text, value] = [analyze(analyzerOf('keyword')), stored('a')];
  for (let n = 0; n < limits.textValues; n++) text.add(value);
  expect(() => text.add(value)).toThrow('over 500000 values');
});

test('a pattern splits a long text, unless it would read it again from each separator', () => {
  const split = (pattern: string, text: string) => wordsOf({ tokenizer: { type: 'pattern', pattern } }, text);
  for (const pattern of [', ', '\\s*,\\s*', '[, ]+', '(, |;)+']) {
    expect(split(pattern, 'né, '.repeat(500))).toEqual(Array(500).fill('né'));
  }
  expect(split(',(.*;)?', 'a,b,c,d,e,f,g,h\n,'.repeat(50))).toHaveLength(400);
  expect(() => split(',(.*;)?', 'a,'.repeat(1000))).toThrow('looks too far past each separator');
  const field = fieldOf({ tokenizer: { type: 'pattern', pattern: ',(.*;)?' } });
  expect(() => queryOf(words('a,'.repeat(1000)), field)).toThrow('cannot be searched for');
});

describe('analyzer settings', () => {
  test('come out the same however they are spelled, and again when read back', () => {
    const defined = defineAnalyzers({
      a: { filters: [{ type: 'stop' }, { type: 'length' }], tokenizer: { type: 'letter' } },
    });
    expect(defined).toEqual({ a: { tokenizer: 'letter', filters: ['stop', { type: 'length', min: 0 }] } });
    expect(defineAnalyzers(JSON.parse(JSON.stringify(defined)))).toEqual(defined);
  });

  const filtered = (...filters: unknown[]) => ({ a: { tokenizer: 'standard', filters } });
  const grams = { type: 'ngram', min: 1, max: 2 };
  test.each([
    [[], 'must be an object of analyzers'],
    [{ standard: { tokenizer: 'letter' } }, "'standard' is built in"],
    [JSON.parse('{"__proto__": {"tokenizer": "letter"}}'), 'cannot name an analyzer'],
    [{ a: {} }, "Analyzer 'a': 'tokenizer' is missing"],
    [{ a: { tokeniser: 'letter' } }, "Did you mean 'tokenizer'?"],
    [{ a: { tokenizer: 'whitspace' } }, "Did you mean 'whitespace'?"],
    [{ a: { tokenizer: 'ngram' } }, "'min' must be a whole number from 1 to 32"],
    [{ a: { tokenizer: { type: 'pattern', pattern: '(a)\\1' } } }, "not in RE2's syntax"],
    [{ a: { tokenizer: { type: 'pattern', pattern: '(abc){900}' } } }, 'at most 1024 steps'],
    [filtered('ascii-folding'), "Did you mean 'asciiFolding'?"],
    [filtered({ type: 'stemmer', language: 'French' }), "Unknown stemmer setting 'language'"],
    [filtered({ ...grams, min: 3 }), "'max' must be a whole number from 3"],
    [filtered(grams, grams), 'at most 1 step that makes n-grams'],
    [filtered({ type: 'stop', words: [1] }), "'words' must hold words"],
    [filtered({ type: 'synonyms', groups: [['ny', 'new york']] }), "'new york' must be a single word"],
    [
      filtered({
        type: 'synonyms',
        groups: [
          ['a', 'b'],
          ['c', 'a'],
        ],
      }),
      "'a' stands twice",
    ],
    [filtered(...Array(17).fill('stop')), 'at most 16 items'],
    [filtered(...Array(2).fill({ type: 'stop', words: Array(10_001).fill('a') })), 'at most 20000 stop words'],
  ])('are refused with the cause (%#)', (given, message) => {
    expect(() => defineAnalyzers(given)).toThrow(message);
  });
});
