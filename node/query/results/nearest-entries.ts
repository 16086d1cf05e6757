import type { Collector } from '../collector.ts';
import type { Evaluator } from '../plan/bound.ts';
import { Value } from '../value.ts';
import { Pace } from './pace.ts';
import type { Sink } from './sinks.ts';
import { TopRows } from './top-rows.ts';
import { TupleReader, TupleWriter } from './tuples.ts';
import { Verdict } from './verdict.ts';

// Only the coordinator knows which k entries are nearest, so the members send theirs whole, and it runs the rest of the
// query on them. Each is a row of its similarity, key, version and value.

export class NearestEntries implements Sink {
  /** Only the nearest count. */
  readonly counted = 0;
  readonly #rows: TopRows;
  readonly #evaluator: Evaluator;
  readonly #tuple = new TupleWriter();
  readonly #value = new Value();

  constructor(k: number, evaluator: Evaluator) {
    this.#rows = new TopRows(k);
    this.#evaluator = evaluator;
  }

  take(page: Buffer, keyStart: number, valueStart: number, valueEnd: number, version: number): Verdict {
    const tuple = this.#tuple;
    const value = this.#value;
    this.#rows.count(1);
    tuple.length = 0;
    value.setNumber(this.#evaluator.score());
    tuple.value(value, true);
    value.setBytes(page, keyStart, valueStart);
    tuple.value(value);
    if (this.#rows.rulesOut(tuple)) return Verdict.beaten;
    tuple.number(version);
    value.setBytes(page, valueStart, valueEnd);
    tuple.tail(value);
    this.#rows.add(tuple.toText());
    return Verdict.kept;
  }

  count(): void {}

  write(out: TupleWriter): Generator<void, void> {
    return this.#rows.write(out);
  }
}

/** Shows the collector the entries that `NearestEntries` kept, once they have been merged into `rows`. */
export function* replay(rows: TopRows, collector: Collector): Generator<void, void> {
  const [pace, score, key] = [new Pace(), new Value(), new Value()];
  for (const row of yield* rows.drain(0)) {
    const tuple = TupleReader.of(row);
    tuple.value(score, true);
    tuple.value(key);
    const version = tuple.number();
    const page = Buffer.concat([key.bytes.subarray(key.start, key.end), tuple.tail()]);
    collector.accept(page, 0, key.end - key.start, page.length, version, score.number);
    if (pace.due(30, row.length)) yield;
  }
}
