import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { Grouping, Plan, Term } from '../plan/plan.ts';
import type { Predicate } from '../plan/predicates.ts';
import { Value } from '../value.ts';
import { type Accumulator, accumulatorOf, takesSubtotals, Workspace } from './accumulators.ts';
import { RecentKeys } from './recent-keys.ts';
import { RowWriter } from './rows.ts';
import { Subtotals } from './subtotals.ts';
import type { TopRows } from './top-rows.ts';
import { TupleReader, TupleWriter } from './tuples.ts';

const KEY_OVERHEAD_BYTES = 4;
/** Steps charged for one group, and again for each of its aggregates. */
const GROUP_STEPS = 6;

interface Group {
  readonly key: string;
  readonly accumulators: readonly Accumulator[];
}

/** The groups of one query, each with an accumulator for every aggregate. */
export class Groups {
  readonly grouping: Grouping;
  readonly #workspace = new Workspace();
  /** Groups are numbered as they come. */
  readonly #groups: Group[] = [];
  readonly #numbers = new Map<string, number>();
  /** Large, and of no use in a merge. */
  #recent: RecentKeys | undefined;
  /** By aggregate, what has been added but is not in the accumulators yet. */
  readonly #subtotals = new Map<number, Subtotals>();
  readonly #steps: number;

  constructor(grouping: Grouping) {
    this.grouping = grouping;
    this.#steps = GROUP_STEPS * (1 + grouping.aggregates.length);
    // Aggregates without GROUP BY give one row even when nothing matches.
    if (grouping.keys.length === 0) this.numberOf('');
  }

  /** The number of the group with this key, which is made if it is new. */
  numberOf(key: string): number {
    const known = this.#numbers.get(key);
    if (known !== undefined) return known;
    if (this.#groups.length === limits.queryGroups) {
      throw new LimitExceededError(
        `The query has more than ${limits.queryGroups} groups or distinct rows. Group by fewer fields, or narrow it with WHERE.`,
      );
    }
    this.#workspace.charge(KEY_OVERHEAD_BYTES + key.length);
    const group = { key, accumulators: this.grouping.aggregates.map((term) => accumulatorOf(term, this.#workspace)) };
    this.#numbers.set(key, this.#groups.length);
    return this.#groups.push(group) - 1;
  }

  /** The same, but quicker for a key that was met lately. */
  find(key: TupleWriter): number {
    this.#recent ??= new RecentKeys();
    const known = key.length === 0 ? 0 : this.#recent.get(key.words(), 0, key.length);
    return known >= 0 ? known : this.#recent.learn(this.numberOf(key.toText()));
  }

  accumulatorsOf(group: number): readonly Accumulator[] {
    return this.#groups[group]!.accumulators;
  }

  /** A quicker way to add to an aggregate, if it has one. It has room for the groups that there are now. */
  subtotalsOf(aggregate: number): Subtotals | undefined {
    if (!takesSubtotals(this.grouping.aggregates[aggregate]!)) return undefined;
    const subtotals = this.#subtotals.get(aggregate) ?? new Subtotals();
    this.#subtotals.set(aggregate, subtotals);
    subtotals.reserve(this.#groups.length);
    return subtotals;
  }

  *write(out: TupleWriter): Generator<void, void> {
    out.number(this.#groups.length);
    for (const [group, { key, accumulators }] of this.#groups.entries()) {
      const start = out.length;
      for (const [aggregate, subtotals] of this.#subtotals) subtotals.settle(group, accumulators[aggregate]!);
      out.text(key);
      for (const accumulator of accumulators) yield* accumulator.write(out);
      if (this.#workspace.pace.due(this.#steps, out.length - start)) yield;
    }
  }

  *merge(partial: TupleReader): Generator<void, void> {
    for (let left = partial.number(); left > 0; left--) {
      const start = partial.position;
      for (const accumulator of this.accumulatorsOf(this.numberOf(partial.text()))) yield* accumulator.merge(partial);
      if (this.#workspace.pace.due(this.#steps, partial.position - start)) yield;
    }
  }

  /** Makes a row of each group that passes HAVING. */
  *toRows(plan: Plan, having: Predicate, rows: TopRows): Generator<void, void> {
    const { keys, aggregates, distinct } = this.grouping;
    const registers = new Map<Term, Value>([...keys, ...aggregates].map((term) => [term, new Value()]));
    const registerOf = (term: Term): Value => registers.get(term)!;
    let tests = 0;
    const passes = having({
      some(term, test) {
        tests++;
        const value = registerOf(term);
        return () => test(value);
      },
    });
    const writer = new RowWriter(plan, registerOf, rows);
    const isNew = distinct ? firstSight(plan.order.map(({ term }) => registerOf(term))) : () => true;
    const [keyValues, results] = [keys.map(registerOf), aggregates.map(registerOf)];
    const none = new Value();
    for (const { key, accumulators } of this.#groups) {
      const tuple = TupleReader.of(key);
      for (const value of keyValues) tuple.value(value);
      for (let i = 0; i < results.length; i++) accumulators[i]!.result(results[i]!);
      if (passes() && isNew()) writer.write(none, none);
      if (this.#workspace.pace.due(2 * this.#steps + tests + plan.cells.length, key.length)) yield;
    }
  }
}

/** Returns a function that tells whether the registers hold values that they have not held together before. */
function firstSight(registers: readonly Value[]): () => boolean {
  const seen = new Set<string>();
  const tuple = new TupleWriter();
  const values = [...new Set(registers)];
  return () => {
    tuple.length = 0;
    for (const value of values) tuple.value(value);
    const before = seen.size;
    return seen.add(tuple.toText()).size > before;
  };
}
