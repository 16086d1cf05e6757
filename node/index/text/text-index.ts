import type { Budget } from '../../query/budget.ts';
import { Pace } from '../../query/results/pace.ts';
import type { PhraseQuery } from '../../query/text/phrase-query.ts';
import type { SpellingQuery } from '../../query/text/spelling-query.ts';
import type { FieldStatistics } from '../../query/text/statistics.ts';
import type { TextQuery } from '../../query/text/text-query.ts';
import { Dictionary } from '../dictionary.ts';
import { advance, DocBits, type Docs, intersect, NO_DOCS, union } from '../docs.ts';
import { DictionaryWalk } from './dictionary-walk.ts';
import { Directory } from './directory.ts';
import { Impacts } from './impacts.ts';
import { PhraseSearch, searchTerm, type TextMatches } from './phrase-search.ts';
import { mergePostings, type Postings, type TextArrays } from './postings.ts';

export type { TextArrays } from './postings.ts';

/** The share of the documents between its bounds that a pattern or a fuzzy term is guessed to match. */
const GUESSED_SHARE = 1 / 16;
/** A term with fewer postings is searched as it is. */
const COMMON = 256;
/** From this share of the documents on, a term's directory is at most about as large as its postings. */
const DENSE_SHARE = 1 / 64;
/** What it costs to put one posting into a directory and into its impacts. */
const IMPACT_NS = 60;

/** What has been worked out for a common term, when it was first searched for. */
interface CommonTerm {
  readonly postings: Postings;
  /** Null if they do not pay. */
  impacts: Impacts | null | undefined;
}

/** The inverted index of one analysed field in one run. */
export class TextIndex {
  /** The number of tokens in each document. */
  readonly lengths: Int32Array;
  readonly #arrays: TextArrays;
  readonly #dictionary: Dictionary;
  readonly #common = new Map<string, CommonTerm>();

  constructor(arrays: TextArrays) {
    this.lengths = arrays.lengths;
    this.#arrays = arrays;
    this.#dictionary = new Dictionary(arrays);
  }

  /** A term is its UTF-8 bytes, read as Latin-1. */
  docsWith(term: string): Docs {
    const known = this.#common.get(term);
    if (known) return known.postings.docs;
    const ordinal = this.#ordinalOf(term);
    return ordinal < 0 ? NO_DOCS : this.#docsAt(ordinal);
  }

  /** Only for a common term whose documents are much alike. The first call for it has to work them out. */
  impactsOf(term: string, budget: Budget): Impacts | undefined {
    const postings = this.#postingsOf(term);
    const common = this.#common.get(term);
    if (common && common.impacts === undefined) {
      common.impacts = Impacts.of(postings, this.lengths) ?? null;
      budget.spend(IMPACT_NS * postings.docs.length);
    }
    return common?.impacts ?? undefined;
  }

  /** About how many documents match. It reads no postings. */
  estimate(query: TextQuery): number {
    const size = this.lengths.length;
    if (query.kind === 'phrase') {
      const holders = query.words.map((terms) => terms.reduce((sum, term) => sum + this.docsWith(term).length, 0));
      return Math.min(size, ...holders);
    }
    const { postingStarts } = this.#arrays;
    let count = 0;
    for (const { low, high, takesAll } of query.selectors) {
      const postings = postingStarts[this.#dictionary.from(high)]! - postingStarts[this.#dictionary.from(low)]!;
      if (postings > 0) count += takesAll ? postings : Math.ceil(Math.min(postings, size) * GUESSED_SHARE);
    }
    return Math.min(size, count);
  }

  /** Exactly the documents among `within` that the query's matcher accepts, and given statistics, its very scores. */
  *search(
    query: TextQuery,
    statistics: FieldStatistics | undefined,
    within: Docs | undefined,
  ): Generator<void, TextMatches> {
    if (query.kind === 'phrase') return yield* this.#searchPhrase(query, statistics, within);
    return yield* this.#searchSpelling(query, statistics !== undefined, within);
  }

  *#searchPhrase(
    query: PhraseQuery,
    statistics: FieldStatistics | undefined,
    within: Docs | undefined,
  ): Generator<void, TextMatches> {
    const words: Postings[] = [];
    const counter = query.words.length > 1 ? query.counter() : undefined;
    for (const [word, terms] of query.words.entries()) {
      const first = counter?.firsts[word] ?? word;
      if (first < word) {
        words.push(words[first]!);
        continue;
      }
      const alternatives: Postings[] = [];
      for (const term of terms) {
        const isNew = !this.#common.has(term);
        const postings = this.#postingsOf(term);
        alternatives.push(postings);
        // Making its directory was a pass over all its documents, however few are asked about.
        if (isNew && postings.directory) yield;
      }
      if (terms.length === 1) words.push(alternatives[0]!);
      else {
        words.push(yield* mergePostings(alternatives, within, this.lengths.length));
        yield;
      }
    }
    const scorer = query.scorer(statistics);
    if (counter === undefined) return searchTerm(words[0]!, within, scorer, this.lengths);
    return yield* new PhraseSearch(words, counter, scorer, this.lengths).run(within);
  }

  *#searchSpelling(query: SpellingQuery, scored: boolean, within: Docs | undefined): Generator<void, TextMatches> {
    const size = this.lengths.length;
    // Closeness takes only a handful of values.
    const byCloseness = new Map<number, DocBits>();
    const pace = new Pace();
    for (const selector of query.selectors) {
      const walk = new DictionaryWalk(this.#dictionary, selector, pace, (ordinal, closeness) => {
        const level = scored ? closeness : 1;
        if (!byCloseness.has(level)) byCloseness.set(level, new DocBits(size));
        const all = this.#docsAt(ordinal);
        const docs = within !== undefined && within.length < all.length ? intersect(all, within) : all;
        byCloseness.get(level)!.add(docs);
        return Math.min(all.length, 4 * (within?.length ?? size));
      });
      while (walk.slice()) yield;
    }

    const levels: { score: number; docs: Docs }[] = [];
    for (const [closeness, bits] of byCloseness) {
      const docs = within === undefined ? bits.toDocs() : intersect(bits.toDocs(), within);
      levels.push({ score: query.score(closeness), docs });
      if (pace.due(docs.length / 8)) yield;
    }
    if (levels.length <= 1) {
      const { docs, score } = levels[0] ?? { docs: NO_DOCS, score: 0 };
      return { docs, scores: scored ? new Float64Array(docs.length).fill(score) : undefined };
    }
    const docs = union(
      levels.map((level) => level.docs),
      size,
    );
    const scores = new Float64Array(docs.length);
    for (const level of levels) {
      raise(scores, docs, level.docs, level.score);
      if (pace.due(level.docs.length / 8)) yield;
    }
    return { docs, scores };
  }

  #ordinalOf(term: string): number {
    return this.#dictionary.find(Buffer.from(term, 'latin1'));
  }

  #docsAt(ordinal: number): Docs {
    const { docs, postingStarts } = this.#arrays;
    return docs.subarray(postingStarts[ordinal], postingStarts[ordinal + 1]);
  }

  #postingsOf(term: string): Postings {
    const known = this.#common.get(term);
    if (known) return known.postings;
    const { postingStarts, positionStarts, positions } = this.#arrays;
    const ordinal = this.#ordinalOf(term);
    if (ordinal < 0) return { docs: NO_DOCS, starts: positionStarts, positions, directory: undefined };
    const [docs, size] = [this.#docsAt(ordinal), this.lengths.length];
    const directory = docs.length >= Math.max(COMMON, DENSE_SHARE * size) ? new Directory(docs, size) : undefined;
    const postings = { docs, starts: positionStarts.subarray(postingStarts[ordinal]), positions, directory };
    if (docs.length >= COMMON) this.#common.set(term, { postings, impacts: undefined });
    return postings;
  }
}

/** Gives `some` of the documents at least this score. */
function raise(scores: Float64Array, docs: Docs, some: Docs, score: number): void {
  for (let i = 0, at = 0; i < some.length; i++) {
    at = advance(docs, at, some[i]!);
    scores[at] = Math.max(scores[at]!, score);
  }
}
