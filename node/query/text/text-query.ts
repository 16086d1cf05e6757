import { PluginError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { LikePart } from '../plan/like.ts';
import type { TextField } from '../plan/plan.ts';
import { Oversized, Unanalyzable } from '../scan/cursor.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import type { Analyzer, TokenSink } from './analyzer.ts';
import { FuzzySelector, MAX_EDITS } from './fuzzy.ts';
import { type Phrase, PhraseQuery } from './phrase-query.ts';
import { regexpSelector } from './regexp.ts';
import { SpellingQuery } from './spelling-query.ts';
import { ABOVE_ALL, BELOW_ALL, successor, TermRange, type TermSelector, wildcardSelector } from './term-selectors.ts';

/** What a bare `~` stands for, as edits and as slop. */
const DEFAULT_DISTANCE = 2;
/** The largest float, which is what Lucene takes. No sum of scores overflows below it. */
const MAX_BOOST = 3.4e38;

export interface ResolvedEnd {
  readonly text: string;
  readonly inclusive: boolean;
}

/** A `TextSearch` with its parameters filled in. */
export type ResolvedSearch =
  | { readonly kind: 'words'; readonly text: string; readonly distance: number | 'default' | undefined }
  | { readonly kind: 'regexp'; readonly pattern: string }
  | { readonly kind: 'range'; readonly low: ResolvedEnd | undefined; readonly high: ResolvedEnd | undefined };

/**
 * What follows `field :`, ready to run. Either kind has:
 * - `terms`, whose frequencies it needs among the statistics;
 * - `weight`: at worst, about how many nanoseconds it takes to analyse and match each byte of text;
 * - `matcher(statistics)`, which gives a text's score, or -1 if it does not match. Without statistics a match scores 0.
 */
export type TextQuery = PhraseQuery | SpellingQuery;

export function textQueryOf(search: ResolvedSearch, field: TextField, boost: number, place: Place): TextQuery {
  if (!(boost >= 0 && boost <= MAX_BOOST)) throw invalid(`A boost must be from 0 to ${MAX_BOOST}, not ${boost}`, place);
  const analyzer = field.searchAnalyzer;
  const bySpelling = (...selectors: TermSelector[]): TextQuery => new SpellingQuery(selectors, field, boost);
  if (search.kind === 'regexp') return bySpelling(regexpSelector(search.pattern, place));
  if (search.kind === 'range') return bySpelling(rangeSelector(search.low, search.high, analyzer));

  const { text } = search;
  if (text.length > limits.queryLength) {
    throw excessive(`The text to search for is longer than ${limits.queryLength} characters`, place, ' Shorten it.');
  }
  if (hasWildcard(text)) {
    if (search.distance === undefined) return bySpelling(wildcardSelector(wildcardParts(text, analyzer, place)));
    const advice = " Drop the '~', or write \\* and \\? for the characters themselves.";
    throw invalid(`${quoted(text)} has a wildcard, so it cannot be fuzzy as well`, place, advice);
  }

  const distance = search.distance === 'default' ? DEFAULT_DISTANCE : (search.distance ?? 0);
  if (!Number.isInteger(distance) || distance < 0) throw invalid(`'~' takes a whole number, not ${distance}`, place);
  const phrase = phraseOf(text.replace(/\\([*?\\])/g, '$1'), analyzer, place);
  const { words } = phrase;
  if (words.length === 0) return bySpelling();
  if (distance === 0) return new PhraseQuery(phrase, 0, field, boost);
  if (words.length === 1) return bySpelling(...words[0]!.map((term) => fuzzySelector(term, distance, place)));
  if (distance > limits.phraseSlop) {
    throw excessive(
      `A phrase may be off by at most ${limits.phraseSlop} positions`,
      place,
      ' Join its words with AND.',
    );
  }
  if (words.length > limits.sloppyPhraseTokens) {
    throw excessive(`A phrase with '~' may have at most ${limits.sloppyPhraseTokens} tokens`, place, ' Shorten it.');
  }
  return new PhraseQuery(phrase, distance, field, boost);
}

function phraseOf(text: string, analyzer: Analyzer, place: Place): Phrase {
  const bytes = Buffer.from(text);
  const words = new Map<number, Set<string>>();
  let origin: number | undefined;
  let tokens = 0;
  const sink: TokenSink = {
    token(source, start, end, position) {
      origin ??= position;
      const offset = position - origin;
      if (++tokens > limits.phraseTokens || offset >= limits.phraseTokens) {
        throw excessive(`${quoted(text)} has more than ${limits.phraseTokens} tokens`, place, ' Shorten it.');
      }
      words.set(offset, (words.get(offset) ?? new Set<string>()).add(source.toString('latin1', start, end)));
    },
  };
  try {
    analyzer.analyze(bytes, 0, bytes.length, 0, sink);
  } catch (error) {
    if (error instanceof Unanalyzable)
      throw new PluginError(`${quoted(text)} cannot be searched for: ${error.message}`);
    if (!(error instanceof Oversized)) throw error;
    throw excessive(`${quoted(text)} cannot be searched for: ${error.message}`, place, ' Shorten it.');
  }
  return { words: Array.from(words.values(), (terms) => [...terms].sort()), offsets: [...words.keys()] };
}

function fuzzySelector(term: string, edits: number, place: Place): TermSelector {
  const word = Buffer.from(term, 'latin1').toString();
  if (edits > MAX_EDITS) {
    throw invalid(`The single term ${quoted(word)} may be off by at most ${MAX_EDITS} edits, not ${edits}`, place);
  }
  checkPatternSize(word, 'fuzzy term', place);
  return new FuzzySelector(word, edits);
}

function hasWildcard(text: string): boolean {
  return /[*?]/.test(text.replace(/\\./gs, ''));
}

function wildcardParts(text: string, analyzer: Analyzer, place: Place): LikePart[] {
  checkPatternSize(text, 'wildcard', place);
  return Array.from(text.matchAll(/\\(.)|./gsu)).flatMap(([character, escaped]): LikePart[] => {
    if (character === '*') return ['any'];
    if (character === '?') return ['one'];
    return [...Buffer.from(analyzer.normalize(escaped ?? character))];
  });
}

function checkPatternSize(text: string, what: string, place: Place): void {
  if (Buffer.byteLength(text) <= limits.textPatternSize) return;
  throw excessive(`The ${what} ${quoted(text)} is longer than ${limits.textPatternSize} bytes`, place, ' Shorten it.');
}

function rangeSelector(low: ResolvedEnd | undefined, high: ResolvedEnd | undefined, analyzer: Analyzer): TermSelector {
  const bound = (text: string, past: boolean): Buffer => {
    const term = Buffer.from(analyzer.normalize(text));
    return past ? successor(term) : term;
  };
  return new TermRange(
    low === undefined ? BELOW_ALL : bound(low.text, !low.inclusive),
    high === undefined ? ABOVE_ALL : bound(high.text, high.inclusive),
  );
}
