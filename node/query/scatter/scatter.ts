import type { Cluster } from '../../../cluster/cluster.ts';
import type { MemberId } from '../../../cluster/member.ts';
import type { Runtime } from '../../../cluster/runtime/runtime.ts';
import { type CacheRecord, memberOf, type Topology } from '../../../cluster/topology/topology.ts';
import { Rpc, Unanswered } from '../../../cluster/transport/rpc.ts';
import { type Clock, type Monotonic, sleep } from '../../../proto/clock.ts';
import { InvalidQueryError, NotAppliedError } from '../../../proto/errors.ts';
import { cacheNamed } from '../../cache/find-cache.ts';
import type { Prepared } from './preparer.ts';
import type { Searcher } from './searcher.ts';
import {
  decodeFindings,
  decodeShare,
  encodeFindings,
  encodeShare,
  type Findings,
  type Share,
  type Task,
} from './share.ts';

const ASK_AGAIN_MS = 20;
/** How long to hope for the return of an owner, when all that is left to search has none. */
const OWNERLESS_MS = 3000;
/** After this many searches were lost to moving segments, the rest go by segment. */
const SPOILT_SEARCHES = 3;

/** A query on its way through the cluster. */
export interface Errand extends Prepared {
  readonly cache: CacheRecord;
  readonly deadline: Monotonic;
  /** It aborts at the deadline too. */
  readonly signal: AbortSignal;
}

type Shares = ReadonlyMap<MemberId, readonly number[]>;

/** All the segments of a cache, and who has which. */
interface Whole {
  readonly segments: readonly number[];
  readonly shares: Shares;
}

/** The cache or the schemas were replaced on the way, and the query has to start over. */
export class Outdated extends Error {}

/** Gives each segment of a task to exactly one member, and asks again for any that went unsearched. */
export class Scatter {
  readonly #cluster: Cluster;
  readonly #searcher: Searcher;
  readonly #clock: Clock;
  readonly #rpc: Rpc;
  /** A record never changes, and most queries want all its segments. */
  readonly #wholes = new WeakMap<CacheRecord, Whole>();

  constructor(cluster: Cluster, searcher: Searcher, runtime: Runtime) {
    this.#cluster = cluster;
    this.#searcher = searcher;
    this.#clock = runtime.clock;
    this.#rpc = new Rpc('query', cluster.messenger, runtime, async (_, share, signal) =>
      encodeFindings(await searcher.serve(decodeShare(share), signal)),
    );
  }

  /** Resolves once `absorb` has been given findings that cover each of the segments, or else of all, once. */
  async gather(
    errand: Errand,
    task: Task,
    segments: readonly number[] | undefined,
    absorb: (findings: Findings, from: MemberId) => void,
  ): Promise<void> {
    const { schemasVersion, signal } = errand;
    const { id: cacheId, definition } = errand.cache;
    let unsearched = segments ?? this.#wholeOf(errand.cache).segments;
    let spoilt = 0;
    for (let progressAt = this.#clock.now(); ; await sleep(this.#clock, ASK_AGAIN_MS)) {
      const { topology, raft } = this.#cluster.agreement;
      const cache = cacheNamed(topology, definition.name);
      signal.throwIfAborted();
      if (raft.stopped) throw new NotAppliedError(`The node stopped during the query on '${definition.name}'.`);
      if (cache?.id !== cacheId || topology.schemasVersion !== schemasVersion) throw new Outdated();

      const shares = task.request.local
        ? new Map([[this.#cluster.self.id, unsearched]])
        : this.#shareOut(cache, unsearched);
      if (shares.size > 0) progressAt = this.#clock.now();
      else if (this.#clock.now() - progressAt > OWNERLESS_MS) throw ownerless(topology, cache, unsearched);

      const bySegment = spoilt >= SPOILT_SEARCHES;
      const { name } = definition;
      const topologyVersion = topology.version;
      const { analysis = '' } = errand.query.plan;
      const members = [...shares.keys()];
      const answers = await Promise.all(
        members.map((member) => {
          const segments = shares.get(member)!;
          return this.#ask(
            member,
            { cache: name, cacheId, segments, topologyVersion, schemasVersion, analysis, bySegment, task },
            errand,
          );
        }),
      );
      const searched: (readonly number[])[] = [];
      for (const [at, findings] of answers.entries()) {
        if (findings?.spoilt) spoilt++;
        if (findings === undefined || findings.searched.length === 0) continue;
        searched.push(findings.searched);
        absorb(findings, members[at]!);
      }
      if (searched.reduce((sum, { length }) => sum + length, 0) === unsearched.length) return;
      const done = new Set(searched.flat());
      unsearched = unsearched.filter((segment) => !done.has(segment));
    }
  }

  stop(): void {
    this.#rpc.stop();
  }

  /** Among the members that are up. */
  #shareOut(cache: CacheRecord, segments: readonly number[]): Shares {
    const { self, agreement } = this.#cluster;
    const whole = this.#wholeOf(cache);
    const shares = segments === whole.segments ? whole.shares : byPrimary(cache, segments, self.id);
    const isUp = (member: MemberId): boolean => member === self.id || memberOf(agreement.topology, member)?.up === true;
    return [...shares.keys()].every(isUp) ? shares : new Map([...shares].filter(([member]) => isUp(member)));
  }

  #wholeOf(cache: CacheRecord): Whole {
    const known = this.#wholes.get(cache);
    if (known) return known;
    const segments = Array.from({ length: cache.definition.segments }, (_, segment) => segment);
    const whole = { segments, shares: byPrimary(cache, segments, this.#cluster.self.id) };
    this.#wholes.set(cache, whole);
    return whole;
  }

  async #ask(member: MemberId, share: Share, { query, deadline, signal }: Errand): Promise<Findings | undefined> {
    if (member === this.#cluster.self.id) return untilAborted(this.#searcher.search(share, query, signal), signal);
    try {
      return decodeFindings(await this.#rpc.call(member, encodeShare(share), deadline - this.#clock.now(), signal));
    } catch (error) {
      if (error instanceof Unanswered) return undefined;
      // It may be that this member alone lacks an analyzer.
      if (error instanceof InvalidQueryError && share.analysis) {
        error.message = `On '${memberOf(this.#cluster.agreement.topology, member)?.name}': ${error.message}`;
      }
      throw error;
    }
  }
}

function byPrimary(cache: CacheRecord, segments: readonly number[], self: MemberId): Shares {
  const shares = new Map<MemberId, number[]>();
  for (const segment of segments) {
    const member = cache.segments[segment]?.primary ?? self;
    const share = shares.get(member);
    if (share) share.push(segment);
    else shares.set(member, [segment]);
  }
  return shares;
}

/** A search may be waiting for a store or a backup, and would not notice. */
function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

function ownerless(topology: Topology, cache: CacheRecord, segments: readonly number[]): NotAppliedError {
  const names = new Set(segments.map((segment) => `'${memberOf(topology, cache.segments[segment]!.primary)!.name}'`));
  return new NotAppliedError(
    `${segments.length} segments of '${cache.definition.name}' are unavailable, so the query has no complete answer. ` +
      `All their owners are down, among them ${[...names].join(', ')}. See 'tessera status'.`,
  );
}
