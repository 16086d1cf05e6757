import { EmbeddedActionsParser, type IToken, type TokenType } from 'chevrotain';
import { limits } from '../../../proto/limits.ts';
import { A_VALUE, expectations, oneOf } from './diagnosis.ts';
import { functionNames, Lookahead } from './lookahead.ts';
import { excessive, invalid } from './refusals.ts';
import * as t from './tokens.ts';
import {
  type AggregateFunction,
  type Aggregation,
  type Call,
  type Condition,
  type Coordinates,
  type Distance,
  type DistanceUnit,
  distanceUnits,
  type Expression,
  type Operand,
  type Path,
  type Place,
  type Test,
} from './tree.ts';

/**
 * The bottom layer of Ickle's grammar: paths, constants and functions. Full text, conditions and statements each extend
 * the layer before, since Chevrotain wants all rules on one object. It finds them by name, so none is `#private`.
 *
 * The grammar looks one token ahead, and a gate looks further where that is not enough. Chevrotain first runs each rule
 * on dummy tokens and without arguments to record it, and skips what stands in an `ACTION`.
 */
export abstract class ExpressionGrammar extends EmbeddedActionsParser {
  protected readonly ahead = new Lookahead((at) => this.LA(at));
  #depth = 0;
  #predicates = 0;

  constructor() {
    super(t.vocabulary, { maxLookahead: 1, errorMessageProvider: expectations });
  }

  protected readonly expression = this.RULE(
    'expression',
    (): Expression =>
      this.OR<Expression>([
        { GATE: () => this.ahead.sees(2, t.Open), ALT: () => this.SUBRULE(this.application) },
        { ALT: () => this.SUBRULE(this.path) },
      ]),
  );

  private readonly application = this.RULE('application', (): Expression => {
    const token = this.CONSUME(t.Name);
    const place = t.placeOf(token);
    const name = this.ACTION(() => oneOf('function', functionNames, token));
    this.CONSUME(t.Open);
    const expression = this.OR<Expression>({
      ERR_MSG: 'a field',
      DEF: [
        { GATE: () => name === 'DISTANCE', ALT: () => this.SUBRULE(this.distance, { ARGS: [place] }) },
        {
          GATE: () => name !== 'DISTANCE' && name !== 'SCORE' && name !== 'VERSION',
          ALT: () => this.SUBRULE(this.aggregation, { ARGS: [name as AggregateFunction, place] }),
        },
        {
          GATE: () => name === 'SCORE' || name === 'VERSION',
          ALT: (): Call => {
            const argument = this.OPTION(() => this.SUBRULE(this.path));
            return { kind: 'call', function: name as Call['function'], argument, place };
          },
        },
      ],
    });
    this.CONSUME(t.Close);
    return expression;
  });

  private readonly aggregation = this.RULE('aggregation', (name: AggregateFunction, place: Place): Aggregation => {
    const distinct = this.OPTION({
      GATE: () => this.ahead.sees(2, t.Name, t.Star),
      DEF: () => this.CONSUME(t.Distinct),
    });
    const argument = this.OR<Path | undefined>({
      ERR_MSG: 'a field',
      DEF: [{ ALT: () => this.SUBRULE(this.path) }, { ALT: () => void this.CONSUME(t.Star) }],
    });
    return { kind: 'aggregation', function: name, distinct: distinct !== undefined, argument, place };
  });

  private readonly distance = this.RULE('distance', (place: Place): Distance => {
    const point = this.SUBRULE(this.path);
    this.CONSUME(t.Comma);
    const from = this.SUBRULE(this.coordinates);
    const unit = this.OPTION(() => {
      this.CONSUME1(t.Comma);
      return this.SUBRULE(this.unit);
    });
    return { kind: 'distance', point, from, unit: unit ?? 'm', place };
  });

  protected readonly coordinates = this.RULE('coordinates', (): Coordinates => {
    const latitude = this.SUBRULE(this.operand);
    this.CONSUME(t.Comma);
    return { latitude, longitude: this.SUBRULE1(this.operand) };
  });

  protected readonly unit = this.RULE('unit', (): DistanceUnit => {
    const token = this.OR({ ERR_MSG: 'a unit such as km', DEF: [{ ALT: () => this.CONSUME(t.Name) }] });
    return this.ACTION(() => oneOf('unit', distanceUnits, token));
  });

  protected readonly path = this.RULE('path', (): Path => {
    const first = this.CONSUME(t.Name);
    const names = [t.nameOf(first)];
    this.MANY(() => {
      this.CONSUME(t.Dot);
      names.push(t.nameOf(this.CONSUME1(t.Name)));
    });
    return { kind: 'path', names, place: t.placeOf(first) };
  });

  protected readonly operand = this.RULE(
    'operand',
    (): Operand =>
      this.OR({
        ERR_MSG: A_VALUE,
        DEF: [
          { ALT: () => literalOf(this.CONSUME(t.Constant)) },
          { ALT: () => this.SUBRULE(this.parameter) },
          {
            GATE: () => !this.ahead.sees(1, t.Hash) && this.ahead.sees(2, t.Numeral),
            ALT: () => {
              const sign = literalOf(this.CONSUME(t.Mark));
              return { ...sign, text: sign.text + this.CONSUME(t.Numeral).image };
            },
          },
        ],
      }),
  );

  protected readonly parameter = this.RULE('parameter', (): Operand => {
    const place = t.placeOf(this.CONSUME(t.Colon));
    this.ACTION(() => {
      if (this.ahead.sees(1, t.Name) && this.ahead.touches(1)) return;
      throw invalid("A parameter's name has to follow its colon", place, ' Write it as :name.');
    });
    return { kind: 'parameter', text: t.nameOf(this.CONSUME(t.Name)), quoted: false, place };
  });

  protected begin(tokens: IToken[]): void {
    this.input = tokens;
    this.#depth = 0;
    this.#predicates = 0;
  }

  protected list(item: () => void, expected = 'a field'): { SEP: TokenType; DEF: () => void; ERR_MSG: string } {
    return { SEP: t.Comma, DEF: item, ERR_MSG: expected };
  }

  /** The planner would refuse as many, but only after every boost around them had been multiplied into each. */
  protected predicateOf(subject: Expression, test: Test): Condition {
    if (!this.RECORDING_PHASE && ++this.#predicates > limits.queryTerms) {
      const cause = `The query has more than ${limits.queryTerms} predicates`;
      throw excessive(cause, t.placeOf(this.LA(0)), ' Use IN for a list of values.');
    }
    return { kind: 'predicate', subject, test };
  }

  /** Every recursion of the grammar passes through here. */
  protected nested<T>(opening: IToken, parse: () => T): T {
    if (++this.#depth > limits.queryDepth) {
      throw excessive(`Conditions nest more than ${limits.queryDepth} deep`, t.placeOf(opening), ' Flatten them.');
    }
    const inner = parse();
    this.#depth--;
    return inner;
  }
}

export function literalOf(token: IToken): Operand {
  const { tokenType, image } = token;
  const quoted = tokenType === t.Text;
  const quote = image.charAt(0);
  const text = quoted ? image.slice(1, -1).replaceAll(quote + quote, quote) : image;
  return { kind: 'literal', text, quoted, place: t.placeOf(token) };
}
