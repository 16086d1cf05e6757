import { compare, hasSameBytes, Kind, type Value } from '../value.ts';
import type { BoundComparison, BoundTest, End } from './bound.ts';
import type { Term } from './plan.ts';

export type ValueTest = (value: Value) => boolean;

/** Where a predicate finds the values of the current entry or group. */
export interface Source {
  /** Returns a function that tells whether any of the term's current values passes. An empty list is one null. */
  some(term: Term, test: ValueTest): () => boolean;
}

/** A filter with its operands bound, waiting to be attached to a source. */
export type Predicate = (source: Source) => () => boolean;

/** Joins conditions with AND or OR. */
export function junction(kind: 'and' | 'or', parts: readonly (() => boolean)[]): () => boolean {
  if (parts.length === 1) return parts[0]!;
  const decisive = kind === 'or';
  return () => {
    for (let i = 0; i < parts.length; i++) if (parts[i]!() === decisive) return decisive;
    return !decisive;
  };
}

export function negatedIf(negated: boolean, holds: () => boolean): () => boolean {
  return negated ? () => !holds() : holds;
}

export function comparisonOn(source: Source, { term, test, negated }: BoundComparison): () => boolean {
  return negatedIf(negated, source.some(term, valueTestOf(test)));
}

/** A value of another kind than the operand fails, be it null or, in JSON, a string where a number is wanted. */
export function valueTestOf(test: BoundTest): ValueTest {
  switch (test.kind) {
    case 'null':
      return (value) => value.kind === Kind.null || value.implied;
    case 'present':
      return (value) => value.kind !== Kind.null && !value.implied;
    case 'range':
      return rangeTest(test.low, test.high);
    case 'in': {
      const { values } = test;
      if (values.length !== 1) return (value) => value.kind !== Kind.null && contains(values, value);
      const wanted = values[0]!;
      if (wanted.kind === Kind.bytes) return (value) => value.kind === Kind.bytes && hasSameBytes(value, wanted);
      return (value) => value.kind === wanted.kind && compare(value, wanted) === 0;
    }
    case 'like': {
      const { pattern } = test;
      return (value) => value.kind === Kind.bytes && pattern.matches(value);
    }
  }
}

function rangeTest(low: End | undefined, high: End | undefined): ValueTest {
  if (low && high) {
    const [from, to] = [low.value, high.value];
    const [least, most] = [low.inclusive ? 0 : 1, high.inclusive ? 0 : -1];
    if (from.kind !== to.kind) return () => false;
    return (value) => value.kind === from.kind && compare(value, from) >= least && compare(value, to) <= most;
  }
  const { value: bound, inclusive } = (low ?? high)!;
  const least = inclusive ? 0 : 1;
  if (low) return (value) => value.kind === bound.kind && compare(value, bound) >= least;
  return (value) => value.kind === bound.kind && compare(bound, value) >= least;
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
