import assert from 'node:assert/strict';
import { connect, InvalidQueryError, type RemoteGrid } from '../../client/index.ts';
import {
  type Infinispan,
  infinispanCache,
  startInfinispan,
  startJavaClient,
} from '../../scripts/infinispan/launcher.ts';
import { CommandError, type LineProcess } from '../../scripts/infinispan/line-process.ts';
import { ProcessCluster } from '../../scripts/processes.ts';
import type { Case, Layout, Message, Subject } from './subject.ts';

/** A hit is an entry, or a row as an array. */
export type Answer = { readonly hits: readonly unknown[]; readonly hitCount: number } | { readonly refusal: string };

/** One of the two systems, reached through its own client. */
export interface Side {
  create(subject: Subject, layout: Layout): Promise<void>;
  fill(subject: Subject, layout: Layout): Promise<void>;
  ask(cache: string, query: Case): Promise<Answer>;
  stop(): Promise<void>;
}

export const cacheOf = (subject: Subject, layout: Layout): string => `${subject.name}-${layout}`;
export const isDelete = ({ text }: Case): boolean => text.startsWith('DELETE');

const keyOf = (subject: Subject, value: Message): unknown => subject.keyOf?.(value) ?? `key-${value.id}`;

export class TesseraSide implements Side {
  readonly #grid: RemoteGrid;
  readonly #cluster: ProcessCluster;

  static async start(): Promise<TesseraSide> {
    const cluster = await ProcessCluster.start(1);
    return new TesseraSide(cluster, await connect({ servers: cluster.servers }));
  }

  private constructor(cluster: ProcessCluster, grid: RemoteGrid) {
    this.#cluster = cluster;
    this.#grid = grid;
  }

  async create(subject: Subject, layout: Layout): Promise<void> {
    await this.#grid.schemas.register(`${subject.name}.proto`, subject.schema);
    await this.#grid.createCache(cacheOf(subject, layout), layout === 'indexed' ? { indexing: {} } : {});
  }

  /** Entries that wait to be indexed are scanned, which would leave the index untested. */
  async fill(subject: Subject, layout: Layout): Promise<void> {
    const cache = await this.#grid.getCache(cacheOf(subject, layout));
    await cache.putAll(subject.values.map((value) => [keyOf(subject, value), value]));
    if (layout === 'unindexed') return;
    await cache.reindex();
    assert.equal((await cache.searchStatistics()).index?.backlog, 0);
  }

  async ask(name: string, query: Case): Promise<Answer> {
    const { text, params, offset, maxResults } = query;
    try {
      const cache = await this.#grid.getCache(name);
      const { hits, hitCount } = await cache.query<object>(text, { params, offset, maxResults });
      return { hits: hits.map((hit) => ('_type' in hit ? hit : Object.values(hit))), hitCount };
    } catch (error) {
      if (error instanceof InvalidQueryError) return { refusal: error.message };
      throw error;
    }
  }

  async stop(): Promise<void> {
    await this.#grid.close();
    await this.#cluster.stop();
  }
}

export class InfinispanSide implements Side {
  readonly #driver: LineProcess;
  readonly #server: Infinispan;

  static async start(): Promise<InfinispanSide> {
    return new InfinispanSide(await startInfinispan());
  }

  private constructor(server: Infinispan) {
    this.#server = server;
    this.#driver = startJavaClient('Driver', server.server);
  }

  async create(subject: Subject, layout: Layout): Promise<void> {
    await this.#driver.call('register', { name: `${subject.name}.proto`, text: subject.schema });
    const settings = infinispanCache(layout === 'indexed' ? [subject.values[0]._type] : []);
    await this.#driver.call('create', { cache: cacheOf(subject, layout), settings });
  }

  fill(subject: Subject, layout: Layout): Promise<void> {
    const entries = subject.values.map((value) => [
      keyOf(subject, value),
      inJson(subject.spelledOut?.(value) ?? value),
    ]);
    return this.#driver.call('put', { cache: cacheOf(subject, layout), entries });
  }

  async ask(cache: string, query: Case): Promise<Answer> {
    const { text, offset, maxResults } = query;
    const command = { cache, text, offset, maxResults, params: mapValues(query.params ?? {}, tagged) };
    try {
      if (isDelete(query)) return { hits: [], hitCount: await this.#driver.call<number>('delete', command) };
      return await this.#driver.call<Answer>('query', command);
    } catch (error) {
      if (error instanceof CommandError) return { refusal: error.message };
      throw error;
    }
  }

  async stop(): Promise<void> {
    await this.#driver.stop();
    await this.#server.stop();
  }
}

function inJson(value: unknown): unknown {
  if (Buffer.isBuffer(value)) return value.toString('base64');
  if (Array.isArray(value)) return value.map(inJson);
  return value instanceof Object ? mapValues(value, inJson) : value;
}

function tagged(param: unknown): unknown {
  if (Buffer.isBuffer(param)) return { $bytes: param.toString('base64') };
  return param instanceof Date ? { $date: param.getTime() } : param;
}

function mapValues(object: object, map: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value)]));
}
