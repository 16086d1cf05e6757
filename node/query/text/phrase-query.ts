import { IntList } from '../../index/int-list.ts';
import type { TextField } from '../plan/plan.ts';
import type { AnalyzedText } from './analyzed-text.ts';
import { Bm25 } from './bm25.ts';
import { PhraseCounter } from './phrase.ts';
import type { FieldStatistics } from './statistics.ts';
import { NO_MATCH } from './term-selectors.ts';

/** One word, or several at given distances from the first. A word is any of some terms, as synonyms are. */
export interface Phrase {
  readonly words: readonly (readonly string[])[];
  readonly offsets: readonly number[];
}

/** A term or a phrase, scored by BM25. */
export class PhraseQuery {
  readonly kind = 'phrase';
  readonly words: Phrase['words'];
  readonly terms: readonly string[];
  readonly weight: number;
  readonly #offsets: Phrase['offsets'];
  readonly #slop: number;
  readonly #boost: number;
  readonly #norms: boolean;

  constructor({ words, offsets }: Phrase, slop: number, field: TextField, boost: number) {
    const tokens = words.flat();
    this.words = words;
    this.terms = [...new Set(tokens)];
    // A token is stepped over once for each word that it matches, and a sloppy step looks at every word.
    const sweep = slop === 0 ? 0 : words.length * (tokens.length - this.terms.length + 1);
    this.weight = field.analyzer.weight + 4 * field.analyzer.expansion * (tokens.length + sweep);
    this.#offsets = offsets;
    this.#slop = slop;
    this.#boost = boost;
    this.#norms = field.norms;
  }

  /** Set if it searches for one term and no more. */
  get loneTerm(): string | undefined {
    return this.words.length === 1 && this.terms.length === 1 ? this.terms[0] : undefined;
  }

  counter(): PhraseCounter {
    return new PhraseCounter(this.words, this.#offsets, this.#slop);
  }

  scorer(statistics: FieldStatistics | undefined): Bm25 | undefined {
    return statistics && new Bm25(this.words, statistics, this.#boost, this.#norms);
  }

  matcher(statistics: FieldStatistics | undefined): (text: AnalyzedText) => number {
    const { words } = this;
    const [counter, scorer, found] = [this.counter(), this.scorer(statistics), new IntList()];
    return (text) => {
      found.length = 0;
      for (let word = 0; word < words.length; word++) {
        const first = counter.firsts[word]!;
        counter.from[word] = first === word ? found.length : counter.from[first]!;
        if (first === word) text.findPositions(words[word]!, found);
        counter.to[word] = first === word ? found.length : counter.to[first]!;
        if (counter.from[word] === counter.to[word]) return NO_MATCH;
      }
      counter.lists.fill(found.items);
      const frequency = counter.count(scorer === undefined);
      return frequency === 0 ? NO_MATCH : (scorer?.score(frequency, text.length) ?? 0);
    };
  }
}
