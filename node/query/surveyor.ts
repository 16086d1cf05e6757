import type { BoundText } from './plan/bound.ts';
import type { EntryType } from './plan/plan.ts';
import { Malformed } from './scan/cursor.ts';
import { EntryReader } from './scan/entry-reader.ts';
import { everyValue } from './scan/every-value.ts';
import { AnalyzedText } from './text/analyzed-text.ts';
import type { FieldStatistics, TextStatistics } from './text/statistics.ts';

/** Gathers the statistics of the fields that a query scores, from entries shown as they are to a collector. */
export class Surveyor {
  readonly statistics: TextStatistics;
  readonly #reader: EntryReader;
  readonly #tallies: (() => void)[] = [];

  constructor(type: EntryType, scoring: readonly BoundText[]) {
    const statistics = new Map<string, FieldStatistics>();
    this.statistics = statistics;
    this.#reader = new EntryReader(type);
    for (const { term, query } of scoring) {
      let field = statistics.get(term.signature);
      if (!field) {
        field = { entries: 0, tokens: 0, frequencies: new Map() };
        statistics.set(term.signature, field);
        this.#tallies.push(this.#tally(term, field));
      }
      for (const word of query.terms) field.frequencies.set(word, 0);
    }
  }

  offer(page: Buffer, keyStart: number, valueStart: number, valueEnd: number): void {
    try {
      if (this.#reader.load(page, keyStart, valueStart, valueEnd)) for (const tally of this.#tallies) tally();
    } catch (error) {
      // The search that follows says which entry it is.
      if (!(error instanceof Malformed)) throw error;
    }
  }

  #tally(term: BoundText['term'], field: FieldStatistics): () => void {
    let text: AnalyzedText | undefined;
    const analyze = everyValue(this.#reader, term, (value) => text!.add(value));
    return () => {
      text ??= new AnalyzedText(term.text!.analyzer);
      text.clear();
      analyze();
      if (text.length === 0) return;
      field.entries++;
      field.tokens += text.length;
      for (const [word, entries] of field.frequencies) if (text.has(word)) field.frequencies.set(word, entries + 1);
    };
  }
}
