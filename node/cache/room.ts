import type { TesseraError } from '../../proto/errors.ts';
import type { Primary } from '../replication/primary.ts';
import type { SegmentEntries } from '../storage/segment-entries.ts';

/** Keeps caches and the node within their bounds. `bytes` is the footprint that the key's entry would have. */
export interface Room {
  /**
   * A caller's put is about to be ordered. Returns undefined to let it, having evicted other keys if need be; or why it
   * has to wait; or the error that refuses it. The room is held for the next write that the primary orders, if a put.
   */
  admit(primary: Primary, key: Uint8Array, bytes: number): string | TesseraError | undefined;
  /** Whether a value that was read from a store may stay in memory, at the cost of other keys if need be. */
  admitsRead(entries: SegmentEntries, key: Uint8Array, bytes: number): boolean;
  /** Whether the entry fits without evicting any other. */
  hasSpare(entries: SegmentEntries, key: Uint8Array, bytes: number): boolean;
}
