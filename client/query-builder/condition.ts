import { InvalidArgumentError } from '../../proto/errors.ts';
import type { QueryCondition } from './builder-api.ts';
import { type Fragment, ickle, listed, numeral } from './fragments.ts';

type Operator = ' AND ' | ' OR ';

export class Condition implements QueryCondition {
  /** A chain of one operator stays flat, since a query may nest only so deep. */
  readonly #parts: readonly Fragment[];
  readonly #operator: Operator | undefined;

  constructor(parts: readonly Fragment[], operator?: Operator) {
    this.#parts = parts;
    this.#operator = operator;
  }

  static checked(given: unknown): Condition {
    if (given instanceof Condition) return given;
    throw new InvalidArgumentError('Expected a condition, such as b.year.gt(1960). Combine them with and() and or().');
  }

  get fragment(): Fragment {
    return listed(this.#parts, this.#operator);
  }

  and(...others: QueryCondition[]): Condition {
    return this.#joined(' AND ', others);
  }

  or(...others: QueryCondition[]): Condition {
    return this.#joined(' OR ', others);
  }

  not(): Condition {
    return new Condition([ickle`NOT (${this.fragment})`]);
  }

  boost(factor: number): Condition {
    return new Condition([ickle`(${this.fragment})^${numeral(factor, 'boost')}`]);
  }

  preferring(...others: QueryCondition[]): Condition {
    const shoulds = others.map((other) => Condition.checked(other).fragment);
    return new Condition([ickle`(${listed([ickle`+(${this.fragment})`, ...shoulds], ' OR ')})`]);
  }

  #joined(operator: Operator, others: readonly QueryCondition[]): Condition {
    const parts = [this, ...others.map(Condition.checked)].flatMap((condition) =>
      (condition.#operator ?? operator) === operator ? condition.#parts : [ickle`(${condition.fragment})`],
    );
    return new Condition(parts, operator);
  }
}
