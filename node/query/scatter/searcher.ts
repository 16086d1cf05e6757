import type { Agreement } from '../../../cluster/topology/agreement.ts';
import { NO_BYTES } from '../../../proto/calls/operation.ts';
import type { Clock } from '../../../proto/clock.ts';
import { waitFor } from '../../../proto/wait.ts';
import type { Replica } from '../../replication/replica.ts';
import type { Replicator } from '../../replication/replicator.ts';
import type { Slicer } from '../../slicer.ts';
import type { RecordVisitor } from '../../storage/slabs.ts';
import type { Collector } from '../engine.ts';
import type { Preparer } from './preparer.ts';
import type { Findings, Share } from './share.ts';

const WAIT_MS = 250;
/** A step reads about this much: a thousand small entries, or one large one. */
const STEP_BYTES = 256 * 1024;
const ENTRY_OVERHEAD_BYTES = 200;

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
    const readable: Replica[] = [];
    let waiting = share.segments.flatMap((segment) => copies.primaryOf(segment) ?? []);
    const allReadable = (): boolean => {
      waiting = waiting.filter((primary) => !(primary.mayRead() && readable.push(primary.replica)));
      return waiting.length === 0;
    };
    await waitFor(this.#clock, this.#replicator.unblocked, allReadable, WAIT_MS);
    return this.#slicer.run(scan(readable, query.collector()), signal);
  }
}

function* scan(replicas: readonly Replica[], collector: Collector): Generator<void, Findings> {
  const searched: number[] = [];
  let budget = STEP_BYTES;
  const offer: RecordVisitor = (page, keyStart, valueStart, valueEnd) => {
    budget -= valueEnd - keyStart + ENTRY_OVERHEAD_BYTES;
    collector.offer(page, keyStart, valueStart, valueEnd);
  };
  for (const replica of replicas) {
    if (replica.discarded) continue;
    const { store } = replica;
    for (let cursor = 0; ; ) {
      cursor = store.scan(cursor, (slot) => {
        store.slabs.visit(slot, offer);
        return budget > 0;
      });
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
