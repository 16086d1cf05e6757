import type { Agreement } from '../../../cluster/topology/agreement.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import type { Clock } from '../../../proto/clock.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import { waitFor } from '../../../proto/wait.ts';
import { isUnsettled, unlistable, whenSettled } from '../../cache/listing.ts';
import { isAlive } from '../../persistence/shared/changes.ts';
import { StoreLink } from '../../persistence/shared/store-link.ts';
import type { Primary } from '../../replication/primary.ts';
import type { Replicator } from '../../replication/replicator.ts';
import type { Slicer } from '../../slicer.ts';
import type { RecordVisitor, Slot } from '../../storage/slabs.ts';
import type { Collector } from '../engine.ts';
import type { Preparer } from './preparer.ts';
import type { Findings, Share } from './share.ts';

const WAIT_MS = 250;
/** A step reads about this much: a thousand small entries, or one large one. */
const STEP_BYTES = 256 * 1024;
const ENTRY_OVERHEAD_BYTES = 200;
const UNLOADED_OVERHEAD_BYTES = 2000;

const NOTHING: Findings = { searched: [], partial: NO_BYTES };

/** Searches this node's share of a query. */
export class Searcher {
  readonly #agreement: Agreement;
  readonly #replicator: Replicator;
  readonly #preparer: Preparer;
  readonly #slicer: Slicer;
  readonly #clock: Clock;

  constructor(agreement: Agreement, replicator: Replicator, preparer: Preparer, slicer: Slicer, clock: Clock) {
    this.#agreement = agreement;
    this.#replicator = replicator;
    this.#preparer = preparer;
    this.#slicer = slicer;
    this.#clock = clock;
  }

  async search(share: Share, signal: AbortSignal): Promise<Findings> {
    await this.#agreement.reach(share.topologyVersion, WAIT_MS);
    const query = await this.#preparer.prepareAt(share.schemasVersion, share.request);
    const copies = this.#replicator.copiesOf(share.cache);
    if (query === undefined || copies?.record.id !== share.cacheId) return NOTHING;

    // One look at the lease is enough. From then on a replica has every write acknowledged before the query began.
    const readable: Primary[] = [];
    let waiting = share.segments.flatMap((segment) => copies.primaryOf(segment) ?? []);
    const allReadable = (): boolean => {
      waiting = waiting.filter((primary) => !(primary.mayRead() && readable.push(primary)));
      return waiting.length === 0;
    };
    await waitFor(this.#clock, this.#replicator.unblocked, allReadable, WAIT_MS);

    const collector = query.collector();
    const primaries = readable.some(isUnsettled) ? await settled(readable) : readable;
    const links = primaries.map(({ sink }) => sink).filter((sink) => sink instanceof StoreLink);
    if (links.length === 0) return this.#slicer.run(scan(primaries, collector, this.#clock.wall()), signal);
    try {
      for (const link of links) await this.#scanStore(link, collector, signal);
    } catch (error) {
      // A segment has changed hands. The collector may hold half of it, and cannot give it back.
      if (error instanceof NotAppliedError) return NOTHING;
      throw error;
    }
    const searched = primaries.map(({ replica }) => replica.segment);
    return { searched, partial: await this.#slicer.run(collector.finish(), signal) };
  }

  async #scanStore(link: StoreLink, collector: Collector, signal: AbortSignal): Promise<void> {
    const { committed } = link.primary.replica;
    let cursor = 0;
    do {
      signal.throwIfAborted();
      const page = link.isWritten ? await link.page(committed, cursor) : undefined;
      if (page === undefined) throw unlistable(link);
      const now = this.#clock.wall();
      for (const entry of page.entries) if (isAlive(entry, now)) offerCopy(collector, entry.key, entry.value);
      cursor = page.next;
    } while (cursor !== 0);
  }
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

function offerCopy(collector: Collector, key: Uint8Array, value: Uint8Array): void {
  collector.offer(Buffer.concat([key, value]), 0, key.length, key.length + value.length);
}

function* scan(primaries: readonly Primary[], collector: Collector, now: number): Generator<void, Findings> {
  const searched: number[] = [];
  let budget = STEP_BYTES;
  const offer: RecordVisitor = (page, keyStart, valueStart, valueEnd) => {
    budget -= valueEnd - keyStart;
    collector.offer(page, keyStart, valueStart, valueEnd);
  };
  for (const { replica } of primaries) {
    if (replica.discarded) continue;
    const { entries } = replica;
    const { slabs, times } = entries;
    const visit = (slot: Slot): boolean => {
      budget -= ENTRY_OVERHEAD_BYTES;
      if (times.earliest <= now && times.expiresAt(slot) <= now) return budget > 0;
      if (entries.isLoaded(slot)) {
        slabs.visit(slot, offer);
      } else {
        const value = entries.value(slot);
        budget -= value.length + UNLOADED_OVERHEAD_BYTES;
        offerCopy(collector, slabs.key(slot), value);
      }
      return budget > 0;
    };
    for (let cursor = 0; ; ) {
      cursor = entries.scan(cursor, visit);
      if (budget <= 0) {
        budget = STEP_BYTES;
        yield;
      }
      if (cursor === 0) break;
      // The collector holds half of the segment, and cannot give it back.
      if (replica.discarded) return NOTHING;
    }
    searched.push(replica.segment);
  }
  return { searched, partial: yield* collector.finish() };
}
