/** Where something starts in the query's text. Both count from 1. */
export interface Place {
  readonly line: number;
  readonly column: number;
}

export interface Path {
  readonly kind: 'path';
  readonly names: readonly string[];
  readonly place: Place;
}

export const aggregateFunctions = ['COUNT', 'SUM', 'AVG', 'MIN', 'MAX'] as const;
export type AggregateFunction = (typeof aggregateFunctions)[number];

export interface Aggregation {
  readonly kind: 'aggregation';
  readonly function: AggregateFunction;
  readonly distinct: boolean;
  /** Absent in `COUNT(*)`. */
  readonly argument: Path | undefined;
  readonly place: Place;
}

export type Expression = Path | Aggregation;

/** A constant. A literal stays text until the type of the field it meets is known. */
export interface Operand {
  readonly kind: 'literal' | 'parameter';
  /** The literal without its quotes, or the parameter's name. */
  readonly text: string;
  readonly place: Place;
}

export type Inequality = '<' | '<=' | '>' | '>=';

/** What a predicate asks of its subject. `!=`, `NOT IN` and their kin are a `not` around the predicate. */
export type Test =
  | { readonly kind: 'equals'; readonly operand: Operand }
  | { readonly kind: 'inequality'; readonly operator: Inequality; readonly operand: Operand }
  | { readonly kind: 'between'; readonly low: Operand; readonly high: Operand }
  | { readonly kind: 'in'; readonly operands: readonly Operand[] }
  | { readonly kind: 'like'; readonly pattern: Operand; readonly escape: Operand | undefined }
  | { readonly kind: 'null' };

export type Condition =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Condition[] }
  | { readonly kind: 'not'; readonly part: Condition }
  | { readonly kind: 'predicate'; readonly subject: Expression; readonly test: Test };

export interface Selection {
  readonly expression: Expression;
  readonly alias: string | undefined;
}

export interface Ordering {
  readonly expression: Expression;
  readonly descending: boolean;
}

export interface Statement {
  readonly distinct: boolean;
  /** Empty without a SELECT clause, and for `SELECT *`. */
  readonly select: readonly Selection[];
  readonly from: Path;
  readonly alias: string | undefined;
  readonly where: Condition | undefined;
  readonly groupBy: readonly Path[];
  readonly having: Condition | undefined;
  readonly orderBy: readonly Ordering[];
}
