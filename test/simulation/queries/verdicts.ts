import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import type { QueryAnswer, QueryRow } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { unmarshal } from '../../../proto/values/marshal.ts';
import type { Entry } from './data.ts';
import type { Candidates } from './history.ts';
import { type Naive, type Row, rankOf, signatureOf } from './naive.ts';
import type { Query } from './query.ts';
import { bytesOf, compareRanks, type Rank } from './scalars.ts';

const DEFAULT_MAX_RESULTS = 100;
/** The naive evaluator measures distances by another formula. All else is compared to the last bit. */
const DISTANCE_TOLERANCE = 1e-9;

/** Judges the answers to one query. A stream's pages are given to it as one answer. */
export class Judge {
  readonly #query: Query;
  readonly #naive: Naive;
  readonly #schemas: SchemaSet;
  readonly #maxResults: number;
  readonly #countTo: number;
  readonly #rows = new Map<Entry, Row | undefined>();

  constructor(query: Query, naive: Naive, schemas: SchemaSet) {
    const { offset, maxResults = DEFAULT_MAX_RESULTS, hitCountAccuracy = Infinity, pageSize } = query;
    this.#query = query;
    this.#naive = naive;
    this.#schemas = schemas;
    this.#maxResults = pageSize ? Infinity : maxResults;
    this.#countTo = Math.max(hitCountAccuracy, offset + this.#maxResults);
  }

  /** A stream that may take any order goes segment by segment. */
  get isUnordered(): boolean {
    return this.#query.pageSize !== undefined && this.#naive.order.length === 0 && !this.#query.groupBy;
  }

  /** `all` are the rows before paging. */
  checkExactly(answer: QueryAnswer, all: readonly Row[]): void {
    const { offset } = this.#query;
    const expected = all.slice(offset, offset + this.#maxResults);
    const { hitCount, hitCountExact, truncated } = answer;
    const rows = this.isUnordered ? answer.rows.toSorted((a, b) => Buffer.compare(a.key, b.key)) : answer.rows;
    for (let at = 0; at < Math.max(rows.length, expected.length); at++) {
      if (rows[at] && expected[at] && this.#shows(rows[at], expected[at], true)) continue;
      const wanted = expected[at] && describe(expected[at]);
      const known = rows[at] && all.find(({ entry }) => entry?.key.id === bytesOf(rows[at].key));
      assert.fail(`Row ${at} is ${this.#describe(rows[at])}, and not ${wanted}. ${known ? describe(known) : ''}`);
    }
    assert.deepEqual(
      { hitCount, hitCountExact, truncated },
      {
        hitCount: Math.min(all.length, this.#countTo),
        hitCountExact: all.length <= this.#countTo,
        truncated: all.length > offset + expected.length,
      },
    );
  }

  /**
   * For a traceable query, whose entries may each have had any of some versions. If it is `approximate`, rows may be
   * passed over for worse ones, and the result is how many were.
   */
  checkWithin(answer: QueryAnswer, candidates: readonly Candidates[], approximate: boolean): number {
    if (this.#query.groupBy) return this.#checkCounts(answer, candidates);
    const { nearest, pageSize } = this.#query;
    const matching = candidates
      .map(({ key, versions, throughout }) => {
        const rows = versions.flatMap((entry) => this.#rowOf(entry) ?? []);
        return { key, rows, sure: throughout && rows.length === versions.length };
      })
      .filter(({ rows }) => rows.length > 0);
    const byKey = new Map(matching.map((it) => [it.key.id, it]));
    // The statistics behind a text's score are of no one moment.
    const knowsScores = !this.#naive.isScored;
    const knowsOrder = knowsScores || this.#naive.order.every(({ term }) => term.kind !== 'score');
    // Between the pages of a stream, an entry may move to the other side of the cursor.
    const mayMove = ({ rows }) =>
      pageSize && rows.some((row) => (knowsOrder ? this.#naive.compare(row, rows[0]) !== 0 : row !== rows[0]));

    const seen = new Set<object>();
    const rows = answer.rows.map((row) => {
      const match = byKey.get(bytesOf(row.key));
      const version = match?.rows.find((it) => this.#shows(row, it, knowsScores));
      if (!version) assert.fail(`${this.#describe(row)} is no version that matched during the query`);
      if (seen.has(match) && !mayMove(match)) assert.fail(`${this.#describe(row)} comes twice`);
      seen.add(match);
      return version;
    });
    if (knowsOrder && !this.isUnordered) {
      const early = rows.findIndex((row, at) => at > 0 && this.#naive.compare(rows[at - 1], row) >= 0);
      assert.equal(early, -1, `Row ${early} is out of order`);
    }

    const room = Math.min(this.#maxResults, nearest?.k ?? Infinity);
    const isBeaten = ({ rows: versions }) =>
      rows.length === room &&
      (!knowsOrder || room === 0 || versions.some((it) => this.#naive.compare(rows.at(-1), it) < 0));
    const sure = matching.filter((it) => it.sure && !mayMove(it));
    const missed = sure.filter((it) => !seen.has(it) && !isBeaten(it));
    assert(rows.length <= room, `${rows.length} rows are too many`);
    if (missed.length > 0 && !(approximate && rows.length === room)) {
      assert.fail(`${describe(missed[0].rows[0])} matched throughout, and is not among the ${rows.length} rows`);
    }
    if (!pageSize) this.#checkHitCount(answer, sure.length, matching.length);
    return Math.min(missed.length, rows.length);
  }

  #checkHitCount({ rows, hitCount, hitCountExact, truncated }: QueryAnswer, sure: number, possible: number): void {
    const [least, most] = [sure, possible].map((count) => Math.min(count, this.#query.nearest?.k ?? Infinity));
    const fits = hitCountExact ? hitCount >= least && hitCount <= most : hitCount === this.#countTo && hitCount < most;
    assert(fits, `${hitCountExact ? 'Exactly' : 'More than'} ${hitCount} hits, where ${least} to ${most} matched`);
    assert.equal(rows.length, Math.min(hitCount, this.#maxResults), 'The rows do not agree with the count');
    assert.equal(truncated, !hitCountExact || hitCount > rows.length, '`truncated` does not agree with the count');
  }

  #checkCounts(answer: QueryAnswer, candidates: readonly Candidates[]): number {
    const { groupBy } = this.#query;
    const groups = new Map<string, { least: number; most: number; count: number }>();
    const groupOf = (name: string) => groups.get(name) ?? groups.set(name, { least: 0, most: 0, count: 0 }).get(name);
    for (const { versions, throughout } of candidates) {
      const matches = versions.filter((entry) => this.#naive.matches(entry));
      const names = new Set(
        matches.map((entry) => signatureOf(groupBy.map((term) => this.#naive.cellOf(term, entry)))),
      );
      for (const name of names) {
        groupOf(name).most++;
        if (throughout && names.size === 1 && matches.length === versions.length) groupOf(name).least++;
      }
    }
    let total = 0;
    for (const row of answer.rows) {
      const cells = this.#cellsOf(row);
      groupOf(signatureOf(cells.slice(0, -1))).count += cells.at(-1);
      total += cells.at(-1);
    }
    for (const [name, { least, most, count }] of groups) {
      assert(count >= least && count <= most, `The group ${name} counts ${count}, where ${least} to ${most} matched`);
    }
    const possible = candidates.filter(({ versions }) => versions.some((entry) => this.#naive.matches(entry))).length;
    assert(total <= possible, `The groups count ${total}, where at most ${possible} matched`);
    return 0;
  }

  #rowOf(entry: Entry): Row | undefined {
    if (!this.#rows.has(entry))
      this.#rows.set(entry, this.#naive.matches(entry) ? this.#naive.rowOf(entry) : undefined);
    return this.#rows.get(entry);
  }

  #shows(row: QueryRow, { entry, cells }: Row, withScores: boolean): boolean {
    const { select } = this.#query;
    if (bytesOf(row.key) !== (entry?.key.id ?? '')) return false;
    if (select.length === 0) return Buffer.compare(row.cells[0], entry.bytes) === 0;
    return this.#cellsOf(row).every((cell, at) => {
      const wanted = cells[at];
      if (cell === null || wanted === null) return cell === wanted;
      if (select[at].kind === 'distance') return Math.abs(cell - wanted) <= DISTANCE_TOLERANCE * wanted;
      return (select[at].kind === 'score' && !withScores) || compareRanks(cell, wanted) === 0;
    });
  }

  #cellsOf({ cells }: QueryRow): (Rank | null)[] {
    return this.#query.select.map((term, at) =>
      term.kind === 'entry'
        ? Buffer.from(cells[at]).toString('hex')
        : rankOf(term, unmarshal(cells[at], this.#schemas)),
    );
  }

  #describe(row: QueryRow | undefined): string {
    return row ? oneLine([row.key, ...row.cells].map((bytes) => unmarshal(bytes, this.#schemas))) : 'missing';
  }
}

function describe({ entry, cells, sortValues }: Row): string {
  return oneLine({ cells, sortValues, object: entry?.object });
}

export function oneLine(value: unknown): string {
  return inspect(value, { depth: 6, breakLength: Infinity, compact: true, maxStringLength: 60 });
}
