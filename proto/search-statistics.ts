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

export function searchStatisticsOf(members: SearchStatistics['members']): SearchStatistics {
  const all = Object.values(members);
  const times = (kind: 'indexed' | 'hybrid' | 'scanned'): QueryTimes => timesOf(all.map((it) => it.queries[kind]));
  const failed = sum(all, ({ queries }) => queries.failed);
  const indexes = all.flatMap(({ index }) => index ?? []);
  return {
    queries: { indexed: times('indexed'), hybrid: times('hybrid'), scanned: times('scanned'), failed },
    index: indexes.length > 0 ? indexStatisticsOf(indexes) : undefined,
    members,
  };
}

export function indexStatisticsOf(parts: readonly IndexStatistics[]): IndexStatistics {
  const entries = new Map<string, number>();
  for (const [type, count] of parts.flatMap((part) => Object.entries(part.entries))) {
    entries.set(type, (entries.get(type) ?? 0) + count);
  }
  const rebuilds = parts.flatMap(({ reindexing }) => reindexing ?? []);
  return {
    entries: Object.fromEntries(entries),
    backlog: sum(parts, ({ backlog }) => backlog),
    bytes: sum(parts, ({ bytes }) => bytes),
    failures: sum(parts, ({ failures }) => failures),
    reindexing: rebuilds.length > 0 ? progressOf(rebuilds) : undefined,
  };
}

export function progressOf(parts: readonly ReindexProgress[]): ReindexProgress {
  return { done: sum(parts, ({ done }) => done), total: sum(parts, ({ total }) => total) };
}

function timesOf(parts: readonly QueryTimes[]): QueryTimes {
  const [worst] = parts.filter(({ count }) => count > 0).sort((a, b) => b.maxMs - a.maxMs);
  return {
    count: sum(parts, ({ count }) => count),
    totalMs: sum(parts, ({ totalMs }) => totalMs),
    maxMs: worst?.maxMs ?? 0,
    slowest: worst?.slowest,
  };
}

function sum<T>(items: readonly T[], figure: (item: T) => number): number {
  return items.reduce((total, item) => total + figure(item), 0);
}
