import type { Backend } from '../backend.ts';
import type { ByteCache } from '../calls/byte-cache.ts';
import { Flag } from '../calls/operation.ts';
import { CounterExistsError, InvalidArgumentError } from '../errors.ts';
import { textIn } from '../schema/metadata-cache.ts';
import { didYouMean } from '../suggest.ts';
import { termsOf } from '../transactions/options.ts';
import { ByteCounter, keyOfCounter } from './byte-counter.ts';
import { COUNTER_CACHES } from './caches.ts';
import { wrapInteger } from './calls.ts';
import {
  type CounterDefinition,
  type CounterSettings,
  type CounterStorage,
  contradiction,
  defineCounter,
} from './settings.ts';
import { noSuchCounter } from './state.ts';

/** A key that is no counter's. It is written to one of the two caches before a counter is created in the other. */
const RIVAL_MARK = wrapInteger(0n);
/** The names that a misspelt one is compared with. */
const MAX_SUGGESTIONS = 1000;

export interface FoundCounter {
  readonly counter: ByteCounter;
  readonly definition: CounterDefinition;
}

/** The cluster's counters by name, whichever cache holds them. */
export class CounterDirectory {
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async find(name: string): Promise<FoundCounter | undefined> {
    return this.#findIn(await this.#storages(), name, (cache) => cache);
  }

  /** Rejects with `CounterNotFoundError` if there is none. */
  async get(name: string): Promise<FoundCounter> {
    const found = await this.find(name);
    if (found) return found;
    throw noSuchCounter(keyOfCounter(name), didYouMean(name, await this.names(MAX_SUGGESTIONS)));
  }

  /** Rejects with `CounterExistsError` only if the counter exists and contradicts a setting given here. */
  async getOrCreate(name: string, settings: CounterSettings): Promise<FoundCounter> {
    const wanted = defineCounter(settings);
    const found = await this.find(name);
    const definition = found?.definition ?? (await this.create(name, wanted)) ?? wanted;
    const difference = contradiction(name, definition, settings);
    if (difference) throw new CounterExistsError(difference);
    return { counter: new ByteCounter(this.#cacheOf(definition.storage), name), definition };
  }

  /**
   * Resolves to undefined, or to the definition of the counter that has the name already. It is a transaction, so that
   * two callers cannot take one name in different caches.
   */
  async create(name: string, definition: CounterDefinition): Promise<CounterDefinition | undefined> {
    keyOfCounter(name);
    await this.#prepare(definition.storage);
    return this.#backend.transactions.run(termsOf({}, []), async (transaction) => {
      const within = (cache: ByteCache): ByteCache => cache.through(() => transaction);
      const own = within(this.#cacheOf(definition.storage));
      // If the other cache appears after we have looked for it, this read makes us start again.
      await own.has(RIVAL_MARK);
      const found = await this.#findIn(await this.#storages(), name, within);
      if (!found) await new ByteCounter(own, name).create(definition);
      return found?.definition;
    });
  }

  /** Resolves to false if there was no such counter. */
  async drop(name: string): Promise<boolean> {
    const key = keyOfCounter(name);
    for (const storage of await this.#storages()) if (await this.#cacheOf(storage).remove(key)) return true;
    return false;
  }

  /** In order. It stops reading once it has `enough`. */
  async names(enough = Infinity): Promise<string[]> {
    const names = new Set<string>();
    for (const storage of await this.#storages()) {
      for await (const page of this.#cacheOf(storage).pages(undefined, Flag.withoutValue)) {
        for (const name of page.map(({ key }) => textIn(key))) if (name !== undefined) names.add(name);
        if (names.size >= enough) break;
      }
    }
    return [...names].sort();
  }

  async #findIn(
    storages: readonly CounterStorage[],
    name: string,
    view: (cache: ByteCache) => ByteCache,
  ): Promise<FoundCounter | undefined> {
    keyOfCounter(name);
    for (const storage of storages) {
      const counter = new ByteCounter(view(this.#cacheOf(storage)), name);
      const state = await counter.read();
      if (state === undefined) continue;
      const { initialValue, lowerBound, upperBound } = state;
      return { counter, definition: { initialValue, lowerBound, upperBound, storage } };
    }
    return undefined;
  }

  /** A cache that exists is taken as it is, so that an operator can give it other owners or another store. */
  async #prepare(storage: CounterStorage): Promise<void> {
    if (!(await this.#storages()).includes(storage)) {
      const { name, settings } = COUNTER_CACHES[storage];
      await this.#backend.createCache(name, settings, true).catch((cause: unknown) => {
        if (storage !== 'persistent' || !(cause instanceof InvalidArgumentError)) throw cause;
        throw new InvalidArgumentError(`A persistent counter needs a disk. ${cause.message}`, { cause });
      });
    }
    const other = (await this.#storages()).find((it) => it !== storage);
    if (other) await this.#cacheOf(other).put(RIVAL_MARK, RIVAL_MARK, 'absent');
  }

  /** Those whose cache exists. */
  async #storages(): Promise<CounterStorage[]> {
    const names = (await this.#backend.listCaches()).map(({ name }) => name);
    return (['persistent', 'volatile'] as const).filter((storage) => names.includes(COUNTER_CACHES[storage].name));
  }

  #cacheOf(storage: CounterStorage): ByteCache {
    return this.#backend.cache(COUNTER_CACHES[storage].name);
  }
}
