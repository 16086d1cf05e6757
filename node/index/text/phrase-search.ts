import type { Bm25 } from '../../query/text/bm25.ts';
import type { PhraseCounter } from '../../query/text/phrase.ts';
import { advance, type Docs, intersect } from '../docs.ts';
import { IntList } from '../int-list.ts';
import type { Postings } from './postings.ts';

/** About a millisecond's worth of postings and positions. */
const SLICE = 100_000;
/** Documents whose positions are fetched together. */
const BLOCK = 64;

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
  const docs = holdersAmong(postings, within);
  if (scorer === undefined) return { docs, scores: undefined };
  const scores = new Float64Array(docs.length);
  for (let i = 0, at = 0; i < docs.length; i++, at++) {
    const doc = docs[i]!;
    if (within !== undefined) at = directory ? directory.indexOf(doc) : advance(all, at, doc);
    scores[i] = scorer.score(starts[at + 1]! - starts[at]!, lengths[doc]!);
  }
  return { docs, scores };
}

/** Reads positions only in the documents that hold all the words. */
export class PhraseSearch {
  readonly #words: readonly Postings[];
  readonly #counter: PhraseCounter;
  readonly #scorer: Bm25 | undefined;
  readonly #lengths: Int32Array;
  /** How far each word's documents have been read. */
  readonly #cursors: number[];
  /** For each document of a block and each word, where its positions begin and end. */
  readonly #spans: Int32Array;
  readonly #docs = new IntList(16);
  readonly #scores: number[] = [];
  /** Kept only so that the reads which fill the processor's cache are not optimised away. */
  fetched = 0;

  constructor(words: readonly Postings[], counter: PhraseCounter, scorer: Bm25 | undefined, lengths: Int32Array) {
    for (const [word, { positions }] of words.entries()) counter.lists[word] = positions;
    this.#words = words;
    this.#counter = counter;
    this.#scorer = scorer;
    this.#lengths = lengths;
    this.#cursors = words.map(() => 0);
    this.#spans = new Int32Array(2 * BLOCK * words.length);
  }

  *run(within: Docs | undefined): Generator<void, TextMatches> {
    let candidates = within;
    let work = 0;
    for (const postings of this.#words.toSorted((a, b) => a.docs.length - b.docs.length)) {
      work += Math.min(candidates?.length ?? 0, postings.docs.length);
      candidates = holdersAmong(postings, candidates);
      if (work < SLICE) continue;
      work = 0;
      yield;
    }
    for (let from = 0; from < candidates!.length; from += BLOCK) {
      const count = Math.min(BLOCK, candidates!.length - from);
      for (let word = 0; word < this.#words.length; word++) this.#fetch(word, candidates!, from, count);
      for (let i = 0; i < count; i++) {
        work += this.#examine(candidates![from + i]!, i);
        if (work < SLICE) continue;
        work = 0;
        yield;
      }
    }
    return { docs: this.#docs.toArray(), scores: this.#scorer && new Float64Array(this.#scores) };
  }

  /** Nearly every read here misses the processor's cache. In loops without branches, the misses overlap. */
  #fetch(word: number, candidates: Docs, from: number, count: number): void {
    const { docs, starts, positions, directory } = this.#words[word]!;
    const spans = this.#spans;
    const first = 2 * BLOCK * word;
    const end = first + 2 * count;
    let at = this.#cursors[word]!;
    for (let i = 0; i < count; i++) {
      at = directory ? directory.indexOf(candidates[from + i]!) : seek(docs, at, candidates[from + i]!);
      spans[first + 2 * i] = at;
    }
    this.#cursors[word] = at;
    for (let span = first; span < end; span += 2) {
      spans[span + 1] = starts[spans[span]! + 1]!;
      spans[span] = starts[spans[span]!]!;
    }
    let fetched = 0;
    for (let span = first; span < end; span += 2) fetched |= positions[spans[span]!]!;
    this.fetched = fetched;
  }

  /** Keeps the `i`-th document of the block if it has the phrase, and returns about how much work that was. */
  #examine(doc: number, i: number): number {
    const { length } = this.#words;
    const counter = this.#counter;
    const scorer = this.#scorer;
    const spans = this.#spans;
    let positions = 0;
    for (let word = 0, span = 2 * i; word < length; word++, span += 2 * BLOCK) {
      counter.from[word] = spans[span]!;
      counter.to[word] = spans[span + 1]!;
      positions += spans[span + 1]! - spans[span]!;
    }
    const frequency = counter.count(scorer === undefined);
    if (frequency > 0) {
      if (scorer !== undefined) this.#scores.push(scorer.score(frequency, this.#lengths[doc]!));
      this.#docs.push(doc);
    }
    return (positions + 2) * length;
  }
}

function holdersAmong({ docs, directory }: Postings, within: Docs | undefined): Docs {
  return within === undefined ? docs : (directory?.keep(within) ?? intersect(docs, within));
}

/** As `advance`. Lists of like length are seldom far apart, and a few plain steps then beat a search. */
function seek(docs: Docs, from: number, doc: number): number {
  const near = from + 8;
  if (near >= docs.length || docs[near]! < doc) return advance(docs, from, doc);
  let at = from;
  while (docs[at]! < doc) at++;
  return at;
}
