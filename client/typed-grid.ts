import type { Backend } from '../proto/backend.ts';
import type { CacheSettings } from '../proto/cache-settings.ts';
import { checkCacheName } from '../proto/define-cache.ts';
import { CacheNotFoundError, InvalidArgumentError } from '../proto/errors.ts';
import type { GridEvent, GridEvents, Member } from '../proto/events.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { didYouMean } from '../proto/suggest.ts';
import type { Cache, Grid, Schemas, Subscription } from './api.ts';
import { type Ending, Session } from './session.ts';
import { TypedCache } from './typed-cache.ts';

const EVENTS: readonly (keyof GridEvents)[] = ['viewChanged', 'merge', 'dataLost'];

/** The public face of a backend, embedded or remote. */
export class TypedGrid implements Grid {
  readonly schemas: Schemas;
  readonly #session: Session;

  constructor(backend: Backend, ending: Ending) {
    const session = new Session(backend, ending);
    const newest = (): Promise<SchemaSet> => session.run(() => backend.refreshSchemas());
    this.#session = session;
    this.schemas = {
      register: (name, text) => session.run(() => backend.registerSchema(textOf(name, 'name'), textOf(text, 'text'))),
      get: async (name) => (await newest()).files.get(textOf(name, 'name')),
      remove: (name) => session.run(() => backend.removeSchema(textOf(name, 'name'))),
      names: async () => [...(await newest()).files.keys()].sort(),
      types: async () => [...(await newest()).messageNames].sort(),
    };
  }

  async getCache<K, V>(name: string): Promise<Cache<K, V>> {
    checkCacheName(name);
    const names = await this.cacheNames();
    if (names.includes(name)) return new TypedCache(this.#session, name);
    throw new CacheNotFoundError(`There is no cache named '${name}'.${didYouMean(name, names)}`);
  }

  async createCache<K, V>(name: string, settings: CacheSettings = {}): Promise<Cache<K, V>> {
    await this.#session.run((backend) => backend.createCache(name, settings, false));
    return new TypedCache(this.#session, name);
  }

  async getOrCreateCache<K, V>(name: string, settings: CacheSettings = {}): Promise<Cache<K, V>> {
    await this.#session.run((backend) => backend.createCache(name, settings, true));
    return new TypedCache(this.#session, name);
  }

  dropCache(name: string): Promise<boolean> {
    return this.#session.run((backend) => backend.dropCache(name));
  }

  async cacheNames(): Promise<string[]> {
    return (await this.#session.run((backend) => backend.listCaches())).map(({ name }) => name);
  }

  members(): Promise<Member[]> {
    return this.#session.run((backend) => backend.members());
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
    const hear = ({ name, detail }: GridEvent): void => {
      if (name !== event) return;
      // The listener runs outside the node's protocol code, and its failure is not the node's.
      Promise.resolve(detail as GridEvents[Name])
        .then(listener)
        .catch((error: unknown) =>
          process.emitWarning(`A '${name}' listener threw: ${String(error)}`, 'TesseraWarning'),
        );
    };
    const close = await this.#session.run((backend) => backend.watch(hear));
    return { close, [Symbol.dispose]: close };
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function textOf(value: string, what: string): string {
  if (typeof value !== 'string') throw new InvalidArgumentError(`A schema's ${what} must be a string.`);
  return value;
}
