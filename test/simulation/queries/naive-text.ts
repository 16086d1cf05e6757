// Full-text search by its definition. Of the product it borrows only the analyzers.
import { Analyzers } from '../../../node/query/text/analyzers.ts';
import { defineAnalyzers } from '../../../proto/analyzer-settings.ts';
import type { Search } from './query.ts';
import { bytesOf, compareRanks } from './scalars.ts';
import { ANALYZERS, type Field } from './schema.ts';

export interface Token {
  readonly word: string;
  readonly position: number;
}

/** The tokens of a field in every entry that has any. */
export type Corpus = readonly (readonly Token[])[];

/** Further than any phrase reaches. */
const BETWEEN_VALUES = 10_000;
const [K1, B] = [1.2, 0.75];

const analyzers = new Analyzers(defineAnalyzers(ANALYZERS));

export function normalize(analyzer: string, text: string): string {
  return analyzers.get(analyzer).normalize(text);
}

/** A keyword is searched as a text of one token. */
export function analysisOf({ annotation }: Field): { analyzer: string; searchAnalyzer: string; norms: boolean } {
  if (annotation.kind === 'Text') return annotation;
  const analyzer = annotation.normalizer ?? 'keyword';
  return { analyzer, searchAnalyzer: analyzer, norms: false };
}

export function tokensOf(analyzer: string, texts: readonly string[]): Token[] {
  const tokens: Token[] = [];
  for (const [index, text] of texts.entries()) {
    const bytes = Buffer.from(text);
    analyzers.get(analyzer).analyze(bytes, 0, bytes.length, index * BETWEEN_VALUES, {
      token: (source, start, end, position) => tokens.push({ word: source.toString('utf8', start, end), position }),
    });
  }
  return tokens;
}

/** The places of a phrase, each with the words that may stand there. */
export function placesOf(field: Field, phrase: string): { offset: number; words: string[] }[] {
  const tokens = tokensOf(analysisOf(field).searchAnalyzer, [phrase]);
  return [...new Set(tokens.map(({ position }) => position))].map((position) => ({
    offset: position - tokens[0].position,
    words: tokens.filter((token) => token.position === position).map(({ word }) => word),
  }));
}

/** Gives a text's score, or undefined if it does not match. */
export function scorerOf(search: Search, field: Field, boost: number, corpus: Corpus) {
  if (search.kind === 'phrase') return phraseScorer(search, field, boost, corpus);
  const closeness = closenessTo(search, field);
  return (tokens: readonly Token[]) => {
    const close = tokens.flatMap(({ word }) => closeness(word) ?? []);
    return close.length === 0 ? undefined : boost * Math.max(...close);
  };
}

function closenessTo(search: Search, field: Field): (word: string) => number | undefined {
  if (search.kind === 'pattern') return (word) => (search.pattern.test(word) ? 1 : undefined);
  if (search.kind === 'span') {
    const { searchAnalyzer } = analysisOf(field);
    const admits = (end, word: string, side: number) => {
      const order = end ? side * compareRanks(bytesOf(word), bytesOf(normalize(searchAnalyzer, end.value))) : 1;
      return order > 0 || (order === 0 && end.inclusive);
    };
    return (word) => (admits(search.low, word, 1) && admits(search.high, word, -1) ? 1 : undefined);
  }
  const wanted = [...placesOf(field, search.words)[0].words[0]];
  return (word) => {
    const letters = [...word];
    const edits = editsBetween(wanted, letters, search.distance);
    if (edits > search.distance) return undefined;
    return edits === 0 ? 1 : Math.max(0, 1 - edits / Math.min(wanted.length, letters.length));
  };
}

/** Any number above `most` stands for too many. */
function editsBetween(a: string[], b: string[], most: number): number {
  if (a.length === 0 || b.length === 0) return a.length + b.length;
  if (a[0] === b[0]) return editsBetween(a.slice(1), b.slice(1), most);
  if (most === 0) return 1;
  const after = (ofA: number, ofB: number) => 1 + editsBetween(a.slice(ofA), b.slice(ofB), most - 1);
  return Math.min(after(1, 0), after(0, 1), after(1, 1), a[0] === b[1] && a[1] === b[0] ? after(2, 2) : Infinity);
}

function phraseScorer({ words: phrase, distance }, field: Field, boost: number, corpus: Corpus) {
  const places = placesOf(field, phrase);
  const holdersOf = (word: string) => corpus.filter((tokens) => tokens.some((token) => token.word === word)).length;
  const holders = places.map(({ words }) => Math.max(...words.map(holdersOf)));
  const idf = holders.reduce((sum, n) => sum + Math.log(1 + (corpus.length - n + 0.5) / (n + 0.5)), 0);
  const perToken = (K1 * B) / (corpus.reduce((sum, { length }) => sum + length, 0) / corpus.length || 1);
  return (tokens: readonly Token[]) => {
    // For each place, where the phrase would begin if one of its words stood there.
    const origins = places.map(({ offset, words }) => [
      ...new Set(tokens.filter(({ word }) => words.includes(word)).map(({ position }) => position - offset)),
    ]);
    const exact = origins[0]?.filter((origin) => origins.every((others) => others.includes(origin))).length;
    const f = distance === 0 ? exact : sloppyFrequency(origins[0], origins[1], distance);
    if (!f) return undefined;
    // Rounded step by step as the product does it, or scores that tie there might not here.
    const base = K1 * (1 - B);
    const half = analysisOf(field).norms ? f + base + perToken * tokens.length : f + (base + perToken);
    return (boost * idf * f) / half;
  };
}

/** Of two different words. The one behind catches up as far as it can without passing, and that is one match. */
function sloppyFrequency(first: number[], second: number[], slop: number): number {
  let frequency = 0;
  while (first.length > 0 && second.length > 0) {
    const [behind, [ahead]] = first[0] <= second[0] ? [first, second] : [second, first];
    const moves = ahead - behind.splice(0, behind.filter((origin) => origin <= ahead).length).at(-1);
    if (moves <= slop) frequency += 1 / (1 + moves);
  }
  return frequency;
}
