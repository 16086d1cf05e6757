import { limits } from '../../../proto/limits.ts';
import { excessive, invalid } from '../syntax/refusals.ts';
import type { Inequality, Test } from '../syntax/tree.ts';
import { compare, Kind, type Value } from '../value.ts';
import { LikePattern, likeParts } from './like.ts';
import type { Operands } from './operands.ts';
import type { Filter, Term } from './plan.ts';

export type ValueTest = (value: Value) => boolean;

/** Where a predicate finds the values of the current entry or group. */
export interface Source {
  /** Returns a function that tells whether any of the term's current values passes. An empty list is one null. */
  some(term: Term, test: ValueTest): () => boolean;
}

/** A filter with its operands bound, waiting to be attached to a source. */
export type Predicate = (source: Source) => () => boolean;

const opposites: Record<Inequality, Inequality> = { '<': '>=', '<=': '>', '>': '<=', '>=': '<' };

export function bind(filter: Filter | undefined, operands: Operands): Predicate {
  if (!filter) return () => () => true;
  if (filter.kind === 'predicate') return bindTest(filter.term, filter.test, filter.negated, operands);
  const predicates = filter.parts.map((part) => bind(part, operands));
  const decisive = filter.kind === 'or';
  return (source) => {
    const parts = predicates.map((predicate) => predicate(source));
    return () => {
      for (let i = 0; i < parts.length; i++) if (parts[i]!() === decisive) return decisive;
      return !decisive;
    };
  };
}

/**
 * There is no third truth value. A negated range is the opposite range, which null fails too; a negated match
 * means that no value matches, which null satisfies.
 */
function bindTest(term: Term, test: Test, negated: boolean, operands: Operands): Predicate {
  const some = (passes: ValueTest): Predicate => {
    return (source) => source.some(term, passes);
  };
  const match = (passes: ValueTest): Predicate => (negated ? negation(some(passes)) : some(passes));
  switch (test.kind) {
    case 'null':
      return some((value) => (value.kind === Kind.null || value.implied) !== negated);
    case 'inequality':
      return some(inequality(negated ? opposites[test.operator] : test.operator, operands.one(test.operand, term)));
    case 'between': {
      const [low, high] = [operands.one(test.low, term), operands.one(test.high, term)];
      return some(
        (value) => value.kind !== Kind.null && (compare(value, low) >= 0 && compare(value, high) <= 0) !== negated,
      );
    }
    case 'equals': {
      const wanted = operands.one(test.operand, term);
      return match((value) => value.kind !== Kind.null && compare(value, wanted) === 0);
    }
    case 'in': {
      const sorted = operands.list(test.operands, term).sort(compare);
      return match((value) => value.kind !== Kind.null && contains(sorted, value));
    }
    case 'like': {
      const pattern = likePattern(test, term, operands);
      return match((value) => value.kind !== Kind.null && pattern.matches(value));
    }
  }
}

function negation(predicate: Predicate): Predicate {
  return (source) => {
    const holds = predicate(source);
    return () => !holds();
  };
}

function inequality(operator: Inequality, bound: Value): ValueTest {
  switch (operator) {
    case '<':
      return (value) => value.kind !== Kind.null && compare(value, bound) < 0;
    case '<=':
      return (value) => value.kind !== Kind.null && compare(value, bound) <= 0;
    case '>':
      return (value) => value.kind !== Kind.null && compare(value, bound) > 0;
    case '>=':
      return (value) => value.kind !== Kind.null && compare(value, bound) >= 0;
  }
}

function contains(sorted: readonly Value[], value: Value): boolean {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const order = compare(value, sorted[middle]!);
    if (order === 0) return true;
    if (order < 0) high = middle;
    else low = middle + 1;
  }
  return false;
}

function likePattern(test: Extract<Test, { kind: 'like' }>, term: Term, operands: Operands): LikePattern {
  const { place } = test.pattern;
  const { bytes } = operands.one(test.pattern, term);
  if (bytes.length > limits.likePatternBytes) {
    throw excessive(`The LIKE pattern is longer than ${limits.likePatternBytes} bytes`, place, ' Shorten it.');
  }
  const escapeCharacter = test.escape ? operands.one(test.escape, term).bytes.toString() : '\\';
  if ([...escapeCharacter].length > 1) throw invalid('ESCAPE takes one character', test.escape!.place);
  const parts = likeParts(bytes.toString(), escapeCharacter);
  if (!parts) throw invalid('The LIKE pattern ends in its escape character', place, ' Double it to match it.');
  return new LikePattern(parts);
}
