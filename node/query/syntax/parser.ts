import { EmbeddedActionsParser, type IToken, type TokenType, tokenLabel, tokenMatcher } from 'chevrotain';
import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { diagnose, expectations, unknownFunction } from './diagnosis.ts';
import { excessive, invalid } from './refusals.ts';
import * as t from './tokens.ts';
import {
  type Aggregation,
  aggregateFunctions,
  type Condition,
  type Expression,
  type Inequality,
  type Operand,
  type Ordering,
  type Path,
  type Selection,
  type Statement,
  type Test,
} from './tree.ts';

/**
 * Ickle's grammar. It looks one token ahead; where a keyword might also be a field's name, a gate looks further.
 * Chevrotain first runs each rule on dummy tokens to record the grammar, and skips what stands in an `ACTION`.
 */
export class IckleParser extends EmbeddedActionsParser {
  #depth = 0;

  constructor() {
    super(t.vocabulary, { maxLookahead: 1, errorMessageProvider: expectations });
    this.performSelfAnalysis();
  }

  parse(text: string): Statement {
    if (text.length > limits.queryLength) {
      throw new LimitExceededError(
        `The query has ${text.length} characters; the limit is ${limits.queryLength}. Pass long values as parameters.`,
      );
    }
    const tokens = t.tokenize(text);
    this.input = tokens;
    this.#depth = 0;
    const statement = this.statement();
    const [error] = this.errors;
    if (error) throw diagnose(tokens, error.token, error.message);
    return statement;
  }

  // Rules are `private` and not `#private` because Chevrotain finds them by name.

  private readonly statement = this.RULE('statement', (): Statement => {
    let distinct = false;
    const select: Selection[] = [];
    this.OPTION(() => {
      this.CONSUME(t.Select);
      this.OPTION1({
        GATE: () => this.#distinctIsKeyword(),
        DEF: () => {
          this.CONSUME(t.Distinct);
          distinct = true;
        },
      });
      this.OR({
        ERR_MSG: 'a field to select',
        DEF: [
          { ALT: () => this.CONSUME(t.Star) },
          { ALT: () => this.AT_LEAST_ONE_SEP(this.#list(() => select.push(this.SUBRULE(this.selection)))) },
        ],
      });
    });
    this.CONSUME(t.From);
    const from = this.SUBRULE(this.path);
    const alias = this.OPTION2(() => this.SUBRULE(this.typeAlias));
    const where = this.OPTION3(() => {
      this.CONSUME(t.Where);
      return this.SUBRULE(this.disjunction);
    });
    const groupBy: Path[] = [];
    this.OPTION4(() => {
      this.CONSUME(t.Group);
      this.CONSUME(t.By);
      this.AT_LEAST_ONE_SEP1(this.#list(() => groupBy.push(this.SUBRULE(this.grouping))));
    });
    const having = this.OPTION5(() => {
      const keyword = this.CONSUME(t.Having);
      this.ACTION(() => {
        if (groupBy.length === 0) throw invalid('HAVING needs GROUP BY', t.placeOf(keyword), ' Use WHERE to filter.');
      });
      return this.SUBRULE1(this.disjunction);
    });
    const orderBy: Ordering[] = [];
    this.OPTION6(() => {
      this.CONSUME(t.Order);
      this.CONSUME1(t.By);
      this.AT_LEAST_ONE_SEP2(this.#list(() => orderBy.push(this.SUBRULE(this.ordering))));
    });
    return { distinct, select, from, alias, where, groupBy, having, orderBy };
  });

  private readonly selection = this.RULE('selection', (): Selection => {
    const expression = this.OR({
      ERR_MSG: 'a field to select',
      DEF: [{ GATE: () => !this.#startsFromClause(1), ALT: () => this.SUBRULE(this.expression) }],
    });
    return { expression, alias: this.OPTION(() => this.SUBRULE(this.alias)) };
  });

  private readonly typeAlias = this.RULE('typeAlias', (): string =>
    this.OR([{ ALT: () => this.SUBRULE(this.alias) }, { ALT: () => nameOf(this.CONSUME(t.Identifier)) }]),
  );

  private readonly alias = this.RULE('alias', (): string => {
    this.CONSUME(t.As);
    return nameOf(this.CONSUME(t.Name));
  });

  private readonly grouping = this.RULE('grouping', (): Path => {
    const expression = this.SUBRULE(this.expression);
    return this.ACTION(() => {
      if (expression.kind !== 'path') throw invalid('GROUP BY takes fields, not aggregates', expression.place);
      return expression;
    });
  });

  private readonly ordering = this.RULE('ordering', (): Ordering => {
    const expression = this.SUBRULE(this.expression);
    const direction = this.OPTION(() =>
      this.OR([{ ALT: () => this.CONSUME(t.Asc) }, { ALT: () => this.CONSUME(t.Desc) }]),
    );
    return { expression, descending: direction?.tokenType === t.Desc };
  });

  private readonly disjunction = this.RULE('disjunction', (): Condition => {
    const parts: Condition[] = [];
    this.AT_LEAST_ONE_SEP({
      SEP: t.Disjunction,
      ERR_MSG: 'a condition',
      DEF: () => parts.push(this.SUBRULE(this.conjunction)),
    });
    return parts.length === 1 ? parts[0]! : { kind: 'or', parts };
  });

  private readonly conjunction = this.RULE('conjunction', (): Condition => {
    const parts: Condition[] = [];
    this.AT_LEAST_ONE_SEP({
      SEP: t.Conjunction,
      ERR_MSG: 'a condition',
      DEF: () => parts.push(this.SUBRULE(this.factor)),
    });
    return parts.length === 1 ? parts[0]! : { kind: 'and', parts };
  });

  private readonly factor = this.RULE(
    'factor',
    (): Condition =>
      this.OR({
        ERR_MSG: 'a condition',
        DEF: [
          {
            GATE: () => !(this.#sees(1, t.Not) && (this.#sees(2, t.Dot) || this.#startsTest(2))),
            ALT: () => not(this.#nested(this.CONSUME(t.Negation), () => this.SUBRULE(this.factor))),
          },
          {
            ALT: () => {
              const inner = this.#nested(this.CONSUME(t.Open), () => this.SUBRULE(this.disjunction));
              this.CONSUME(t.Close);
              return inner;
            },
          },
          { ALT: () => this.SUBRULE(this.predicate) },
        ],
      }),
  );

  private readonly predicate = this.RULE('predicate', (): Condition => {
    const subject = this.SUBRULE(this.expression);
    const predicate = (test: Test, negated: unknown): Condition => {
      const condition: Condition = { kind: 'predicate', subject, test };
      return negated ? not(condition) : condition;
    };
    return this.OR({
      ERR_MSG: 'a comparison, IN, LIKE, BETWEEN or IS',
      DEF: [
        {
          ALT: () => {
            const { image } = this.CONSUME(t.Comparator);
            const operand = this.SUBRULE(this.operand);
            if (['=', '!=', '<>'].includes(image)) return predicate({ kind: 'equals', operand }, image !== '=');
            return predicate({ kind: 'inequality', operator: image as Inequality, operand }, false);
          },
        },
        {
          ALT: () => {
            this.CONSUME(t.Is);
            const negation = this.OPTION(() => this.CONSUME(t.Not));
            this.CONSUME(t.Null);
            return predicate({ kind: 'null' }, negation);
          },
        },
        {
          ALT: () => {
            const negation = this.OPTION1(() => this.CONSUME(t.Negation));
            const test = this.OR1<Test>({
              ERR_MSG: 'IN, LIKE or BETWEEN',
              DEF: [
                { ALT: () => this.SUBRULE(this.inTest) },
                { ALT: () => this.SUBRULE(this.likeTest) },
                { ALT: () => this.SUBRULE(this.betweenTest) },
              ],
            });
            return predicate(test, negation);
          },
        },
      ],
    });
  });

  private readonly inTest = this.RULE('inTest', (): Test => {
    const operands: Operand[] = [];
    this.CONSUME(t.In);
    this.OR({
      ERR_MSG: 'a list in parentheses',
      DEF: [
        { ALT: () => operands.push(operandOf(this.CONSUME(t.Parameter))) },
        {
          ALT: () => {
            this.CONSUME(t.Open);
            this.AT_LEAST_ONE_SEP(this.#list(() => operands.push(this.SUBRULE(this.operand)), tokenLabel(t.Constant)));
            this.CONSUME(t.Close);
          },
        },
      ],
    });
    return { kind: 'in', operands };
  });

  private readonly likeTest = this.RULE('likeTest', (): Test => {
    this.CONSUME(t.Like);
    const pattern = this.SUBRULE(this.operand);
    const character = this.OPTION(() => {
      this.CONSUME(t.Escape);
      return this.SUBRULE1(this.operand);
    });
    return { kind: 'like', pattern, escape: character };
  });

  private readonly betweenTest = this.RULE('betweenTest', (): Test => {
    this.CONSUME(t.Between);
    const low = this.SUBRULE(this.operand);
    this.CONSUME(t.Conjunction);
    return { kind: 'between', low, high: this.SUBRULE1(this.operand) };
  });

  private readonly operand = this.RULE('operand', (): Operand => operandOf(this.CONSUME(t.Constant)));

  private readonly expression = this.RULE(
    'expression',
    (): Expression =>
      this.OR<Expression>([
        { GATE: () => this.#sees(2, t.Open), ALT: () => this.SUBRULE(this.aggregation) },
        { ALT: () => this.SUBRULE(this.path) },
      ]),
  );

  private readonly aggregation = this.RULE('aggregation', (): Aggregation => {
    const name = this.CONSUME(t.Name);
    const place = t.placeOf(name);
    const known = this.ACTION(() => {
      const found = aggregateFunctions.find((candidate) => candidate === name.image.toUpperCase());
      if (!found) throw unknownFunction(name.image, place);
      return found;
    });
    this.CONSUME(t.Open);
    const distinct = this.OPTION({
      GATE: () => this.#sees(2, t.Name, t.Star),
      DEF: () => this.CONSUME(t.Distinct),
    });
    const argument = this.OR<Path | undefined>({
      ERR_MSG: 'a field',
      DEF: [{ ALT: () => this.SUBRULE(this.path) }, { ALT: () => void this.CONSUME(t.Star) }],
    });
    this.CONSUME(t.Close);
    return { kind: 'aggregation', function: known, distinct: distinct !== undefined, argument, place };
  });

  private readonly path = this.RULE('path', (): Path => {
    const first = this.CONSUME(t.Name);
    const names = [nameOf(first)];
    this.MANY(() => {
      this.CONSUME(t.Dot);
      names.push(nameOf(this.CONSUME1(t.Name)));
    });
    return { kind: 'path', names, place: t.placeOf(first) };
  });

  #list(item: () => void, expected = 'a field'): { SEP: TokenType; DEF: () => void; ERR_MSG: string } {
    return { SEP: t.Comma, DEF: item, ERR_MSG: expected };
  }

  #nested(opening: IToken, parse: () => Condition): Condition {
    if (++this.#depth > limits.queryDepth) {
      throw excessive(`Conditions nest more than ${limits.queryDepth} deep`, t.placeOf(opening), ' Flatten them.');
    }
    const condition = parse();
    this.#depth--;
    return condition;
  }

  #sees(ahead: number, ...types: TokenType[]): boolean {
    return types.some((type) => tokenMatcher(this.LA(ahead), type));
  }

  /** In a SELECT list, `from` is a field only if the list can go on after it. */
  #startsFromClause(ahead: number): boolean {
    return this.#sees(ahead, t.From) && !this.#sees(ahead + 1, t.Comma, t.Dot, t.As, t.From);
  }

  #distinctIsKeyword(): boolean {
    const renamed = this.#sees(2, t.As) && this.#sees(3, t.Name) && this.#sees(4, t.Comma, t.From);
    return this.#sees(2, t.Name, t.Star) && !this.#startsFromClause(2) && !renamed;
  }

  #startsTest(ahead: number): boolean {
    if (this.#sees(ahead, t.Comparator)) return true;
    if (this.#sees(ahead, t.Is)) return this.#sees(this.#sees(ahead + 1, t.Not) ? ahead + 2 : ahead + 1, t.Null);
    const operator = this.#sees(ahead, t.Not) ? ahead + 1 : ahead;
    return this.#sees(operator, t.In, t.Like, t.Between) && this.#sees(operator + 1, t.Constant, t.Open);
  }
}

function not(part: Condition): Condition {
  return { kind: 'not', part };
}

function nameOf({ tokenType, image }: IToken): string {
  return tokenType === t.Backquoted ? image.slice(1, -1) : image;
}

function operandOf(token: IToken): Operand {
  const { tokenType, image } = token;
  const place = t.placeOf(token);
  if (tokenType === t.Parameter) return { kind: 'parameter', text: image.slice(1), place };
  const quote = image.charAt(0);
  const text = tokenType === t.Text ? image.slice(1, -1).replaceAll(quote + quote, quote) : image;
  return { kind: 'literal', text, place };
}
