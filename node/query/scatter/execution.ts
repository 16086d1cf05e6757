import type { MemberId } from '../../../cluster/member.ts';
import { decodeJson } from '../../../cluster/transport/json.ts';
import type { QueryAnswer, QueryRequest } from '../../../proto/query.ts';
import { WireReader } from '../../../proto/wire/reader.ts';
import type { Step } from '../../index/search/explain.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import { dearer, type Method } from '../query-meter.ts';
import type { PageOfRows } from '../results/rows.ts';
import { type FieldStatistics, readStatistics, type TextStatistics } from '../text/statistics.ts';
import { type Cursor, decodeCursor, encodeCursor, firstCursor, nextCursor } from './cursor.ts';
import type { Errand, Scatter } from './scatter.ts';
import type { Task } from './share.ts';
import type { Turnstile } from './turnstile.ts';

/** The rounds of one query, from the coordinator's side. */
export class Execution {
  readonly errand: Errand;
  method: Method = 'indexed';
  readonly #request: QueryRequest;
  readonly #scatter: Scatter;
  readonly #turnstile: Turnstile;
  readonly #segments: number;

  constructor(errand: Errand, request: QueryRequest, scatter: Scatter, turnstile: Turnstile) {
    this.errand = errand;
    this.#request = request;
    this.#scatter = scatter;
    this.#turnstile = turnstile;
    this.#segments = errand.cache.definition.segments;
  }

  async select(): Promise<QueryAnswer> {
    const { query } = this.errand;
    const { cursor } = this.#request;
    if (cursor === undefined) {
      const page = await this.#search(query, 0, this.#segments, query.isScored ? await this.#survey() : undefined);
      const { columns, rows, hitCount, hitCountExact, truncated } = page;
      return { columns, rows, hitCount, hitCountExact, truncated };
    }
    const here = cursor.length === 0 ? await this.open() : decodeCursor(cursor, query, this.#segments);
    const { page, next } = await this.page(here, query.page.maxResults);
    const { columns, rows } = page;
    const answer = { columns, rows, hitCount: rows.length, hitCountExact: true, truncated: next !== undefined };
    return next ? { ...answer, cursor: encodeCursor(next) } : answer;
  }

  /** Begins a stream. */
  async open(): Promise<Cursor> {
    return { ...firstCursor(this.errand.query, this.#segments), statistics: await this.#survey() };
  }

  async page(cursor: Cursor, size: number): Promise<{ page: PageOfRows; next: Cursor | undefined }> {
    const { from, to, after, statistics } = cursor;
    const query = this.errand.query.withPage({ offset: 0, maxResults: size, countTo: size, after });
    const page = await this.#search(query, from, to, statistics);
    return { page, next: nextCursor(cursor, page, size, this.#segments) };
  }

  /** What each member would do. */
  async explain(): Promise<Map<MemberId, Step[]>> {
    const steps = new Map<MemberId, Step[]>();
    const task = this.#task('explain', this.errand.query, new Map());
    await this.#scatter.gather(this.errand, task, undefined, ({ partial }, member) =>
      steps.set(member, decodeJson<Step[]>(partial)),
    );
    return steps;
  }

  /** Scores come from the statistics of the whole cluster, so that they do not depend on where an entry lies. */
  async #survey(): Promise<TextStatistics | undefined> {
    const { query } = this.errand;
    if (!query.isScored) return undefined;
    const sums = new Map<string, FieldStatistics>();
    await this.#scatter.gather(this.errand, this.#task('survey', query), undefined, ({ partial }) =>
      readStatistics(new WireReader(partial), sums),
    );
    return sums;
  }

  async #search(query: PreparedQuery, from: number, to: number, statistics?: TextStatistics): Promise<PageOfRows> {
    const partials: Uint8Array[] = [];
    const task = this.#task('search', query, statistics);
    const errand = query === this.errand.query ? this.errand : { ...this.errand, query };
    await this.#scatter.gather(
      errand,
      task,
      to - from < this.#segments ? between(from, to) : undefined,
      ({ partial, method }) => {
        partials.push(partial);
        this.method = dearer(this.method, method);
      },
    );
    return this.#turnstile.run(() => merge(query, partials), this.errand.signal);
  }

  #task(kind: Task['kind'], { page }: PreparedQuery, statistics?: TextStatistics): Task {
    return { kind, request: this.#request, page, statistics };
  }
}

function* merge(query: PreparedQuery, partials: readonly Uint8Array[]): Generator<void, PageOfRows> {
  const merger = query.merger();
  for (const partial of partials) yield* merger.add(partial);
  return yield* merger.finish();
}

function between(from: number, to: number): number[] {
  const segments: number[] = [];
  for (let segment = from; segment < to; segment++) segments.push(segment);
  return segments;
}
