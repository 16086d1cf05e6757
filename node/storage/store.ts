import type { Clock } from '../../proto/clock.ts';
import { ChangeFeed } from './change-feed.ts';
import { Slabs } from './slabs.ts';
import type { SlotTable } from './slot-table.ts';

/** About 10 ms of work. */
const SLOTS_FREED_PER_SLICE = 20_000;

/** What all of a node's segments share: the memory that holds entries, and the feed of changes to them. */
export class Store {
  readonly slabs = new Slabs();
  readonly changes = new ChangeFeed();
  readonly #clock: Clock;
  readonly #discarded: { table: SlotTable; cursor: number }[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Frees the table's entries in the background, so that clearing millions of them holds nothing up. */
  discard(table: SlotTable): void {
    if (table.size > 0 && this.#discarded.push({ table, cursor: 0 }) === 1) this.#clock.nextTurn(() => this.#free());
  }

  #free(): void {
    let budget = SLOTS_FREED_PER_SLICE;
    while (budget > 0 && this.#discarded.length > 0) {
      const next = this.#discarded.at(-1)!;
      next.cursor = next.table.scan(next.cursor, (slot) => {
        this.slabs.free(slot);
        return --budget > 0;
      });
      if (next.cursor === 0) this.#discarded.pop();
    }
    if (this.#discarded.length > 0) this.#clock.nextTurn(() => this.#free());
  }
}
