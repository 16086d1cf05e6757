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

/** `version(b)` or `score(b)`. */
export interface Call {
  readonly kind: 'call';
  readonly function: 'VERSION' | 'SCORE';
  /** The alias of the entry, which may be left out. */
  readonly argument: Path | undefined;
  readonly place: Place;
}

export const distanceUnits = ['m', 'km', 'mi', 'yd', 'nm'] as const;
export type DistanceUnit = (typeof distanceUnits)[number];

export interface Coordinates {
  readonly latitude: Operand;
  readonly longitude: Operand;
}

export interface Distance {
  readonly kind: 'distance';
  readonly point: Path;
  readonly from: Coordinates;
  readonly unit: DistanceUnit;
  readonly place: Place;
}

export type Expression = Path | Aggregation | Call | Distance;

/** A constant. A literal stays text until the type of the field it meets is known. */
export interface Operand {
  readonly kind: 'literal' | 'parameter';
  /** The literal without its quotes, or the parameter's name. */
  readonly text: string;
  /** Whether it stood in quotes, which is all that tells `1` from `'1'` where there is no schema. */
  readonly quoted: boolean;
  readonly place: Place;
}

/** What follows `field :`. The parser turns groups, `+` and `-` into ordinary conditions over these. */
export type TextSearch =
  /** A term, a phrase or a wildcard. `distance` is the number after `~`, or `default` for a bare `~`. */
  | { readonly kind: 'words'; readonly operand: Operand; readonly distance: number | 'default' | undefined }
  | { readonly kind: 'regexp'; readonly pattern: string; readonly place: Place }
  /** An end is absent where the query has `*`. */
  | { readonly kind: 'range'; readonly low: RangeEnd | undefined; readonly high: RangeEnd | undefined };

export interface RangeEnd {
  readonly operand: Operand;
  readonly inclusive: boolean;
}

export type Area = { readonly place: Place } & (
  | { readonly kind: 'circle'; readonly center: Coordinates; readonly radius: Operand; readonly unit: DistanceUnit }
  | { readonly kind: 'box'; readonly topLeft: Coordinates; readonly bottomRight: Coordinates }
  /** A lone parameter in place of a vertex holds it as text: `(41.9, 12.4)`. */
  | { readonly kind: 'polygon'; readonly vertices: readonly (Coordinates | Operand)[] }
);

export type Inequality = '<' | '<=' | '>' | '>=';

/** What a predicate asks of its subject. `!=`, `NOT IN` and their kin are a `not` around the predicate. */
export type Test =
  | { readonly kind: 'equals'; readonly operand: Operand }
  | { readonly kind: 'inequality'; readonly operator: Inequality; readonly operand: Operand }
  | { readonly kind: 'between'; readonly low: Operand; readonly high: Operand }
  | { readonly kind: 'in'; readonly operands: readonly Operand[] }
  | { readonly kind: 'like'; readonly pattern: Operand; readonly escape: Operand | undefined }
  | { readonly kind: 'null' }
  /** `boost` is the product of every `^n` around it. */
  | { readonly kind: 'text'; readonly search: TextSearch; readonly boost: number }
  | { readonly kind: 'within'; readonly area: Area }
  /** A single parameter in `vector` may hold the whole of it. */
  | {
      readonly kind: 'nearest';
      readonly vector: readonly Operand[];
      readonly k: Operand | undefined;
      readonly filtering: Condition | undefined;
    };

/** An `and` of no parts is true. */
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

/** `JOIN t.items i` */
export interface Join {
  readonly path: Path;
  readonly alias: string;
}

export interface Statement {
  readonly action: 'select' | 'delete';
  readonly explain: boolean;
  readonly distinct: boolean;
  /** Empty without a SELECT clause, and for `SELECT *`. */
  readonly select: readonly Selection[];
  readonly from: Path;
  readonly alias: string | undefined;
  readonly joins: readonly Join[];
  readonly where: Condition | undefined;
  readonly groupBy: readonly Path[];
  readonly having: Condition | undefined;
  readonly orderBy: readonly Ordering[];
}
