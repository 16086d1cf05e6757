export type Unsubscribe = () => void;

/** One typed event with any number of listeners, called in the order they subscribed. */
export class Signal<Args extends unknown[] = []> {
  readonly #listeners = new Set<(...args: Args) => void>();
  /** What `emit` goes through, so that a change during an event counts from the next. Dropped at each change. */
  #snapshot: readonly ((...args: Args) => void)[] | undefined;

  on(listener: (...args: Args) => void): Unsubscribe {
    const own = (...args: Args): void => listener(...args);
    this.#listeners.add(own);
    this.#snapshot = undefined;
    return () => {
      this.#listeners.delete(own);
      this.#snapshot = undefined;
    };
  }

  emit(...args: Args): void {
    this.#snapshot ??= [...this.#listeners];
    for (const listener of this.#snapshot) listener(...args);
  }
}
