import { detached } from '../proto/ambient.ts';
import type { Backend } from '../proto/backend.ts';
import type { CacheSettings } from '../proto/cache-settings.ts';
import type { ByteCache } from '../proto/calls/byte-cache.ts';
import { systemClock } from '../proto/clock.ts';
import { listedNames } from '../proto/counters/caches.ts';
import { CounterDirectory } from '../proto/counters/directory.ts';
import type { CounterSettings } from '../proto/counters/settings.ts';
import { CacheExistsError, CacheNotFoundError, InvalidArgumentError } from '../proto/errors.ts';
import { GRID_EVENTS, type GridEvents, type Member } from '../proto/events.ts';
import { checkOptionNames } from '../proto/options.ts';
import { METADATA_CACHE } from '../proto/schema/metadata-cache.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { didYouMean } from '../proto/suggest.ts';
import type { PluginNames } from '../proto/tasks.ts';
import type { BeginOptions, TransactionOptions } from '../proto/transactions/options.ts';
import type { Roles, Users } from './accounts/account-api.ts';
import { rolesOf, usersOf } from './accounts/typed-accounts.ts';
import type { CacheOptions, Grid, RegisterSchemaOptions, Schemas, Subscription } from './api.ts';
import type { BackupOptions, BackupSummary, RestoreOptions, RestoreSummary } from './backup/backup-api.ts';
import type { Cache } from './cache-api.ts';
import { CachePatterns } from './cache-patterns.ts';
import type { Counter } from './counters/counter-api.ts';
import { TypedCounter } from './counters/typed-counter.ts';
import { registerClasses } from './entities/register.ts';
import { watchGrid } from './events/grid-events.ts';
import { addToGrid } from './events/listener-objects.ts';
import { codersFor } from './formats.ts';
import { asMessage, useMarshaller } from './marshallers.ts';
import { Meter } from './meter.ts';
import { NearCache, type NearCacheSource } from './near-cache.ts';
import type { Session } from './session.ts';
import { type AnyExecuteOptions, execute, listPlugins } from './tasks/execute.ts';
import { TransactionScope } from './transactions/scope.ts';
import type { Transaction, TransactionAttempt } from './transactions/transaction-api.ts';
import { openTree } from './tree/open.ts';
import type { Tree } from './tree/tree-api.ts';
import { TypedCache } from './typed-cache.ts';

/** The public face of a backend, embedded or remote. */
export class TypedGrid implements Grid {
  readonly schemas: Schemas;
  readonly users: Users;
  readonly roles: Roles;
  readonly #session: Session;
  readonly #patterns: CachePatterns;
  readonly #scope: TransactionScope;
  readonly #counters: CounterDirectory;
  /** By cache name, so that all handles on a cache count together. */
  readonly #meters = new Map<string, Meter>();
  /** Likewise, so that a write through one handle invalidates for all. */
  readonly #nearCaches = new Map<string, NearCache>();

  constructor(session: Session, patterns = new CachePatterns()) {
    const { backend } = session;
    const newest = (): Promise<SchemaSet> => session.run(() => backend.refreshSchemas());
    this.#session = session;
    this.#patterns = patterns;
    this.#counters = new CounterDirectory(backend);
    this.#scope = new TransactionScope(session, (write) => this.#nearCaches.get(write.cache)?.wrote(write));
    this.users = usersOf(session);
    this.roles = rolesOf(session);
    this.schemas = {
      register: (name, text, options) =>
        session.run(() => backend.registerSchema(textOf(name, 'name'), textOf(text, 'text'), isForced(options))),
      registerClasses: (name, classes, options) =>
        session.run(() => registerClasses(backend, name, classes, isForced(options))),
      use: (marshaller) => useMarshaller(backend, marshaller),
      get: async (name) => (await newest()).files.get(textOf(name, 'name')),
      remove: (name) => session.run(() => backend.removeSchema(textOf(name, 'name'))),
      names: async () => [...(await newest()).files.keys()].sort(),
      types: async () => [...(await newest()).messageNames].sort(),
    };
  }

  async getCache<K, V>(name: string, given: CacheOptions = {}): Promise<Cache<K, V>> {
    const options = this.#patterns.optionsFor(name, given);
    await this.#session.run((backend) => findOrCreate(backend, name, options.create));
    return this.#open(name, options);
  }

  async createCache<K, V>(name: string, settings?: CacheSettings): Promise<Cache<K, V>> {
    const options = this.#patterns.optionsFor(name);
    const wanted = settings === undefined ? (options.create ?? {}) : settings;
    await this.#session.run((backend) => backend.createCache(name, wanted, false));
    return this.#open(name, options);
  }

  async getOrCreateCache<K, V>(name: string, settings?: CacheSettings): Promise<Cache<K, V>> {
    const options = this.#patterns.optionsFor(name);
    await this.#session.run((backend) =>
      settings === undefined && options.create
        ? findOrCreate(backend, name, options.create)
        : backend.createCache(name, settings === undefined ? {} : settings, true),
    );
    return this.#open(name, options);
  }

  async dropCache(name: string): Promise<boolean> {
    const dropped = await this.#session.run((backend) => backend.dropCache(name));
    this.#meters.delete(name);
    this.#nearCaches.get(name)?.reset();
    return dropped;
  }

  async cacheNames(): Promise<string[]> {
    return listedNames(await this.#session.run((backend) => backend.listCaches()));
  }

  async getCounter(name: string): Promise<Counter> {
    return new TypedCounter(this.#session, await this.#session.run(() => this.#counters.get(name)));
  }

  async getOrCreateCounter(name: string, settings: CounterSettings = {}): Promise<Counter> {
    return new TypedCounter(this.#session, await this.#session.run(() => this.#counters.getOrCreate(name, settings)));
  }

  dropCounter(name: string): Promise<boolean> {
    return this.#session.run(() => this.#counters.drop(name));
  }

  counterNames(): Promise<string[]> {
    return this.#session.run(() => this.#counters.names());
  }

  getTree<Data extends object>(name: string): Promise<Tree<Data>> {
    return openTree(this, name, {
      transaction: () => this.#scope.current,
      asMessage: (value) => asMessage(this.#session.backend, value),
    });
  }

  transaction<T>(work: (attempt: TransactionAttempt) => T | PromiseLike<T>, options?: TransactionOptions): Promise<T> {
    return this.#scope.run(work, options);
  }

  beginTransaction(options?: BeginOptions): Transaction {
    return this.#scope.begin(options);
  }

  outsideTransaction<T>(work: () => T): T {
    return this.#scope.outside(work);
  }

  execute<Result>(name: string, params: object = {}, options: AnyExecuteOptions = {}): Promise<Result> {
    return this.#session.run(async () => {
      if (this.#scope.current) {
        throw new InvalidArgumentError(
          'A task cannot be part of a transaction. Begin one in the task, or call it in outsideTransaction.',
        );
      }
      return (await execute(this.#session, this.#patterns, name, params, options)) as Result;
    });
  }

  plugins(options: AnyExecuteOptions = {}): Promise<PluginNames> {
    return this.#session.run(() => listPlugins(this.#session, options));
  }

  members(): Promise<Member[]> {
    return this.#session.run((backend) => backend.members());
  }

  async on<Name extends keyof GridEvents>(
    event: Name,
    listener: (detail: GridEvents[Name]) => void,
  ): Promise<Subscription> {
    if (!GRID_EVENTS.includes(event)) {
      const advice = didYouMean(String(event), GRID_EVENTS) || ` The events are ${GRID_EVENTS.join(', ')}.`;
      throw new InvalidArgumentError(`Unknown event '${String(event)}'.${advice}`);
    }
    if (typeof listener !== 'function') throw new InvalidArgumentError('A listener must be a function.');
    return watchGrid(this.#session, [event], ({ detail }) => listener(detail as GridEvents[Name]));
  }

  addListener(listener: object): Promise<Subscription> {
    return addToGrid(this.#session, listener);
  }

  backup(path: string, options?: BackupOptions): Promise<BackupSummary> {
    return this.#session.run(async (backend) =>
      detached((await import('./backup/back-up.ts')).backUp, backend, path, options),
    );
  }

  restore(path: string, options?: RestoreOptions): Promise<RestoreSummary> {
    return this.#session.run(async (backend) =>
      detached((await import('./backup/restore.ts')).restore, backend, path, options),
    );
  }

  shutdown(): Promise<void> {
    return this.#session.run(({ control }) => control.shutDownCluster());
  }

  async close(): Promise<void> {
    const session = this.#session;
    if (session.open) void session.hold(session.backend.transactions.close());
    await session.close();
    this.#scope.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Wires a cache. Whatever watches its operations stands between its bytes and the dispatcher. */
  #open<K, V>(name: string, { format = {}, statistics }: CacheOptions): Cache<K, V> {
    const session = this.#session;
    const plain = session.backend.cache(name);
    const meter = statistics ? (this.#meters.get(name) ?? new Meter()) : undefined;
    if (meter) this.#meters.set(name, meter);
    const near = this.#nearCacheOf(plain);
    const cached = near ? plain.through((next) => near.before(next)) : plain;
    const metered = meter ? cached.through((next) => meter.before(next)) : cached;
    const scope = this.#scope;
    const bytes = metered.through((next) => scope.before(next));
    return new TypedCache({ session, scope, bytes, meter, near }, codersFor(format));
  }

  #nearCacheOf(cache: ByteCache): NearCache | undefined {
    const { name } = cache;
    const settings = name === METADATA_CACHE ? undefined : this.#patterns.nearCacheOf(name);
    if (settings && !this.#nearCaches.has(name)) {
      const source: NearCacheSource = {
        listen: (interest) => this.#session.backend.listen(name, interest),
        generation: () => cache.generation,
      };
      this.#nearCaches.set(name, new NearCache(settings, source, systemClock));
    }
    return this.#nearCaches.get(name);
  }
}

async function findOrCreate(backend: Backend, name: string, settings: CacheSettings | undefined): Promise<void> {
  if (name === METADATA_CACHE) return;
  const names = (await backend.listCaches()).map((definition) => definition.name);
  if (names.includes(name)) return;
  if (!settings) throw new CacheNotFoundError(`There is no cache named '${name}'.${didYouMean(name, names)}`);
  await backend.createCache(name, settings, true).catch((error: unknown) => {
    // Someone else has just created it in another way, and it is taken as it is.
    if (!(error instanceof CacheExistsError)) throw error;
  });
}

function isForced(options: RegisterSchemaOptions = {}): boolean {
  checkOptionNames(options, 'option', ['force']);
  const { force = false } = options;
  if (typeof force !== 'boolean') throw new InvalidArgumentError("'force' must be true or false.");
  return force;
}

function textOf(value: string, what: string): string {
  if (typeof value !== 'string') throw new InvalidArgumentError(`A schema's ${what} must be a string.`);
  return value;
}
