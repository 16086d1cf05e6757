const RECENT = 4096;

/**
 * Items by id, where ids rise by one and most items are removed soon. The recent ones sit in a ring.
 *
 * A `Map` would do, but under such churn each of its discarded tables keeps the next alive until a full collection,
 * and with them every item: that costs more than all the rest of a call.
 */
export class IdTable<T extends { readonly id: number }> {
  size = 0;
  readonly #recent = new Array<T | undefined>(RECENT).fill(undefined);
  /** In order of id. */
  readonly #stragglers = new Map<number, T>();
  #lastId = 0;
  /** No item in the ring has a lower id. */
  #floor = 1;

  /** The id that the next item must have. */
  get nextId(): number {
    return this.#lastId + 1;
  }

  /** `nextId` if the table is empty. */
  get lowestId(): number {
    if (this.#stragglers.size > 0) return this.#stragglers.keys().next().value!;
    while (this.#floor <= this.#lastId && this.#recent[this.#floor % RECENT] === undefined) this.#floor++;
    return this.#floor;
  }

  add(item: T): void {
    const place = ++this.#lastId % RECENT;
    const displaced = this.#recent[place];
    if (displaced) this.#stragglers.set(displaced.id, displaced);
    this.#recent[place] = item;
    this.#floor = Math.max(this.#floor, this.#lastId - RECENT + 1);
    this.size++;
  }

  get(id: number): T | undefined {
    const item = this.#recent[id % RECENT];
    return item?.id === id ? item : this.#stragglers.get(id);
  }

  /** The item must be in the table. */
  delete(item: T): void {
    if (this.#recent[item.id % RECENT] === item) this.#recent[item.id % RECENT] = undefined;
    else this.#stragglers.delete(item.id);
    this.size--;
  }

  /** In order of id. Items may be deleted on the way. */
  *[Symbol.iterator](): Generator<T, void> {
    yield* this.#stragglers.values();
    for (let id = this.#floor; id <= this.#lastId && this.size > 0; id++) {
      const item = this.#recent[id % RECENT];
      if (item) yield item;
    }
  }
}
