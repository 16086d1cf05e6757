import type { Budget } from '../../query/budget.ts';
import type { BoundArea, BoundComparison, BoundFilter, BoundTest, BoundText } from '../../query/plan/bound.ts';
import type { EntryType, Term } from '../../query/plan/plan.ts';
import { TupleWriter } from '../../query/results/tuples.ts';
import type { TextQuery } from '../../query/text/text-query.ts';
import { Value } from '../../query/value.ts';
import type { Column, Spans } from '../column.ts';
import { type Docs, subtract, union } from '../docs.ts';
import { spansOfType } from '../layout.ts';
import type { FieldIndex, RunIndex } from '../run.ts';
import type { TextIndex } from '../text/text-index.ts';
import { type Access, allOf, anyOf, Everything, LookUp, loosely, noneOf } from './access.ts';

const LOOK_UP_NS = 1000;
/** The two bytes that end a string in a tuple. */
const TERMINATOR_BYTES = 2;

export function fieldIndexFor(index: RunIndex, term: Term): FieldIndex | undefined {
  return term.kind === 'field' ? index.fields.get(term.signature) : undefined;
}

/** Chooses, for one run after another, how its indexes narrow a filter. Each run may have other indexes. */
export class AccessPlanner {
  readonly #budget: Budget;
  readonly #tuple = new TupleWriter();
  #index!: RunIndex;
  #size = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  *plan(type: EntryType, filter: BoundFilter, index: RunIndex, size: number): Generator<void, Access> {
    this.#index = index;
    this.#size = size;
    const spans = spansOfType(index.types, type);
    const ofType = index.types.count(spans);
    // A document that has no type at all died before it could be read.
    if (ofType === index.types.arrays.postings.length) return yield* this.#access(filter);
    const typed = this.#inColumn('the type', index.types, spans, true);
    return ofType === 0 ? typed : allOf([typed, yield* this.#access(filter)], size, this.#budget);
  }

  *#access(filter: BoundFilter): Generator<void, Access> {
    const size = this.#size;
    switch (filter.kind) {
      case 'and':
      case 'or': {
        const parts: Access[] = [];
        for (const part of filter.parts) parts.push(yield* this.#access(part));
        return (filter.kind === 'and' ? allOf : anyOf)(parts, size, this.#budget);
      }
      case 'join':
        return loosely(yield* this.#access(filter.loosely), size, this.#budget);
      default: {
        const access = yield* this.#leaf(filter);
        if (this.#budget.due(LOOK_UP_NS)) yield;
        if (!access) return new Everything(size, false);
        return filter.negated ? noneOf(access, size) : access;
      }
    }
  }

  *#leaf(leaf: BoundComparison | BoundText | BoundArea): Generator<void, Access | undefined> {
    const { name } = leaf.term;
    const field = fieldIndexFor(this.#index, leaf.term);
    if (leaf.kind === 'comparison' && field?.kind === 'column')
      return yield* this.#compare(name, field.column, leaf.test);
    if (leaf.kind === 'within' && field?.kind === 'point') {
      const step = { index: `the points of ${name}`, estimate: field.points.estimate(leaf.shape) };
      return new LookUp(step, true, () => field.points.within(leaf.shape));
    }
    if (leaf.kind !== 'text' || field?.kind !== 'text') return undefined;
    const { text } = field;
    const { query } = leaf;
    const search = (among?: Docs): Generator<void, Docs> => matchesOf(text, query, among);
    // A query without terms of its own walks the dictionary, and should do so only once.
    const shortcut = query.terms.length > 0 ? search : undefined;
    const counted = query.kind === 'phrase' && query.loneTerm !== undefined;
    return new LookUp(
      { index: `the text of ${name}`, estimate: text.estimate(query), counted },
      true,
      search,
      shortcut,
    );
  }

  *#compare(name: string, column: Column, test: BoundTest): Generator<void, Access | undefined> {
    const { dictionary, nullOrdinal } = column;
    const index = `the values of ${name}`;
    switch (test.kind) {
      case 'null':
      case 'present':
        return this.#presence(index, column, test.kind);
      case 'in': {
        const spans: number[] = [];
        for (const value of test.values) {
          const ordinal = dictionary.find(this.#termOf(value));
          if (ordinal >= (spans.at(-1) ?? 0)) spans.push(ordinal, ordinal + 1);
          if (this.#budget.due(LOOK_UP_NS + value.end - value.start)) yield;
        }
        return this.#inColumn(index, column, new Int32Array(spans), true);
      }
      case 'range': {
        const { low, high } = test;
        const from = low ? dictionary[low.inclusive ? 'from' : 'after'](this.#termOf(low.value)) : 0;
        const to = high ? dictionary[high.inclusive ? 'after' : 'from'](this.#termOf(high.value)) : nullOrdinal;
        return this.#inColumn(index, column, span(from, to), true);
      }
      case 'like': {
        if (test.prefix.length === 0) return undefined;
        const prefix = this.#termOf(Value.of(test.prefix)).subarray(0, -TERMINATOR_BYTES);
        return this.#inColumn(index, column, span(dictionary.from(prefix), dictionary.afterPrefix(prefix)), false);
      }
    }
  }

  #presence(index: string, column: Column, kind: 'null' | 'present'): Access {
    const { nullOrdinal, dictionary, isSingleValued } = column;
    const { implied } = column.arrays;
    const size = this.#size;
    const spans = kind === 'null' ? span(nullOrdinal, dictionary.size) : span(0, nullOrdinal);
    // Beside an implied value, a list may hold a real one.
    if (implied.length === 0 || (kind === 'present' && !isSingleValued)) {
      return this.#inColumn(index, column, spans, implied.length === 0);
    }
    const estimate = column.count(spans) + (kind === 'null' ? implied.length : -implied.length);
    return new LookUp({ index, estimate }, true, () => {
      const docs = column.docsIn(spans, size);
      return ready(kind === 'null' ? union([docs, implied], size) : subtract(docs, implied));
    });
  }

  #inColumn(index: string, column: Column, spans: Spans, exact: boolean): Access {
    const size = this.#size;
    const shortcut = column.isSingleValued ? (among: Docs) => ready(column.keep(among, spans)) : undefined;
    return new LookUp(
      { index, estimate: column.count(spans), counted: column.isSingleValued },
      exact,
      () => ready(column.docsIn(spans, size)),
      shortcut,
    );
  }

  /** Good until the next call. */
  #termOf(value: Value): Uint8Array {
    this.#tuple.length = 0;
    this.#tuple.value(value);
    return this.#tuple.toBytes();
  }
}

function* matchesOf(text: TextIndex, query: TextQuery, among: Docs | undefined): Generator<void, Docs> {
  return (yield* text.search(query, undefined, among)).docs;
}

function span(from: number, to: number): Spans {
  return from < to ? Int32Array.of(from, to) : new Int32Array(0);
}

// biome-ignore lint/correctness/useYield: the work is done.
function* ready(docs: Docs): Generator<void, Docs> {
  return docs;
}
