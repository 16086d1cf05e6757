import type { VectorMapping } from '../../../proto/schema/mapping.ts';
import type { AggregateFunction, Coordinates, DistanceUnit, Operand, Place, Test } from '../syntax/tree.ts';
import type { Analyzer } from '../text/analyzer.ts';
import type { LogicalType } from '../types/logical-type.ts';
import type { Value } from '../value.ts';

/** How values compare, which literals they meet, and how they are shown. */
export type ValueType =
  | { readonly kind: 'integer' | 'float' | 'double' | 'boolean' | 'string' | 'bytes' | 'message' | 'point' }
  /** Whatever each entry has there. */
  | { readonly kind: 'json' }
  | { readonly kind: 'logical'; readonly logical: LogicalType }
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

/**
 * Turns what lies at the end of a path, which may be null, into the value that the query sees. Throws `Malformed`.
 * It may be shared, so what it puts `into` is in bytes that are new, or those of `stored`.
 */
export type Conversion = (stored: Value, into: Value) => void;

/** How a field is searched as text. */
export interface TextField {
  readonly analyzer: Analyzer;
  readonly searchAnalyzer: Analyzer;
  /** Whether a match counts for less in a longer text. */
  readonly norms: boolean;
}

/**
 * A field in one of its roles. WHERE and ORDER BY see it as its annotation says, which is what an index holds, while
 * columns, groups and aggregates see what is stored. Where the two are alike they are one term.
 */
export interface FieldTerm {
  readonly kind: 'field';
  readonly name: string;
  /** Equal in two terms, of any plans and schemas, only if they give the same values for every entry of any type. */
  readonly signature: string;
  readonly type: ValueType;
  /** The part of the entry where the steps begin. */
  readonly root: 'value' | 'key';
  /** For a point or a vector, they lead to the message that holds it, and so may be none. */
  readonly steps: readonly Step[];
  /** In JSON, the names to follow in place of steps. */
  readonly members?: readonly string[];
  /** Whether any step is. */
  readonly repeated: boolean;
  readonly convert?: Conversion;
  /** The part of `convert` that operands go through too: a normalizer, or rounding. */
  readonly refine?: Conversion;
  /** Set in the role that `:` searches. */
  readonly text?: TextField;
  /** Set in the role that `<->` searches. */
  readonly vector?: VectorMapping;
}

/** What is known of an entry beside its fields. */
export type ComputedTerm = { readonly name: string; readonly type: ValueType } & (
  | { readonly kind: 'version' | 'score' }
  | { readonly kind: 'distance'; readonly point: FieldTerm; readonly from: Coordinates; readonly unit: DistanceUnit }
);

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
export type Term = FieldTerm | ComputedTerm | AggregateTerm;

/** What the alias of a JOIN stands for: one of the messages at a path. */
export interface Element {
  /** From the entry, like the path of every term. */
  readonly path: FieldTerm;
  /** The element that it lies in, for a join of a join. */
  readonly parent: Element | undefined;
}

export interface Criterion {
  readonly kind: 'predicate';
  readonly term: Term;
  readonly test: Exclude<Test, { kind: 'nearest' }>;
  readonly negated: boolean;
  /** What it is about, if not the entry. */
  readonly element: Element | undefined;
  /** Set where the operands of `:` decide whether it searches `term` as text, or compares this. */
  readonly plain?: FieldTerm;
  readonly place: Place;
}

/** A condition with every NOT pushed down to its predicates. */
export type Filter =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Filter[] }
  | Criterion
  /** Some element passes `where`, which is about that element and those inside it, and nothing else. */
  | { readonly kind: 'join'; readonly element: Element; readonly where: Filter };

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

export interface MessageType {
  readonly name: string;
  readonly id: number | undefined;
}

export interface EntryType extends MessageType {
  /** The `keyEntity`. */
  readonly key?: MessageType;
}

/** `field <-> [vector]~k`. The rest of the plan works on the k entries that it finds among those that pass `where`. */
export interface Nearest {
  readonly field: FieldTerm;
  readonly vector: readonly Operand[];
  readonly k: Operand | undefined;
  readonly place: Place;
}

/** A query checked against the schema. It depends on no parameter and never changes, so it can be cached. */
export interface Plan {
  /** The rows of a `delete` have one cell, the entry's version. */
  readonly action: 'select' | 'delete';
  readonly explain: boolean;
  /** The plug-ins' analyzers that it uses. Unlike the schemas, members may differ in these, so they are compared. */
  readonly analysis?: string;
  readonly entryType: EntryType;
  readonly where: Filter | undefined;
  readonly nearest: Nearest | undefined;
  readonly grouping: Grouping | undefined;
  /** Empty when the query selects whole entries. */
  readonly columns: readonly string[];
  /** What each row holds; `entry` is the stored value. */
  readonly cells: readonly (Term | 'entry')[];
  /**
   * ORDER BY, then for groups the terms that break ties. Entries break theirs by key. Without ORDER BY, the entries
   * that a text or vector search selects go by descending score.
   */
  readonly order: readonly SortTerm[];
}
