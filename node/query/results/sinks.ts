import type { Evaluator } from '../plan/bound.ts';
import type { Grouping, Plan } from '../plan/plan.ts';
import { everyValue } from '../scan/every-value.ts';
import { Kind, Value } from '../value.ts';
import type { Accumulator } from './accumulators.ts';
import { Groups } from './groups.ts';
import type { Page } from './page.ts';
import { RowWriter } from './rows.ts';
import { TopRows } from './top-rows.ts';
import { TupleWriter } from './tuples.ts';
import { Verdict } from './verdict.ts';

/** Where a collector puts the entries that pass the filter. */
export interface Sink {
  readonly counted: number;
  /** Set if all that it does with an entry is to add it to one of these. */
  readonly groups?: Groups;
  /** Set if it needs nothing of the evaluator when it is given the score. */
  readonly isBlind?: boolean;
  /** Takes in the entry that the evaluator holds. */
  take(
    page: Buffer,
    keyStart: number,
    valueStart: number,
    valueEnd: number,
    version: number,
    score: number | undefined,
  ): Verdict;
  count(entries: number): void;
  write(out: TupleWriter): Generator<void, void>;
}

export class RowSink implements Sink {
  readonly isBlind: boolean;
  readonly #evaluator: Evaluator;
  readonly #rows: TopRows;
  readonly #writer: RowWriter;
  readonly #key = new Value();
  readonly #entry = new Value();

  constructor(plan: Plan, { offset, maxResults, after }: Page, evaluator: Evaluator) {
    this.#evaluator = evaluator;
    const terms = [...plan.cells, ...plan.order.map(({ term }) => term)];
    this.isBlind = terms.every((term) => term === 'entry' || term.kind === 'score');
    this.#rows = new TopRows(offset + maxResults, after);
    this.#writer = new RowWriter(plan, (term) => evaluator.register(term), this.#rows);
  }

  get counted(): number {
    return this.#rows.total;
  }

  take(page: Buffer, keyStart: number, valueStart: number, valueEnd: number, _: number, score?: number): Verdict {
    this.#evaluator.complete(score);
    this.#key.setBytes(page, keyStart, valueStart);
    this.#entry.setBytes(page, valueStart, valueEnd);
    return this.#writer.write(this.#key, this.#entry);
  }

  count(entries: number): void {
    this.#rows.count(entries);
  }

  write(out: TupleWriter): Generator<void, void> {
    return this.#rows.write(out);
  }
}

export class GroupSink implements Sink {
  /** Every entry matters to its group. */
  readonly counted = 0;
  readonly groups: Groups;
  readonly #evaluator: Evaluator;
  readonly #keyValues: readonly Value[];
  readonly #key = new TupleWriter();
  readonly #feeds: readonly (() => unknown)[];
  #accumulators: readonly Accumulator[] = [];

  constructor(grouping: Grouping, evaluator: Evaluator) {
    this.#evaluator = evaluator;
    this.groups = new Groups(grouping);
    this.#keyValues = grouping.keys.map((field) => evaluator.register(field));
    const anyEntry = Value.of(1);
    this.#feeds = grouping.aggregates.map(({ field }, index): (() => unknown) => {
      if (!field) return () => this.#accumulators[index]!.add(anyEntry);
      return everyValue(evaluator, field, (value) => {
        if (value.kind !== Kind.null) this.#accumulators[index]!.add(value);
      });
    });
  }

  take(_page: Buffer, _key: number, _start: number, _end: number, _version: number, score?: number): Verdict {
    const key = this.#key;
    const keyValues = this.#keyValues;
    const feeds = this.#feeds;
    this.#evaluator.complete(score);
    key.length = 0;
    for (let i = 0; i < keyValues.length; i++) key.value(keyValues[i]!);
    this.#accumulators = this.groups.accumulatorsOf(this.groups.find(key));
    for (let i = 0; i < feeds.length; i++) feeds[i]!();
    return Verdict.kept;
  }

  count(): void {
    throw new Error('No entry is beaten in a query that groups');
  }

  write(out: TupleWriter): Generator<void, void> {
    return this.groups.write(out);
  }
}
