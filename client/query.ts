import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ByteCache } from '../proto/calls/byte-cache.ts';
import { CALL_OPTIONS, type CallOptions, checkCallOptions } from '../proto/calls/call-options.ts';
import { InvalidArgumentError, InvalidQueryError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import { checkWholeNumber } from '../proto/options.ts';
import { deletes, type QueryAnswer, type QueryRequest, type QueryRow } from '../proto/query.ts';
import { readHit } from '../proto/schema/mismatch.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { unmarshal } from '../proto/values/marshal.ts';
import type { UnknownFields } from '../proto/values/message-decoder.ts';
import { type Properties, setProperty } from '../proto/values/objects.ts';
import { convert, withSchemas } from './codec.ts';
import type { Coder } from './formats.ts';
import type { NearCache } from './near-cache.ts';
import type {
  BuiltQuery,
  QueryFilter,
  QueryOptions,
  QueryResult,
  QueryStreamOptions,
  StatementOptions,
} from './query-api.ts';
import { requestOf } from './query-request.ts';
import type { Session } from './session.ts';

const STATEMENT_OPTIONS = [...CALL_OPTIONS, 'params', 'local'];
const QUERY_OPTIONS = [...STATEMENT_OPTIONS, 'offset', 'maxResults', 'hitCountAccuracy'];
const STREAM_OPTIONS = [...STATEMENT_OPTIONS, 'batchSize'];
const FILTER_OPTIONS = [...CALL_OPTIONS, 'query', 'params', 'localOnly', 'batchSize'];

/** The first rows come soon, while a long stream needs few pages, each of which is a query of its own. */
const FIRST_PAGE_ROWS = 1000;
const MAX_PAGE_ROWS = 32_000;
/** The rows of a stream that are decoded in one turn of the event loop, which may be a node's too. */
const SLICE_ROWS = 2000;

export type How = [schemas: SchemaSet, unknownFields: UnknownFields];

/** Makes what the caller gets of a row. */
type Reader<T> = (row: QueryRow, how: How) => T;

/** The queries of one view of a cache. */
export class Queries {
  readonly #session: Session;
  readonly #cache: ByteCache;
  readonly #values: Coder;
  readonly #near: NearCache | undefined;

  constructor(session: Session, cache: ByteCache, values: Coder, near: NearCache | undefined) {
    this.#session = session;
    this.#cache = cache;
    this.#values = values;
    this.#near = near;
  }

  answer<Hit>(query: string | BuiltQuery, options: QueryOptions = {}): Promise<QueryResult<Hit>> {
    return this.#session.run(async () => {
      checkCallOptions(options, QUERY_OPTIONS);
      const { columns, rows, hitCount, hitCountExact, truncated } = await this.#ask(query, options, undefined);
      return {
        hits: await this.#decode(rows, hitReader<Hit>(columns, this.#values), options),
        hitCount,
        hitCountExact,
        truncated,
      };
    });
  }

  execute(statement: string | BuiltQuery, options: StatementOptions = {}): Promise<number> {
    return this.#session.run(async () => {
      checkCallOptions(options, STATEMENT_OPTIONS);
      return (await this.#ask(statement, options, 'delete')).hitCount;
    });
  }

  stream<Hit>(query: string | BuiltQuery, options: QueryStreamOptions = {}): AsyncGenerator<Hit, void> {
    const checked = (): QueryStreamOptions => {
      checkCallOptions(options, STREAM_OPTIONS);
      return options;
    };
    return this.#stream(query, checked, (columns) => hitReader<Hit>(columns, this.#values));
  }

  /** Iterates over the entries that a query finds. */
  entries<T>(
    filter: QueryFilter,
    item: (entry: { key: Uint8Array; value: Uint8Array }, how: How) => T,
  ): AsyncGenerator<T, void> {
    const checked = (): QueryStreamOptions => {
      const misfit = ['segments', 'skipLoad', 'skipListeners'].find((name) => name in filter);
      if (misfit) throw new InvalidArgumentError(`An iteration with a 'query' takes no '${misfit}'. Leave it out.`);
      checkCallOptions(filter, FILTER_OPTIONS);
      return { ...filter, local: filter.localOnly };
    };
    return this.#stream(filter.query, checked, (columns) => {
      if (columns.length === 0) return ({ key, cells }, how) => item({ key, value: cells[0]! }, how);
      throw new InvalidQueryError('An iteration needs a query for whole entries. For columns, use queryStream.');
    });
  }

  #ask(query: string | BuiltQuery, options: QueryOptions, only: QueryRequest['only']): Promise<QueryAnswer> {
    return withSchemas(this.#session, options, (schemas) => {
      const request = requestOf(query, options, only, schemas);
      const answer = this.#send(request, options);
      const near = this.#near;
      // Invalidations are on their way, but the caller must find its own removals at once, whatever the outcome.
      return near && deletes(request) ? answer.finally(() => near.reset()) : answer;
    });
  }

  #send(request: QueryRequest, { timeoutMs, signal }: CallOptions): Promise<QueryAnswer> {
    return this.#session.backend.query(this.#cache.name, request, { timeoutMs, signal });
  }

  /** The options are checked at the first step, so that a mistake in them is reported through a promise. */
  async *#stream<T>(
    query: string | BuiltQuery,
    checked: () => QueryStreamOptions,
    readerFor: (columns: readonly string[]) => Reader<T>,
  ): AsyncGenerator<T, void> {
    const session = this.#session;
    const options = checked();
    const first = await withSchemas(session, options, async (schemas) => requestOf(query, options, 'select', schemas));
    const { generation } = this.#cache;
    const fetch = async (request: QueryRequest): Promise<QueryAnswer> => {
      const page = await session.run(() => this.#send(request, options));
      this.#cache.checkGeneration(generation);
      return page;
    };
    for await (const { columns, rows } of pagesOf(first, fetch, options.batchSize)) {
      const read = readerFor(columns);
      for (let start = 0; start < rows.length; start += SLICE_ROWS) {
        if (start > 0) await nextTurn();
        for (const hit of await session.run(() => this.#decode(rows.slice(start, start + SLICE_ROWS), read, options))) {
          options.signal?.throwIfAborted();
          yield hit;
        }
      }
    }
  }

  #decode<T>(rows: readonly QueryRow[], read: Reader<T>, options: CallOptions): Promise<T[]> {
    return convert(this.#session, options, (...how) => rows.map((row) => readHit(row, () => read(row, how))));
  }
}

export function hitReader<Hit>(columns: readonly string[], values: Coder): Reader<Hit> {
  if (columns.length === 0) return ({ cells }, how) => values.decode(cells[0]!, how[0], how[1]) as Hit;
  return ({ cells }, how) => {
    const hit: Properties = {};
    for (let at = 0; at < columns.length; at++) setProperty(hit, columns[at]!, unmarshal(cells[at]!, how[0], how[1]));
    return hit as Hit;
  };
}

/** Asks for the pages of a stream, each when the one before has been taken. */
export async function* pagesOf(
  request: QueryRequest,
  fetch: (request: QueryRequest) => Promise<QueryAnswer>,
  batchSize?: number,
): AsyncGenerator<QueryAnswer, void> {
  if (batchSize !== undefined) checkWholeNumber(batchSize, 'batchSize', 1, limits.queryRows);
  let cursor: Uint8Array | undefined = new Uint8Array(0);
  for (let rows = FIRST_PAGE_ROWS; cursor !== undefined; rows = Math.min(2 * rows, MAX_PAGE_ROWS)) {
    const page: QueryAnswer = await fetch({ ...request, only: 'select', maxResults: batchSize ?? rows, cursor });
    cursor = page.cursor;
    yield page;
  }
}
