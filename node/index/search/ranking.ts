import type { Budget } from '../../query/budget.ts';
import type { BoundText } from '../../query/plan/bound.ts';
import type { PreparedQuery } from '../../query/prepared-query.ts';
import type { TextStatistics } from '../../query/text/statistics.ts';
import type { Column } from '../column.ts';
import { advance, type Docs, docsBetween, everyDoc, subtract } from '../docs.ts';
import type { RunIndex } from '../run.ts';
import type { TextIndex } from '../text/text-index.ts';
import { fieldIndexFor } from './access-planner.ts';

const MIN_BATCH = 128;

/** Parallel to some documents. Rows with a lower rank come first, and so do, all else equal, earlier documents. */
export interface Ranks {
  /** Absent where all are equal. */
  readonly ranks?: Float64Array;
  /** Set where each rank is the document's score times this. */
  readonly sign?: 1 | -1;
}

/** What the index of a run knows of the order of its rows, by the first thing that the query sorts on. */
export interface Ranking {
  readonly by: string;
  rank(docs: Docs): Generator<void, Ranks>;
  /**
   * All the documents in growing batches, the first of which should hold `wanted` of the `matches` that there are about.
   * None of a batch comes before any of an earlier one. Undefined where it is as well to rank all the matches.
   */
  batches(wanted: number, matches: number, budget: Budget): Iterable<Docs> | undefined;
}

export function rankingOf(
  { plan, binding }: PreparedQuery,
  statistics: TextStatistics | undefined,
  index: RunIndex,
  size: number,
): Ranking | undefined {
  if (plan.grouping || plan.nearest) return undefined;
  const [first] = plan.order;
  if (!first) return new ByKey(size);
  const { term, descending } = first;
  if (term.kind === 'score') {
    // With nothing to score, all rows tie, and not at the 0 that `ByScore` would give them.
    if (binding.scoring.length === 0) return plan.order.length === 1 ? new ByKey(size) : undefined;
    const texts = textIndexesFor(index, binding.scoring);
    return texts && statistics && new ByScore(binding.scoring, texts, statistics, descending);
  }
  const field = fieldIndexFor(index, term);
  return field?.kind === 'column' ? new ByColumn(term.name, field.column, descending, size) : undefined;
}

/** Undefined unless the run has an index for each of the searches. */
export function textIndexesFor(index: RunIndex, searches: readonly BoundText[]): TextIndex[] | undefined {
  const texts = searches.flatMap(({ term }) => {
    const field = fieldIndexFor(index, term);
    return field?.kind === 'text' ? [field.text] : [];
  });
  return texts.length === searches.length ? texts : undefined;
}

/** Where matches are dense, the first few of `size` documents hold enough of them. */
function firstBatch(wanted: number, matches: number, size: number, least = MIN_BATCH): number | undefined {
  const first = Math.max(least, Math.ceil((1.25 * wanted * size) / Math.max(1, matches)));
  return first < matches ? first : undefined;
}

export function* keyBatches(first: number, size: number): Iterable<Docs> {
  for (let from = 0, length = first; from < size; from += length, length *= 2) {
    yield docsBetween(from, Math.min(from + length, size));
  }
}

class ByKey implements Ranking {
  readonly by = 'key';
  readonly #size: number;

  constructor(size: number) {
    this.#size = size;
  }

  // biome-ignore lint/correctness/useYield: documents are in key order as it is.
  *rank(): Generator<void, Ranks> {
    return {};
  }

  batches(wanted: number, matches: number): Iterable<Docs> | undefined {
    const first = firstBatch(wanted, matches, this.#size);
    return first === undefined ? undefined : keyBatches(first, this.#size);
  }
}

class ByColumn implements Ranking {
  readonly by: string;
  readonly #column: Column;
  readonly #descending: boolean;
  readonly #size: number;

  constructor(name: string, column: Column, descending: boolean, size: number) {
    this.by = name;
    this.#column = column;
    this.#descending = descending;
    this.#size = size;
  }

  // biome-ignore lint/correctness/useYield: one pass over a run is short.
  *rank(docs: Docs): Generator<void, Ranks> {
    return { ranks: this.#ranksOf(docs) };
  }

  batches(wanted: number, matches: number): Iterable<Docs> | undefined {
    const first = firstBatch(wanted, matches, this.#size);
    return first === undefined ? undefined : this.#batches(first);
  }

  *#batches(first: number): Iterable<Docs> {
    const { nullOrdinal, dictionary, arrays } = this.#column;
    const { postingStarts } = arrays;
    let [from, to] = [0, nullOrdinal];
    for (let length = first; from < to; length *= 2) {
      if (this.#descending) {
        const start = Math.max(from, advance(postingStarts, from, postingStarts[to]! - length + 1) - 1);
        yield this.#docsIn(start, to);
        to = start;
      } else {
        const end = Math.min(to, advance(postingStarts, from, postingStarts[from]! + length));
        yield this.#docsIn(from, end);
        from = end;
      }
    }
    if (nullOrdinal < dictionary.size) yield this.#docsIn(nullOrdinal, dictionary.size);
  }

  #ranksOf(docs: Docs): Float64Array {
    const { nullOrdinal, arrays } = this.#column;
    const { ordinals } = arrays;
    const descending = this.#descending;
    const ranks = new Float64Array(docs.length);
    for (let i = 0; i < docs.length; i++) {
      const ordinal = ordinals[docs[i]!]!;
      ranks[i] = descending && ordinal !== nullOrdinal ? -ordinal - 1 : ordinal;
    }
    return ranks;
  }

  #docsIn(from: number, to: number): Docs {
    return this.#column.docsIn(Int32Array.of(from, to), this.#size);
  }
}

class ByScore implements Ranking {
  readonly by = 'score';
  readonly #searches: readonly BoundText[];
  readonly #texts: readonly TextIndex[];
  readonly #statistics: TextStatistics;
  readonly #descending: boolean;

  constructor(
    searches: readonly BoundText[],
    texts: readonly TextIndex[],
    statistics: TextStatistics,
    descending: boolean,
  ) {
    this.#searches = searches;
    this.#texts = texts;
    this.#statistics = statistics;
    this.#descending = descending;
  }

  *rank(docs: Docs): Generator<void, Ranks> {
    let scores: Float64Array | undefined;
    for (const [at, { term, query }] of this.#searches.entries()) {
      const found = yield* this.#texts[at]!.search(query, this.#statistics.get(term.signature), docs);
      if (at === 0 && found.docs.length === docs.length) scores = found.scores;
      else {
        scores ??= new Float64Array(docs.length);
        addScores(scores, docs, found.docs, found.scores!);
      }
      if (at % 8 === 7 || (at > 0 && docs.length > 10_000)) yield;
    }
    if (this.#descending) negate(scores!);
    return { ranks: scores, sign: this.#descending ? -1 : 1 };
  }

  batches(wanted: number, matches: number, budget: Budget): Iterable<Docs> | undefined {
    const [{ term, query }, text] = [this.#searches[0]!, this.#texts[0]!];
    if (this.#searches.length > 1 || !this.#descending || query.kind !== 'phrase') return undefined;
    const { loneTerm } = query;
    if (loneTerm === undefined) return undefined;
    const holders = text.docsWith(loneTerm);
    const first = firstBatch(wanted, Math.min(matches, holders.length), holders.length, 1);
    const scorer = query.scorer(this.#statistics.get(term.signature));
    const impacts = first !== undefined && scorer?.isPositive ? text.impactsOf(loneTerm, budget) : undefined;
    return impacts && followedByTheRest(impacts.batches(scorer!, first!, budget), holders, text.lengths.length);
  }
}

/** A filter may let in documents that do not hold the term. They score nothing. */
function* followedByTheRest(batches: Iterable<Docs>, holders: Docs, size: number): Iterable<Docs> {
  yield* batches;
  yield subtract(everyDoc(size), holders);
}

function addScores(totals: Float64Array, docs: Docs, some: Docs, scores: Float64Array): void {
  for (let i = 0, at = 0; i < some.length; i++, at++) {
    if (docs[at] !== some[i]) at = advance(docs, at, some[i]!);
    totals[at]! += scores[i]!;
  }
}

function negate(numbers: Float64Array): void {
  for (let i = 0; i < numbers.length; i++) numbers[i] = -numbers[i]!;
}

/** The `count`-th lowest of the ranks, which are more than that. */
export function lowest(ranks: Float64Array, count: number): number {
  // The lowest so far, in a heap with the highest of them on top.
  const heap = new Float64Array(count).fill(Infinity);
  for (let i = 0; i < ranks.length; i++) {
    const rank = ranks[i]!;
    if (rank >= heap[0]!) continue;
    let at = 0;
    for (let child = 1; child < count; child = 2 * at + 1) {
      if (child + 1 < count && heap[child + 1]! > heap[child]!) child++;
      if (heap[child]! <= rank) break;
      heap[at] = heap[child]!;
      at = child;
    }
    heap[at] = rank;
  }
  return heap[0]!;
}
