import type { AggregateFunction, Test } from '../syntax/tree.ts';
import type { Value } from '../value.ts';

/** How values compare, which literals they meet, and how they are shown. */
export type ValueType =
  | { readonly kind: 'integer' | 'float' | 'double' | 'boolean' | 'string' | 'bytes' | 'message' }
  | {
      readonly kind: 'enum';
      readonly numbers: ReadonlyMap<string, number>;
      readonly names: ReadonlyMap<number, string>;
    };

/** How a field is laid out on the wire. */
export const Encoding = {
  int32: 0,
  uint32: 1,
  sint32: 2,
  int64: 3,
  uint64: 4,
  sint64: 5,
  bool: 6,
  fixed32: 7,
  sfixed32: 8,
  float: 9,
  fixed64: 10,
  sfixed64: 11,
  double: 12,
  delimited: 13,
} as const;
export type Encoding = (typeof Encoding)[keyof typeof Encoding];

/** One field on the way from the entry to a value. */
export interface Step {
  readonly number: number;
  readonly encoding: Encoding;
  /** The tag of one value that is not packed. */
  readonly tag: number;
  readonly repeated: boolean;
  /** What the field holds when its message is there and it is not. */
  readonly absent: Value;
}

export interface FieldTerm {
  readonly kind: 'field';
  readonly name: string;
  readonly type: ValueType;
  readonly steps: readonly Step[];
  /** Whether any step is. */
  readonly repeated: boolean;
}

export interface AggregateTerm {
  readonly kind: 'aggregate';
  readonly name: string;
  readonly type: ValueType;
  readonly function: AggregateFunction;
  readonly distinct: boolean;
  /** Absent when entries are counted. */
  readonly field: FieldTerm | undefined;
}

/** Something that has a value in each entry or group. A plan holds one object for each, however often it is named. */
export type Term = FieldTerm | AggregateTerm;

/** A condition with every NOT pushed down to its predicates. */
export type Filter =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Filter[] }
  | { readonly kind: 'predicate'; readonly term: Term; readonly test: Test; readonly negated: boolean };

export interface SortTerm {
  readonly term: Term;
  readonly descending: boolean;
}

export interface Grouping {
  /** Empty when all matches form one group. */
  readonly keys: readonly FieldTerm[];
  readonly aggregates: readonly AggregateTerm[];
  readonly having: Filter | undefined;
  /** Whether groups that give equal rows are shown once. */
  readonly distinct: boolean;
}

export interface EntryType {
  readonly name: string;
  readonly id: number | undefined;
}

/** A query checked against the schema. It depends on no parameter and never changes, so it can be cached. */
export interface Plan {
  readonly entryType: EntryType;
  readonly where: Filter | undefined;
  readonly grouping: Grouping | undefined;
  /** Empty when the query selects whole entries. */
  readonly columns: readonly string[];
  /** What each row holds; `entry` is the stored value. */
  readonly cells: readonly (Term | 'entry')[];
  /** ORDER BY, then for groups the terms that break ties. Entries break theirs by key. */
  readonly order: readonly SortTerm[];
}
