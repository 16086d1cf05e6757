import type { Shape } from '../spatial/shape.ts';
import type { TextStatistics } from '../text/statistics.ts';
import type { TextQuery } from '../text/text-query.ts';
import type { Value } from '../value.ts';
import type { LikePattern } from './like.ts';
import type { FieldTerm, Term } from './plan.ts';
import type { Predicate, Source } from './predicates.ts';

export interface End {
  readonly value: Value;
  readonly inclusive: boolean;
}

/** What one value may pass. Null passes only `null`. */
export type BoundTest =
  /** An implied value counts as null. */
  | { readonly kind: 'null' | 'present' }
  /** Sorted. */
  | { readonly kind: 'in'; readonly values: readonly Value[] }
  | { readonly kind: 'range'; readonly low: End | undefined; readonly high: End | undefined }
  /** Every match begins with `prefix`. */
  | { readonly kind: 'like'; readonly pattern: LikePattern; readonly prefix: Buffer };

/** It holds if any of the term's values passes; or, when `negated`, if none does. */
export interface BoundComparison {
  readonly kind: 'comparison';
  readonly term: Term;
  readonly test: BoundTest;
  readonly negated: boolean;
}

export interface BoundText {
  readonly kind: 'text';
  readonly term: FieldTerm;
  readonly query: TextQuery;
  readonly negated: boolean;
}

export interface BoundArea {
  readonly kind: 'within';
  readonly term: FieldTerm;
  readonly shape: Shape;
  readonly negated: boolean;
}

/** Conditions that one element of a JOIN has to meet together. An entry that passes also passes `loosely`. */
export interface BoundJoin {
  readonly kind: 'join';
  readonly loosely: BoundFilter;
  /** The path to the elements. Those of the terms in `where` begin with it. */
  readonly over: FieldTerm;
  readonly where: BoundFilter;
}

/** A filter with the values of one request. Scans and indexes both work from it. An `and` of nothing is true. */
export type BoundFilter =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly BoundFilter[] }
  | BoundComparison
  | BoundText
  | BoundArea
  | BoundJoin;

export interface BoundNearest {
  readonly field: FieldTerm;
  readonly vector: Float32Array;
  /** `maxResults` applies when absent. */
  readonly k: number | undefined;
}

/** The place that a distance is measured from, in degrees. */
export interface Origin {
  readonly latitude: number;
  readonly longitude: number;
}

/** A plan with the parameters of one request. */
export interface Binding {
  readonly where: BoundFilter;
  readonly having: Predicate;
  readonly nearest: BoundNearest | undefined;
  /**
   * An entry's score is 0 plus the scores of those of these that it matches, added in this order: the text searches
   * in `where` that are not negated. Empty if the plan has no use for a score, or takes it from `nearest`.
   */
  readonly scoring: readonly BoundText[];
  /** For each `distance` term. */
  readonly origins: ReadonlyMap<Term, Origin>;
  /** At worst, about how many nanoseconds the query takes for each byte of an entry. */
  readonly weight: number;
  /** `statistics` is needed unless `scoring` is empty. */
  evaluator(statistics: TextStatistics | undefined): Evaluator;
}

/** Looks at one entry after another. Its methods throw `Malformed`. */
export interface Evaluator extends Source {
  /** Where the term's value stands after `complete`. To be asked for before the first `load`. */
  register(term: Term): Value;
  /** Makes an entry the current one, or returns false if it is not of the query's type. */
  load(page: Buffer, keyStart: number, valueStart: number, valueEnd: number, version: number): boolean;
  /** Whether it passes `where`, and has a vector if the query is after the nearest. */
  passes(): boolean;
  /** Its text score or similarity, or 1 if the query has neither. It does not rely on `passes` having been called. */
  score(): number;
  /** Fills the registers of what is computed. It calls `score` only if that is registered and not given here. */
  complete(score?: number): void;
}
