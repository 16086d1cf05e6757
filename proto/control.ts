/**
 * - `running`: it serves every segment.
 * - `unavailable`: some segments have no owner that is up, and refuse calls.
 * - `stopping`: it has been stopped on this member, which is still handing its copies to the others.
 * - `stopped`: it has been shut down, or stopped on this member.
 * - `dropped`: it no longer exists.
 */
export type CacheStatus = 'running' | 'unavailable' | 'stopping' | 'stopped' | 'dropped';

/** Counts are since each member started. A call is counted where it is decided: once, however many copies there are. */
export interface CacheFigures {
  /** In memory or in a local store. Those that have expired count until they are reaped. */
  readonly entries: number;
  /** Entries whose values are in memory, backup copies included. */
  readonly copiesInMemory: number;
  /** The memory that all copies take. */
  readonly bytes: number;
  readonly hits: number;
  readonly misses: number;
  readonly puts: number;
  readonly removes: number;
  readonly evictions: number;
  readonly expirations: number;
  readonly invalidations: number;
  /** Entries read from a store. */
  readonly loads: number;
}

/** The sums over all members that answered. */
export interface CacheStatistics extends CacheFigures {
  readonly members: readonly (CacheFigures & { readonly id: string; readonly name: string })[];
  /** The names of members that are up and did not answer. */
  readonly missing: readonly string[];
}

export const FIGURES = [
  'entries',
  'copiesInMemory',
  'bytes',
  'hits',
  'misses',
  'puts',
  'removes',
  'evictions',
  'expirations',
  'invalidations',
  'loads',
] as const satisfies readonly (keyof CacheFigures)[];

export function figuresFrom(figure: (name: keyof CacheFigures) => number): CacheFigures {
  return Object.fromEntries(FIGURES.map((name) => [name, figure(name)])) as Record<keyof CacheFigures, number>;
}

export function statisticsOf(members: CacheStatistics['members'], missing: readonly string[]): CacheStatistics {
  return { ...figuresFrom((name) => members.reduce((sum, member) => sum + member[name], 0)), members, missing };
}

/** Starts, stops and measures caches and the cluster. A member is given by its name or id. */
export interface Control {
  /** The member that calls are made from, if they are made from one. */
  readonly self: string | undefined;
  /** Without a member, as the cluster has it. */
  status(cache: string, member: string | undefined): Promise<CacheStatus>;
  /** Without a member, on all. */
  stop(cache: string, member: string | undefined): Promise<void>;
  /** Without a member, on all. */
  start(cache: string, member: string | undefined): Promise<void>;
  statistics(cache: string): Promise<CacheStatistics>;
  /** Resolves once the cluster has agreed. Its members then stop by themselves. */
  shutDownCluster(): Promise<void>;
}
