import assert from 'node:assert';
import { InvalidQueryError } from '../../proto/errors.ts';
import type { QueryAnswer } from '../../proto/query.ts';
import { describeKey } from '../../proto/schema/mismatch.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import type { Collector, Merger } from './engine.ts';
import type { Grouping, Plan, Term } from './plan/plan.ts';
import type { Predicate } from './plan/predicates.ts';
import type { Accumulator } from './results/accumulators.ts';
import { Groups } from './results/groups.ts';
import { answerOf, type Page, RowWriter } from './results/rows.ts';
import { TopRows } from './results/top-rows.ts';
import { TupleReader, TupleWriter } from './results/tuples.ts';
import { Malformed } from './scan/cursor.ts';
import { EntryReader } from './scan/entry-reader.ts';
import { Kind, Value } from './value.ts';

/** A plan with the parameters and the page of one request. */
export interface BoundQuery {
  readonly plan: Plan;
  readonly where: Predicate;
  readonly having: Predicate;
  readonly page: Page;
  readonly schemas: SchemaSet;
}

/** Takes in the entry that the reader holds, which has passed the filter. */
type Sink = (page: Buffer, keyStart: number, valueStart: number, valueEnd: number) => void;

export class ScanCollector implements Collector {
  readonly #query: BoundQuery;
  readonly #reader: EntryReader;
  readonly #matches: () => boolean;
  readonly #result: TopRows | Groups;
  readonly #keep: Sink;

  constructor(query: BoundQuery) {
    const { plan, page } = query;
    this.#query = query;
    this.#reader = new EntryReader(plan.entryType);
    this.#matches = query.where(this.#reader);
    if (plan.grouping) {
      this.#result = new Groups(plan.grouping);
      this.#keep = groupSink(plan.grouping, this.#reader, this.#result);
    } else {
      this.#result = new TopRows(page.offset + page.maxResults);
      this.#keep = rowSink(plan, this.#reader, this.#result);
    }
  }

  offer(page: Buffer, keyStart: number, valueStart: number, valueEnd: number): void {
    try {
      if (this.#reader.load(page, valueStart, valueEnd) && this.#matches()) {
        this.#keep(page, keyStart, valueStart, valueEnd);
      }
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      const { plan } = this.#query;
      throw new InvalidQueryError(
        `The entry with key ${describeKey(page.subarray(keyStart, valueStart))} is not a valid ` +
          `${plan.entryType.name}: ${error.message}. Replace or remove the entry.`,
      );
    }
  }

  *finish(): Generator<void, Uint8Array> {
    const out = new TupleWriter();
    yield* this.#result.write(out);
    return out.toBytes();
  }
}

export class PartialMerger implements Merger {
  readonly #query: BoundQuery;
  readonly #rows: TopRows;
  readonly #groups: Groups | undefined;

  constructor(query: BoundQuery) {
    const { plan, page } = query;
    this.#query = query;
    this.#rows = new TopRows(page.offset + page.maxResults);
    this.#groups = plan.grouping && new Groups(plan.grouping);
  }

  *add(partial: Uint8Array): Generator<void, void> {
    yield* (this.#groups ?? this.#rows).merge(new TupleReader(asBuffer(partial)));
  }

  *finish(): Generator<void, QueryAnswer> {
    const { plan, having, page, schemas } = this.#query;
    if (this.#groups) yield* this.#groups.toRows(plan, having, this.#rows);
    return yield* answerOf(plan, page, this.#rows, schemas);
  }
}

function rowSink(plan: Plan, reader: EntryReader, rows: TopRows): Sink {
  const registerOf = (term: Term): Value => {
    assert(term.kind === 'field');
    return reader.register(term);
  };
  const writer = new RowWriter(plan, registerOf, rows);
  const [key, entry] = [new Value(), new Value()];
  return (page, keyStart, valueStart, valueEnd) => {
    key.setBytes(page, keyStart, valueStart);
    entry.setBytes(page, valueStart, valueEnd);
    writer.write(key, entry);
  };
}

function groupSink({ keys, aggregates }: Grouping, reader: EntryReader, groups: Groups): Sink {
  const keyValues = keys.map((field) => reader.register(field));
  const key = new TupleWriter();
  const anyEntry = Value.of(1);
  let accumulators: readonly Accumulator[] = [];
  const feeds = aggregates.map(({ field }, index): (() => unknown) => {
    if (!field) return () => accumulators[index]!.add(anyEntry);
    // A test that nothing passes is shown every value.
    return reader.some(field, (value) => {
      if (value.kind !== Kind.null) accumulators[index]!.add(value);
      return false;
    });
  });
  return () => {
    key.length = 0;
    for (let i = 0; i < keyValues.length; i++) key.value(keyValues[i]!);
    accumulators = groups.find(key);
    for (let i = 0; i < feeds.length; i++) feeds[i]!();
  };
}
