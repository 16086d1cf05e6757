import type { Agreement } from '../../../cluster/topology/agreement.ts';
import type { Clock } from '../../../proto/clock.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import { waitFor } from '../../../proto/wait.ts';
import { isUnsettled, unlistable, whenSettled } from '../../cache/listing.ts';
import type { Indexes } from '../../index/indexes.ts';
import { isAlive } from '../../persistence/shared/changes.ts';
import { StoreLink } from '../../persistence/shared/store-link.ts';
import type { Copies, Role } from '../../replication/copies.ts';
import { Primary } from '../../replication/primary.ts';
import type { Replica } from '../../replication/replica.ts';
import type { Replicator } from '../../replication/replicator.ts';
import { visitCopy } from '../../storage/slabs.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import { type Job, jobOf } from './jobs.ts';
import type { Preparer } from './preparer.ts';
import { allAtOnce, bySegment, scan } from './scans.ts';
import { type Findings, NOTHING, type Share, SPOILT } from './share.ts';
import type { Turnstile } from './turnstile.ts';

const WAIT_MS = 250;

/** Does this node's share of a query. */
export class Searcher {
  readonly #agreement: Agreement;
  readonly #replicator: Replicator;
  readonly #indexes: Indexes;
  readonly #preparer: Preparer;
  readonly #turnstile: Turnstile;
  readonly #clock: Clock;

  constructor(
    agreement: Agreement,
    replicator: Replicator,
    indexes: Indexes,
    preparer: Preparer,
    turnstile: Turnstile,
    clock: Clock,
  ) {
    this.#agreement = agreement;
    this.#replicator = replicator;
    this.#indexes = indexes;
    this.#preparer = preparer;
    this.#turnstile = turnstile;
    this.#clock = clock;
  }

  /** For another member's query. */
  async serve(share: Share, signal: AbortSignal): Promise<Findings> {
    await this.#agreement.reach(share.topologyVersion, WAIT_MS);
    const cache = this.#replicator.copiesOf(share.cache)?.record.definition;
    const query = cache && (await this.#preparer.prepareAt(share.schemasVersion, cache, share.task));
    return query ? this.search(share, query, signal) : NOTHING;
  }

  async search(share: Share, query: PreparedQuery, signal: AbortSignal): Promise<Findings> {
    const copies = this.#replicator.copiesOf(share.cache);
    if (copies?.record.id !== share.cacheId) return NOTHING;
    const { local } = share.task.request;
    const roles = local ? heldOf(copies, share.segments) : await this.#readable(copies, share.segments);
    if (roles.length === 0 && !local) return NOTHING;

    const replicas = roles.map(({ replica }) => replica);
    const segments = replicas.map(({ entries }) => entries);
    const job = jobOf(share.task, query, segments, this.#clock.wall());
    const findings =
      !local && (roles[0] as Primary).sink instanceof StoreLink
        ? await this.#scanStore(roles as Primary[], job, signal)
        : await this.#searchMemory(share, replicas, job, signal);
    return local && !findings.spoilt ? { ...findings, searched: share.segments } : findings;
  }

  /** One look at the lease is enough. From then on a replica has every write acknowledged before the query began. */
  async #readable(copies: Copies, segments: readonly number[]): Promise<Primary[]> {
    const readable: Primary[] = [];
    let waiting = segments.map((segment) => copies.primaryOf(segment));
    const allReadable = (): boolean => {
      waiting = waiting.filter((primary) => primary && !(primary.mayRead() && readable.push(primary)));
      return waiting.length === 0;
    };
    if (!allReadable()) await waitFor(this.#clock, this.#replicator.unblocked, allReadable, WAIT_MS);
    return readable.some(isUnsettled) ? settled(readable) : readable;
  }

  async #searchMemory(share: Share, replicas: readonly Replica[], job: Job, signal: AbortSignal): Promise<Findings> {
    const segments = replicas.map(({ entries }) => entries);
    const index = share.bySegment ? undefined : this.#indexes.of(share.cacheId);
    if (index) return this.#turnstile.run(allAtOnce(replicas, job.useIndex(index, segments), job), signal);
    return this.#turnstile.run(share.bySegment ? bySegment(replicas, job) : scan(replicas, job), signal);
  }

  async #scanStore(primaries: readonly Primary[], job: Job, signal: AbortSignal): Promise<Findings> {
    try {
      for (const { sink } of job.visitor ? primaries : []) await this.#scanRange(sink as StoreLink, job, signal);
    } catch (error) {
      if (error instanceof NotAppliedError) return SPOILT;
      throw error;
    }
    const searched = primaries.map(({ replica }) => replica.segment);
    return { searched, method: 'scanned', partial: await this.#turnstile.run(job.finish(), signal) };
  }

  async #scanRange(link: StoreLink, { visitor, budget }: Job, signal: AbortSignal): Promise<void> {
    const { committed } = link.primary.replica;
    const clock = this.#clock;
    let cursor = 0;
    do {
      signal.throwIfAborted();
      const page = link.isWritten ? await link.page(committed, cursor) : undefined;
      if (page === undefined) throw unlistable(link);
      const now = clock.wall();
      for (const entry of page.entries) {
        if (isAlive(entry, now)) visitCopy(entry.key, entry.value, entry.version, visitor!);
        if (budget.due()) await new Promise<void>((resolve) => clock.nextTurn(resolve));
      }
      cursor = page.next;
    } while (cursor !== 0);
  }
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
