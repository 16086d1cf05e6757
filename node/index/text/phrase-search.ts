import type { Bm25 } from '../../query/text/bm25.ts';
import type { PhraseCounter } from '../../query/text/phrase.ts';
import { advance, type Docs, intersect } from '../docs.ts';
import type { Directory } from './directory.ts';
import type { Postings } from './postings.ts';

/** About a millisecond's worth of postings and positions. */
const SLICE = 100_000;

export interface TextMatches {
  readonly docs: Docs;
  /** Parallel to `docs`. */
  readonly scores: Float64Array | undefined;
}

/** One pass over at most a run's documents, so it need not yield. */
export function searchTerm(
  postings: Postings,
  within: Docs | undefined,
  scorer: Bm25 | undefined,
  lengths: Int32Array,
): TextMatches {
  const { docs: all, starts, directory } = postings;
  const docs = within === undefined ? all : (directory?.keep(within) ?? intersect(all, within));
  if (scorer === undefined) return { docs, scores: undefined };
  const scores = new Float64Array(docs.length);
  for (let i = 0, at = 0; i < docs.length; i++, at++) {
    const doc = docs[i]!;
    if (all[at] !== doc) at = directory ? directory.indexOf(doc) : advance(all, at, doc);
    scores[i] = scorer.score(starts[at + 1]! - starts[at]!, lengths[doc]!);
  }
  return { docs, scores };
}

/** Follows the shortest list of documents, and reads positions only in those that are in all the others. */
export class PhraseSearch {
  readonly #words: readonly Postings[];
  readonly #counter: PhraseCounter;
  readonly #scorer: Bm25 | undefined;
  readonly #lengths: Int32Array;
  /** The documents of each word and then `within`, and how far each list has been read. */
  readonly #lists: readonly Docs[];
  readonly #cursors: Int32Array;
  readonly #directories: readonly (Directory | undefined)[];
  /** The numbers of the lists, shortest first. */
  readonly #order: Int32Array;
  readonly #docs: Int32Array;
  readonly #scores: Float64Array;
  #count = 0;

  constructor(
    words: readonly Postings[],
    within: Docs | undefined,
    counter: PhraseCounter,
    scorer: Bm25 | undefined,
    lengths: Int32Array,
  ) {
    const lists = words.map(({ docs }) => docs);
    if (within !== undefined) lists.push(within);
    for (const [word, { positions }] of words.entries()) counter.lists[word] = positions;
    this.#words = words;
    this.#counter = counter;
    this.#scorer = scorer;
    this.#lengths = lengths;
    this.#lists = lists;
    this.#directories = lists.map((_, list) => words[list]?.directory);
    this.#cursors = new Int32Array(lists.length);
    this.#order = Int32Array.from(lists.keys()).sort((a, b) => lists[a]!.length - lists[b]!.length);
    this.#docs = new Int32Array(lists[this.#order[0]!]!.length);
    this.#scores = new Float64Array(scorer === undefined ? 0 : this.#docs.length);
  }

  *run(): Generator<void, TextMatches> {
    while (this.#slice()) yield;
    return { docs: this.#docs.subarray(0, this.#count), scores: this.#scorer && this.#scores.subarray(0, this.#count) };
  }

  /** Returns whether there is more to do. */
  #slice(): boolean {
    const lists = this.#lists;
    const directories = this.#directories;
    const cursors = this.#cursors;
    const order = this.#order;
    const leader = order[0]!;
    const candidates = lists[leader]!;
    let next = cursors[leader]!;
    search: for (let work = 0; next < candidates.length && work < SLICE; next++) {
      const doc = candidates[next]!;
      for (let i = 1; i < order.length; i++) {
        const list = order[i]!;
        const directory = directories[list];
        work += 2;
        if (directory) {
          cursors[list] = directory.indexOf(doc);
          if (cursors[list]! < 0) continue search;
        } else {
          const docs = lists[list]!;
          const at = seek(docs, cursors[list]!, doc);
          if (at === docs.length) return false;
          cursors[list] = at;
          if (docs[at] !== doc) continue search;
        }
      }
      cursors[leader] = next;
      work += this.#examine(doc);
    }
    cursors[leader] = next;
    return next < candidates.length;
  }

  /** Keeps the document at the cursors if it has the phrase, and returns about how much work that was. */
  #examine(doc: number): number {
    const words = this.#words;
    const counter = this.#counter;
    const scorer = this.#scorer;
    let positions = 0;
    for (let word = 0; word < words.length; word++) {
      const { starts } = words[word]!;
      const at = this.#cursors[word]!;
      counter.from[word] = starts[at]!;
      counter.to[word] = starts[at + 1]!;
      positions += starts[at + 1]! - starts[at]!;
    }
    const frequency = counter.count(scorer === undefined);
    if (frequency > 0) {
      if (scorer !== undefined) this.#scores[this.#count] = scorer.score(frequency, this.#lengths[doc]!);
      this.#docs[this.#count++] = doc;
    }
    return positions * words.length;
  }
}

/** As `advance`. Lists of like length are seldom far apart, and a few plain steps then beat a search. */
function seek(docs: Docs, from: number, doc: number): number {
  const near = from + 8;
  if (near >= docs.length || docs[near]! < doc) return advance(docs, from, doc);
  let at = from;
  while (docs[at]! < doc) at++;
  return at;
}
