import type { ReindexProgress, SearchStatistics } from './search-statistics.ts';

export interface SearchTarget {
  readonly cache: string;
  /** Only the node that is called, and not every member that is up. */
  readonly local: boolean;
}

export interface ReindexState extends ReindexProgress {
  readonly finished: boolean;
}

/** Manages indexes, and reports on them and on queries. Every call is safe to repeat. */
export interface SearchControl {
  /**
   * Starts the rebuild of that id on each member that has not heard of it, and tells within moments how far they are.
   * To wait for the end, ask again. So no call is long, and a rebuild outlives the node through which it was begun.
   */
  reindex(target: SearchTarget, id: string): Promise<ReindexState>;
  /** Likewise. */
  updateSchema(target: SearchTarget, id: string): Promise<Pick<ReindexState, 'finished'>>;
  clearIndex(target: SearchTarget): Promise<void>;
  statistics(target: SearchTarget): Promise<SearchStatistics>;
  resetStatistics(target: SearchTarget): Promise<void>;
}
