import type { Log, Runtime } from '../../../cluster/runtime/runtime.ts';
import { detached } from '../../../proto/ambient.ts';
import type { CacheDefinition } from '../../../proto/cache-settings.ts';
import type { Clock, Timer } from '../../../proto/clock.ts';
import { messageOf, StoreError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { Signal } from '../../../proto/signal.ts';
import { waitFor } from '../../../proto/wait.ts';
import type { SegmentChanges, Store, StoreFactory } from '../store.ts';
import type { StoreLink } from './store-link.ts';

/** How long write-behind gathers changes. */
const BEHIND_MS = 100;
const RETRY_MS = 500;
/** A batch takes whole segments until it has this much. */
const BATCH_BYTES = 8 * 1024 * 1024;

/** This node's use of one cache's shared store. The changes of all its primaries go in one batch at a time. */
export class SharedStore {
  /** Why the last write failed, until one succeeds. */
  trouble: string | undefined;
  /** One for each segment that this node leads. */
  readonly links = new Set<StoreLink>();
  readonly #definition: CacheDefinition;
  readonly #factory: StoreFactory;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #due = new Set<StoreLink>();
  readonly #wrote = new Signal();
  #opening: Promise<Store> | undefined;
  #calls = 0;
  #writing = false;
  #urgent = false;
  #timer: Timer | undefined;
  #closed = false;

  constructor(definition: CacheDefinition, factory: StoreFactory, { clock, log }: Runtime) {
    this.#definition = definition;
    this.#factory = factory;
    this.#clock = clock;
    this.#log = log;
  }

  /** Opens the store if need be, and gives the work a time limit. Rejects only with `StoreError`. */
  async use<T>(work: (store: Store) => Promise<T> | T): Promise<T> {
    let timer: Timer | undefined;
    this.#calls++;
    try {
      if (this.#closed) throw new Error('it has been closed.');
      if (this.#calls > limits.storeCalls) throw new Error(`${limits.storeCalls} calls are waiting for it.`);
      const late = new Promise<never>((_, reject) => {
        timer = this.#clock.after(limits.storeTimeoutMs, () =>
          reject(new Error(`no answer came within ${limits.storeTimeoutMs} ms.`)),
        );
      });
      return await Promise.race([detached(() => this.#open().then(work)), late]);
    } catch (cause) {
      throw new StoreError(`The store of '${this.#definition.name}' failed: ${messageOf(cause)}`, { cause });
    } finally {
      this.#calls--;
      timer?.cancel();
    }
  }

  /** The link has changes to store. */
  enqueue(link: StoreLink, urgent: boolean): void {
    this.#due.add(link);
    if (!urgent) this.#writeAfter(BEHIND_MS);
    else if (!this.#urgent) this.#clock.atTurnEnd(() => this.trouble === undefined && void this.#write());
    this.#urgent ||= urgent;
  }

  /** Resolves to whether everything that could be stored has been. */
  drain(timeoutMs: number): Promise<boolean> {
    return waitFor(this.#clock, this.#wrote, () => this.#due.size === 0 && !this.#writing, timeoutMs);
  }

  async close(): Promise<void> {
    const closed = this.#opening && this.use((store) => store.close?.());
    this.#closed = true;
    this.#timer?.cancel();
    await closed?.catch((error: unknown) => this.#log.warn({ cause: messageOf(error) }, 'A store did not close'));
  }

  #open(): Promise<Store> {
    const { name, store } = this.#definition;
    this.#opening ??= Promise.resolve({ name, table: store?.table })
      .then(this.#factory)
      .catch((error: unknown) => {
        this.#opening = undefined;
        throw error;
      });
    return this.#opening;
  }

  #writeAfter(delayMs: number): void {
    if (this.#closed) return;
    this.#timer ??= this.#clock.after(delayMs, () => {
      this.#timer = undefined;
      void this.#write();
    });
  }

  async #write(): Promise<void> {
    if (this.#writing || this.#closed) return;
    this.#writing = true;
    this.#urgent = false;
    const batch = this.#takeBatch();
    try {
      const overtaken = new Set(batch.size === 0 ? [] : await this.use((store) => store.write([...batch.values()])));
      if (this.trouble !== undefined) this.#log.info({ cache: this.#definition.name }, 'The store takes writes again');
      this.trouble = undefined;
      for (const [link, { segment }] of batch) link.written(!overtaken.has(segment));
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      if (this.trouble === undefined) this.#log.error({ cause: error.message }, 'A store takes no writes');
      this.trouble = error.message;
      for (const link of batch.keys()) this.#due.add(link);
      for (const link of this.links) link.failed(error);
    }
    this.#writing = false;
    this.#wrote.emit();
    if (this.#due.size === 0) return;
    if (this.trouble === undefined && this.#urgent) void this.#write();
    else this.#writeAfter(this.trouble === undefined ? BEHIND_MS : RETRY_MS);
  }

  #takeBatch(): Map<StoreLink, SegmentChanges> {
    const batch = new Map<StoreLink, SegmentChanges>();
    const segments = new Set<number>();
    let bytes = 0;
    for (const link of this.#due) {
      if (bytes >= BATCH_BYTES) {
        this.#urgent = true;
        break;
      }
      // A link that has resigned may be due together with this node's next for the segment.
      if (segments.has(link.primary.replica.segment)) {
        this.#urgent = true;
        continue;
      }
      this.#due.delete(link);
      const changes = link.takeChanges();
      if (changes === undefined) continue;
      batch.set(link, changes);
      segments.add(changes.segment);
      bytes += link.primary.replica.unstoredBytes;
    }
    return batch;
  }
}
