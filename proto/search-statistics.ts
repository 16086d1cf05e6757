/** Queries of one kind that have been answered. */
export interface QueryTimes {
  readonly count: number;
  readonly totalMs: number;
  readonly maxMs: number;
  /** The text of the query that took `maxMs`, without its parameters. */
  readonly slowest: string | undefined;
}

/** A query counts on the node that coordinated it. */
export interface QueryStatistics {
  /** The index decided which entries match. */
  readonly indexed: QueryTimes;
  /** The index narrowed the entries, which were then read and filtered. */
  readonly hybrid: QueryTimes;
  readonly scanned: QueryTimes;
  /** Refused, cancelled or timed out. */
  readonly failed: number;
}

/** Every copy of an entry counts, backups too. */
export interface IndexStatistics {
  /** The entries in the index, by the full name of their type. */
  readonly entries: Readonly<Record<string, number>>;
  /** The entries that wait to be indexed, and that queries scan meanwhile. */
  readonly backlog: number;
  readonly bytes: number;
  /** The entries that could not be read as their type. */
  readonly failures: number;
  /** Present while a `reindex` is under way. */
  readonly reindexing: ReindexProgress | undefined;
}

export interface ReindexProgress {
  readonly done: number;
  readonly total: number;
}

export interface MemberSearchStatistics {
  readonly queries: QueryStatistics;
  /** Absent for a cache without `indexing`. */
  readonly index: IndexStatistics | undefined;
}

/** The sums over the members that are up, and each one's own figures by its name. */
export interface SearchStatistics extends MemberSearchStatistics {
  readonly members: Readonly<Record<string, MemberSearchStatistics>>;
}
