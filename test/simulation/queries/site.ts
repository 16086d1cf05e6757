import { pagesOf } from '../../../client/query.ts';
import { marshalParams } from '../../../client/query-request.ts';
import type { CacheSettings } from '../../../proto/cache-settings.ts';
import { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { TesseraError } from '../../../proto/errors.ts';
import { segmentOf } from '../../../proto/key-hash.ts';
import type { QueryAnswer, QueryRequest } from '../../../proto/query.ts';
import { CACHE, SimulatedGrid, type SimulatedNode } from '../grid.ts';
import type { SeededRandom } from '../world/random.ts';
import type { Entry, Key } from './data.ts';
import { History, type Period } from './history.ts';
import type { Query } from './query.ts';

/** Two caches with the same entries, of which only the first has an index. */
export const CACHES = [CACHE, 'unindexed'];

/** So that no call fails for a fault that the cluster gets over. */
const PATIENT = { timeoutMs: 100_000 };

/** Without an entry it removes the key, and without a key it clears the cache. */
export interface Change {
  readonly key?: Key;
  readonly entry?: Entry;
  readonly lifespanMs?: number;
}

export interface Outcome extends Period {
  /** Absent if the node that was asked has gone since. */
  readonly answer?: QueryAnswer;
}

/** One cluster under test, and the client that writes to it. */
export class Site extends SimulatedGrid {
  readonly histories = new Map(CACHES.map((name) => [name, new History()]));
  readonly random: SeededRandom = this.world.random.fork();
  readonly #settings: CacheSettings;
  #caches: ByteCache[];

  constructor(nodes: number, seed: number, settings: CacheSettings) {
    super({ nodes, seed, cache: settings });
    this.#settings = settings;
  }

  /** Those that callers would turn to. */
  get serving(): SimulatedNode[] {
    return this.nodes.filter(
      ({ leaving, process, topology }) => !leaving && !process.paused && topology.caches.length > 1,
    );
  }

  async open(schema: string): Promise<void> {
    await this.form();
    const settings = { ...this.#settings, indexing: undefined };
    await this.world.settle(this.nodes[0].node.createCache(CACHES[1], settings, false));
    await this.register(schema);
    await this.untilSafe();
    this.#caches = CACHES.map((name) => new ByteCache(name, this.client.pool.dispatcher, async () => this.segments));
  }

  /** Waits until every node has it, since one that lags answers by the annotations that it knows. */
  async register(schema: string): Promise<void> {
    await this.world.settle(this.nodes[0].node.registerSchema('model.proto', schema));
    await this.world.until(() => this.nodes.every((it) => it.topology.schemasVersion === this.topology.schemasVersion));
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.world.schedule(ms, resolve));
  }

  /** Makes it in both caches. */
  async change({ key, entry, lifespanMs }: Change): Promise<void> {
    const writes = this.#caches.map(async (cache) => {
      const history = this.histories.get(cache.name);
      const periods = (key ? [key] : history.keys).map((it) => history.begin(it, entry, this.world.now, lifespanMs));
      if (entry) await cache.put(key.bytes, entry.bytes, undefined, { ...PATIENT, lifespan: lifespanMs });
      else await (key ? cache.remove(key.bytes, undefined, PATIENT) : cache.clear(PATIENT));
      for (const period of periods) period.end = this.world.now;
    });
    await Promise.all(writes);
  }

  /** Notes what a DELETE has removed. */
  forget(keys: readonly Key[]): void {
    const { now } = this.world;
    for (const history of this.histories.values()) for (const key of keys) history.begin(key, undefined, now).end = now;
  }

  holds(node: SimulatedNode, cache: string, key: Key): boolean {
    const { segments } = this.topology.caches.find(({ definition }) => definition.name === cache);
    const { primary, backups } = segments[segmentOf(key.bytes, this)];
    return primary === node.id || backups.includes(node.id);
  }

  /** Each page of a stream is asked of any node, unless the query is `local` to one. */
  async ask(cache: string, query: Query, local?: SimulatedNode): Promise<Outcome> {
    const { text, offset, maxResults, hitCountAccuracy, pageSize } = query;
    const params = marshalParams(query.params, this.serving[0].node.schemas);
    const request = { text, params, offset, maxResults, hitCountAccuracy, local: local !== undefined };
    const fetch = (it: QueryRequest) => this.#fetch(local ?? this.random.pick(this.serving), cache, it);
    const start = this.world.now;
    const answer = await (pageSize ? this.#stream(request, fetch, pageSize) : fetch(request));
    return { answer, start, end: this.world.now };
  }

  async #stream(request: QueryRequest, fetch, pageSize: number): Promise<QueryAnswer> {
    const persist = async (it: QueryRequest) => (await fetch(it)) ?? persist(it);
    const rows = [];
    for await (const page of pagesOf(request, persist, pageSize)) {
      if (page.rows.length > pageSize) throw new Error(`A page has ${page.rows.length} rows`);
      rows.push(...page.rows);
    }
    return { columns: [], rows, hitCount: rows.length, hitCountExact: true, truncated: false };
  }

  /** Only a node that goes away may leave a query unanswered. */
  async #fetch(node: SimulatedNode, cache: string, request: QueryRequest): Promise<QueryAnswer | undefined> {
    let waiting = true;
    const death = async () => {
      while (waiting && node.process.alive) await this.sleep(200);
    };
    try {
      return await Promise.race([node.begin(() => node.node.query(cache, request, PATIENT)), death()]);
    } catch (error) {
      if (error instanceof TesseraError && node.leaving) return undefined;
      throw error;
    } finally {
      waiting = false;
    }
  }
}
