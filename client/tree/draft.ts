import type { WriteOptions } from '../../proto/calls/call-options.ts';
import type { Cache } from '../cache-api.ts';

/**
 * One tree call's view of a cache, inside a transaction. It keeps the call's writes until all are known, so that neither
 * a refusal nor a commit that did not wait for the call finds it half done.
 */
export class Draft<V> {
  readonly #cache: Cache<string, V>;
  readonly #read = new Map<string, V | undefined>();
  readonly #written = new Map<string, { value: V | undefined; options: WriteOptions | undefined }>();

  constructor(cache: Cache<string, V>) {
    this.#cache = cache;
  }

  async get(key: string): Promise<V | undefined> {
    const written = this.#written.get(key);
    if (written) return written.value;
    if (!this.#read.has(key)) this.#read.set(key, await this.#cache.get(key));
    return this.#read.get(key);
  }

  /** `undefined` removes the entry. */
  set(key: string, value: V | undefined, options?: WriteOptions): void {
    this.#written.set(key, { value, options });
  }

  /** Hands every write to the transaction at once. */
  flush(): Promise<unknown>[] {
    return [...this.#written].map(([key, { value, options }]) =>
      value === undefined ? this.#cache.remove(key, options) : this.#cache.put(key, value, options),
    );
  }
}
