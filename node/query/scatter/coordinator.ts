import { setMaxListeners } from 'node:events';
import type { Cluster } from '../../../cluster/cluster.ts';
import type { MemberId } from '../../../cluster/member.ts';
import type { Runtime } from '../../../cluster/runtime/runtime.ts';
import { type CacheRecord, memberOf, type Topology } from '../../../cluster/topology/topology.ts';
import { Rpc, Unanswered } from '../../../cluster/transport/rpc.ts';
import { isPerMember } from '../../../proto/cache-settings.ts';
import { type CallOptions, checkCallOptions, DEFAULT_TIMEOUT_MS } from '../../../proto/calls/call-options.ts';
import { type Clock, type Monotonic, sleep } from '../../../proto/clock.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryAnswer, QueryRequest } from '../../../proto/query.ts';
import { cacheNamed, findCache, stoppage } from '../../cache/find-cache.ts';
import type { Replicator } from '../../replication/replicator.ts';
import type { SchemaRegistry } from '../../schema/registry.ts';
import type { Slicer } from '../../slicer.ts';
import { Preparer } from './preparer.ts';
import { Searcher } from './searcher.ts';
import { decodeFindings, decodeShare, encodeFindings, encodeShare, type Findings, type Share } from './share.ts';

const ASK_AGAIN_MS = 20;
/** How long to hope for the return of an owner, when all that is left to search has none. */
const OWNERLESS_MS = 3000;

/** Answers a query by giving each segment to exactly one member, and asking again for any that went unsearched. */
export class QueryCoordinator {
  readonly #cluster: Cluster;
  readonly #clock: Clock;
  readonly #preparer: Preparer;
  readonly #slicer: Slicer;
  readonly #rpc: Rpc;
  #running = 0;

  constructor(cluster: Cluster, replicator: Replicator, schemas: SchemaRegistry, slicer: Slicer, runtime: Runtime) {
    this.#cluster = cluster;
    this.#clock = runtime.clock;
    this.#preparer = new Preparer(schemas);
    this.#slicer = slicer;
    const searcher = new Searcher(cluster.agreement, replicator, this.#preparer, this.#slicer, runtime.clock);
    this.#rpc = new Rpc('query', cluster.messenger, runtime, async (_, share, signal) =>
      encodeFindings(await searcher.search(decodeShare(share), signal)),
    );
  }

  async query(cache: string, request: QueryRequest, options: CallOptions = {}): Promise<QueryAnswer> {
    checkCallOptions(options);
    if (this.#running >= limits.concurrentQueries) {
      throw new NotAppliedError(`The node is running ${this.#running} queries, which is the limit. Try again shortly.`);
    }
    const deadline = this.#clock.now() + (options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    // Ends the other members' work when one share fails.
    const over = new AbortController();
    const { signal } = over;
    const abort = (): void => over.abort(options.signal?.reason);
    setMaxListeners(0, signal);
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', abort);
    this.#running++;
    try {
      for (;;) {
        const record = await findCache(this.#cluster, cache);
        const { agreement, self } = this.#cluster;
        const stopped = stoppage(agreement.topology, record, isPerMember(record.definition) ? self.id : undefined);
        if (stopped) throw stopped;
        const answer = await this.#scatter(record, request, deadline, signal);
        if (answer) return answer;
      }
    } finally {
      this.#running--;
      options.signal?.removeEventListener('abort', abort);
      over.abort();
    }
  }

  stop(): void {
    this.#rpc.stop();
  }

  /** Undefined if the cache or the schemas were replaced on the way, and the query has to start over. */
  async #scatter(
    { id: cacheId, definition }: CacheRecord,
    request: QueryRequest,
    deadline: Monotonic,
    signal: AbortSignal,
  ): Promise<QueryAnswer | undefined> {
    const { query, schemasVersion } = await this.#preparer.prepare(request);
    const merger = query.merger();
    const unsearched = new Set(Array(definition.segments).keys());
    for (let progressAt = this.#clock.now(); ; ) {
      const { topology, raft } = this.#cluster.agreement;
      const cache = cacheNamed(topology, definition.name);
      signal.throwIfAborted();
      if (this.#clock.now() >= deadline || raft.stopped) throw timedOut(definition.name, unsearched.size);
      if (cache?.id !== cacheId || topology.schemasVersion !== schemasVersion) return undefined;

      const shares = this.#shareOut(cache, unsearched);
      if (shares.size > 0) progressAt = this.#clock.now();
      else if (this.#clock.now() - progressAt > OWNERLESS_MS) throw ownerless(topology, cache, unsearched);

      const common = { cache: definition.name, cacheId, topologyVersion: topology.version, schemasVersion, request };
      const asked = [...shares].map(([member, segments]) =>
        this.#ask(member, { ...common, segments }, deadline, signal),
      );
      for (const findings of await Promise.all(asked)) {
        if (findings === undefined || findings.searched.length === 0) continue;
        for (const segment of findings.searched) unsearched.delete(segment);
        await this.#slicer.run(merger.add(findings.partial), signal);
      }
      if (unsearched.size === 0) return this.#slicer.run(merger.finish(), signal);
      await sleep(this.#clock, ASK_AGAIN_MS);
    }
  }

  #shareOut(cache: CacheRecord, segments: Iterable<number>): Map<MemberId, number[]> {
    const { self, agreement } = this.#cluster;
    const shares = new Map<MemberId, number[]>();
    for (const segment of segments) {
      const member = cache.segments[segment]?.primary ?? self.id;
      if (member !== self.id && !memberOf(agreement.topology, member)?.up) continue;
      const share = shares.get(member);
      if (share) share.push(segment);
      else shares.set(member, [segment]);
    }
    return shares;
  }

  async #ask(member: MemberId, share: Share, deadline: Monotonic, signal: AbortSignal): Promise<Findings | undefined> {
    try {
      return decodeFindings(await this.#rpc.call(member, encodeShare(share), deadline - this.#clock.now(), signal));
    } catch (error) {
      if (error instanceof Unanswered) return undefined;
      throw error;
    }
  }
}

function timedOut(cache: string, segments: number): NotAppliedError {
  return new NotAppliedError(
    `The query on '${cache}' timed out with ${segments} segments unsearched. Their owners cannot be reached, or the query ` +
      'needs a longer timeout.',
  );
}

function ownerless(topology: Topology, cache: CacheRecord, segments: ReadonlySet<number>): NotAppliedError {
  const names = new Set(
    [...segments].map((segment) => `'${memberOf(topology, cache.segments[segment]!.primary)!.name}'`),
  );
  return new NotAppliedError(
    `${segments.size} segments of '${cache.definition.name}' are unavailable, so the query has no complete answer. ` +
      `All their owners are down, among them ${[...names].join(', ')}. See 'tessera status'.`,
  );
}
