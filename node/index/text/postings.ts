import { Pace } from '../../query/results/pace.ts';
import type { DictionaryArrays } from '../dictionary.ts';
import { advance, type Docs, intersect, union } from '../docs.ts';
import { IntList } from '../int-list.ts';
import type { Directory } from './directory.ts';

/** A posting is one term in one document. They are in order of term, and then of document. */
export type TextArrays = DictionaryArrays & {
  /** The postings of the term with ordinal n are `[postingStarts[n], postingStarts[n + 1])`. */
  readonly postingStarts: Int32Array;
  readonly docs: Int32Array;
  /** Posting p has `positions[positionStarts[p], positionStarts[p + 1])`, which also gives its frequency. */
  readonly positionStarts: Int32Array;
  readonly positions: Int32Array;
  /** The number of tokens in each document. */
  readonly lengths: Int32Array;
};

/** Where one word occurs: in `docs[i]` at `positions[starts[i], starts[i + 1])`. */
export interface Postings {
  readonly docs: Docs;
  readonly starts: Int32Array;
  readonly positions: Int32Array;
  /** Of `docs`, if they are a good share of the run. */
  readonly directory: Directory | undefined;
}

/** Where any of several terms occurs, among `within`. Every document is below `size`. */
export function* mergePostings(
  all: readonly Postings[],
  within: Docs | undefined,
  size: number,
): Generator<void, Postings> {
  const pace = new Pace();
  let docs = union([], size);
  for (const postings of all) {
    docs = union([docs, within === undefined ? postings.docs : intersect(postings.docs, within)], size);
    if (pace.due(docs.length / 8)) yield;
  }
  const [starts, cursors, merged] = [new Int32Array(docs.length + 1), new Int32Array(all.length), new IntList()];
  for (let i = 0; i < docs.length; i++) {
    let sources = 0;
    for (let term = 0; term < all.length; term++) {
      const postings = all[term]!;
      const at = advance(postings.docs, cursors[term]!, docs[i]!);
      cursors[term] = at;
      if (at === postings.docs.length || postings.docs[at] !== docs[i]) continue;
      for (let p = postings.starts[at]!; p < postings.starts[at + 1]!; p++) merged.push(postings.positions[p]!);
      sources++;
    }
    if (sources > 1) sortDistinct(merged, starts[i]!);
    starts[i + 1] = merged.length;
    if (pace.due(sources + (all.length + merged.length - starts[i]!) / 8)) yield;
  }
  return { docs, starts, positions: merged.items, directory: undefined };
}

function sortDistinct(list: IntList, from: number): void {
  const { items, length } = list;
  items.subarray(from, length).sort();
  list.length = from + 1;
  for (let i = from + 1; i < length; i++) if (items[i] !== items[list.length - 1]) items[list.length++] = items[i]!;
}
