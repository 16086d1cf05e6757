import { Readable } from 'node:stream';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import {
  type Cache,
  type CacheSettings,
  connect,
  type EmbeddedGrid,
  type ErrorCode,
  type Grid,
  type NodeOptions,
  startNode,
  TesseraError,
} from '../../index.ts';
import { freePorts } from '../../scripts/processes.ts';

export const ACCESSES = ['embedded', 'remote'] as const;
export type Access = (typeof ACCESSES)[number];

export const MODES: [string, CacheSettings][] = [
  ['one owner', { owners: 1 }],
  ['two owners', { owners: 2 }],
  ['three owners', { owners: 3 }],
  ['distributed, async', { replication: 'async' }],
  ['replicated', { mode: 'replicated' }],
  ['replicated, async', { mode: 'replicated', replication: 'async' }],
  ['invalidation', { mode: 'invalidation' }],
  ['invalidation, async', { mode: 'invalidation', replication: 'async' }],
  ['local', { mode: 'local' }],
];

export const BOOKS = `
  syntax = "proto3";
  package library;
  message Author { string name = 1; }
  message Book { string title = 1; int32 year = 2; repeated Author authors = 3; uint64 isbn = 4; }`;

export const book = (year: number) => ({ _type: 'library.Book', title: `Book of ${year}`, year });
export const range = (length: number) => Array.from({ length }, (_, index) => index);

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Fails if the call throws at once: every method reports through its promise. */
export async function expectError(call: Promise<unknown>, code: ErrorCode, message: string | RegExp = '') {
  const error = await call.then(
    () => 'no error',
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(TesseraError);
  expect(error).toMatchObject({
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  });
}

export const startLoneNode = (options: NodeOptions = {}) =>
  startNode({ port: 0, clusterPort: 0, logLevel: 'silent', ...options });

/** Three real nodes in this process and a client of theirs, for the tests of one file. */
export class ThreeNodes {
  nodes: EmbeddedGrid[] = [];
  #client!: Grid;
  #caches = 0;

  constructor(options: NodeOptions = {}) {
    beforeAll(async () => {
      const first = await freePorts(3);
      const seeds = range(3).map((index) => `127.0.0.1:${first + index}`);
      const common = { seeds, expect: 3, shutdownTimeoutMs: 0, ...options };
      this.nodes = await Promise.all(
        range(3).map((index) => startLoneNode({ ...common, name: 'abc'[index], clusterPort: first + index })),
      );
      this.#client = await connect({ servers: [this.nodes[0].address] });
      await this.#client.schemas.register('books.proto', BOOKS);
    });
    afterAll(async () => {
      await this.#client?.close();
      await Promise.all(this.nodes.map((node) => node.close()));
    });
  }

  /** Either way it is the first node that is spoken to. */
  grid(access: Access): Grid {
    return access === 'embedded' ? this.nodes[0] : this.#client;
  }

  /** A new cache that lasts for one test. */
  async cache<K = unknown, V = unknown>(access: Access, settings: CacheSettings = {}): Promise<Cache<K, V>> {
    const name = `cache-${++this.#caches}`;
    onTestFinished(async () => void (await this.#client.dropCache(name)));
    return this.grid(access).createCache<K, V>(name, { segments: 12, ...settings });
  }

  /** A fourth node, which leaves when the test ends. */
  async join(name: string): Promise<EmbeddedGrid> {
    const node = await startLoneNode({ name, seeds: [this.nodes[0].clusterAddress] });
    onTestFinished(() => node.close());
    return node;
  }
}

/** One call of each method of a cache, but for `putForExternalRead`, which keeps most failures to itself. */
export function everyCall(cache: Cache, given?: unknown): (() => Promise<unknown>)[] {
  const options = given as never;
  return [
    () => cache.get('k', options),
    () => cache.getWithMetadata('k', options),
    () => cache.put('k', 2, options),
    () => cache.remove('k', options),
    () => cache.putIfAbsent('other', 2, options),
    () => cache.replace('k', 1, 2, options),
    () => cache.replaceIfPresent('k', 2, options),
    () => cache.replaceWithVersion('k', 2, 1, options),
    () => cache.removeWithVersion('k', 1, options),
    () => cache.containsKey('k', options),
    () => cache.removeIfEquals('k', 1, options),
    () => cache.getAndPut('k', 2, options),
    () => cache.getAndReplace('k', 2, options),
    () => cache.getAndRemove('k', options),
    () => cache.compute('k', () => 2, options),
    () => cache.computeIfAbsent('other', () => 2, options),
    () => cache.computeIfPresent('k', () => 2, options),
    () => cache.merge('k', 2, () => 2, options),
    () => cache.invoke('k', 'add', {}, options),
    () => cache.evict('k', options),
    () => cache.pin('k', '1h', options),
    () => cache.unpin('k', options),
    () => cache.getStream('k', options),
    () => cache.putStream('k', Readable.from(['2']), options),
    () => cache.isEmpty(options),
    () => cache.containsValue(1, options),
    () => cache.entriesWithMetadata(options).next(),
    () => cache.getAll(['k'], options),
    () => cache.putAll([['k', 2]], options),
    () => cache.size(options),
    () => cache.clear(options),
    () => cache.entries(options).next(),
    () => cache.keys(options).next(),
    () => cache.values(options).next(),
    () => cache.query('FROM library.Book', options),
  ];
}
