import assert from 'node:assert';
import type { Binding, BoundNearest, Evaluator } from '../plan/bound.ts';
import type { ComputedTerm, EntryType, Term } from '../plan/plan.ts';
import type { ValueTest } from '../plan/predicates.ts';
import { METERS_PER, metersBetween } from '../spatial/sphere.ts';
import type { TextStatistics } from '../text/statistics.ts';
import { Kind, Value } from '../value.ts';
import { scorer } from '../vector/similarity.ts';
import { VectorReader } from '../vector/vector-reader.ts';
import { EntryReader } from './entry-reader.ts';
import type { Reading } from './field-reader.ts';
import { Scope } from './scope.ts';

/** Runs a binding over the bytes of entries. Beyond loading, it does nothing for an entry until it is asked. */
export class EntryEvaluator implements Evaluator {
  readonly passes: () => boolean;
  readonly score: () => number;
  readonly #origins: Binding['origins'];
  readonly #reader: EntryReader;
  readonly #scope: Scope;
  readonly #registers = new Map<Term, Value>();
  readonly #fills: (() => void)[] = [];
  readonly #version = new Value();
  #score: Value | undefined;

  constructor(type: EntryType, { where, nearest, scoring, origins }: Binding, statistics: TextStatistics | undefined) {
    this.#origins = origins;
    this.#reader = new EntryReader(type);
    this.#scope = new Scope(this, statistics);
    const matches = this.#scope.compile(where);
    if (nearest) {
      const vectorOf = this.#vectorOf(nearest);
      const similarity = scorer(nearest.field.vector!, nearest.vector);
      this.passes = () => matches() && vectorOf() !== undefined;
      this.score = () => {
        const vector = vectorOf();
        return vector ? similarity(vector) : 0;
      };
    } else {
      this.passes = matches;
      this.score = scoring.length === 0 ? () => 1 : totalOf(scoring.map((search) => this.#scope.score(search)));
    }
  }

  register(term: Term): Value {
    const known = this.#registers.get(term);
    if (known) return known;
    assert(term.kind !== 'aggregate');
    const { value, fill } = term.kind === 'field' ? this.#reader.reading(term) : this.#computed(term);
    if (fill) this.#fills.push(fill);
    this.#registers.set(term, value);
    return value;
  }

  some(term: Term, test: ValueTest): () => boolean {
    if (term.kind === 'field') return this.#reader.some(term, test);
    assert(term.kind === 'version' || term.kind === 'distance');
    const { value, fill } = this.#computed(term);
    return () => {
      fill?.();
      return test(value);
    };
  }

  load(page: Buffer, keyStart: number, valueStart: number, valueEnd: number, version: number): boolean {
    this.#scope.turn++;
    this.#version.number = version;
    return this.#reader.load(page, keyStart, valueStart, valueEnd);
  }

  complete(score?: number): void {
    const fills = this.#fills;
    for (let i = 0; i < fills.length; i++) fills[i]!();
    this.#score?.setNumber(score ?? this.score());
  }

  #computed(term: ComputedTerm): Reading {
    if (term.kind === 'distance') return this.#distance(term);
    if (term.kind === 'version') {
      this.#version.setNumber(0);
      return { value: this.#version, fill: undefined };
    }
    this.#score ??= new Value();
    return { value: this.#score, fill: undefined };
  }

  #distance(term: Extract<Term, { kind: 'distance' }>): Reading {
    const { latitude, longitude } = this.#origins.get(term)!;
    const unit = METERS_PER[term.unit];
    const value = new Value();
    const fill = this.#reader.some(term.point, (point) => {
      if (point.kind === Kind.null) value.setNull();
      else value.setNumber(metersBetween(latitude, longitude, point.number, point.residual) / unit);
      return true;
    });
    return { value, fill };
  }

  #vectorOf({ field }: BoundNearest): () => Float32Array | undefined {
    const reader = new VectorReader(field.vector!);
    const holder = this.#reader.register(field);
    return this.#scope.onceATurn(() => reader.read(holder));
  }
}

function totalOf(scores: readonly (() => number)[]): () => number {
  return () => {
    let total = 0;
    for (let i = 0; i < scores.length; i++) total += Math.max(0, scores[i]!());
    return total;
  };
}
