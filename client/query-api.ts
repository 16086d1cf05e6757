import type { CallOptions } from '../proto/calls/call-options.ts';

/** A query's text with the values of its parameters, as the builder makes it. */
export interface BuiltQuery<Hit = unknown> {
  readonly text: string;
  readonly params: Readonly<Record<string, unknown>>;
  /** Never present. It carries the type of the hits. */
  readonly hit?: Hit;
}

/** What every way of running a query takes. */
export interface StatementOptions extends CallOptions {
  /**
   * Values for the query's `:name` parameters. An array fills `IN (:name)` or is a vector, as is a `Float32Array` or a
   * `Float64Array`. An `Int8Array` is bytes. They take the place of a built query's own values of the same name.
   */
  readonly params?: Readonly<Record<string, unknown>>;
  /** Searches only the entries that one node holds, backup copies included: the embedded node, or the one called. */
  readonly local?: boolean;
}

export interface QueryOptions extends StatementOptions {
  /** How many rows to skip. */
  readonly offset?: number;
  /** The cache's `defaultMaxResults`, or else 100. */
  readonly maxResults?: number;
  /** Counting may stop past this many hits, which `hitCountExact` then tells. The cache's setting by default. */
  readonly hitCountAccuracy?: number;
}

export interface QueryResult<Hit> {
  readonly hits: Hit[];
  /** How many rows there are before `offset` and `maxResults`, or how many entries a `DELETE` removed. */
  readonly hitCount: number;
  /** If false, there are at least `hitCount`. */
  readonly hitCountExact: boolean;
  /** Whether `maxResults` cut rows off the end. */
  readonly truncated: boolean;
}
