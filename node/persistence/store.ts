/**
 * A database that all members share, and that holds a cache's entries whether or not they are in memory.
 *
 * Keys and values are marshalled bytes. A method that rejects is called again, and one that does not settle is given up
 * after a while, so a `write` may arrive twice or late.
 */
export interface Store {
  load(key: Uint8Array): Promise<StoredEntry | undefined>;
  /**
   * Makes the changes durable, each segment's atomically. Resolves to the segments that were left alone because their
   * `fence` had been overtaken. A store that ignores fences can be overwritten by a member that has been replaced.
   */
  write(changes: readonly SegmentChanges[]): Promise<readonly number[]>;
  /**
   * The entries in the range in order of hash, about `limit` of them, and fewer if they are large. A page never ends
   * between two equal hashes, and is empty only if the range is. Without `scan` and `count`, queries are
   * refused, and so are iteration and size unless they keep to memory with `skipLoad`.
   */
  scan?(range: HashRange, limit: number): Promise<StoredEntry[]>;
  /** How many entries in the range have not expired by `now`. */
  count?(range: HashRange, now: number): Promise<number>;
  /** Up to `limit` keys whose entries have expired by `now`, in any of the ranges. Their owners then remove them. */
  expired?(ranges: readonly HashRange[], now: number, limit: number): Promise<Uint8Array[]>;
  close?(): Promise<void>;
}

/** Opens the store of one cache. If it throws, it is called again later. */
export type StoreFactory = (cache: { readonly name: string; readonly table?: string }) => Store | Promise<Store>;

export interface StoredEntry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  /** A whole number from 1 to 2^53. */
  readonly version: number;
  /** Absent for an entry that never expires. */
  readonly expiry?: StoredExpiry;
}

/** Times are milliseconds since 1970. A duration of 0 means none. */
export interface StoredExpiry {
  readonly created: number;
  readonly lifespanMs: number;
  readonly lastUsed: number;
  readonly maxIdleMs: number;
  /** What the others come to: the time from which the entry counts as gone. */
  readonly expiresAt: number;
}

/** The keys whose `hash` is at least `from` and below `to`. A segment is one such range. */
export interface HashRange {
  readonly from: number;
  readonly to: number;
}

/** What has become of one segment. No key is in it twice. */
export interface SegmentChanges {
  readonly segment: number;
  readonly range: HashRange;
  /** Absent in a local or invalidation cache, where every member writes every segment. */
  readonly fence?: Fence;
  /** Everything in the range is removed first. */
  readonly clear: boolean;
  /** A hash is below 2^31. */
  readonly puts: readonly (StoredEntry & { readonly hash: number })[];
  readonly removals: readonly Uint8Array[];
}

/** Changes are overtaken if the store has taken some for their segment with the same `lineage` and a greater `position`. */
export interface Fence {
  /** Names the cluster and the cache. */
  readonly lineage: string;
  /** ASCII text of a fixed length, compared byte by byte. */
  readonly position: string;
}
