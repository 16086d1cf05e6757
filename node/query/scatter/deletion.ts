import type { ByteCache } from '../../../proto/calls/byte-cache.ts';
import { messageOf, OutcomeUnknownError } from '../../../proto/errors.ts';
import type { QueryRow } from '../../../proto/query.ts';
import { unmarshal } from '../../../proto/values/marshal.ts';
import type { Execution } from './execution.ts';

const PAGE_ROWS = 4096;
/** How often a page is searched again for entries that were written between being found and being removed. */
const RETRIES = 3;

/**
 * Runs a DELETE. It removes an entry only in the version that matched, so it never removes one that has ceased to.
 * It is not atomic: an error leaves removed what has been removed, and says so.
 */
export class Deletion {
  removed = 0;
  readonly #cache: ByteCache;
  #inDoubt = false;

  constructor(cache: ByteCache) {
    this.#cache = cache;
  }

  /** May be called again with a new execution, if the last was outdated. */
  async run(execution: Execution): Promise<void> {
    let retries = 0;
    for (let cursor = await execution.open(); ; ) {
      const { page, next } = await execution.page(cursor, PAGE_ROWS);
      const before = this.removed;
      await this.#remove(page.rows, execution);
      if (this.removed - before < page.rows.length && retries++ < RETRIES) continue;
      if (next === undefined) return;
      cursor = next;
      retries = 0;
    }
  }

  /** What to tell the caller of an error that has ended it. */
  explain(error: unknown): unknown {
    if (this.removed === 0 && !this.#inDoubt) return error;
    return new OutcomeUnknownError(
      `The DELETE stopped after removing at least ${this.removed} entries. Run it again to finish. ${messageOf(error)}`,
    );
  }

  async #remove(rows: readonly QueryRow[], { errand }: Execution): Promise<void> {
    errand.signal.throwIfAborted();
    const removals = rows.map(({ key, cells }) => {
      const version = Number(unmarshal(cells[0]!, errand.query.schemas));
      return this.#cache.remove(key, { version }, { signal: errand.signal });
    });
    const outcomes = await Promise.allSettled(removals);
    this.removed += outcomes.filter((outcome) => outcome.status === 'fulfilled' && outcome.value).length;
    const errors = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason] : []));
    this.#inDoubt ||= errors.some((error) => error instanceof OutcomeUnknownError);
    if (errors.length > 0) throw errors[0];
  }
}
