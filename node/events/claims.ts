import type { SegmentEntries } from '../storage/segment-entries.ts';

/**
 * Ties events to the call that caused them. A call is answered in the same run of code that applies its change, and
 * listeners start only after that run. So a call never waits for a listener that had begun before it was made, and a
 * listener that calls the cache cannot come to wait for itself.
 */
export class Claims<T> {
  readonly #unclaimed = new Map<SegmentEntries, T[]>();

  offer(entries: SegmentEntries, make: () => T): void {
    // This comes before any microtask that `make` queues.
    if (this.#unclaimed.size === 0) queueMicrotask(() => this.#unclaimed.clear());
    const items = this.#unclaimed.get(entries) ?? [];
    this.#unclaimed.set(entries, items);
    items.push(make());
  }

  claim(entries: SegmentEntries): T[] {
    return this.#unclaimed.get(entries)?.splice(0) ?? [];
  }
}
