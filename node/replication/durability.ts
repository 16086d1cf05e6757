import type { CacheEntries } from '../storage/cache-entries.ts';
import type { Primary } from './primary.ts';
import type { Replica } from './replica.ts';
import type { Write } from './write.ts';

// What replication asks of stores. `node/persistence` answers.

/** A local store's record of one replica: its entries, results and notes, and the end of its log. Every owner has one. */
export interface Journal {
  /** How far this owner may say that it has the log. Each rise is followed by `Replica#advanced`. */
  readonly durable: number;
  readonly congested: boolean;
  /** Why the disk takes no writes, while it does not. */
  readonly trouble: string | undefined;
  appended(index: number): void;
  /** The writes from this index on are about to be cut. */
  truncating(index: number): void;
  committed(index: number): void;
  /** That note has been set or dropped. */
  noted(name: string): void;
  /** The replica has been given an index and results to go on from. */
  started(): void;
  forgot(clientIds: readonly number[]): void;
  /** Resolves once all that it has been told is on disk. Rejects on trouble. */
  flushed(): Promise<void>;
  erase(): void;
}

/** A shared store as one primary's last follower. It reports progress by `Replica#storedThrough`. */
export interface Sink {
  /** Whether a write is committed only once it is stored. */
  readonly holdsCommits: boolean;
  readonly trouble: string | undefined;
  ordered(write: Write): void;
  /** Every in-sync owner has the log this far, the barrier included, so no successor will undo any of it. */
  offer(index: number): void;
  resigned(): void;
}

export interface Stores {
  /** What the data folder held of the segment at the start, if anything. It is handed over once. */
  takeRestored(cache: CacheEntries, segment: number): Replica | undefined;
  /** The cluster knows this boot, and every restored replica that it has a use for has been taken. */
  joined(): void;
  /** Gives a new replica a journal, if its cache has a local store. */
  attach(replica: Replica): void;
  sinkFor(primary: Primary): Sink | undefined;
}
