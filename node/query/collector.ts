import { limits } from '../../proto/limits.ts';
import { explained, tooCostly } from './entry-errors.ts';
import type { Evaluator } from './plan/bound.ts';
import type { PreparedQuery } from './prepared-query.ts';
import type { Groups } from './results/groups.ts';
import type { Sink } from './results/sinks.ts';
import { TupleWriter } from './results/tuples.ts';
import { Verdict } from './results/verdict.ts';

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
      throw explained(error, page.subarray(keyStart, valueStart), this.#query.plan);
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
      throw explained(error, page.subarray(keyStart, valueStart), this.#query.plan);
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
}
