import { type ByteCache, type Expectation, wasApplied } from '../proto/calls/byte-cache.ts';
import type { CallOptions } from '../proto/calls/call-options.ts';
import type { Result } from '../proto/calls/operation.ts';
import type { ByteEntry } from '../proto/calls/page.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { checkWholeNumber } from '../proto/options.ts';
import { marshal, marshalKey } from '../proto/values/marshal.ts';
import type { Cache, QueryOptions, QueryResult, ValueWithMetadata } from './api.ts';
import { decodeAll, decodeValue, withSchemas } from './codec.ts';
import { runQuery } from './query.ts';
import type { Session } from './session.ts';

const nothing = (): void => {};

/** Marshals on the way in and out of a `ByteCache`. It is the same class whether the grid is embedded or remote. */
export class TypedCache<K, V> implements Cache<K, V> {
  readonly name: string;
  readonly #session: Session;
  readonly #bytes: ByteCache;

  constructor(session: Session, name: string) {
    this.name = name;
    this.#session = session;
    this.#bytes = session.backend.cache(name);
  }

  get(key: K, options?: CallOptions): Promise<V | undefined> {
    const decode = (result: Result): V | undefined | Promise<V> =>
      wasApplied(result) ? decodeValue<V>(this.#session, options, result.value) : undefined;
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.read(marshalKey(key, schemas), decode, options),
    );
  }

  getWithMetadata(key: K, options?: CallOptions): Promise<ValueWithMetadata<V> | undefined> {
    const decode = async (result: Result): Promise<ValueWithMetadata<V> | undefined> =>
      wasApplied(result)
        ? { value: await decodeValue<V>(this.#session, options, result.value), version: result.number }
        : undefined;
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.read(marshalKey(key, schemas), decode, options),
    );
  }

  put(key: K, value: V, options?: CallOptions): Promise<void> {
    return this.#write(key, value, undefined, nothing, options);
  }

  remove(key: K, options?: CallOptions): Promise<boolean> {
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.remove(marshalKey(key, schemas), undefined, options),
    );
  }

  putIfAbsent(key: K, value: V, options?: CallOptions): Promise<boolean> {
    return this.#write(key, value, 'absent', wasApplied, options);
  }

  replace(key: K, expected: V, next: V, options?: CallOptions): Promise<boolean> {
    return withSchemas(this.#session, options, (schemas) => {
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
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.remove(marshalKey(key, schemas), atVersion(version), options),
    );
  }

  getAll(keys: Iterable<K>, options?: CallOptions): Promise<Map<K, V>> {
    return this.#session.run(async () => {
      const wanted = listOf(keys, 'getAll takes a list of keys');
      const found = await withSchemas(this.#session, options, (schemas) => {
        const marshalled = wanted.map((key) => marshalKey(key, schemas));
        return this.#bytes.getAll(marshalled, options);
      });
      return decodeAll(this.#session, options, (decode) => {
        const entries = new Map<K, V>();
        for (const [index, entry] of found.entries()) if (entry) entries.set(wanted[index]!, decode(entry.value) as V);
        return entries;
      });
    });
  }

  putAll(entries: Iterable<readonly [K, V]>, options?: CallOptions): Promise<void> {
    return this.#session.run(() => {
      const usage = 'putAll takes a Map or a list of [key, value] pairs';
      const pairs = listOf(entries, usage);
      if (!pairs.every((pair) => Array.isArray(pair) && pair.length === 2)) throw new InvalidArgumentError(`${usage}.`);
      return withSchemas(this.#session, options, (schemas) => {
        const marshalled = pairs.map(([key, value]) => [marshalKey(key, schemas), marshal(value, schemas)] as const);
        return this.#bytes.putAll(marshalled, options);
      });
    });
  }

  size(options?: CallOptions): Promise<number> {
    return this.#session.run(() => this.#bytes.size(options));
  }

  clear(options?: CallOptions): Promise<void> {
    return this.#session.run(() => this.#bytes.clear(options));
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
    return this.#session.run(() => runQuery(this.#session, this.name, text, options));
  }

  #write<T>(
    key: K,
    value: V,
    expected: Expectation | undefined,
    decode: (result: Result) => T,
    options?: CallOptions,
  ): Promise<T> {
    return withSchemas(this.#session, options, (schemas) =>
      this.#bytes.write(marshalKey(key, schemas), marshal(value, schemas), expected, decode, options),
    );
  }

  async *#iterate<T>(
    item: (entry: ByteEntry, decode: (bytes: Uint8Array) => unknown) => T,
    options: CallOptions | undefined,
  ): AsyncGenerator<T, void> {
    const pages = this.#bytes.pages(options);
    const nextPage = async (): Promise<T[]> => {
      const { value: page = [] } = await pages.next();
      return decodeAll(this.#session, options, (decode) => page.map((entry) => item(entry, decode)));
    };
    for (let page = await this.#session.run(nextPage); page.length > 0; page = await this.#session.run(nextPage)) {
      for (const next of page) {
        options?.signal?.throwIfAborted();
        yield next;
      }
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
