export type Unsubscribe = () => void;

/** One typed event with any number of listeners, called in the order they subscribed. */
export class Signal<Args extends unknown[] = []> {
  #listeners: readonly ((...args: Args) => void)[] = [];

  on(listener: (...args: Args) => void): Unsubscribe {
    const own = (...args: Args): void => listener(...args);
    this.#listeners = [...this.#listeners, own];
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== own);
    };
  }

  emit(...args: Args): void {
    for (const listener of this.#listeners) listener(...args);
  }
}
