import { InvalidQueryError, LimitExceededError, PluginError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { describeKey } from '../../proto/schema/mismatch.ts';
import type { Evaluator } from './plan/bound.ts';
import type { PreparedQuery } from './prepared-query.ts';
import type { Groups } from './results/groups.ts';
import type { Sink } from './results/sinks.ts';
import { TupleWriter } from './results/tuples.ts';
import { Verdict } from './results/verdict.ts';
import { Malformed, Oversized, Unanalyzable } from './scan/cursor.ts';

/**
 * Makes a partial result of the entries that it is shown. An entry's key is page[keyStart, valueStart) and its value, a
 * WrappedMessage, page[valueStart, valueEnd). The page may change once a call returns. After a throw, the collector is
 * of no further use.
 */
export class Collector {
  /** It refuses a larger value, which would take too long. */
  readonly largestValue: number;
  readonly #query: PreparedQuery;
  readonly #evaluator: Evaluator;
  readonly #sink: Sink;

  constructor(query: PreparedQuery, evaluator: Evaluator, sink: Sink) {
    this.#query = query;
    this.#evaluator = evaluator;
    this.#sink = sink;
    this.largestValue = limits.queryEntryWork / query.binding.weight;
  }

  /** Set if an entry that passes the filter may as well be added to these directly. */
  get groups(): Groups | undefined {
    return this.#sink.groups;
  }

  /** Whether it has counted as far as anyone asked, so that beaten entries no longer matter. */
  get hasCountedEnough(): boolean {
    return this.#sink.counted > this.#query.page.countTo;
  }

  offer(page: Buffer, keyStart: number, valueStart: number, valueEnd: number, version: number): Verdict {
    try {
      if (!this.#evaluator.load(page, keyStart, valueStart, valueEnd, version)) return Verdict.missed;
      if (valueEnd - valueStart > this.largestValue) throw tooCostly(page.subarray(keyStart, valueStart));
      if (!this.#evaluator.passes()) return Verdict.missed;
      return this.#sink.take(page, keyStart, valueStart, valueEnd, version, undefined);
    } catch (error) {
      throw this.#explained(error, page.subarray(keyStart, valueStart));
    }
  }

  /** For an entry that is known to be of the type and to pass the filter, and whose score may be known too. */
  accept(
    page: Buffer,
    keyStart: number,
    valueStart: number,
    valueEnd: number,
    version: number,
    score: number | undefined,
  ): Verdict {
    try {
      const mustRead = !this.#sink.isBlind || (score === undefined && this.#query.isScored);
      if (mustRead && !this.#evaluator.load(page, keyStart, valueStart, valueEnd, version)) return Verdict.missed;
      return this.#sink.take(page, keyStart, valueStart, valueEnd, version, score);
    } catch (error) {
      throw this.#explained(error, page.subarray(keyStart, valueStart));
    }
  }

  /** Counts entries that pass the filter and are known to be beaten. */
  count(entries: number): void {
    this.#sink.count(entries);
  }

  /** The partial result, encoded for the wire. Yields every few milliseconds, so that the event loop can turn. */
  *finish(): Generator<void, Uint8Array> {
    const out = new TupleWriter();
    yield* this.#sink.write(out);
    return out.toBytes();
  }

  #explained(error: unknown, key: Uint8Array): unknown {
    if (!(error instanceof Malformed)) return error;
    if (error instanceof Unanalyzable) {
      return new PluginError(`The entry with key ${describeKey(key)} cannot be searched: ${error.message}`);
    }
    if (error instanceof Oversized) {
      return new LimitExceededError(
        `The entry with key ${describeKey(key)} cannot be searched: ${error.message}. Shorten or remove the entry.`,
      );
    }
    return new InvalidQueryError(
      `The entry with key ${describeKey(key)} is not a valid ${this.#query.plan.entryType.name}: ${error.message}. ` +
        'Replace or remove the entry.',
    );
  }
}

/** The work on one entry cannot be cut into slices. */
function tooCostly(key: Uint8Array): LimitExceededError {
  return new LimitExceededError(
    `The entry with key ${describeKey(key)} is too large for a query with so many conditions. Use fewer or simpler ones.`,
  );
}
