import type { BuiltQuery } from '../query-api.ts';

declare const holds: unique symbol;
declare const role: unique symbol;

/**
 * Builds an Ickle query over the fields of `T`. Each method returns a new builder, and each builder can be run as it is.
 * `Hit` is what the query returns, and `Scope` what callbacks get: the entry, then an element for each join.
 */
export interface QueryBuilder<T, Hit = T, Scope extends unknown[] = [QueryFields<T>]> extends BuiltQuery<Hit> {
  /** Keeps the entries that meet the condition, and every one given before. */
  where(condition: Picker<Scope, QueryCondition>): QueryBuilder<T, Hit, Scope>;
  /** Gives later callbacks one element of a list of messages, so that several predicates hold for the same one. */
  join<E>(list: Picker<Scope, Joinable<E>>): QueryBuilder<T, Hit, [...Scope, Members<E, 'many'>]>;
  /** Finds the `k` entries nearest to a vector among those that pass `where`. `k` is `maxResults` by default. */
  nearest(field: Picker<Scope, VectorField>, vector: Vector, k?: number): QueryBuilder<T, Hit, Scope>;

  /** Makes each hit an object with these paths as its properties. */
  select<P extends PathOf<T>>(...paths: [P, ...P[]]): QueryBuilder<T, { [Name in P]: ValueAt<T, Name> }, Scope>;
  /** Makes each hit an object like the one returned, with values in place of columns. */
  select<Row extends Readonly<Record<string, Column<unknown>>>>(
    row: Picker<Scope, Row>,
  ): QueryBuilder<T, { -readonly [Name in keyof Row]: Row[Name][typeof holds] }, Scope>;
  /** Shows equal rows once. */
  distinct(): QueryBuilder<T, Hit, Scope>;
  groupBy(...fields: (PathOf<T> | Picker<Scope, Column<unknown>>)[]): QueryBuilder<T, Hit, Scope>;
  /** Keeps the groups that meet the condition, and every one given before. */
  having(condition: Picker<Scope, QueryCondition>): QueryBuilder<T, Hit, Scope>;
  /** A later call breaks the ties of an earlier one. */
  orderBy(column: PathOf<T> | Picker<Scope, Column<unknown>>, direction?: 'asc' | 'desc'): QueryBuilder<T, Hit, Scope>;

  /** A statement that removes the matching entries. */
  delete(): BuiltQuery<never> & { explain(): BuiltQuery<Step> };
  /** A query that tells how this one would be answered. */
  explain(): BuiltQuery<Step>;
}

/** One thing that a member would do, and to about how many entries. */
interface Step {
  readonly member: string;
  readonly step: string;
  readonly entries: number | null;
}

/** A callback that picks something from the entry and the joined elements. */
type Picker<Scope extends unknown[], Picked> = (...scope: Scope) => Picked;

/** The fields of an entry. Called, `score`, `version` and `count` are Ickle's functions, even beside such fields. */
export type QueryFields<T, Extra = unknown> = Members<T & Extra, 'one'> &
  Column<T> & {
    /** How well the entry meets a full-text or vector search. */
    score(): Computed<number>;
    version(): Computed<number>;
    /** The number of entries in the group. */
    count(): Computed<number>;
  };

/** Combine conditions with these methods: JavaScript's `&&`, `||` and `!` do not build anything. */
export interface QueryCondition {
  and(...others: QueryCondition[]): QueryCondition;
  or(...others: QueryCondition[]): QueryCondition;
  not(): QueryCondition;
  /** Multiplies the score of every full-text search in the condition. */
  boost(factor: number): QueryCondition;
  /** Matches the same entries, and ranks higher those that also meet the other full-text searches. */
  preferring(...others: QueryCondition[]): QueryCondition;
}

export type Unit = 'm' | 'km' | 'mi' | 'yd' | 'nm';
export type Vector = readonly number[] | Float32Array | Float64Array | Int8Array;

export interface Point {
  readonly latitude: number;
  readonly longitude: number;
}

/** Leave out an end to leave it open. */
export interface Range<V> {
  readonly gt?: V;
  readonly gte?: V;
  readonly lt?: V;
  readonly lte?: V;
}

/** Has one value in each entry or group, so it can be selected, sorted and grouped by. */
interface Column<V> {
  readonly [holds]: V;
}

interface Joinable<E> {
  readonly [role]: { element: E };
}

interface VectorField {
  readonly [role]: 'vector';
}

interface Nullable {
  isNull(): QueryCondition;
  isNotNull(): QueryCondition;
}

interface Comparable<V> extends Nullable {
  eq(value: V): QueryCondition;
  ne(value: V): QueryCondition;
  gt(value: V): QueryCondition;
  gte(value: V): QueryCondition;
  lt(value: V): QueryCondition;
  lte(value: V): QueryCondition;
  /** Includes both ends. */
  between(low: V, high: V): QueryCondition;
  in(values: readonly V[]): QueryCondition;
}

type Computed<V> = Column<V> & Comparable<NonNullable<V>>;

/** A query takes a wide integer as either, and gives it as a number if that is exact. */
type Widened<V> = V extends bigint ? number | bigint : V;

interface Scalar<V> extends Comparable<V> {
  /** A full-text range, which unlike `between` can be boosted. */
  matchesRange(range: Range<V>): QueryCondition;
  count(): Computed<number>;
  countDistinct(): Computed<number>;
  min(): Computed<V | null>;
  max(): Computed<V | null>;
}

interface Summable<V> {
  sum(): Computed<([V] extends [number] ? number : number | bigint | string) | null>;
  avg(): Computed<number | null>;
}

interface Searchable {
  /** `%` is any text and `_` one character. The escape is a backslash by default. */
  like(pattern: string, options?: { readonly escape?: string }): QueryCondition;
  /** Searches for a term, a phrase or a wildcard. `distance` allows a term edits, and a phrase's words moves. */
  matches(words: string, options?: { readonly distance?: number }): QueryCondition;
  /** Searches for a term that a regular expression in Lucene's syntax matches. */
  matchesRegexp(pattern: string): QueryCondition;
}

/** Distances are in metres by default. */
interface Located {
  withinCircle(center: Point, radius: number, unit?: Unit): QueryCondition;
  withinBox(topLeft: Point, bottomRight: Point): QueryCondition;
  withinPolygon(vertices: readonly Point[]): QueryCondition;
  distance(from: Point, unit?: Unit): Computed<number | null>;
}

type Primitive = string | number | bigint | boolean | Date | Uint8Array;

/** How many values a path has in an entry, as far as the messages on the way decide it. */
type Count = 'one' | 'optional' | 'many';
type Along<C extends Count, V> = C extends 'one'
  ? undefined extends V
    ? 'optional'
    : null extends V
      ? 'optional'
      : C
  : C;

type NameOf<T> = Exclude<
  { [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? never : K }[keyof T],
  '_type'
> &
  string;

type Members<T, C extends Count> = { readonly [K in NameOf<T>]: Field<NonNullable<T[K]>, Along<C, T[K]>> };

type Field<V, C extends Count> = [V] extends [Primitive]
  ? Leaf<Widened<V>, C> & ([V] extends [Uint8Array] ? VectorField : unknown)
  : [V] extends [Vector]
    ? Leaf<number, 'many'> & VectorField
    : [V] extends [readonly (infer E)[]]
      ? Field<NonNullable<E>, 'many'> & ([E] extends [Primitive] ? unknown : Joinable<E>)
      : string extends keyof V
        ? Dictionary<NonNullable<V[keyof V]>, C>
        : Members<V, C> & Nullable & (keyof Point extends keyof V ? Located : unknown);

/** A Protobuf map is a list of pairs, while the properties of a JSON object are reached by name. */
type Dictionary<V, C extends Count> = Field<{ key: string; value: V }[], C> & {
  readonly [name: string]: Field<V, Along<C, undefined>>;
};

type Leaf<V, C extends Count> = Scalar<V> &
  ([V] extends [string] ? Searchable : [V] extends [number | bigint] ? Summable<V> : unknown) &
  (C extends 'many' ? unknown : Column<C extends 'one' ? V : V | null>);

/** The dotted paths to single values. A type may contain itself, so they stop after four steps. */
type PathOf<T, Steps extends unknown[] = []> = Steps['length'] extends 4
  ? never
  : {
      [K in NameOf<T>]: NonNullable<T[K]> extends infer V
        ? [V] extends [Primitive]
          ? K
          : [V] extends [readonly unknown[] | Vector]
            ? never
            : string extends keyof V
              ? never
              : `${K}.${PathOf<V, [...Steps, K]>}`
        : never;
    }[NameOf<T>];

type ValueAt<T, P> = T extends null | undefined
  ? null
  : P extends `${infer K extends keyof T & string}.${infer Rest}`
    ? ValueAt<T[K], Rest>
    : P extends keyof T
      ? Widened<Exclude<T[P], undefined>> | (undefined extends T[P] ? null : never)
      : never;
