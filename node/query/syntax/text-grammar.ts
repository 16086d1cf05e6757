import type { IToken } from 'chevrotain';
import { allOf, anyOf, boosted, type Clause, clauseOf } from './clauses.ts';
import { A_TERM } from './diagnosis.ts';
import { ExpressionGrammar, literalOf } from './expression-grammar.ts';
import { invalid, quoted } from './refusals.ts';
import * as t from './tokens.ts';
import type { Condition, Operand, Path, RangeEnd, TextSearch } from './tree.ts';

/** What may follow `field :`. Each search becomes a predicate on that field, and a group a condition over them. */
export abstract class TextGrammar extends ExpressionGrammar {
  protected readonly search = this.RULE('search', (field: Path): Condition => {
    const predicate = (search: TextSearch): Condition => this.predicateOf(field, { kind: 'text', search, boost: 1 });
    const condition = this.OR({
      ERR_MSG: A_TERM,
      DEF: [
        {
          ALT: () => {
            const inner = this.nested(this.CONSUME(t.Open), () => this.SUBRULE(this.group, { ARGS: [field] }));
            this.CONSUME(t.Close);
            return inner;
          },
        },
        { ALT: () => predicate(this.SUBRULE(this.range)) },
        { ALT: () => predicate(this.SUBRULE(this.regexp)) },
        { ALT: () => predicate(this.SUBRULE(this.words)) },
      ],
    });
    return this.SUBRULE(this.boost, { ARGS: [condition] });
  });

  private readonly group = this.RULE('group', (field: Path): Condition => {
    const clauses = [this.SUBRULE(this.groupConjunction, { ARGS: [field] })];
    this.MANY(() => {
      this.OPTION({ GATE: () => !this.ahead.startsBareTerm(1), DEF: () => this.CONSUME(t.Disjunction) });
      clauses.push(this.SUBRULE1(this.groupConjunction, { ARGS: [field] }));
    });
    return this.ACTION(() => anyOf(clauses));
  });

  private readonly groupConjunction = this.RULE('groupConjunction', (field: Path): Clause => {
    const clauses = [this.SUBRULE(this.groupClause, { ARGS: [field] })];
    this.MANY({
      GATE: () => !this.ahead.startsBareTerm(1),
      DEF: () => {
        this.CONSUME(t.Conjunction);
        clauses.push(this.SUBRULE1(this.groupClause, { ARGS: [field] }));
      },
    });
    return this.ACTION(() => allOf(clauses));
  });

  /** As in Lucene, NOT is another way to write `-`, and `-5` forbids 5. */
  private readonly groupClause = this.RULE('groupClause', (field: Path): Clause => {
    const mark = this.OPTION({
      GATE: () => this.ahead.sees(1, t.Mark) || !this.ahead.startsBareTerm(1),
      DEF: () => this.OR([{ ALT: () => this.CONSUME(t.Mark) }, { ALT: () => this.CONSUME(t.Negation) }]),
    });
    const condition = this.SUBRULE(this.search, { ARGS: [field] });
    return this.ACTION(() => {
      if (!this.ahead.sees(1, t.Colon) || this.ahead.startsParameter(1)) return clauseOf(mark, condition);
      throw invalid('A group searches only one field', t.placeOf(this.LA(1)), ' Close it before naming another.');
    });
  });

  private readonly words = this.RULE('words', (): TextSearch => {
    const operand = this.SUBRULE(this.term);
    const distance = this.OPTION(() => {
      this.CONSUME(t.Tilde);
      this.ACTION(() => {
        if (this.ahead.touches(1) && this.ahead.sees(1, t.Colon, t.Mark, t.Name)) throw badDistance(this.LA(1));
      });
      const number = this.OPTION1(() => this.CONSUME(t.Numeral));
      return this.ACTION(() => (number ? distanceOf(number) : 'default'));
    });
    return { kind: 'words', operand, distance };
  });

  private readonly regexp = this.RULE('regexp', (): TextSearch => {
    const token = this.CONSUME(t.Regexp);
    return { kind: 'regexp', pattern: this.ACTION(() => patternOf(token)), place: t.placeOf(token) };
  });

  private readonly range = this.RULE('range', (): TextSearch => {
    const opening = this.OR([{ ALT: () => this.CONSUME(t.OpenBracket) }, { ALT: () => this.CONSUME(t.OpenBrace) }]);
    const low = this.SUBRULE(this.term);
    this.OPTION(() => this.CONSUME(t.To));
    const high = this.SUBRULE1(this.term);
    const closing = this.OR1({
      ERR_MSG: "']' or '}'",
      DEF: [{ ALT: () => this.CONSUME(t.CloseBracket) }, { ALT: () => this.CONSUME(t.CloseBrace) }],
    });
    return {
      kind: 'range',
      low: endOf(low, opening.tokenType === t.OpenBracket),
      high: endOf(high, closing.tokenType === t.CloseBracket),
    };
  });

  private readonly term = this.RULE(
    'term',
    (): Operand =>
      this.OR({
        ERR_MSG: A_TERM,
        DEF: [
          { ALT: () => literalOf(this.CONSUME(t.Text)) },
          { ALT: () => this.SUBRULE(this.parameter) },
          { GATE: () => this.ahead.startsBareTerm(1), ALT: () => this.SUBRULE(this.bareTerm) },
        ],
      }),
  );

  private readonly bareTerm = this.RULE('bareTerm', (): Operand => {
    const first = this.SUBRULE(this.piece);
    let text = first.image;
    // A sign may stand apart from its number.
    const goesOn = (): boolean => (this.ahead.touches(1) ? !this.ahead.sees(1, t.Hash) : text === '-' || text === '+');
    this.MANY({ GATE: goesOn, DEF: () => (text += this.SUBRULE1(this.piece).image) });
    return { kind: 'literal', text, quoted: false, place: t.placeOf(first) };
  });

  private readonly piece = this.RULE(
    'piece',
    (): IToken =>
      this.OR([
        { ALT: () => this.CONSUME(t.Piece) },
        { ALT: () => this.CONSUME(t.Mark) },
        { ALT: () => this.CONSUME(t.Dot) },
      ]),
  );

  /** Applies the `^n` that may follow a condition. */
  protected readonly boost = this.RULE('boost', (condition: Condition): Condition => {
    const result = this.OPTION(() => {
      const caret = this.CONSUME(t.Caret);
      const factor = this.OR({ ERR_MSG: 'a number to boost by', DEF: [{ ALT: () => this.CONSUME(t.Numeral) }] });
      return this.ACTION(() => boosted(condition, Number.parseFloat(factor.image), caret));
    });
    return result ?? condition;
  });
}

function endOf(operand: Operand, inclusive: boolean): RangeEnd | undefined {
  return operand.kind === 'literal' && operand.text === '*' && !operand.quoted ? undefined : { operand, inclusive };
}

function distanceOf(token: IToken): number {
  if (!/^\d{1,9}$/.test(token.image)) throw badDistance(token);
  return Number(token.image);
}

function badDistance(token: IToken): Error {
  const advice = " It counts a term's edits or the moves of a phrase's words, as in 'cofee'~1.";
  return invalid(`Expected a whole number after '~' but found ${quoted(token.image)}`, t.placeOf(token), advice);
}

/** Undoes `\/`, and leaves every other escape to the regular expression. */
function patternOf(token: IToken): string {
  let closed = false;
  const pattern = token.image.slice(1).replace(/\\.|\//gs, (found) => {
    closed = found === '/';
    return closed ? '' : found === '\\/' ? '/' : found;
  });
  if (!closed) throw invalid('The regular expression is never closed', t.placeOf(token), " End it with '/'.");
  return pattern;
}
