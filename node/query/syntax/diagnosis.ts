import { EOF, type IParserErrorMessageProvider, type IToken, tokenLabel, tokenMatcher } from 'chevrotain';
import type { InvalidQueryError } from '../../../proto/errors.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { invalid, quoted, unsupported } from './refusals.ts';
import * as t from './tokens.ts';
import { aggregateFunctions, type Place } from './tree.ts';

/** Ickle beyond the relational part, by the token at which our grammar stops following it. */
const featuresByToken = new Map([
  ['DELETE', 'DELETE statements'],
  ['EXPLAIN', 'EXPLAIN'],
  ['WITHIN', 'spatial predicates'],
  ['<->', 'vector search'],
  [':', 'full-text search'],
  ...['JOIN', 'INNER', 'LEFT', 'RIGHT', 'FULL', 'CROSS'].map((word) => [word, 'joins'] as const),
]);

const featuresByFunction = new Map([
  ['DISTANCE', 'the spatial function distance()'],
  ['SCORE', 'the full-text and vector function score()'],
  ['VERSION', 'the function version()'],
]);

const pagingWords = ['LIMIT', 'OFFSET'];
const PAGING_ADVICE =
  ' Use the maxResults and offset options in TypeScript, max_results and offset over REST or gRPC, ' +
  'or --max-results and --offset on the command line.';
const keywordNames = t.vocabulary.filter((type) => type.LONGER_ALT).map((type) => type.name);

/** Has the parser report only what it expected; `diagnose` makes the sentence. */
export const expectations: IParserErrorMessageProvider = {
  buildMismatchTokenMessage: ({ expected }) => tokenLabel(expected),
  buildNotAllInputParsedMessage: () => 'the next clause or the end of the query',
  buildNoViableAltMessage: ({ customUserDescription = 'something else' }) => customUserDescription,
  buildEarlyExitMessage: ({ customUserDescription = 'something else' }) => customUserDescription,
};

/** Explains why the parser stopped at `found`. */
export function diagnose(tokens: readonly IToken[], found: IToken, expected: string): InvalidQueryError {
  if (found.tokenType === EOF) {
    const last = tokens.at(-1);
    const end = { line: last?.endLine ?? 1, column: (last?.endColumn ?? 0) + 1 };
    return invalid(`Expected ${expected} but the query ends`, end);
  }
  const index = tokens.indexOf(found);
  const previous = tokens[index - 1];
  // A word after the type's name is taken for an alias, so the mistake may lie one token back.
  const suspects = previous && followsTypeName(tokens, index - 1) ? [previous, found] : [found];
  for (const suspect of suspects) {
    const word = suspect.image.toUpperCase();
    const feature = featureAt(tokens, tokens.indexOf(suspect));
    if (feature && expected !== tokenLabel(t.Constant)) return unsupported(feature, t.placeOf(suspect));
    if (pagingWords.includes(word)) {
      return invalid(`Ickle has no ${word} clause`, t.placeOf(suspect), PAGING_ADVICE);
    }
    if (word === 'NULLS' && /^(FIRST|LAST)$/i.test(tokens[tokens.indexOf(suspect) + 1]?.image ?? '')) {
      return invalid('Ickle has no NULLS FIRST or NULLS LAST', t.placeOf(suspect), ' Nulls always sort last.');
    }
  }
  const shown = found.tokenType === t.Text ? `the string ${quoted(found.image.slice(1, -1))}` : quoted(found.image);
  return invalid(`Expected ${expected} but found ${shown}`, t.placeOf(found), adviceFor(suspects, expected));
}

export function unknownFunction(name: string, place: Place): InvalidQueryError {
  const feature = featuresByFunction.get(name.toUpperCase());
  if (feature) return unsupported(feature, place);
  const advice = didYouMean(name, aggregateFunctions) || ` The functions are ${aggregateFunctions.join(', ')}.`;
  return invalid(`Unknown function ${quoted(name)}`, place, advice);
}

function featureAt(tokens: readonly IToken[], index: number): string | undefined {
  const { image, tokenType } = tokens[index]!;
  const [previous, next] = [tokens[index - 1], tokens[index + 1]];
  if (tokenType === t.Comma && (followsTypeName(tokens, index) || followsTypeName(tokens, index - 1))) return 'joins';
  // `title:beer` reads as a name and a parameter; `+title:'beer'` marks a required term.
  if (tokenType === t.Parameter && previous && tokenMatcher(previous, t.Name)) return featuresByToken.get(':');
  if ('+-'.includes(image) && next && tokenMatcher(next, t.Name)) {
    const fullText = tokens.slice(index).some((token) => token.image === ':');
    return fullText ? featuresByToken.get(':') : undefined;
  }
  return featuresByToken.get(image.toUpperCase());
}

function followsTypeName(tokens: readonly IToken[], index: number): boolean {
  let first = index - 1;
  while (tokens[first - 1]?.tokenType === t.Dot) first -= 2;
  return tokens[first - 1]?.tokenType === t.From;
}

function adviceFor(suspects: readonly IToken[], expected: string): string {
  const found = suspects.at(-1)!;
  if (expected === tokenLabel(t.Constant)) {
    if (found.tokenType === t.Null) return ' Test for null with IS NULL or IS NOT NULL.';
    return tokenMatcher(found, t.Name) ? ' Put text in single quotes; two fields cannot be compared.' : '';
  }
  const words = suspects.filter((token) => tokenMatcher(token, t.Identifier) && token.image.length > 2);
  return words.map(({ image }) => didYouMean(image, keywordNames)).find(Boolean) ?? '';
}
