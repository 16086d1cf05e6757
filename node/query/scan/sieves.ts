import assert from 'node:assert';
import type { IntList } from '../../index/int-list.ts';
import { BATCH_ROWS } from '../../storage/value-batch.ts';
import type { BoundFilter, BoundTest } from '../plan/bound.ts';
import type { FieldTerm } from '../plan/plan.ts';
import { valueTestOf } from '../plan/predicates.ts';
import { Kind, plainNumberOf, Value } from '../value.ts';
import { type FlatReader, isFlat } from './flat-reader.ts';
import type { FlatValues } from './flat-values.ts';

/** Keeps those of a batch's rows that pass a filter. */
export type Sieve = (rows: IntList) => void;

type RowTest = (row: number) => boolean;

/** What all sieves read numbers into. It carries nothing from one use to the next. */
const numbers = new Float64Array(BATCH_ROWS);

/** The terms of a filter that is made only of comparisons of flat fields. Undefined for any other. */
export function flatTermsOf(filter: BoundFilter): FieldTerm[] | undefined {
  if (filter.kind === 'comparison') return isFlat(filter.term) ? [filter.term] : undefined;
  if (filter.kind !== 'and' && filter.kind !== 'or') return undefined;
  const terms = filter.parts.map(flatTermsOf);
  return terms.every((its) => its !== undefined) ? terms.flat() : undefined;
}

/** The commonest comparisons have loops of their own, which settle most rows and leave the rest to the general test. */
export function sieveOf(filter: BoundFilter, reader: FlatReader): Sieve {
  const passes = rowTestOf(filter, reader);
  if (filter.kind === 'comparison' && !filter.negated && isFlat(filter.term)) {
    const { term, test } = filter;
    const only = test.kind === 'in' && test.values.length === 1 ? test.values[0]! : undefined;
    if (only?.kind === Kind.bytes) return reader.valuesOf(term).sieveFor(only, passes);
    const [low, high] = only ? [plainNumberOf(only), plainNumberOf(only)] : boundsOf(test);
    if (low <= high) return sieveBetween(reader.valuesOf(term), low, high, passes);
  }
  return (rows) => {
    const { items, length } = rows;
    let kept = 0;
    for (let i = 0; i < length; i++) if (passes(items[i]!)) items[kept++] = items[i]!;
    rows.length = kept;
  };
}

/** NaN unless it is a range of plain numbers. */
function boundsOf(test: BoundTest): [low: number, high: number] {
  if (test.kind !== 'range') return [Number.NaN, Number.NaN];
  return [test.low ? plainNumberOf(test.low.value) : -Infinity, test.high ? plainNumberOf(test.high.value) : Infinity];
}

/** A number that is on a bound, or is not plain, is for `passes` to judge. */
function sieveBetween(values: FlatValues, low: number, high: number, passes: RowTest): Sieve {
  return (rows) => {
    const { items, length } = rows;
    let kept = 0;
    values.readNumbers(items, length, numbers);
    for (let i = 0; i < length; i++) {
      const number = numbers[i]!;
      if (number < low || number > high) continue;
      if ((number > low && number < high) || passes(items[i]!)) items[kept++] = items[i]!;
    }
    rows.length = kept;
  };
}

function rowTestOf(filter: BoundFilter, reader: FlatReader): RowTest {
  if (filter.kind === 'and' || filter.kind === 'or') {
    const parts = filter.parts.map((part) => rowTestOf(part, reader));
    const decisive = filter.kind === 'or';
    return (row) => {
      for (let i = 0; i < parts.length; i++) if (parts[i]!(row) === decisive) return decisive;
      return !decisive;
    };
  }
  assert(filter.kind === 'comparison' && isFlat(filter.term));
  const [values, test, value] = [reader.valuesOf(filter.term), valueTestOf(filter.test), new Value()];
  const { negated } = filter;
  return (row) => {
    values.read(row, value);
    return test(value) !== negated;
  };
}
