import type { IToken } from 'chevrotain';
import { allOf, anyOf, type Clause, clauseOf, not } from './clauses.ts';
import { A_VALUE, oneOf } from './diagnosis.ts';
import { invalid, quoted } from './refusals.ts';
import { TextGrammar } from './text-grammar.ts';
import * as t from './tokens.ts';
import type { Area, Condition, Coordinates, Expression, Inequality, Operand, Path, Place, Test } from './tree.ts';

const shapes = ['circle', 'box', 'polygon'] as const;

/** What may follow WHERE, HAVING and FILTERING. */
export abstract class ConditionGrammar extends TextGrammar {
  /** The field of the predicate before, if that searched text. A lone term searches it too: `title : beer OR wine`. */
  #searched: Path | undefined;

  protected readonly condition = this.RULE('condition', (): Condition => {
    this.#searched = undefined;
    return this.SUBRULE(this.disjunction);
  });

  private readonly disjunction = this.RULE('disjunction', (): Condition => {
    const clauses = [this.SUBRULE(this.conjunction)];
    this.MANY({
      GATE: () => this.ahead.sees(1, t.Disjunction) || this.ahead.omitsOr(this.#searched !== undefined),
      DEF: () => {
        this.OPTION(() => this.CONSUME(t.Disjunction));
        clauses.push(this.SUBRULE1(this.conjunction));
      },
    });
    return this.ACTION(() => anyOf(clauses));
  });

  private readonly conjunction = this.RULE('conjunction', (): Clause => {
    const clauses: Clause[] = [];
    this.AT_LEAST_ONE_SEP({
      SEP: t.Conjunction,
      ERR_MSG: 'a condition',
      DEF: () => clauses.push(this.SUBRULE(this.clause)),
    });
    return this.ACTION(() => allOf(clauses));
  });

  private readonly clause = this.RULE('clause', (): Clause => {
    const mark = this.OPTION(() => this.CONSUME(t.Mark));
    const bare = this.ACTION(() => !this.ahead.sees(1, t.Open));
    const condition = this.SUBRULE(this.factor);
    return this.ACTION(() => {
      if (mark?.tokenType === t.Minus && bare && compares(condition)) {
        throw invalid(
          'Ickle has no arithmetic',
          t.placeOf(mark),
          ' To exclude what a comparison finds, write AND NOT.',
        );
      }
      return clauseOf(mark, condition);
    });
  });

  private readonly factor = this.RULE(
    'factor',
    (): Condition =>
      this.OR({
        ERR_MSG: 'a condition',
        DEF: [
          {
            GATE: () => !(this.ahead.sees(1, t.Not) && this.ahead.isField(1)),
            ALT: () => not(this.nested(this.CONSUME(t.Negation), () => this.SUBRULE(this.factor))),
          },
          { GATE: () => this.ahead.sees(1, t.Open), ALT: () => this.SUBRULE(this.parenthesis) },
          {
            GATE: () => this.#searched !== undefined && this.ahead.startsTerm(),
            ALT: () => this.SUBRULE(this.search, { ARGS: [this.#searched!] }),
          },
          { ALT: () => this.SUBRULE(this.predicate) },
        ],
      }),
  );

  private readonly parenthesis = this.RULE('parenthesis', (): Condition => {
    const outside = this.#searched;
    const inner = this.nested(this.CONSUME(t.Open), () => this.SUBRULE(this.disjunction));
    this.CONSUME(t.Close);
    this.#searched = outside;
    return this.SUBRULE(this.boost, { ARGS: [inner] });
  });

  private readonly predicate = this.RULE('predicate', (): Condition => {
    this.#searched = undefined;
    const subject = this.SUBRULE(this.expression);
    const predicate = (test: Test, negated: unknown): Condition => {
      const condition = this.predicateOf(subject, test);
      return negated ? not(condition) : condition;
    };
    return this.OR({
      ERR_MSG: "a comparison, IN, LIKE, BETWEEN, IS, WITHIN or ':'",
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
            const colon = this.CONSUME(t.Colon);
            this.#searched = this.ACTION(() => this.#fieldToSearch(subject, colon));
            return this.SUBRULE(this.search, { ARGS: [this.#searched] });
          },
        },
        { ALT: () => predicate(this.SUBRULE(this.nearestTest), false) },
        {
          ALT: () => {
            const negation = this.OPTION1(() => this.CONSUME(t.Negation));
            const test = this.OR1<Test>({
              ERR_MSG: 'IN, LIKE, BETWEEN or WITHIN',
              DEF: [
                { ALT: () => this.SUBRULE(this.inTest) },
                { ALT: () => this.SUBRULE(this.likeTest) },
                { ALT: () => this.SUBRULE(this.betweenTest) },
                { ALT: () => this.SUBRULE(this.withinTest) },
              ],
            });
            return predicate(test, negation);
          },
        },
      ],
    });
  });

  private readonly inTest = this.RULE('inTest', (): Test => {
    this.CONSUME(t.In);
    const operands = this.OR({
      ERR_MSG: 'a list in parentheses',
      DEF: [
        { ALT: () => [this.SUBRULE(this.parameter)] },
        {
          ALT: () => {
            this.CONSUME(t.Open);
            const listed = this.SUBRULE(this.operands);
            this.CONSUME(t.Close);
            return listed;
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

  /** The filter takes all that follows it, as the search for neighbours cannot be joined to anything. */
  private readonly nearestTest = this.RULE('nearestTest', (): Test => {
    this.CONSUME(t.Arrow);
    this.CONSUME(t.OpenBracket);
    const vector = this.SUBRULE(this.operands);
    this.CONSUME(t.CloseBracket);
    const k = this.OPTION(() => {
      this.CONSUME(t.Tilde);
      return this.SUBRULE(this.operand);
    });
    const filtering = this.OPTION1(() => this.nested(this.CONSUME(t.Filtering), () => this.SUBRULE(this.condition)));
    return { kind: 'nearest', vector, k, filtering };
  });

  private readonly operands = this.RULE('operands', (): Operand[] => {
    const operands: Operand[] = [];
    this.AT_LEAST_ONE_SEP(this.list(() => operands.push(this.SUBRULE(this.operand)), A_VALUE));
    return operands;
  });

  private readonly withinTest = this.RULE('withinTest', (): Test => {
    this.CONSUME(t.Within);
    const token = this.OR({ ERR_MSG: 'circle, box or polygon', DEF: [{ ALT: () => this.CONSUME(t.Name) }] });
    const shape = this.ACTION(() => oneOf('shape', shapes, token));
    const at: { ARGS: [Place] } = { ARGS: [t.placeOf(token)] };
    this.CONSUME(t.Open);
    const area = this.OR1({
      ERR_MSG: 'coordinates',
      DEF: [
        { GATE: () => shape === 'circle', ALT: () => this.SUBRULE(this.circle, at) },
        { GATE: () => shape === 'box', ALT: () => this.SUBRULE(this.box, at) },
        { GATE: () => shape === 'polygon', ALT: () => this.SUBRULE(this.polygon, at) },
      ],
    });
    this.CONSUME(t.Close);
    return { kind: 'within', area };
  });

  private readonly circle = this.RULE('circle', (place: Place): Area => {
    const center = this.SUBRULE(this.coordinates);
    this.CONSUME(t.Comma);
    const radius = this.SUBRULE(this.operand);
    const unit = this.OPTION(() => this.SUBRULE(this.unit));
    return { kind: 'circle', center, radius, unit: unit ?? 'm', place };
  });

  private readonly box = this.RULE('box', (place: Place): Area => {
    const topLeft = this.SUBRULE(this.coordinates);
    this.CONSUME(t.Comma);
    return { kind: 'box', topLeft, bottomRight: this.SUBRULE1(this.coordinates), place };
  });

  private readonly polygon = this.RULE('polygon', (place: Place): Area => {
    const vertices: (Coordinates | Operand)[] = [];
    this.AT_LEAST_ONE_SEP(this.list(() => vertices.push(this.SUBRULE(this.vertex)), 'a vertex in parentheses'));
    return { kind: 'polygon', vertices, place };
  });

  private readonly vertex = this.RULE('vertex', (): Coordinates | Operand =>
    this.OR<Coordinates | Operand>({
      ERR_MSG: 'a vertex in parentheses',
      DEF: [
        { ALT: () => this.SUBRULE(this.parameter) },
        {
          ALT: () => {
            this.CONSUME(t.Open);
            const coordinates = this.SUBRULE(this.coordinates);
            this.CONSUME(t.Close);
            return coordinates;
          },
        },
      ],
    }),
  );

  #fieldToSearch(subject: Expression, colon: IToken): Path {
    if (subject.kind !== 'path') throw invalid('A full-text search takes a field, not a function', subject.place);
    if (!this.ahead.startsParameter(0)) return subject;
    // Most likely an operator is missing, and to search for the parameter's name would hide that.
    const word = this.LA(1).image;
    const advice = ` Put one such as '=' or ':' before it, or write ${quoted(word)} in quotes to search for that word.`;
    throw invalid(`Expected an operator before the parameter ${quoted(`:${word}`)}`, t.placeOf(colon), advice);
  }
}

function compares(condition: Condition): boolean {
  const positive = condition.kind === 'not' ? condition.part : condition;
  return positive.kind === 'predicate' && ['equals', 'inequality', 'between'].includes(positive.test.kind);
}
