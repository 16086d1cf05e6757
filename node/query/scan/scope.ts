import assert from 'node:assert';
import type { BoundArea, BoundFilter, BoundJoin, BoundText } from '../plan/bound.ts';
import type { FieldTerm } from '../plan/plan.ts';
import { comparisonOn, junction, negatedIf, type Source } from '../plan/predicates.ts';
import { AnalyzedText } from '../text/analyzed-text.ts';
import type { TextStatistics } from '../text/statistics.ts';
import { Kind } from '../value.ts';
import { everyValue } from './every-value.ts';
import { someConverted } from './field-reader.ts';
import { JsonReader } from './json-reader.ts';
import { MessageReader } from './message-reader.ts';

/** Compiles filters over one entry after another, or over the elements of a JOIN. */
export class Scope {
  /** To be raised whenever the source moves on. Text is analysed and searched at most once a turn. */
  turn = 0;
  readonly #source: Source;
  readonly #statistics: TextStatistics | undefined;
  readonly #texts = new Map<string, () => AnalyzedText>();
  readonly #scores = new Map<BoundText, () => number>();

  constructor(source: Source, statistics: TextStatistics | undefined) {
    this.#source = source;
    this.#statistics = statistics;
  }

  compile(filter: BoundFilter): () => boolean {
    switch (filter.kind) {
      case 'and':
      case 'or':
        return junction(
          filter.kind,
          filter.parts.map((part) => this.compile(part)),
        );
      case 'comparison':
        return comparisonOn(this.#source, filter);
      case 'text': {
        const score = this.score(filter);
        return negatedIf(filter.negated, () => score() >= 0);
      }
      case 'within':
        return this.#within(filter);
      case 'join':
        return this.#join(filter);
    }
  }

  /** Returns a function that gives the search's score, or -1 if it does not match. */
  score(search: BoundText): () => number {
    const known = this.#scores.get(search);
    if (known) return known;
    const text = this.#text(search.term);
    let matcher: ((text: AnalyzedText) => number) | undefined;
    const score = this.onceATurn(() => {
      matcher ??= search.query.matcher(this.#statistics?.get(search.term.signature));
      return matcher(text());
    });
    this.#scores.set(search, score);
    return score;
  }

  #text(term: FieldTerm): () => AnalyzedText {
    const known = this.#texts.get(term.signature);
    if (known) return known;
    // Made on first use, as is the matcher, since a query that an index answers needs neither.
    let text: AnalyzedText | undefined;
    const feed = everyValue(this.#source, term, (value) => text!.add(value));
    const analyzed = this.onceATurn(() => {
      text ??= new AnalyzedText(term.text!.analyzer);
      text.clear();
      feed();
      return text;
    });
    this.#texts.set(term.signature, analyzed);
    return analyzed;
  }

  /** Returns a function that remembers its result until the source moves on. */
  onceATurn<T>(compute: () => T): () => T {
    let turn = -1;
    let result: T;
    return () => {
      if (turn !== this.turn) result = compute();
      turn = this.turn;
      return result;
    };
  }

  #within({ term, shape, negated }: BoundArea): () => boolean {
    return negatedIf(
      negated,
      this.#source.some(term, (point) => point.kind !== Kind.null && shape.contains(point.number, point.residual)),
    );
  }

  #join({ over, where }: BoundJoin): () => boolean {
    const reader = over.members ? new JsonReader(over.members.length) : new MessageReader(over.steps.length);
    const some: Source['some'] = (term, test) => {
      assert(term.kind === 'field');
      return someConverted(reader, term, test);
    };
    const scope = new Scope({ some }, undefined);
    const passes = scope.compile(where);
    const kind = over.members ? Kind.composite : Kind.bytes;
    return this.#source.some(over, (element) => {
      scope.turn++;
      return element.kind === kind && reader.load(element.bytes, element.start, element.end) && passes();
    });
  }
}
