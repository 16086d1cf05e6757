import type { Clock } from '../../../proto/clock.ts';
import { NotAppliedError } from '../../../proto/errors.ts';
import { unlistable } from '../../cache/listing.ts';
import { isAlive } from '../../persistence/shared/changes.ts';
import type { StoreLink } from '../../persistence/shared/store-link.ts';
import type { StoredEntry } from '../../persistence/store.ts';
import { Seats } from '../../seats.ts';
import type { Slicer } from '../../slicer.ts';
import { visitCopy } from '../../storage/slabs.ts';
import type { Job } from './jobs.ts';
import { type Findings, SPOILT } from './share.ts';

const SEATS = 8;

/** Runs jobs over shared stores. It has seats of its own, so that a slow store holds up no search of memory. */
export class StoreScanner {
  readonly #seats = new Seats(SEATS);
  readonly #slicer: Slicer;
  readonly #clock: Clock;

  constructor(slicer: Slicer, clock: Clock) {
    this.#slicer = slicer;
    this.#clock = clock;
  }

  scan(links: readonly StoreLink[], begin: () => Job, signal: AbortSignal): Promise<Findings> {
    return this.#seats.hold(() => this.#scan(links, begin(), signal), signal);
  }

  async #scan(links: readonly StoreLink[], job: Job, signal: AbortSignal): Promise<Findings> {
    for (const link of job.visitor ? links : []) {
      try {
        await this.#scanRange(link, job, signal);
      } catch (error) {
        if (error instanceof NotAppliedError && link.hasChangedHands) return SPOILT;
        throw error;
      }
    }
    const searched = links.map(({ primary }) => primary.replica.segment);
    return { searched, method: 'scanned', partial: await this.#slicer.run(job.finish(), signal) };
  }

  async #scanRange(link: StoreLink, job: Job, signal: AbortSignal): Promise<void> {
    const { committed } = link.primary.replica;
    let cursor = 0;
    do {
      signal.throwIfAborted();
      const page = link.isWritten ? await link.page(committed, cursor) : undefined;
      if (page === undefined) throw unlistable(link);
      if (page.entries.length > 0) await this.#slicer.run(read(page.entries, job, this.#clock.wall()), signal);
      cursor = page.next;
    } while (cursor !== 0);
  }
}

function* read(entries: readonly StoredEntry[], { visitor, budget }: Job, wall: number): Generator<void, void> {
  for (const entry of entries) {
    if (isAlive(entry, wall)) visitCopy(entry.key, entry.value, entry.version, visitor!);
    if (budget.due()) yield;
  }
}
