import { type IToken, type TokenType, tokenMatcher } from 'chevrotain';
import { limits } from '../../../proto/limits.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import * as t from './tokens.ts';
import { aggregateFunctions } from './tree.ts';

export const functionNames = [...aggregateFunctions, 'DISTANCE', 'SCORE', 'VERSION'] as const;
export const otherJoins = ['LEFT', 'RIGHT', 'FULL', 'OUTER', 'CROSS', 'NATURAL'];
export const pagingWords = ['LIMIT', 'OFFSET'];
const infixWords = ['AND', 'LIKE', 'BETWEEN', 'WITHIN', 'ORDER', 'GROUP', ...pagingWords];

/**
 * No word is reserved, terms need no quotes and OR may be left out, so one token often does not say what comes next.
 * These are the questions that the grammar asks of the tokens ahead. The next token is at 1, and the last one read at 0.
 */
export class Lookahead {
  readonly token: (at: number) => IToken;

  constructor(token: (at: number) => IToken) {
    this.token = token;
  }

  sees(at: number, ...types: TokenType[]): boolean {
    return types.some((type) => tokenMatcher(this.token(at), type));
  }

  /** Whether no space parts the token from the one before it. */
  touches(at: number): boolean {
    return this.token(at).startOffset === this.token(at - 1).endOffset! + 1;
  }

  /** In a SELECT list, `from` is a field only if the list can go on after it. */
  startsFromClause(at: number): boolean {
    return this.sees(at, t.From) && !this.sees(at + 1, t.Comma, t.Dot, t.As, t.From);
  }

  distinctIsKeyword(): boolean {
    const renamed = this.sees(2, t.As) && this.sees(3, t.Name) && this.sees(4, t.Comma, t.From);
    return this.sees(2, t.Name, t.Star) && !this.startsFromClause(2) && !renamed;
  }

  /** Counts the joins that we refuse too, or the LEFT of a LEFT JOIN would pass for an alias. */
  startsJoin(): boolean {
    if (this.sees(1, t.Join)) return this.sees(2, t.Name) && !this.sees(2, t.Where) && !this.sees(3, t.By);
    const qualifies = (at: number): boolean => this.sees(at, t.Inner) || otherJoins.includes(this.#word(at));
    return qualifies(1) && this.sees(qualifies(2) && !this.sees(2, t.Inner) ? 3 : 2, t.Join);
  }

  /** A colon that clings to the name after it and not to what is before it. */
  startsParameter(at: number): boolean {
    return this.sees(at, t.Colon) && !this.touches(at) && this.sees(at + 1, t.Name) && this.touches(at + 1);
  }

  /** Whether a keyword is the name of a field here. */
  isField(at: number): boolean {
    return this.sees(at + 1, t.Dot) || this.#startsTest(at + 1);
  }

  startsPredicate(at: number): boolean {
    if (!this.sees(at, t.Name)) return false;
    if (this.sees(at + 1, t.Open)) return this.touches(at + 1) || functionNames.some((is) => is === this.#word(at));
    const after = this.#afterPath(at);
    return this.#startsTest(after) || this.sees(after, t.In, t.Like, t.Between, t.Is);
  }

  /** For where a term may stand in place of a predicate. In `year :y` an operator is missing, so that is none. */
  startsTerm(): boolean {
    return !this.startsPredicate(1) && !(this.sees(1, t.Name) && this.sees(this.#afterPath(1), t.Colon));
  }

  /** As terms, AND, OR and NOT need quotes. */
  startsBareTerm(at: number): boolean {
    if (this.sees(at, t.Plus, t.Minus)) return this.sees(at + 1, t.Numeral);
    const operator = this.sees(at, t.Conjunction, t.Disjunction, t.Negation);
    return this.sees(at, t.Piece) && (!operator || (this.sees(at + 1, t.Piece) && this.touches(at + 1)));
  }

  /**
   * Whether another clause follows although no operator does. Anything doubtful is left to be refused, because a
   * mistyped keyword that is taken for a term changes the answer without a word.
   */
  omitsOr(termsMayFollow: boolean): boolean {
    let at = 1;
    while (this.sees(at, t.Open, t.Mark) || (this.sees(at, t.Negation) && !this.isField(at))) {
      // So many cannot be right, and the grammar will say why.
      if (++at > 2 * limits.queryDepth) return true;
    }
    if (this.sees(at, t.Conjunction, t.Disjunction)) return false;
    if (this.startsPredicate(at)) return true;
    if (!termsMayFollow || this.touches(1)) return false;
    if (!this.sees(at, t.Name)) return this.sees(at, t.Text, t.Regexp, t.OpenBracket, t.OpenBrace, t.Colon, t.Piece);
    return this.sees(at, t.Identifier) && !(at === 1 && this.#resemblesKeyword());
  }

  /** A word that is spelt much like a keyword, and is followed by what would follow one: `ODER BY`, `ADN a = 1`. */
  #resemblesKeyword(): boolean {
    if (/^(ORDER|GROUP)_?BY$/.test(this.#word(1))) return true;
    const governs = this.sees(2, t.Constant, t.Colon, t.Open, t.By, t.Negation) || this.startsPredicate(2);
    return governs && didYouMean(this.#word(1), infixWords) !== '';
  }

  #startsTest(at: number): boolean {
    if (this.sees(at, t.Comparator, t.Arrow)) return true;
    if (this.sees(at, t.Colon)) return !this.startsParameter(at);
    if (this.sees(at, t.Is)) return this.sees(this.sees(at + 1, t.Not) ? at + 2 : at + 1, t.Null);
    const operator = this.sees(at, t.Negation) ? at + 1 : at;
    if (this.sees(operator, t.Within)) return this.sees(operator + 1, t.Name) && this.sees(operator + 2, t.Open);
    const operand = this.sees(operator + 1, t.Constant, t.Open, t.Plus, t.Minus) || this.startsParameter(operator + 1);
    return this.sees(operator, t.In, t.Like, t.Between) && operand;
  }

  #afterPath(at: number): number {
    let after = at + 1;
    while (this.sees(after, t.Dot) && this.sees(after + 1, t.Name)) after += 2;
    return after;
  }

  #word(at: number): string {
    return this.token(at).image.toUpperCase();
  }
}
