import type { Entry, Key } from './data.ts';

/** In the world's time. */
export interface Period {
  readonly start: number;
  end: number;
}

/** A write, from when it was sent until it was acknowledged. A removal has no entry. */
interface Write extends Period {
  readonly entry: Entry | undefined;
  readonly lifespanMs: number;
}

/** What one key may have held during some period. */
export interface Candidates {
  readonly key: Key;
  readonly versions: readonly Entry[];
  /** It had one of them at every moment. */
  readonly throughout: boolean;
}

/** The wall clocks count whole milliseconds. */
const TICK_MS = 2;

/** All that has been written to a cache. No two writes to one key overlap. */
export class History {
  readonly #writes = new Map<Key, Write[]>();

  /** The caller sets the `end` of the result. */
  begin(key: Key, entry: Entry | undefined, now: number, lifespanMs = Infinity): Period {
    const write = { entry, lifespanMs, start: now, end: Infinity };
    if (!this.#writes.has(key)) this.#writes.set(key, []);
    this.#writes.get(key).push(write);
    return write;
  }

  get keys(): Key[] {
    return [...this.#writes.keys()];
  }

  during({ start, end }: Period): Candidates[] {
    return Array.from(this.#writes, ([key, all]) => {
      const writes = all.filter((write, index) => write.start <= end && (all[index + 1]?.end ?? Infinity) >= start);
      const alive = writes.filter((write) => write.entry && write.end + write.lifespanMs + TICK_MS >= start);
      const lasts = (write: Write) => write.entry && write.start + write.lifespanMs - TICK_MS > end;
      const throughout = all[0].end <= start && writes.every(lasts);
      return { key, versions: [...new Set(alive.map(({ entry }) => entry))], throughout };
    });
  }
}
