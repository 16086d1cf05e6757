import type { Log, Runtime } from '../../../cluster/runtime/runtime.ts';
import { type CacheDefinition, isPerMember } from '../../../proto/cache-settings.ts';
import type { Clock, Timer } from '../../../proto/clock.ts';
import { messageOf, StoreError } from '../../../proto/errors.ts';
import { segmentOf } from '../../../proto/key-hash.ts';
import { current } from '../../expiry/expire.ts';
import type { Loader } from './loader.ts';
import type { SharedStore } from './shared-store.ts';

const ROUND_MS = 250;
const ROUNDS_PER_PURGE = 20;
const PURGE_KEYS = 1000;

/** A shared store's chores on one node: it preloads segments that begin empty, and reaps what has expired only there. */
export class Upkeep {
  /** By segment. */
  readonly #loaders = new Map<number, Loader>();
  readonly #unfilled = new Set<Loader>();
  readonly #definition: CacheDefinition;
  readonly #store: SharedStore;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #timer: Timer;
  #rounds = 0;
  #busy = false;

  constructor(definition: CacheDefinition, store: SharedStore, { clock, log }: Runtime) {
    this.#definition = definition;
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
    this.#timer = clock.every(ROUND_MS, () => void this.#round());
  }

  add(loader: Loader): void {
    const { segment, entries } = loader.link.primary.replica;
    this.#loaders.set(segment, loader);
    if (this.#definition.store?.preload && entries.size === 0) this.#unfilled.add(loader);
  }

  stop(): void {
    this.#timer.cancel();
  }

  async #round(): Promise<void> {
    if (this.#busy) return;
    this.#busy = true;
    try {
      await this.#preload();
      const owned = !isPerMember(this.#definition) && this.#definition.store?.mode !== 'read-only';
      if (owned && ++this.#rounds % ROUNDS_PER_PURGE === 0) while (await this.#purge());
    } catch (error) {
      if (error instanceof StoreError)
        this.#log.warn({ cause: messageOf(error) }, 'A store could not be preloaded or reaped');
    } finally {
      this.#busy = false;
    }
  }

  /** Preloading is an aid and not a promise, so a segment gets one try. */
  async #preload(): Promise<void> {
    for (const loader of this.#unfilled) {
      const { link } = loader;
      if (this.#store.links.has(link) && (!link.primary.open || link.trouble !== undefined)) continue;
      this.#unfilled.delete(loader);
      if (link.primary.open) await loader.preload();
    }
  }

  /** An expired entry is loaded first, so that it ends as any other does: through the log, and with an event. */
  async #purge(): Promise<boolean> {
    const ranges = [...this.#store.links].filter(({ primary }) => primary.open).map(({ range }) => range);
    if (ranges.length === 0 || this.#store.trouble !== undefined) return false;
    const keys = await this.#store.use((store) => store.expired?.(ranges, this.#clock.wall(), PURGE_KEYS) ?? []);
    const reaped = await Promise.all(keys.map((key) => this.#reap(key)));
    return reaped.filter(Boolean).length >= PURGE_KEYS / 2;
  }

  #reap(key: Uint8Array): Promise<boolean> | boolean {
    const loader = this.#loaders.get(segmentOf(key, this.#definition));
    const primary = loader?.link.primary;
    if (!loader || !primary?.mayWrite() || current(primary, key, this.#clock)) return false;
    return new Promise((resolve) =>
      loader.load(key, true, (certain) => resolve(certain && current(primary, key, this.#clock) === undefined)),
    );
  }
}
