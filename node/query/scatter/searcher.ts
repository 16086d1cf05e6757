import type { Agreement } from '../../../cluster/topology/agreement.ts';
import type { Clock } from '../../../proto/clock.ts';
import { waitFor } from '../../../proto/wait.ts';
import { isUnsettled, whenSettled } from '../../cache/listing.ts';
import type { Indexes } from '../../index/indexes.ts';
import { StoreLink } from '../../persistence/shared/store-link.ts';
import type { Copies, Role } from '../../replication/copies.ts';
import { Primary } from '../../replication/primary.ts';
import type { Replica } from '../../replication/replica.ts';
import type { Replicator } from '../../replication/replicator.ts';
import type { Slicer } from '../../slicer.ts';
import type { SegmentEntries } from '../../storage/segment-entries.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import { checkAnalysis } from '../text/plugin-analyzer.ts';
import { type Job, jobOf } from './jobs.ts';
import type { Preparer } from './preparer.ts';
import { allAtOnce, anyHasLeft, bySegment, scan } from './scans.ts';
import { type Findings, NOTHING, type Share } from './share.ts';
import { StoreScanner } from './store-scanner.ts';
import { Turnstile } from './turnstile.ts';

const WAIT_MS = 250;

/** Does this node's share of a query. */
export class Searcher {
  readonly #agreement: Agreement;
  readonly #replicator: Replicator;
  readonly #indexes: Indexes;
  readonly #preparer: Preparer;
  readonly #turnstile: Turnstile;
  readonly #stores: StoreScanner;
  readonly #clock: Clock;

  constructor(
    agreement: Agreement,
    replicator: Replicator,
    indexes: Indexes,
    preparer: Preparer,
    slicer: Slicer,
    clock: Clock,
  ) {
    this.#agreement = agreement;
    this.#replicator = replicator;
    this.#indexes = indexes;
    this.#preparer = preparer;
    this.#turnstile = new Turnstile(slicer);
    this.#stores = new StoreScanner(slicer, clock);
    this.#clock = clock;
  }

  /** For another member's query. */
  async serve(share: Share, signal: AbortSignal): Promise<Findings> {
    await this.#agreement.reach(share.topologyVersion, WAIT_MS);
    const cache = this.#replicator.copiesOf(share.cache)?.record.definition;
    const query = cache && (await this.#preparer.prepareAt(share.schemasVersion, cache, share.task, signal));
    if (!query) return NOTHING;
    checkAnalysis(query.plan.analysis, share.analysis);
    return this.search(share, query, signal);
  }

  async search(share: Share, query: PreparedQuery, signal: AbortSignal): Promise<Findings> {
    const copies = this.#replicator.copiesOf(share.cache);
    if (copies?.record.id !== share.cacheId) return NOTHING;
    const { local } = share.task.request;
    const roles = local ? heldOf(copies, share.segments) : await this.#readable(copies, share.segments);
    if (roles.length === 0 && !local) return NOTHING;

    const replicas = replicasOf(roles);
    const links = local || !copies.record.definition.store ? [] : linksOf(roles as Primary[]);
    const findings =
      links.length > 0
        ? await this.#stores.scan(links, () => this.#jobOf(share, query, entriesOf(replicas)), signal)
        : await this.#turnstile.run(() => this.#searchMemory(share, query, replicas), signal);
    return local && !findings.spoilt ? { ...findings, searched: share.segments } : findings;
  }

  /** One look at the lease is enough. From then on a replica has every write acknowledged before the query began. */
  async #readable(copies: Copies, segments: readonly number[]): Promise<Primary[]> {
    let waiting = segments.map((segment) => copies.primaryOf(segment));
    if (waiting.every(isReady)) return waiting;
    const readable: Primary[] = [];
    const allReadable = (): boolean => {
      waiting = waiting.filter((primary) => primary && !(primary.mayRead() && readable.push(primary)));
      return waiting.length === 0;
    };
    if (!allReadable()) await waitFor(this.#clock, this.#replicator.unblocked, allReadable, WAIT_MS);
    return readable.some(isUnsettled) ? settled(readable) : readable;
  }

  *#searchMemory(share: Share, query: PreparedQuery, given: readonly Replica[]): Generator<void, Findings> {
    // Some may have left while the query waited for its turn.
    const replicas = anyHasLeft(given) ? given.filter(({ discarded }) => !discarded) : given;
    const segments = entriesOf(replicas);
    const job = this.#jobOf(share, query, segments);
    if (share.bySegment) return yield* bySegment(replicas, job);
    const index = this.#indexes.of(share.cacheId);
    return yield* index ? allAtOnce(replicas, job.useIndex(index, segments), job) : scan(replicas, job);
  }

  #jobOf({ task }: Share, query: PreparedQuery, segments: readonly SegmentEntries[]): Job {
    return jobOf(task, query, segments, this.#clock.wall());
  }
}

function isReady(primary: Primary | undefined): primary is Primary {
  return primary?.mayRead() === true && !isUnsettled(primary);
}

function linksOf(primaries: readonly Primary[]): StoreLink[] {
  return primaries.map(({ sink }) => sink).filter((sink) => sink instanceof StoreLink);
}

// These pass over every segment for every query. V8 compiles a small function early, and a generator badly.

function replicasOf(roles: readonly Role[]): Replica[] {
  return roles.map(({ replica }) => replica);
}

function entriesOf(replicas: readonly Replica[]): SegmentEntries[] {
  return replicas.map(({ entries }) => entries);
}

/** The whole copies among the segments, whatever their role and however stale. */
function heldOf(copies: Copies, segments: readonly number[]): Role[] {
  const roles = segments.flatMap((segment) => copies.roles[segment] ?? []);
  return roles.filter((role) => role instanceof Primary || role.following);
}

/** Those that are still primary once their logs are committed. */
async function settled(primaries: readonly Primary[]): Promise<Primary[]> {
  const waits = primaries.map((primary) => {
    if (!primary.open) return [];
    if (!isUnsettled(primary)) return [primary];
    return new Promise<Primary[]>((resolve) => whenSettled(primary, (doubt) => resolve(doubt ? [] : [primary])));
  });
  return (await Promise.all(waits)).flat();
}
