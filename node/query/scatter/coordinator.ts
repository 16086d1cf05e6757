import type { Cluster } from '../../../cluster/cluster.ts';
import type { Runtime } from '../../../cluster/runtime/runtime.ts';
import { type CacheRecord, memberOf } from '../../../cluster/topology/topology.ts';
import { isPerMember } from '../../../proto/cache-settings.ts';
import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { type CallOptions, checkCallOptions, DEFAULT_TIMEOUT_MS } from '../../../proto/calls/call-options.ts';
import type { Clock } from '../../../proto/clock.ts';
import { InvalidQueryError, NotAppliedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryAnswer, QueryRequest } from '../../../proto/query.ts';
import { findCache, stoppage } from '../../cache/find-cache.ts';
import type { Indexes } from '../../index/indexes.ts';
import type { Replicator } from '../../replication/replicator.ts';
import type { Slicer } from '../../slicer.ts';
import type { Plan } from '../plan/plan.ts';
import type { QueryMeter } from '../query-meter.ts';
import { pageOf } from '../results/page.ts';
import { Deletion } from './deletion.ts';
import { Execution } from './execution.ts';
import { explanationOf } from './explanation.ts';
import type { Preparer } from './preparer.ts';
import { Outdated, Scatter } from './scatter.ts';
import { Searcher } from './searcher.ts';
import { SpareControllers } from './spare-controllers.ts';
import { Turnstile } from './turnstile.ts';

export interface QueryParts {
  readonly replicator: Replicator;
  readonly indexes: Indexes;
  readonly preparer: Preparer;
  readonly meter: QueryMeter;
  readonly slicer: Slicer;
  /** For DELETE. */
  readonly cache: (name: string) => ByteCache;
}

/** Takes a query from this node's caller to its answer, within its deadline. */
export class QueryCoordinator {
  readonly #cluster: Cluster;
  readonly #parts: QueryParts;
  readonly #clock: Clock;
  readonly #turnstile: Turnstile;
  readonly #scatter: Scatter;
  readonly #spares = new SpareControllers();
  #running = 0;

  constructor(cluster: Cluster, parts: QueryParts, runtime: Runtime) {
    const { replicator, indexes, preparer, slicer } = parts;
    this.#cluster = cluster;
    this.#parts = parts;
    this.#clock = runtime.clock;
    // Merging has seats of its own, so that finished searches never pile up behind those that are still to come.
    this.#turnstile = new Turnstile(slicer);
    const searcher = new Searcher(cluster.agreement, replicator, indexes, preparer, slicer, this.#clock);
    this.#scatter = new Scatter(cluster, searcher, runtime);
  }

  async query(name: string, request: QueryRequest, options: CallOptions = {}): Promise<QueryAnswer> {
    checkCallOptions(options);
    if (this.#running >= limits.concurrentQueries) {
      throw new NotAppliedError(`The node is running ${this.#running} queries, which is the limit. Try again shortly.`);
    }
    options.signal?.throwIfAborted();
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const { preparer, meter } = this.#parts;
    const startedAt = this.#clock.now();
    const over = this.#spares.take();
    const { signal } = over;
    const cancel = (): void => over.abort(options.signal!.reason);
    const timer = this.#clock.after(timeoutMs, () => over.abort(timedOut(name, timeoutMs)));
    options.signal?.addEventListener('abort', cancel);
    this.#running++;
    let cache: CacheRecord | undefined;
    let deletion: Deletion | undefined;
    try {
      for (;;) {
        cache = await this.#find(name);
        const page = pageOf(request, cache.definition.query);
        const { query, schemasVersion } = await preparer.prepare(cache.definition, request, page, signal);
        const { plan } = query;
        checkKind(plan, request);
        const errand = { query, schemasVersion, cache, deadline: startedAt + timeoutMs, signal };
        const execution = new Execution(errand, request, this.#scatter, this.#turnstile);
        if (plan.action === 'delete') deletion ??= new Deletion(this.#parts.cache(name));
        try {
          if (plan.explain) return await this.#explain(execution);
          const answer = deletion ? await deleted(deletion, execution) : await execution.select();
          meter.answered(cache.id, request.text, execution.method, this.#clock.now() - startedAt);
          return answer;
        } catch (error) {
          if (!(error instanceof Outdated)) throw error;
        }
      }
    } catch (error) {
      // Ends the other members' work.
      over.abort(error);
      if (cache) meter.failed(cache.id);
      throw deletion ? deletion.explain(error) : error;
    } finally {
      this.#running--;
      timer.cancel();
      options.signal?.removeEventListener('abort', cancel);
      this.#spares.giveBack(over);
    }
  }

  stop(): void {
    this.#scatter.stop();
  }

  async #find(name: string): Promise<CacheRecord> {
    const cache = await findCache(this.#cluster, name);
    const { agreement, self } = this.#cluster;
    const stopped = stoppage(agreement.topology, cache, isPerMember(cache.definition) ? self.id : undefined);
    if (stopped) throw stopped;
    return cache;
  }

  async #explain(execution: Execution): Promise<QueryAnswer> {
    const { agreement, self } = this.#cluster;
    const steps = await execution.explain();
    const members = [...steps].map(([id, its]) => [memberOf(agreement.topology, id)?.name ?? id, its] as const);
    members.sort(([a], [b]) => (a < b ? -1 : 1));
    return explanationOf(execution.errand.query, members, memberOf(agreement.topology, self.id)?.name ?? self.id);
  }
}

async function deleted(deletion: Deletion, execution: Execution): Promise<QueryAnswer> {
  await deletion.run(execution);
  return { columns: [], rows: [], hitCount: deletion.removed, hitCountExact: true, truncated: false };
}

function checkKind({ action, explain }: Plan, { only, offset, maxResults, cursor }: QueryRequest): void {
  const deletes = action === 'delete' && !explain;
  if (only === 'delete' && !deletes) throw new InvalidQueryError('This call takes only a DELETE statement.');
  if (!deletes) return;
  if (only === 'select' || cursor !== undefined) {
    throw new InvalidQueryError(
      'This call only reads, so it takes no DELETE. Use executeStatement, or ?action=deleteByQuery over REST.',
    );
  }
  if (offset > 0 || maxResults !== undefined) {
    throw new InvalidQueryError('A DELETE removes every match, so it takes neither offset nor maxResults.');
  }
}

function timedOut(cache: string, timeoutMs: number): NotAppliedError {
  return new NotAppliedError(
    `The query on '${cache}' timed out after ${timeoutMs} ms. It needs a longer timeout or an index, or the owners of ` +
      'some segments cannot be reached.',
  );
}
