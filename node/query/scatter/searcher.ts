import type { Agreement } from '../../../cluster/topology/agreement.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import type { Clock } from '../../../proto/clock.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import { waitFor } from '../../../proto/wait.ts';
import { isUnsettled, unlistable, whenSettled } from '../../cache/listing.ts';
import type { CacheIndex } from '../../index/cache-index.ts';
import type { Indexes } from '../../index/indexes.ts';
import { isAlive } from '../../persistence/shared/changes.ts';
import { StoreLink } from '../../persistence/shared/store-link.ts';
import type { Copies, Role } from '../../replication/copies.ts';
import { Primary } from '../../replication/primary.ts';
import type { Replica } from '../../replication/replica.ts';
import type { Replicator } from '../../replication/replicator.ts';
import { type Slot, visitCopy } from '../../storage/slabs.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import { type Job, jobOf } from './jobs.ts';
import type { Preparer } from './preparer.ts';
import type { Findings, Share } from './share.ts';
import type { Turnstile } from './turnstile.ts';

const WAIT_MS = 250;
const EXPIRED_ENTRY_NS = 200;

const NOTHING: Findings = { searched: [], method: 'scanned', partial: NO_BYTES };
/** The job holds part of a segment that has left, and cannot give it back. */
const SPOILT: Findings = { ...NOTHING, spoilt: true };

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
    const index = share.mustScan ? undefined : this.#indexes.of(share.cacheId);
    const findings = await (index
      ? this.#turnstile.run(searchIndex(index, replicas, job), signal)
      : !local && (roles[0] as Primary).sink instanceof StoreLink
        ? this.#scanStore(roles as Primary[], job, signal)
        : this.#turnstile.run(scan(replicas, job), signal));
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

function* searchIndex(index: CacheIndex, given: readonly Replica[], job: Job): Generator<void, Findings> {
  const replicas = given.filter(({ discarded }) => !discarded);
  const segments = replicas.map(({ entries }) => entries);
  const method = yield* job.useIndex(index, segments);
  if (replicas.some(({ discarded }) => discarded)) return SPOILT;
  return { searched: replicas.map(({ segment }) => segment), method, partial: yield* job.finish() };
}

function* scan(replicas: readonly Replica[], job: Job): Generator<void, Findings> {
  const searched: number[] = [];
  for (const replica of replicas) {
    if (replica.discarded) continue;
    if (job.visitor && !(yield* scanSegment(replica, job))) return SPOILT;
    searched.push(replica.segment);
  }
  return { searched, method: 'scanned', partial: yield* job.finish() };
}

/** Returns whether the copy stayed to the end. */
function* scanSegment(replica: Replica, { visitor, budget, wall }: Job): Generator<void, boolean> {
  const { entries } = replica;
  const { times } = entries;
  const visit = (slot: Slot): boolean => {
    if (times.earliest <= wall && times.expiresAt(slot) <= wall) budget.spend(EXPIRED_ENTRY_NS);
    else budget.visit(entries, slot, visitor!);
    return !budget.isSpent;
  };
  for (let cursor = 0; ; ) {
    cursor = entries.scan(cursor, visit);
    if (budget.due()) yield;
    if (cursor === 0) return true;
    if (replica.discarded) return false;
  }
}
