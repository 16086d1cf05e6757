import { EOF, type IParserErrorMessageProvider, type IToken, tokenLabel, tokenMatcher } from 'chevrotain';
import type { InvalidQueryError } from '../../../proto/errors.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { otherJoins, pagingWords } from './lookahead.ts';
import { invalid, quoted } from './refusals.ts';
import * as t from './tokens.ts';

export const A_VALUE = 'a value';
export const A_TERM = 'a term to search for';

const PAGING_ADVICE =
  ' Use the maxResults and offset options in TypeScript, max_results and offset over REST or gRPC, ' +
  'or --max-results and --offset on the command line.';
const JOIN_ADVICE = ' JOIN reaches only the messages inside an entry, as in FROM shop.Order o JOIN o.items i.';

const argumentsByName = new Map([
  ['CIRCLE', 'circle(latitude, longitude, radius [unit])'],
  ['BOX', 'box(top, left, bottom, right)'],
  ['POLYGON', 'polygon((latitude, longitude), …)'],
  ['DISTANCE', 'distance(field, latitude, longitude[, unit])'],
]);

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
  // A word after the type's name is taken for an alias, so the mistake may lie one token back.
  const suspects = followsTypeName(tokens, index - 1) ? [index - 1, index] : [index];
  if (expected !== A_VALUE && expected !== A_TERM) {
    for (const suspect of suspects) {
      const refusal = knownMistake(tokens, suspect);
      if (refusal) return refusal;
    }
  }
  const shown = found.tokenType === t.Text ? `the string ${quoted(found.image.slice(1, -1))}` : quoted(found.image);
  const advice = argumentAdvice(tokens, index) || adviceFor(tokens, suspects, expected);
  return invalid(`Expected ${expected} but found ${shown}`, t.placeOf(found), advice);
}

/** Finds a word among the few that may stand in its place, in any case. */
export function oneOf<Name extends string>(what: string, names: readonly Name[], token: IToken): Name {
  const found = names.find((name) => name.toUpperCase() === token.image.toUpperCase());
  if (found) return found;
  const advice = `${didYouMean(token.image, names)} The ${what}s are ${names.join(', ')}.`;
  throw invalid(`Unknown ${what} ${quoted(token.image)}`, t.placeOf(token), advice);
}

export function notInDelete(clause: string, token: IToken): InvalidQueryError {
  return invalid(`DELETE cannot have ${clause}`, t.placeOf(token), ' Write DELETE FROM type [WHERE condition].');
}

/** What SQL or Lucene would accept at this token, and Ickle does not. */
function knownMistake(tokens: readonly IToken[], index: number): InvalidQueryError | undefined {
  const token = tokens[index]!;
  const [previous, word, next] = [index - 1, index, index + 1].map((at) => tokens[at]?.image.toUpperCase() ?? '');
  const refuse = (cause: string, advice = ''): InvalidQueryError => invalid(cause, t.placeOf(token), advice);
  if (pagingWords.includes(word!)) return refuse(`Ickle has no ${word} clause`, PAGING_ADVICE);
  if (word === 'NULLS' && (next === 'FIRST' || next === 'LAST')) {
    return refuse('Ickle has no NULLS FIRST or NULLS LAST', ' Nulls always sort last.');
  }
  if (index === 0 && (word === 'UPDATE' || word === 'INSERT')) {
    return refuse(`Ickle has no ${word} statement`, ' Write entries with put.');
  }
  if (previous === 'DELETE' && index <= 2 && tokens.slice(index).some(({ tokenType }) => tokenType === t.From)) {
    return notInDelete('a SELECT list', token);
  }
  if (otherJoins.includes(word!) && (next === 'JOIN' || next === 'OUTER')) {
    return refuse(`Ickle has no ${word} JOIN`, ' Only [INNER] JOIN works, on the messages inside an entry.');
  }
  if ((word === 'ON' || word === 'WITH') && tokens.slice(0, index).some(({ tokenType }) => tokenType === t.Join)) {
    return refuse(`A JOIN takes no ${word}`, `${JOIN_ADVICE} Put conditions in WHERE.`);
  }
  if (word === ',' && (followsTypeName(tokens, index) || followsTypeName(tokens, index - 1))) {
    return refuse('A query cannot read several types', JOIN_ADVICE);
  }
  if (word === '~' && tokens[index - 2]?.tokenType === t.Caret) {
    return refuse('Fuzziness comes before the boost', " Write them as in 'cofee'~1^3.");
  }
  if (word === '~') return refuse("Only a term, a phrase or a vector takes '~'");
  if (word === '^' && tokens[index - 2]?.tokenType !== t.Caret) return unboostable(token);
  return undefined;
}

export function unboostable(caret: IToken): InvalidQueryError {
  return invalid('Only a full-text search can be boosted', t.placeOf(caret), ' Write a range as field : [1 TO 9]^2.');
}

function followsTypeName(tokens: readonly IToken[], index: number): boolean {
  let first = index - 1;
  while (tokens[first - 1]?.tokenType === t.Dot) first -= 2;
  return tokens[first - 1]?.tokenType === t.From;
}

/** Shows the arguments of the shape or the distance whose parentheses hold the token. */
function argumentAdvice(tokens: readonly IToken[], index: number): string {
  let closed = 0;
  for (let at = index - 1; at > 0; at--) {
    const { tokenType } = tokens[at]!;
    if (tokenType === t.Close) closed++;
    if (tokenType !== t.Open) continue;
    const form = closed === 0 && argumentsByName.get(tokens[at - 1]!.image.toUpperCase());
    if (form) return ` Write ${form}.`;
    closed = Math.max(0, closed - 1);
  }
  return '';
}

function adviceFor(tokens: readonly IToken[], suspects: readonly number[], expected: string): string {
  const found = tokens[suspects.at(-1)!]!;
  if (expected === A_VALUE) {
    if (found.tokenType === t.Null) return ' Test for null with IS NULL or IS NOT NULL.';
    return tokenMatcher(found, t.Name) ? ' Put text in single quotes; two fields cannot be compared.' : '';
  }
  if (found.tokenType === t.Letters) return ' Put a name with such letters in backquotes.';
  if (expected === A_TERM) {
    if (tokenMatcher(found, t.Mark) || tokenMatcher(found, t.Negation)) {
      return " Put operators in parentheses, as in title : (+'dark' -'tower').";
    }
    return tokenMatcher(found, t.Name) || found.tokenType === t.Stray ? ' Put it in quotes to search for it.' : '';
  }
  const words = suspects.map((at) => tokens[at]!).filter((token) => tokenMatcher(token, t.Identifier));
  const misspelt = words.filter(({ image }) => image.length > 2 && !t.keywordNames.includes(image.toUpperCase()));
  return misspelt.map(({ image }) => nearKeyword(image)).find(Boolean) ?? '';
}

/** Of keywords that are equally near, takes the one closest in length: JION is JOIN and not IN. */
function nearKeyword(word: string): string {
  const gap = (keyword: string): number => Math.abs(keyword.length - word.length);
  return didYouMean(
    word,
    t.keywordNames.toSorted((a, b) => gap(a) - gap(b)),
  );
}
