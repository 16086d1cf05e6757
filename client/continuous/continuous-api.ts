/// <reference lib="esnext.disposable" preserve="true" />
import type { CallOptions } from '../../proto/calls/call-options.ts';
import type { TesseraError } from '../../proto/errors.ts';
import type { Size } from '../../proto/units.ts';
import type { BuiltQuery, StatementOptions } from '../query-api.ts';

/** A change to the answer of a continuous query. A hit is what `query` would give: a value, or a row of columns. */
export type ResultEvent<K = unknown, Hit = unknown> = {
  readonly key: K;
  /** It comes while the first answer is being gathered. */
  readonly initial: boolean;
} & (
  | { readonly type: 'join'; readonly value: Hit; readonly previous: undefined }
  /** `previous` is undefined with `keepValues: false`. */
  | { readonly type: 'update'; readonly value: Hit; readonly previous: Hit | undefined }
  | { readonly type: 'leave'; readonly value: undefined; readonly previous: Hit | undefined }
);

/** `timeoutMs`, 5 minutes by default, and `signal` limit the wait for the first answer, and nothing after it. */
export interface ContinuousQueryOptions<K = unknown, Hit = unknown>
  extends CallOptions,
    Pick<StatementOptions, 'params'> {
  /**
   * Hears each change once it has been made to the kept answer, beginning with a `join` for every first hit. The next
   * change waits for its promise. What it throws is reported as a warning.
   */
  readonly onChange?: (event: ResultEvent<K, Hit>) => unknown;
  /** With false, only the keys are kept, and values go to `onChange` alone. */
  readonly keepValues?: boolean;
  /** The most hits to keep: 100,000 by default. One more ends the query with `LimitExceededError`. */
  readonly maxCount?: number;
  /** Likewise for their marshalled keys and kept values: 256 MiB by default. */
  readonly maxBytes?: Size;
}

/** The answer to a query, kept up to date. It reads like a `Map`, in no order. Once it has ended, reading it throws. */
export interface ContinuousQuery<K = unknown, Hit = unknown> extends Iterable<[K, Hit]>, Disposable {
  readonly size: number;
  /** False while it reconnects or reads part of the cache again, when hits may be outdated, and once it has ended. */
  readonly inSync: boolean;
  /** Resolves to undefined when it or its grid is closed, and otherwise to what ended it, such as a dropped cache. */
  readonly ended: Promise<TesseraError | undefined>;
  has(key: K): boolean;
  get(key: K): Hit | undefined;
  keys(): IterableIterator<K>;
  values(): IterableIterator<Hit>;
  entries(): IterableIterator<[K, Hit]>;
  close(): void;
}

export interface ContinuouslyQueryable<K, V> {
  /**
   * Resolves to a query's answer, which then follows the cache until it is closed. The query must judge each entry by
   * itself: it cannot group, aggregate, sort, score or look for the nearest.
   */
  continuousQuery<Hit = V>(
    query: string | BuiltQuery<Hit>,
    options?: ContinuousQueryOptions<K, Hit>,
  ): Promise<ContinuousQuery<K, Hit>>;
}
