type Queue = Set<() => void>;

/** Lets a few go on at a time, and the others in order of arrival. */
export class Seats {
  readonly #waiting: Queue = new Set();
  readonly #urgent: Queue = new Set();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  get waiting(): number {
    return this.#waiting.size + this.#urgent.size;
  }

  /** Holds a seat while `work` runs. The signal ends the wait for one. */
  hold<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#hold(work, this.#waiting, signal);
  }

  /** Likewise, ahead of those who called `hold`. */
  holdNext<T>(work: () => Promise<T>): Promise<T> {
    return this.#hold(work, this.#urgent, undefined);
  }

  async #hold<T>(work: () => Promise<T>, queue: Queue, signal: AbortSignal | undefined): Promise<T> {
    signal?.throwIfAborted();
    if (this.#free > 0) this.#free--;
    else await handedOver(queue, signal);
    try {
      return await work();
    } finally {
      const [next] = this.#urgent.size > 0 ? this.#urgent : this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }
}

function handedOver(queue: Queue, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    const leaveQueue = (): void => {
      queue.delete(leaveQueue);
      signal?.removeEventListener('abort', leaveQueue);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    };
    signal?.addEventListener('abort', leaveQueue);
    queue.add(leaveQueue);
  });
}
