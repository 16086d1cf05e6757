import { LRUCache } from 'lru-cache';
import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { type CacheId, type CacheRecord, memberOf } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc, Unanswered } from '../../cluster/transport/rpc.ts';
import { hasSharedStore } from '../../proto/cache-settings.ts';
import { type Clock, sleep } from '../../proto/clock.ts';
import {
  CacheNotFoundError,
  ClosedError,
  InvalidArgumentError,
  NotAppliedError,
  OutcomeUnknownError,
} from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { ReindexState, SearchControl, SearchTarget } from '../../proto/search-control.ts';
import {
  indexStatisticsOf,
  type MemberSearchStatistics,
  progressOf,
  type SearchStatistics,
  searchStatisticsOf,
} from '../../proto/search-statistics.ts';
import { CATCH_UP_MS, cacheNamed, findCache } from '../cache/find-cache.ts';
import type { CacheIndex } from '../index/cache-index.ts';
import type { Indexes } from '../index/indexes.ts';
import type { Replicator } from '../replication/replicator.ts';
import type { QueryMeter } from './query-meter.ts';

/** Long enough for the cluster to declare a dead member down, and shorter than a client waits for us. */
const PATIENCE_MS = 12_000;
const ANSWER_MS = 3000;
const ASK_AGAIN_MS = 50;
/** How long a member holds back its answer, in the hope that its job ends. It paces the caller's questions. */
const PROGRESS_MS = 200;
/** Far longer than a primary takes to tell of a commit. Only one that is in trouble uses it up. */
const COMMIT_NEWS_MS = 2000;
/** Beyond this many, asking about the least recent starts it anew. */
const REMEMBERED_JOBS = 1024;

/** Work that may take longer than any call. */
type JobKind = 'reindex' | 'updateSchema';

type Task =
  { readonly kind: JobKind; readonly id: string } | { readonly kind: 'clearIndex' | 'statistics' | 'resetStatistics' };

type Order = Task & { readonly cache: CacheId; readonly topologyVersion: number };

interface Job {
  /** Weak, so that a dropped cache's index is not kept for it. */
  readonly index: WeakRef<CacheIndex>;
  readonly ended: Promise<void>;
  /** As the index last reported it, or else all that it holds. */
  total: number;
}

/** Carries out index administration on every member that is up, and sums their figures. */
export class SearchAdmin implements SearchControl {
  readonly #cluster: Cluster;
  readonly #replicator: Replicator;
  readonly #indexes: Indexes;
  readonly #meter: QueryMeter;
  readonly #clock: Clock;
  readonly #rpc: Rpc;
  readonly #jobs = new LRUCache<string, Job>({ maxSize: REMEMBERED_JOBS, sizeCalculation: () => 1 });
  #stopped = false;

  constructor(cluster: Cluster, replicator: Replicator, indexes: Indexes, meter: QueryMeter, runtime: Runtime) {
    this.#cluster = cluster;
    this.#replicator = replicator;
    this.#indexes = indexes;
    this.#meter = meter;
    this.#clock = runtime.clock;
    this.#rpc = new Rpc('search', cluster.messenger, runtime, async (_, order) =>
      encodeJson((await this.#carryOut(decodeJson<Order>(order))) ?? null),
    );
  }

  reindex(target: SearchTarget, id: string): Promise<ReindexState> {
    return this.#advance(target, 'reindex', id);
  }

  updateSchema(target: SearchTarget, id: string): Promise<ReindexState> {
    return this.#advance(target, 'updateSchema', id);
  }

  async clearIndex(target: SearchTarget): Promise<void> {
    await this.#gather(await this.#indexed(target), target, { kind: 'clearIndex' });
  }

  async statistics(target: SearchTarget): Promise<SearchStatistics> {
    const cache = await findCache(this.#cluster, target.cache);
    const answers = await this.#gather<MemberSearchStatistics>(cache, target, { kind: 'statistics' });
    const members = [...answers].map(([member, { queries, index }]): [string, MemberSearchStatistics] => [
      this.#labelOf(member),
      { queries, index: cache.definition.indexing && indexStatisticsOf(index ? [index] : []) },
    ]);
    return searchStatisticsOf(Object.fromEntries(members));
  }

  async resetStatistics(target: SearchTarget): Promise<void> {
    await this.#gather(await findCache(this.#cluster, target.cache), target, { kind: 'resetStatistics' });
  }

  stop(): void {
    this.#stopped = true;
    this.#rpc.stop();
  }

  async #advance(target: SearchTarget, kind: JobKind, id: string): Promise<ReindexState> {
    if (id.length === 0 || id.length > limits.requestIdLength) {
      throw new InvalidArgumentError(`The call needs a request id of 1 to ${limits.requestIdLength} characters.`);
    }
    const states = [...(await this.#gather<ReindexState>(await this.#indexed(target), target, { kind, id })).values()];
    return { ...progressOf(states), finished: states.every(({ finished }) => finished) };
  }

  async #indexed({ cache: name }: SearchTarget): Promise<CacheRecord> {
    const cache = await findCache(this.#cluster, name);
    const { definition } = cache;
    if (definition.indexing && !hasSharedStore(definition)) return cache;
    const wanted = definition.indexing ? 'no shared store' : "the setting 'indexing'";
    throw new InvalidArgumentError(
      `The cache '${name}' has no index, and its queries scan it. For one, create a cache with ${wanted}.`,
    );
  }

  /** Asks until every member that is up has answered. One that is declared down meanwhile is no longer among them. */
  async #gather<T>(
    { id: cache, definition: { name } }: CacheRecord,
    { local }: SearchTarget,
    task: Task,
  ): Promise<Map<MemberId, T>> {
    const { agreement, self } = this.#cluster;
    const deadline = this.#clock.now() + PATIENCE_MS;
    const answers = new Map<MemberId, T>();
    for (let round = 0; ; round++) {
      const { members, version: topologyVersion } = agreement.topology;
      if (cacheNamed(agreement.topology, name)?.id !== cache)
        throw new CacheNotFoundError(`'${name}' has been dropped.`);
      const wanted = local ? [self.id] : members.filter(({ id, up }) => up || id === self.id).map(({ id }) => id);
      const silent = wanted.filter((member) => !answers.has(member));
      if (silent.length === 0) return new Map(wanted.map((member) => [member, answers.get(member)!]));
      if (this.#stopped || this.#clock.now() >= deadline) throw this.#incomplete(task, silent);
      if (round > 0) await sleep(this.#clock, ASK_AGAIN_MS);
      const order = encodeJson({ ...task, cache, topologyVersion } satisfies Order);
      const ask = async (member: MemberId): Promise<void> => {
        try {
          answers.set(member, decodeJson<T>(await this.#rpc.call(member, order, ANSWER_MS)));
        } catch (error) {
          // The member is unreachable, behind or stopping.
          if (![Unanswered, NotAppliedError, ClosedError].some((kind) => error instanceof kind)) throw error;
        }
      };
      await Promise.all(silent.map(ask));
    }
  }

  #incomplete({ kind }: Task, silent: readonly MemberId[]): Error {
    const names = silent.map((member) => `'${this.#labelOf(member)}'`).join(', ');
    const cause = this.#stopped ? 'This node is stopping.' : `No answer came from ${names}. See 'tessera status'.`;
    if (kind === 'statistics') return new NotAppliedError(`The figures would be incomplete. ${cause}`);
    return new OutcomeUnknownError(`Not every member has confirmed the change, which is safe to repeat. ${cause}`);
  }

  #labelOf(member: MemberId): string {
    const { topology } = this.#cluster.agreement;
    const name = memberOf(topology, member)?.name ?? member;
    return topology.members.some((it) => it.up && it.name === name && it.id !== member) ? `${name} (${member})` : name;
  }

  /** This member's part. It has no index while it holds nothing of the cache. */
  async #carryOut(order: Order): Promise<ReindexState | MemberSearchStatistics | undefined> {
    if (!(await this.#cluster.agreement.reach(order.topologyVersion, CATCH_UP_MS))) {
      throw new NotAppliedError('The member is behind.');
    }
    const index = this.#indexes.of(order.cache);
    switch (order.kind) {
      case 'reindex':
      case 'updateSchema':
        if (index === undefined) return { done: 0, total: 0, finished: true };
        return this.#follow(index, order.kind, `${order.cache}/${order.kind}/${order.id}`);
      case 'statistics':
        return { queries: this.#meter.statistics(order.cache), index: index?.statistics() };
      case 'clearIndex':
        return void index?.clear();
      case 'resetStatistics':
        return void this.#meter.reset(order.cache);
    }
  }

  /** Starts the job if it is new to this index, and tells how far it is. */
  async #follow(index: CacheIndex, kind: JobKind, id: string): Promise<ReindexState> {
    const known = this.#jobs.get(id);
    const job =
      known?.index.deref() === index ? known : { index: new WeakRef(index), ended: this.#do(index, kind), total: 0 };
    this.#jobs.set(id, job);
    const pause = sleep(this.#clock, PROGRESS_MS).then(() => false);
    const finished = await Promise.race([job.ended.then(() => true), pause]);
    const { reindexing, entries, backlog } = index.statistics();
    if (reindexing && !finished) job.total = reindexing.total;
    else job.total ||= Object.values(entries).reduce((sum, count) => sum + count, backlog);
    return { done: finished ? job.total : (reindexing?.done ?? 0), total: job.total, finished };
  }

  /** A backup applies a write some time after its caller is answered, and a manual index would then pass it over. */
  async #do(index: CacheIndex, kind: JobKind): Promise<void> {
    const roles = kind === 'reindex' ? (this.#replicator.copiesById(index.cache.id)?.roles ?? []) : [];
    const logs = roles.flatMap((role) => (role ? { replica: role.replica, last: role.replica.last } : []));
    const lags = (): boolean =>
      logs.some(({ replica, last }) => !replica.discarded && replica.committed < Math.min(last, replica.last));
    const deadline = this.#clock.now() + COMMIT_NEWS_MS;
    while (lags() && !this.#stopped && this.#clock.now() < deadline) await sleep(this.#clock, ASK_AGAIN_MS);
    await index[kind]();
  }
}
