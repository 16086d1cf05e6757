import { IntList } from '../index/int-list.ts';
import { BATCH_ROWS, type ValueBatch } from '../storage/value-batch.ts';
import type { Collector } from './collector.ts';
import type { PreparedQuery } from './prepared-query.ts';
import { fieldsOf, GroupFeed } from './results/group-feed.ts';
import { FlatReader, isFlat } from './scan/flat-reader.ts';
import { flatTermsOf, type Sieve, sieveOf } from './scan/sieves.ts';

/**
 * Spares a scan's collector the entries that can be dealt with by their flat fields alone, a batch at a time: those
 * that fail a comparison, and those that only have to be added to a group.
 */
export class Skimmer {
  readonly #batch: ValueBatch;
  readonly #reader: FlatReader;
  readonly #sieves: readonly Sieve[];
  /** Set if nothing more has to be known of the rows that pass. */
  readonly #feed: GroupFeed | undefined;
  readonly #rows = new IntList(BATCH_ROWS);

  /** Undefined if it could spare nothing. */
  static of({ plan, binding: { where } }: PreparedQuery, collector: Collector, batch: ValueBatch): Skimmer | undefined {
    const conditions = where.kind === 'and' ? where.parts : [where];
    const flat = conditions.filter(flatTermsOf);
    const { groups, largestValue } = collector;
    const grouped = groups ? fieldsOf(groups.grouping) : [];
    const feeds = groups && flat.length === conditions.length && grouped.every(isFlat);
    if (!feeds && flat.length === 0) return undefined;
    const terms = [...flat.flatMap((condition) => flatTermsOf(condition)!), ...(feeds ? grouped : [])];
    const reader = new FlatReader(plan.entryType, terms, batch, largestValue);
    const sieves = flat.map((condition) => sieveOf(condition, reader));
    return new Skimmer(batch, reader, sieves, feeds ? new GroupFeed(groups, (it) => reader.valuesOf(it)) : undefined);
  }

  private constructor(batch: ValueBatch, reader: FlatReader, sieves: readonly Sieve[], feed: GroupFeed | undefined) {
    this.#batch = batch;
    this.#reader = reader;
    this.#sieves = sieves;
    this.#feed = feed;
  }

  /** Takes what the batch holds now, and adds to `left` the slots of the entries that the collector has to be shown. */
  skim(left: IntList): void {
    const rows = this.#rows;
    rows.length = 0;
    this.#reader.load(rows, left);
    for (const sieve of this.#sieves) sieve(rows);
    if (this.#feed) this.#feed.add(rows.items, rows.length);
    else for (let i = 0; i < rows.length; i++) left.push(this.#batch.slots[rows.items[i]!]!);
  }
}
