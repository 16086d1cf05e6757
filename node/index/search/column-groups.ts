import type { Budget } from '../../query/budget.ts';
import type { FieldTerm } from '../../query/plan/plan.ts';
import { FED_ROWS, fieldsOf, GroupFeed } from '../../query/results/group-feed.ts';
import type { Groups } from '../../query/results/groups.ts';
import type { Column } from '../column.ts';
import type { Docs } from '../docs.ts';
import type { RunIndex } from '../run.ts';
import { fieldIndexFor } from './access-planner.ts';

/** Adds the documents of one run to their groups from its columns, and reads no entry. */
export class ColumnGroups {
  readonly #groups: Groups;
  readonly #columns: ReadonlyMap<FieldTerm, Column>;

  /** Undefined unless the run has a column for each key and aggregate, with the values as they are stored. */
  static of(groups: Groups, index: RunIndex): ColumnGroups | undefined {
    const columns = new Map<FieldTerm, Column>();
    for (const term of fieldsOf(groups.grouping)) {
      const field = fieldIndexFor(index, term);
      if (field?.kind !== 'column' || !field.column.isSingleValued) return undefined;
      columns.set(term, field.column);
    }
    return new ColumnGroups(groups, columns);
  }

  private constructor(groups: Groups, columns: ReadonlyMap<FieldTerm, Column>) {
    this.#groups = groups;
    this.#columns = columns;
  }

  /** The values are those of the snapshot's moment, even if an entry has changed since. */
  *add(docs: Docs, budget: Budget): Generator<void, void> {
    if (docs.length === 0) return;
    const feed = new GroupFeed(this.#groups, (term) => this.#columns.get(term)!.values);
    let docBytes = 0;
    for (const { values } of this.#columns.values()) docBytes += values.longest;
    const stride = Math.min(FED_ROWS, Math.ceil(budget.bytesPerStep / docBytes));
    for (let from = 0; from < docs.length; from += stride) {
      const some = docs.subarray(from, from + stride);
      feed.add(some, some.length);
      if (budget.due(budget.costOf(some.length, some.length * docBytes))) yield;
    }
  }
}
