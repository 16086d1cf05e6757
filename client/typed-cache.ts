import type { Backend } from '../proto/backend.ts';
import { type ByteCache, type ByteEntry, type Expectation, wasApplied } from '../proto/calls/byte-cache.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import type { Result } from '../proto/calls/operation.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { checkWholeNumber } from '../proto/options.ts';
import { marshal, marshalKey } from '../proto/values/marshal.ts';
import type { Cache, QueryOptions, QueryResult, ValueWithMetadata } from './api.ts';
import { decodeAll, decodeValue, withSchemas } from './codec.ts';
import { runQuery } from './query.ts';

const nothing = (): void => {};

/** Marshals on the way in and out of a `ByteCache`. It is the same class whether the grid is embedded or remote. */
export class TypedCache<K, V> implements Cache<K, V> {
  readonly name: string;
  readonly #backend: Backend;
  readonly #bytes: ByteCache;

  constructor(backend: Backend, name: string) {
    this.name = name;
    this.#backend = backend;
    this.#bytes = backend.cache(name);
  }

  get(key: K, options?: CallOptions): Promise<V | undefined> {
    return withSchemas(this.#backend, (schemas) => this.#bytes.read(marshalKey(key, schemas), this.#valueOf, options));
  }

  async getWithMetadata(key: K, options?: CallOptions): Promise<ValueWithMetadata<V> | undefined> {
    const found = await withSchemas(this.#backend, (schemas) => this.#bytes.get(marshalKey(key, schemas), options));
    return found && { value: await decodeValue<V>(this.#backend, found.value), version: found.version };
  }

  put(key: K, value: V, options?: CallOptions): Promise<void> {
    return this.#write(key, value, undefined, nothing, options);
  }

  remove(key: K, options?: CallOptions): Promise<boolean> {
    return withSchemas(this.#backend, (schemas) => this.#bytes.remove(marshalKey(key, schemas), undefined, options));
  }

  putIfAbsent(key: K, value: V, options?: CallOptions): Promise<boolean> {
    return this.#write(key, value, 'absent', wasApplied, options);
  }

  replace(key: K, expected: V, next: V, options?: CallOptions): Promise<boolean> {
    return withSchemas(this.#backend, (schemas) => {
      if (next === undefined) {
        throw new InvalidArgumentError('replace takes a key, the expected value and the next. See replaceIfPresent.');
      }
      const expectation = { value: marshal(expected, schemas) };
      return this.#bytes.write(marshalKey(key, schemas), marshal(next, schemas), expectation, wasApplied, options);
    });
  }

  replaceIfPresent(key: K, value: V, options?: CallOptions): Promise<boolean> {
    return this.#write(key, value, 'present', wasApplied, options);
  }

  async replaceWithVersion(key: K, value: V, version: number, options?: CallOptions): Promise<boolean> {
    return this.#write(key, value, atVersion(version), wasApplied, options);
  }

  removeWithVersion(key: K, version: number, options?: CallOptions): Promise<boolean> {
    return withSchemas(this.#backend, (schemas) =>
      this.#bytes.remove(marshalKey(key, schemas), atVersion(version), options),
    );
  }

  async getAll(keys: Iterable<K>, options?: CallOptions): Promise<Map<K, V>> {
    const wanted = listOf(keys, 'getAll takes a list of keys');
    const found = await withSchemas(this.#backend, (schemas) => {
      const marshalled = wanted.map((key) => marshalKey(key, schemas));
      return this.#bytes.getAll(marshalled, options);
    });
    return decodeAll(this.#backend, (decode) => {
      const entries = new Map<K, V>();
      for (const [index, entry] of found.entries()) if (entry) entries.set(wanted[index]!, decode(entry.value) as V);
      return entries;
    });
  }

  async putAll(entries: Iterable<readonly [K, V]>, options?: CallOptions): Promise<void> {
    const usage = 'putAll takes a Map or a list of [key, value] pairs';
    const pairs = listOf(entries, usage);
    if (!pairs.every((pair) => Array.isArray(pair) && pair.length === 2)) throw new InvalidArgumentError(`${usage}.`);
    await withSchemas(this.#backend, (schemas) => {
      const marshalled = pairs.map(([key, value]) => [marshalKey(key, schemas), marshal(value, schemas)] as const);
      return this.#bytes.putAll(marshalled, options);
    });
  }

  size(options?: CallOptions): Promise<number> {
    return this.#bytes.size(options);
  }

  clear(options?: CallOptions): Promise<void> {
    return this.#bytes.clear(options);
  }

  entries(options?: CallOptions): AsyncIterableIterator<[K, V]> {
    return this.#iterate(({ key, value }, decode) => [decode(key) as K, decode(value) as V], options);
  }

  keys(options?: CallOptions): AsyncIterableIterator<K> {
    return this.#iterate(({ key }, decode) => decode(key) as K, options);
  }

  values(options?: CallOptions): AsyncIterableIterator<V> {
    return this.#iterate(({ value }, decode) => decode(value) as V, options);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<[K, V]> {
    return this.entries();
  }

  query<Hit = V>(text: string, options?: QueryOptions): Promise<QueryResult<Hit>> {
    return runQuery(this.#backend, this.name, text, options);
  }

  readonly #valueOf = (result: Result): V | undefined | Promise<V> =>
    wasApplied(result) ? decodeValue<V>(this.#backend, result.value) : undefined;

  #write<T>(
    key: K,
    value: V,
    expected: Expectation | undefined,
    decode: (result: Result) => T,
    options?: CallOptions,
  ): Promise<T> {
    return withSchemas(this.#backend, (schemas) =>
      this.#bytes.write(marshalKey(key, schemas), marshal(value, schemas), expected, decode, options),
    );
  }

  async *#iterate<T>(
    item: (entry: ByteEntry, decode: (bytes: Uint8Array) => unknown) => T,
    options: CallOptions | undefined,
  ): AsyncGenerator<T, void> {
    for await (const page of this.#bytes.pages(options)) {
      yield* await decodeAll(this.#backend, (decode) => page.map((entry) => item(entry, decode)));
    }
  }
}

function atVersion(version: number): Expectation {
  return { version: checkWholeNumber(version, 'version', 0, Number.MAX_SAFE_INTEGER) };
}

function listOf<T>(items: Iterable<T>, usage: string): T[] {
  if (typeof items !== 'object' || items === null || !(Symbol.iterator in items))
    throw new InvalidArgumentError(`${usage}.`);
  return [...items];
}
