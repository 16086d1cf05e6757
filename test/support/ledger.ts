import type { Cache } from '../../client/index.ts';
import { until } from '../../scripts/processes.ts';

const KEYS_PER_WRITER = 20;

/**
 * Writers that put and remove keys of their own, one call at a time, and note what each key may now hold: what was last
 * acknowledged, or that and a write whose outcome they never learnt.
 */
export class Ledger {
  acknowledged = 0;
  readonly #cache: Cache<string, string>;
  readonly #allowed = new Map<string, (string | undefined)[]>();
  #steps = 0;

  constructor(cache: Cache<string, string>) {
    this.#cache = cache;
  }

  /** Writes until `count` more are acknowledged, then calls `interrupt` while the writers are still at it. */
  async writeUntil(count: number, interrupt: () => Promise<unknown>): Promise<void> {
    const over = new AbortController();
    const target = this.acknowledged + count;
    const writers = Array.from({ length: 64 }, (_, writer) => this.#write(writer, over.signal));
    try {
      await until(
        () => this.acknowledged >= target,
        () => `${count} writes`,
      );
      await interrupt();
    } finally {
      over.abort();
      await Promise.all(writers);
    }
  }

  /** The keys that hold anything else, by `get` or by iteration. */
  async discrepancies(): Promise<string[]> {
    const [listed, found] = [new Map<string, string>(), await this.#cache.getAll(this.#allowed.keys())];
    for await (const [key, value] of this.#cache) listed.set(key, value);
    return [...this.#allowed]
      .filter(([key, allowed]) => !allowed.includes(found.get(key)) || listed.get(key) !== found.get(key))
      .map(([key, allowed]) => `${key} is ${found.get(key)}, listed as ${listed.get(key)}, and may be ${allowed}`);
  }

  async #write(writer: number, signal: AbortSignal): Promise<void> {
    for (let turn = 0; !signal.aborted; turn++) {
      const key = `${writer}/${turn % KEYS_PER_WRITER}`;
      const value = ++this.#steps % 7 === 0 ? undefined : `${this.#steps}`;
      this.#allowed.set(key, [...(this.#allowed.get(key) ?? [undefined]), value]);
      try {
        await (value === undefined ? this.#cache.remove(key, { signal }) : this.#cache.put(key, value, { signal }));
      } catch {
        return;
      }
      this.#allowed.set(key, [value]);
      this.acknowledged++;
    }
  }
}
