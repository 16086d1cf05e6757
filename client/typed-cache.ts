import { type ByteCache, type Expectation, wasApplied } from '../proto/calls/byte-cache.ts';
import {
  type CallOptions,
  checkCallOptions,
  type IterateOptions,
  READ_OPTIONS,
  type ReadOptions,
  type RemoveOptions,
  WRITE_OPTIONS,
  type WriteOptions,
} from '../proto/calls/call-options.ts';
import { Flag, type Result } from '../proto/calls/operation.ts';
import type { ByteEntry } from '../proto/calls/page.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { listOf } from '../proto/options.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import type { Duration } from '../proto/units.ts';
import { marshal } from '../proto/values/marshal.ts';
import type {
  Cache,
  ClientStatistics,
  Formats,
  PutStreamOptions,
  SieveOptions,
  ValueSource,
  ValueStream,
  ValueWithMetadata,
} from './cache-api.ts';
import { convert, decodeValue, withSchemas } from './codec.ts';
import { Invoker } from './compute.ts';
import { bestEffort } from './external-read.ts';
import { type Coder, type Coders, codersFor, PROTOBUF } from './formats.ts';
import { withMetadata } from './metadata.ts';
import type { Meter } from './meter.ts';
import type { NearCache } from './near-cache.ts';
import { type How, Queries } from './query.ts';
import type {
  BuiltQuery,
  QueryFilter,
  QueryOptions,
  QueryResult,
  QueryStreamOptions,
  StatementOptions,
} from './query-api.ts';
import type { Session } from './session.ts';
import { sievedPages } from './sieve.ts';
import { atVersion, expectationOf, gather, openValue } from './streams.ts';
import { LockableCache } from './transactions/lockable-cache.ts';
import type { TransactionScope } from './transactions/scope.ts';
import { KEEP, Updates } from './updates.ts';

/** What the views of a cache in different formats have in common. */
export interface CacheParts {
  readonly session: Session;
  readonly scope: TransactionScope;
  readonly bytes: ByteCache;
  readonly meter: Meter | undefined;
  readonly near: NearCache | undefined;
}

const nothing = (): void => {};

/** Marshals on the way in and out of a `ByteCache`. It is the same class whether the grid is embedded or remote. */
export class TypedCache<K, V> extends LockableCache<K, V> implements Cache<K, V> {
  readonly #parts: CacheParts;
  readonly #session: Session;
  readonly #bytes: ByteCache;
  readonly #keys: Coder;
  readonly #values: Coder;
  readonly #updates: Updates<K, V>;
  readonly #queries: Queries;
  /** The near cache, if this view's formats allow its shortcut. */
  readonly #near: NearCache | undefined;

  constructor(parts: CacheParts, coders: Coders) {
    super(parts.session, parts.scope, parts.bytes.name, coders);
    this.#parts = parts;
    this.#session = parts.session;
    this.#bytes = parts.bytes;
    this.#keys = coders.key;
    this.#values = coders.value;
    this.#updates = new Updates(parts.session, parts.bytes, coders);
    this.#queries = new Queries(parts.session, parts.bytes, coders.value, parts.near);
    this.#near = coders.key === PROTOBUF.key && coders.value === PROTOBUF.value ? parts.near : undefined;
  }

  get(key: K, options?: ReadOptions): Promise<V | undefined> {
    const isPlain = this.#near && options === undefined && this.#session.open && !this.#parts.scope.current;
    const kept = isPlain ? this.#near.shortcut(key) : undefined;
    if (kept === undefined) return this.#read(key, options);
    this.#parts.meter?.hit();
    return typeof kept === 'object' ? this.#unmarshal(kept) : Promise.resolve(kept as V);
  }

  getWithMetadata(key: K, options?: ReadOptions): Promise<ValueWithMetadata<V> | undefined> {
    const decode = async (result: Result): Promise<ValueWithMetadata<V> | undefined> => {
      if (!wasApplied(result)) return undefined;
      const { value, number: version, metadata } = result;
      return withMetadata(await decodeValue<V>(this.#session, options, this.#values, value), version, metadata);
    };
    return this.#withKey(key, options, (name) => this.#bytes.read(name, decode, options, Flag.withMetadata));
  }

  containsKey(key: K, options?: ReadOptions): Promise<boolean> {
    return this.#withKey(key, options, (name) => this.#bytes.has(name, options));
  }

  put(key: K, value: V, options?: WriteOptions): Promise<void> {
    return this.#write(key, value, undefined, nothing, options);
  }

  remove(key: K, options?: RemoveOptions): Promise<boolean> {
    return this.#withKey(key, options, (name) => this.#bytes.remove(name, undefined, options));
  }

  putIfAbsent(key: K, value: V, options?: WriteOptions): Promise<boolean> {
    return this.#write(key, value, 'absent', wasApplied, options);
  }

  replace(key: K, expected: V, next: V, options?: WriteOptions): Promise<boolean> {
    return this.#withKey(key, options, (name, schemas) => {
      if (next === undefined) {
        throw new InvalidArgumentError('replace takes a key, the expected value and the next. See replaceIfPresent.');
      }
      const expectation = { value: this.#values.encode(expected, schemas) };
      return this.#bytes.write(name, this.#values.encode(next, schemas), expectation, wasApplied, options);
    });
  }

  replaceIfPresent(key: K, value: V, options?: WriteOptions): Promise<boolean> {
    return this.#write(key, value, 'present', wasApplied, options);
  }

  async replaceWithVersion(key: K, value: V, version: number, options?: WriteOptions): Promise<boolean> {
    return this.#write(key, value, atVersion(version), wasApplied, options);
  }

  removeIfEquals(key: K, expected: V, options?: RemoveOptions): Promise<boolean> {
    return this.#withKey(key, options, (name, schemas) =>
      this.#bytes.remove(name, { value: this.#values.encode(expected, schemas) }, options),
    );
  }

  removeWithVersion(key: K, version: number, options?: RemoveOptions): Promise<boolean> {
    return this.#withKey(key, options, (name) => this.#bytes.remove(name, atVersion(version), options));
  }

  putForExternalRead(key: K, value: V, options?: WriteOptions): Promise<void> {
    return bestEffort((brief) => this.#write(key, value, undefined, nothing, brief, Flag.externalRead), options);
  }

  getAndPut(key: K, value: V, options?: WriteOptions): Promise<V | undefined> {
    return this.#updates.exchange(key, value, 'always', options);
  }

  getAndReplace(key: K, value: V, options?: WriteOptions): Promise<V | undefined> {
    return this.#updates.exchange(key, value, 'present', options);
  }

  getAndRemove(key: K, options?: RemoveOptions): Promise<V | undefined> {
    return this.#updates.take(key, options);
  }

  compute(key: K, remap: (value: V | undefined, key: K) => unknown, options?: WriteOptions): Promise<V | undefined> {
    return this.#updates.compute(key, remap, (value) => remap(value, key), options);
  }

  computeIfAbsent(key: K, create: (key: K) => unknown, options?: WriteOptions): Promise<V | undefined> {
    const remap = async (value?: V): Promise<unknown> => (value === undefined ? ((await create(key)) ?? KEEP) : KEEP);
    return this.#updates.compute(key, create, remap, options);
  }

  computeIfPresent(key: K, remap: (value: V, key: K) => unknown, options?: WriteOptions): Promise<V | undefined> {
    return this.#updates.compute(key, remap, (value) => (value === undefined ? KEEP : remap(value, key)), options);
  }

  async merge(key: K, given: V, combine: (a: V, b: V) => unknown, options?: WriteOptions): Promise<V | undefined> {
    if (given === undefined || given === null) throw new InvalidArgumentError(`A value cannot be ${given}.`);
    const remap = (value?: V): unknown => (value === undefined ? given : combine(value, given));
    return this.#updates.compute(key, combine, remap, options);
  }

  invoke<R>(key: K, name: string, params?: object, options?: WriteOptions): Promise<R> {
    return new Invoker(this.#session, this.#bytes, this.#keys).invoke(key, name, params, options);
  }

  evict(key: K, options?: ReadOptions): Promise<boolean> {
    return this.#withKey(key, options, (name) => this.#bytes.evict(name, options));
  }

  async pin(key: K, timeout: Duration, options?: CallOptions): Promise<boolean> {
    if (timeout === undefined) throw new InvalidArgumentError("pin takes a key and a timeout, such as '30s'.");
    return this.#withKey(key, options, (name) => this.#bytes.pin(name, timeout, options));
  }

  unpin(key: K, options?: CallOptions): Promise<boolean> {
    return this.#withKey(key, options, (name) => this.#bytes.pin(name, undefined, options));
  }

  getStream(key: K, options?: ReadOptions): Promise<ValueStream | undefined> {
    return this.#withKey(key, options, (name) => openValue(this.#session, this.#bytes, name, options));
  }

  async putStream(key: K, source: ValueSource, options: PutStreamOptions = {}): Promise<boolean> {
    this.#session.checkOpen();
    checkCallOptions(options, [...WRITE_OPTIONS, 'onlyIf']);
    const { onlyIf, ...rest } = options;
    const expected = expectationOf(onlyIf);
    const value = await gather(source, options.signal);
    return this.#withKey(key, rest, (name, schemas) =>
      this.#bytes.write(name, marshal(value, schemas), expected, wasApplied, rest),
    );
  }

  getAll(keys: Iterable<K>, options?: ReadOptions): Promise<Map<K, V>> {
    return this.#session.run(async () => {
      const wanted = listOf(keys, 'getAll takes a list of keys');
      const found = await withSchemas(this.#session, options, (schemas) => {
        const marshalled = wanted.map((key) => this.#keys.encode(key, schemas));
        return this.#bytes.getAll(marshalled, options);
      });
      return convert(this.#session, options, (...how) => {
        const entries = new Map<K, V>();
        for (const [index, entry] of found.entries()) if (entry) entries.set(wanted[index]!, this.#valueOf(entry, how));
        return entries;
      });
    });
  }

  putAll(entries: Iterable<readonly [K, V]>, options?: WriteOptions): Promise<void> {
    return this.#session.run(() => {
      const usage = 'putAll takes a Map or a list of [key, value] pairs';
      const pairs = listOf(entries, usage);
      if (!pairs.every((pair) => Array.isArray(pair) && pair.length === 2)) throw new InvalidArgumentError(`${usage}.`);
      return withSchemas(this.#session, options, (schemas) => {
        const marshalled = pairs.map(
          ([key, value]) => [this.#keys.encode(key, schemas), this.#values.encode(value, schemas)] as const,
        );
        return this.#bytes.putAll(marshalled, options);
      });
    });
  }

  size(options?: ReadOptions): Promise<number> {
    return this.#session.run(() => this.#bytes.size(options));
  }

  isEmpty(options: ReadOptions = {}): Promise<boolean> {
    return this.#session.run(async () => {
      checkCallOptions(options, READ_OPTIONS);
      return !(await this.#bytes.some(() => true, { ...options, batchSize: 1 }, Flag.withoutValue));
    });
  }

  containsValue(value: V, options?: IterateOptions): Promise<boolean> {
    return this.#session.run(async () => {
      const wanted = await convert(this.#session, options, (schemas) => this.#values.encode(value, schemas));
      return this.#bytes.some((entry) => Buffer.compare(entry.value, wanted) === 0, options);
    });
  }

  clear(options?: RemoveOptions): Promise<void> {
    return this.#session.run(() => this.#bytes.clear(options));
  }

  entries<Value = V>(options?: SieveOptions | QueryFilter): AsyncIterableIterator<[K, Value]> {
    return this.#select((entry, how) => [this.#keyOf(entry, how), this.#valueOf<Value>(entry, how)], options);
  }

  entriesWithMetadata(options?: IterateOptions): AsyncIterableIterator<[K, ValueWithMetadata<V>]> {
    return this.#iterate(
      (entry, how) => [this.#keyOf(entry, how), withMetadata(this.#valueOf(entry, how), entry.version, entry.metadata)],
      options,
      Flag.withMetadata,
    );
  }

  keys(options?: IterateOptions | QueryFilter): AsyncIterableIterator<K> {
    return this.#select((entry, how) => this.#keyOf(entry, how), options, Flag.withoutValue);
  }

  values<Value = V>(options?: SieveOptions | QueryFilter): AsyncIterableIterator<Value> {
    return this.#select((entry, how) => this.#valueOf<Value>(entry, how), options);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<[K, V]> {
    return this.entries();
  }

  query<Hit = V>(query: string | BuiltQuery<Hit>, options?: QueryOptions): Promise<QueryResult<Hit>> {
    return this.#queries.answer(query, options);
  }

  queryStream<Hit = V>(query: string | BuiltQuery<Hit>, options?: QueryStreamOptions): AsyncIterableIterator<Hit> {
    return this.#queries.stream(query, options);
  }

  async executeStatement(statement: string | BuiltQuery, options?: StatementOptions): Promise<number> {
    if (this.#parts.scope.current) {
      throw new InvalidArgumentError(
        'A statement cannot be part of a transaction. Remove the keys that a query finds.',
      );
    }
    return this.#queries.execute(statement, options);
  }

  withFormat<Key, Value>(formats: Formats): Cache<Key, Value> {
    return new TypedCache(this.#parts, codersFor(formats, { key: this.#keys, value: this.#values }));
  }

  clientStatistics(): ClientStatistics {
    const { meter, near } = this.#parts;
    if (meter) return near ? { ...meter.statistics, nearCache: near.statistics } : meter.statistics;
    throw new InvalidArgumentError(`No statistics are kept for '${this.name}'. Open it with { statistics: true }.`);
  }

  #read(key: K, options: ReadOptions | undefined): Promise<V | undefined> {
    const decode = (result: Result): V | undefined | Promise<V> =>
      wasApplied(result) ? decodeValue<V>(this.#session, options, this.#values, result.value) : undefined;
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.read(this.#keys.encode(key, schemas), decode, options),
    );
  }

  async #unmarshal(value: Uint8Array): Promise<V> {
    return decodeValue<V>(this.#session, undefined, this.#values, value);
  }

  #withKey<T>(
    key: K,
    options: CallOptions | undefined,
    call: (key: Uint8Array, schemas: SchemaSet) => Promise<T>,
  ): Promise<T> {
    return withSchemas(this.#session, options, (schemas) => call(this.#keys.encode(key, schemas), schemas));
  }

  #write<T>(
    key: K,
    value: V,
    expected: Expectation | undefined,
    decode: (result: Result) => T,
    options?: WriteOptions,
    flags = 0,
  ): Promise<T> {
    return withSchemas(this.#session, options, (schemas) => {
      const name = this.#keys.encode(key, schemas);
      return this.#bytes.write(name, this.#values.encode(value, schemas), expected, decode, options, flags);
    });
  }

  #keyOf({ key }: Pick<ByteEntry, 'key'>, [schemas, unknownFields]: How): K {
    return this.#keys.decode(key, schemas, unknownFields) as K;
  }

  #valueOf<Value = V>({ value }: Pick<ByteEntry, 'value'>, [schemas, unknownFields]: How): Value {
    return this.#values.decode(value, schemas, unknownFields) as Value;
  }

  #select<T>(
    item: (entry: Pick<ByteEntry, 'key' | 'value'>, how: How) => T,
    options: SieveOptions | QueryFilter | undefined,
    flags = 0,
  ): AsyncGenerator<T, void> {
    if (typeof options !== 'object' || options === null) return this.#iterate(item, options, flags);
    if ('query' in options || 'params' in options) return this.#queries.entries(options as QueryFilter, item);
    return this.#iterate(item, options, flags, sievedPages(this.#parts, options, flags));
  }

  async *#iterate<T>(
    item: (entry: ByteEntry, how: How) => T,
    options: IterateOptions | undefined,
    flags: number,
    pages = this.#bytes.pages(options, flags),
  ): AsyncGenerator<T, void> {
    const nextPage = async (): Promise<T[]> => {
      const { value: page = [] } = await pages.next();
      return convert(this.#session, options, (...how) => page.map((entry) => item(entry, how)));
    };
    for (let page = await this.#session.run(nextPage); page.length > 0; page = await this.#session.run(nextPage)) {
      for (const next of page) {
        options?.signal?.throwIfAborted();
        yield next;
      }
    }
  }
}
