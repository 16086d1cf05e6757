import { LimitExceededError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { Grouping, Plan, Term } from '../plan/plan.ts';
import type { Predicate } from '../plan/predicates.ts';
import { Value } from '../value.ts';
import { type Accumulator, accumulatorOf, Workspace } from './accumulators.ts';
import { RecentKeys } from './recent-keys.ts';
import { RowWriter } from './rows.ts';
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
  readonly #grouping: Grouping;
  readonly #workspace = new Workspace();
  readonly #groups = new Map<string, Group>();
  /** Large, and of no use in a merge. */
  #recent: RecentKeys<readonly Accumulator[]> | undefined;
  readonly #steps: number;

  constructor(grouping: Grouping) {
    this.#grouping = grouping;
    this.#steps = GROUP_STEPS * (1 + grouping.aggregates.length);
    // Aggregates without GROUP BY give one row even when nothing matches.
    if (grouping.keys.length === 0) this.#group('');
  }

  /** The accumulators of the group whose key is in the writer. */
  find(key: TupleWriter): readonly Accumulator[] {
    this.#recent ??= new RecentKeys((text) => this.#group(text).accumulators);
    return this.#recent.get(key);
  }

  *write(out: TupleWriter): Generator<void, void> {
    out.number(this.#groups.size);
    for (const { key, accumulators } of this.#groups.values()) {
      const start = out.length;
      out.text(key);
      for (const accumulator of accumulators) yield* accumulator.write(out);
      if (this.#workspace.pace.due(this.#steps, out.length - start)) yield;
    }
  }

  *merge(partial: TupleReader): Generator<void, void> {
    for (let left = partial.number(); left > 0; left--) {
      const start = partial.position;
      for (const accumulator of this.#group(partial.text()).accumulators) yield* accumulator.merge(partial);
      if (this.#workspace.pace.due(this.#steps, partial.position - start)) yield;
    }
  }

  /** Makes a row of each group that passes HAVING. */
  *toRows(plan: Plan, having: Predicate, rows: TopRows): Generator<void, void> {
    const { keys, aggregates, distinct } = this.#grouping;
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
    for (const { key, accumulators } of this.#groups.values()) {
      const tuple = TupleReader.of(key);
      for (const value of keyValues) tuple.value(value);
      for (let i = 0; i < results.length; i++) accumulators[i]!.result(results[i]!);
      if (passes() && isNew()) writer.write(none, none);
      if (this.#workspace.pace.due(2 * this.#steps + tests + plan.cells.length, key.length)) yield;
    }
  }

  #group(key: string): Group {
    const known = this.#groups.get(key);
    if (known) return known;
    if (this.#groups.size === limits.queryGroups) {
      throw new LimitExceededError(
        `The query has more than ${limits.queryGroups} groups or distinct rows. Group by fewer fields, or narrow it with WHERE.`,
      );
    }
    this.#workspace.charge(KEY_OVERHEAD_BYTES + key.length);
    const group = { key, accumulators: this.#grouping.aggregates.map((term) => accumulatorOf(term, this.#workspace)) };
    this.#groups.set(key, group);
    return group;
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
