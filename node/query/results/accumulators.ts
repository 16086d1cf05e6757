import { limits } from '../../../proto/limits.ts';
import type { AggregateTerm } from '../plan/plan.ts';
import { arithmeticOf } from '../plan/rounding.ts';
import { compare, hasBytes, Kind, Value } from '../value.ts';
import { DecimalSum } from './decimal-sum.ts';
import { ExactSum } from './exact-sum.ts';
import { Pace } from './pace.ts';
import { resultTooLarge, type TupleReader, TupleWriter } from './tuples.ts';

// What each state takes in a partial result.
const COUNT_BYTES = 8;
const SUM_BYTES = 36;
const NUMBER_BYTES = 18;
const TEXT_OVERHEAD_BYTES = 4;

const NO_PAUSES: Iterable<void> = [];

/** What the accumulators of one query share: the byte limit, and room to work in. */
export class Workspace {
  readonly pace = new Pace();
  readonly value = new Value();
  readonly tuple = new TupleWriter();
  #bytes = 0;

  /** Bytes are counted as they would be sent. On the heap they take a few times as much. */
  charge(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > limits.queryResultBytes) throw resultTooLarge();
  }
}

/** The state of one aggregate in one group. Neither the order of `add` and `merge` nor their mix changes the result. */
export interface Accumulator {
  /** Never given null. The value's bytes are only lent. */
  add(value: Value): void;
  /** Takes so many values at once, whose exact sum is `high + low`. See `takesSubtotals`. */
  addSubtotal?(count: number, high: number, low: number): void;
  /** `write` and `merge` do their work as they are iterated, and yield when a pause is due. */
  write(out: TupleWriter): Iterable<void>;
  merge(partial: TupleReader): Iterable<void>;
  result(into: Value): void;
}

export function accumulatorOf(term: AggregateTerm, workspace: Workspace): Accumulator {
  switch (term.function) {
    case 'COUNT':
      workspace.charge(COUNT_BYTES);
      return term.distinct ? new DistinctCount(workspace) : new Count();
    case 'SUM':
    case 'AVG':
      workspace.charge(SUM_BYTES);
      return term.field!.type.kind === 'logical' ? new LogicalSum(term, workspace) : new Sum(term);
    case 'MIN':
    case 'MAX':
      workspace.charge(NUMBER_BYTES);
      return new Extreme(term.function === 'MIN' ? -1 : 1, workspace);
  }
}

/** Whether the term's accumulators need no more than a count and a sum of doubles. */
export function takesSubtotals(term: AggregateTerm): boolean {
  if (term.function === 'COUNT') return !term.distinct;
  return (term.function === 'SUM' || term.function === 'AVG') && term.field!.type.kind !== 'logical';
}

class Count implements Accumulator {
  #count = 0;

  add(): void {
    this.#count++;
  }

  addSubtotal(count: number): void {
    this.#count += count;
  }

  write(out: TupleWriter): Iterable<void> {
    out.number(this.#count);
    return NO_PAUSES;
  }

  merge(partial: TupleReader): Iterable<void> {
    this.#count += partial.number();
    return NO_PAUSES;
  }

  result(into: Value): void {
    into.setNumber(this.#count);
  }
}

class Sum implements Accumulator {
  readonly #term: AggregateTerm;
  readonly #sum = new ExactSum();
  #count = 0;

  constructor(term: AggregateTerm) {
    this.#term = term;
  }

  add(value: Value): void {
    if (value.kind !== Kind.number) return;
    this.#count++;
    this.#sum.add(value.number);
    if (value.residual !== 0) this.#sum.add(value.residual);
  }

  addSubtotal(count: number, high: number, low: number): void {
    this.#count += count;
    this.#sum.add(high);
    this.#sum.add(low);
  }

  write(out: TupleWriter): Iterable<void> {
    out.number(this.#count);
    this.#sum.write(out);
    return NO_PAUSES;
  }

  merge(partial: TupleReader): Iterable<void> {
    this.#count += partial.number();
    this.#sum.merge(partial);
    return NO_PAUSES;
  }

  result(into: Value): void {
    if (this.#count === 0) into.setNull();
    else if (this.#term.type.kind === 'integer') this.#sum.integer(into);
    else if (this.#term.type.kind === 'json') this.#sum.integerOrDouble(into);
    else into.setNumber(this.#sum.dividedBy(this.#term.function === 'AVG' ? this.#count : 1));
  }
}

/** The sum or the mean of big integers or decimals. */
class LogicalSum implements Accumulator {
  readonly #term: AggregateTerm;
  readonly #workspace: Workspace;
  readonly #sum = new DecimalSum();
  #count = 0;
  #charged = 0;

  constructor(term: AggregateTerm, workspace: Workspace) {
    this.#term = term;
    this.#workspace = workspace;
  }

  add(value: Value): void {
    this.#count++;
    this.#sum.add(arithmeticOf(this.#term.field!.type).toExact(value));
    this.#charge();
  }

  *write(out: TupleWriter): Iterable<void> {
    out.number(this.#count);
    this.#sum.write(out);
    if (this.#workspace.pace.due(this.#sum.digits)) yield;
  }

  *merge(partial: TupleReader): Iterable<void> {
    this.#count += partial.number();
    this.#sum.merge(partial);
    this.#charge();
    if (this.#workspace.pace.due(this.#sum.digits)) yield;
  }

  result(into: Value): void {
    const { type, function: name } = this.#term;
    if (this.#count === 0) into.setNull();
    else arithmeticOf(type).fromExact(name === 'AVG' ? this.#sum.dividedBy(this.#count) : this.#sum.total, into);
  }

  #charge(): void {
    this.#workspace.charge(this.#sum.digits - this.#charged);
    this.#charged = this.#sum.digits;
  }
}

class Extreme implements Accumulator {
  readonly #direction: number;
  readonly #workspace: Workspace;
  readonly #best = new Value();

  constructor(direction: number, workspace: Workspace) {
    this.#direction = direction;
    this.#workspace = workspace;
  }

  add(value: Value): void {
    const best = this.#best;
    if (best.kind !== Kind.null && compare(value, best) * this.#direction <= 0) return;
    if (!hasBytes(value.kind)) {
      best.assign(value);
      return;
    }
    const length = value.end - value.start;
    this.#workspace.charge(length - best.end);
    // Not from Node's pool, where a few live bytes would pin a whole slab.
    const fits = length <= best.bytes.length && best.bytes.length <= 2 * length + 64;
    const bytes = fits ? best.bytes : Buffer.alloc(length);
    value.bytes.copy(bytes, 0, value.start, value.end);
    best.setBytes(bytes, 0, length);
    best.kind = value.kind;
  }

  write(out: TupleWriter): Iterable<void> {
    out.value(this.#best);
    return NO_PAUSES;
  }

  merge(partial: TupleReader): Iterable<void> {
    const value = partial.value(this.#workspace.value);
    if (value.kind !== Kind.null) this.add(value);
    return NO_PAUSES;
  }

  result(into: Value): void {
    into.assign(this.#best);
  }
}

class DistinctCount implements Accumulator {
  readonly #workspace: Workspace;
  /** A number if that is exact, else a tuple. A Set takes NaN for NaN and -0 for 0, as queries do. */
  readonly #seen = new Set<number | string>();

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  add(value: Value): void {
    if (value.kind === Kind.number && value.residual === 0) {
      this.#include(value.number);
      return;
    }
    const { tuple } = this.#workspace;
    tuple.length = 0;
    tuple.value(value);
    this.#include(tuple.toText());
  }

  *write(out: TupleWriter): Iterable<void> {
    out.number(this.#seen.size);
    for (const member of this.#seen) {
      out.text(typeof member === 'string' ? member : '');
      if (typeof member === 'number') out.number(member);
      if (this.#workspace.pace.due(2, sizeOf(member))) yield;
    }
  }

  *merge(partial: TupleReader): Iterable<void> {
    for (let left = partial.number(); left > 0; left--) {
      const member = partial.text() || partial.number();
      this.#include(member);
      if (this.#workspace.pace.due(3, sizeOf(member))) yield;
    }
  }

  result(into: Value): void {
    into.setNumber(this.#seen.size);
  }

  #include(member: number | string): void {
    const before = this.#seen.size;
    if (this.#seen.add(member).size > before) this.#workspace.charge(sizeOf(member));
  }
}

function sizeOf(member: number | string): number {
  return TEXT_OVERHEAD_BYTES + (typeof member === 'string' ? member.length : 8);
}
