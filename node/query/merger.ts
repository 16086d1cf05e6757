import { asBuffer } from '../../proto/wire/reader.ts';
import type { Collector } from './collector.ts';
import type { PreparedQuery } from './prepared-query.ts';
import { Groups } from './results/groups.ts';
import { replay } from './results/nearest-entries.ts';
import { answerOf, type PageOfRows } from './results/rows.ts';
import { TopRows } from './results/top-rows.ts';
import { TupleReader } from './results/tuples.ts';

/** The answer depends neither on how the entries were shared out nor on the order of the partial results. */
export class Merger {
  readonly #query: PreparedQuery;
  readonly #rows: TopRows;
  readonly #groups: Groups | undefined;
  readonly #nearest: TopRows | undefined;
  readonly #collector: () => Collector;

  /** `collector` gives one that makes the query's rows or groups of the nearest entries. */
  constructor(query: PreparedQuery, collector: () => Collector) {
    const { plan, page } = query;
    this.#query = query;
    this.#rows = new TopRows(page.offset + page.maxResults, page.after);
    this.#groups = plan.grouping && new Groups(plan.grouping);
    this.#nearest = plan.nearest && new TopRows(query.k);
    this.#collector = collector;
  }

  add(partial: Uint8Array): Generator<void, void> {
    return (this.#nearest ?? this.#groups ?? this.#rows).merge(new TupleReader(asBuffer(partial)));
  }

  *finish(): Generator<void, PageOfRows> {
    const { plan, binding, page, schemas } = this.#query;
    if (this.#nearest) {
      const collector = this.#collector();
      yield* replay(this.#nearest, collector);
      yield* (this.#groups ?? this.#rows).merge(new TupleReader(asBuffer(yield* collector.finish())));
    }
    if (this.#groups) yield* this.#groups.toRows(plan, binding.having, this.#rows);
    return yield* answerOf(plan, page, this.#rows, schemas);
  }
}
