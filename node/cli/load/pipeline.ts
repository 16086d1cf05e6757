import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import type { Entry } from './plan.ts';

const BATCH_ROWS = 2000;
const BATCH_BYTES = 2 * 1024 * 1024;
const BATCHES_IN_FLIGHT = 4;

/** Writes entries in batches, a few at a time, so that reading the file overlaps with the cluster's work. */
export class WritePipeline {
  /** Entries in the batches that the cluster has acknowledged. */
  written = 0;
  readonly #cache: Pick<ByteCache, 'putAll'>;
  readonly #inFlight: Promise<void>[] = [];
  #batch: Entry[] = [];
  #batchBytes = 0;
  #failure: { readonly error: unknown } | undefined;

  constructor(cache: Pick<ByteCache, 'putAll'>) {
    this.#cache = cache;
  }

  /** If it returns a promise, wait for that before adding more. It rejects once any batch has failed. */
  add(entry: Entry): Promise<void> | undefined {
    this.#batch.push(entry);
    this.#batchBytes += entry[0].length + entry[1].length;
    return this.#batch.length < BATCH_ROWS && this.#batchBytes < BATCH_BYTES
      ? undefined
      : this.#send(BATCHES_IN_FLIGHT);
  }

  /** Resolves once every entry is written. */
  finish(): Promise<void> {
    return this.#send(1);
  }

  /** Waits out the batches under way, after which `written` is final. */
  async settle(): Promise<void> {
    await Promise.all(this.#inFlight);
  }

  /** Sends the batch, then waits until fewer than `window` are under way. */
  async #send(window: number): Promise<void> {
    if (this.#batch.length > 0) this.#inFlight.push(this.#write(this.#batch));
    this.#batch = [];
    this.#batchBytes = 0;
    while (this.#inFlight.length >= window) await this.#inFlight.shift();
    if (this.#failure) throw this.#failure.error;
  }

  async #write(batch: Entry[]): Promise<void> {
    try {
      await this.#cache.putAll(batch);
      this.written += batch.length;
    } catch (error) {
      this.#failure ??= { error };
    }
  }
}
