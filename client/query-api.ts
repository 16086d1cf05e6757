import type { CallOptions, ReadOptions } from '../proto/calls/call-options.ts';
import type { ReindexProgress, SearchStatistics } from '../proto/search-statistics.ts';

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

export interface QueryStreamOptions extends StatementOptions {
  /** The most rows to fetch at a time. By default 1,000 at first, doubling up to 32,000. */
  readonly batchSize?: number;
}

/** Narrows an iteration to the entries that a query finds, in the query's order. */
export interface QueryFilter extends Omit<QueryStreamOptions, 'local'>, Pick<ReadOptions, 'localOnly'> {
  /** It must select whole entries. */
  readonly query: string | BuiltQuery;
}

export interface ReindexOptions {
  /** Hears several times a second how many entries all members together have indexed, and once at the end. */
  readonly onProgress?: (progress: ReindexProgress) => void;
  /** Stops waiting. The members finish all the same. */
  readonly signal?: AbortSignal;
}

/** Ickle queries over a cache whose values are of the type `V`. */
export interface Queryable<V> {
  /**
   * Answers a query. A hit is a value, or for a `SELECT` of columns an object with one property each. A `DELETE` has no
   * hits, and behaves as in `executeStatement`.
   */
  query<Hit = V>(query: string | BuiltQuery<Hit>, options?: QueryOptions): Promise<QueryResult<Hit>>;
  /**
   * All the hits of a query, fetched a page at a time as they are consumed. The nodes keep nothing between pages, so it
   * survives a failover and may be left at any point. It is no snapshot. The timeout applies to each page.
   */
  queryStream<Hit = V>(query: string | BuiltQuery<Hit>, options?: QueryStreamOptions): AsyncIterableIterator<Hit>;
  /**
   * Runs a `DELETE`, and resolves to the number of entries that it removed. It removes them one by one, not all at once.
   * If it is cut off, by a timeout, a signal or a broken connection, it rejects with `OutcomeUnknownError`.
   */
  executeStatement(statement: string | BuiltQuery, options?: StatementOptions): Promise<number>;
}

/** Each call covers the members that are up. Those on the index refuse a cache without `indexing`. */
export interface IndexAdministration {
  /** Rebuilds the index from the entries, however long that takes. Queries stay complete meanwhile. */
  reindex(options?: ReindexOptions): Promise<void>;
  /** Indexes the fields that the schemas have added or changed, and leaves the others. It resolves when that is done. */
  updateIndexSchema(): Promise<void>;
  /** Empties the index. Queries give the same answers, by scanning what it lacks. */
  clearIndex(): Promise<void>;
  /** The figures of queries and of the index: each member's own, and their sums. */
  searchStatistics(): Promise<SearchStatistics>;
  /** Sets the figures of queries back to zero. */
  resetSearchStatistics(): Promise<void>;
}
