import type { TextField } from '../plan/plan.ts';
import type { AnalyzedText } from './analyzed-text.ts';
import type { FieldStatistics } from './statistics.ts';
import { NO_MATCH, type TermSelector } from './term-selectors.ts';

/**
 * A fuzzy term, a wildcard, a regular expression or a range. A text scores by its closest token alone, so the query
 * needs no statistics, and no cap on the terms that it stands for.
 */
export class SpellingQuery {
  readonly kind = 'spelling';
  readonly terms: readonly string[] = [];
  readonly weight: number;
  /** A token may match any of these. */
  readonly selectors: readonly TermSelector[];
  readonly #boost: number;

  constructor(selectors: readonly TermSelector[], { analyzer }: TextField, boost: number) {
    this.selectors = selectors;
    this.weight = selectors.reduce((sum, { weight }) => sum + analyzer.expansion * weight, analyzer.weight);
    this.#boost = boost;
  }

  score(closeness: number): number {
    return this.#boost * closeness;
  }

  matcher(statistics: FieldStatistics | undefined): (text: AnalyzedText) => number {
    const enough = statistics === undefined ? 0 : 1;
    return ({ bytes, starts: { items: starts }, length }) => {
      let best = NO_MATCH;
      for (const selector of this.selectors) {
        for (let n = 0; n < length && best < enough; n++) {
          best = Math.max(best, selector.closeness(bytes, starts[n]!, starts[n + 1]!));
        }
      }
      if (best === NO_MATCH) return NO_MATCH;
      return statistics === undefined ? 0 : this.score(best);
    };
  }
}
