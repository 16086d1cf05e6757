import type { Backend } from '../proto/backend.ts';
import { type CacheSettings, checkCacheName } from '../proto/cache-settings.ts';
import { CacheNotFoundError, ClosedError, InvalidArgumentError } from '../proto/errors.ts';
import type { GridEvents, Member } from '../proto/events.ts';
import { didYouMean } from '../proto/suggest.ts';
import type { Cache, Grid, Schemas, Subscription } from './api.ts';
import { TypedCache } from './typed-cache.ts';

const EVENTS: readonly (keyof GridEvents)[] = ['viewChanged', 'merge', 'dataLost'];

/** The public face of a backend, embedded or remote. */
export class TypedGrid implements Grid {
  readonly schemas: Schemas;
  readonly #backend: Backend;
  readonly #closeBackend: () => Promise<void>;
  #closing: Promise<void> | undefined;

  constructor(backend: Backend, close: () => Promise<void>) {
    this.#backend = backend;
    this.#closeBackend = close;
    this.schemas = {
      register: async (name, text) => this.#open.registerSchema(textOf(name, 'name'), textOf(text, 'text')),
      get: async (name) => (await this.#open.refreshSchemas()).files.get(name),
      remove: async (name) => this.#open.removeSchema(textOf(name, 'name')),
      names: async () => [...(await this.#open.refreshSchemas()).files.keys()].sort(),
      types: async () => [...(await this.#open.refreshSchemas()).messageNames].sort(),
    };
  }

  async getCache<K, V>(name: string): Promise<Cache<K, V>> {
    checkCacheName(name);
    const names = await this.cacheNames();
    if (names.includes(name)) return new TypedCache(this.#backend, name);
    throw new CacheNotFoundError(`There is no cache named '${name}'.${didYouMean(name, names)}`);
  }

  async createCache<K, V>(name: string, settings: CacheSettings = {}): Promise<Cache<K, V>> {
    await this.#open.createCache(name, settings, false);
    return new TypedCache(this.#backend, name);
  }

  async getOrCreateCache<K, V>(name: string, settings: CacheSettings = {}): Promise<Cache<K, V>> {
    await this.#open.createCache(name, settings, true);
    return new TypedCache(this.#backend, name);
  }

  async dropCache(name: string): Promise<boolean> {
    return this.#open.dropCache(name);
  }

  async cacheNames(): Promise<string[]> {
    return (await this.#open.listCaches()).map(({ name }) => name);
  }

  async members(): Promise<Member[]> {
    return this.#open.members();
  }

  async on<Name extends keyof GridEvents>(
    event: Name,
    listener: (detail: GridEvents[Name]) => void,
  ): Promise<Subscription> {
    if (!EVENTS.includes(event)) {
      const advice = didYouMean(String(event), EVENTS) || ` The events are ${EVENTS.join(', ')}.`;
      throw new InvalidArgumentError(`Unknown event '${String(event)}'.${advice}`);
    }
    if (typeof listener !== 'function') throw new InvalidArgumentError('A listener must be a function.');
    const close = await this.#open.watch(({ name, detail }) => {
      if (name !== event) return;
      // The listener runs outside the node's protocol code, and its failure is not the node's.
      Promise.resolve(detail as GridEvents[Name])
        .then(listener)
        .catch((error: unknown) =>
          process.emitWarning(`A '${name}' listener threw: ${String(error)}`, 'TesseraWarning'),
        );
    });
    return { close, [Symbol.dispose]: close };
  }

  close(): Promise<void> {
    this.#closing ??= this.#closeBackend();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #open(): Backend {
    if (this.#closing) throw new ClosedError('The grid has been closed.');
    return this.#backend;
  }
}

function textOf(value: string, what: string): string {
  if (typeof value !== 'string') throw new InvalidArgumentError(`A schema's ${what} must be a string.`);
  return value;
}
