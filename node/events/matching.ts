import { LRUCache } from 'lru-cache';
import type { CacheRecord } from '../../cluster/topology/topology.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import type { ContinuousRequest, RowChange } from '../../proto/continuous.ts';
import { InvalidQueryError, LimitExceededError, NotAppliedError, TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { ByteEvent } from '../../proto/listening.ts';
import { describeKey } from '../../proto/schema/mismatch.ts';
import { asBuffer, WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import type { PluginAnalyzers } from '../query/text/analyzer.ts';
import { checkAnalysis } from '../query/text/plugin-analyzer.ts';
import type { SchemaRegistry } from '../schema/registry.ts';
import type { EntryQuery } from './predicate.ts';

const CACHED_MATCHERS = 256;
const CACHED_CHARACTERS = 32 * 1024 * 1024;

/** What a poll says of its continuous query. Owners keep nothing that they could not make again from it. */
export interface Matching {
  /** From `statementOf`. */
  readonly statement: string;
  readonly schemasVersion: number;
}

/**
 * Turns the events of a cache into those of a query's answer, as if that were a cache of rows: one that joins is
 * `created`, one that stays is `modified` and one that leaves is `removed`. The value is the row's cells.
 */
export class Matcher {
  readonly query: EntryQuery;
  readonly #wire = new WireWriter();

  constructor(query: EntryQuery) {
    this.query = query;
  }

  /** Undefined if the answer stays as it is. */
  apply(event: ByteEvent): ByteEvent | undefined {
    const { key, value, version } = event;
    const matched = this.#matched(event);
    if (value === undefined || !this.query.matches(key, value, version)) {
      return matched ? { ...event, type: 'removed', value: undefined, previous: undefined } : undefined;
    }
    return { ...event, type: matched ? 'modified' : 'created', value: this.#row(event, value), previous: undefined };
  }

  #matched({ key, previous, version }: ByteEvent): boolean {
    try {
      return previous !== undefined && this.query.matches(key, previous, version);
    } catch (error) {
      // Such a value never joined: it would have ended the query, had it not expired before the scan came to it.
      if (error instanceof TesseraError) return false;
      throw error;
    }
  }

  #row({ key, version }: ByteEvent, value: Uint8Array): Uint8Array {
    const cells = this.query.columns.length === 0 ? [value] : this.query.cellsOf(key, value, version);
    if (cells.reduce((sum, { length }) => sum + length, 0) > limits.queryResultBytes) {
      throw new LimitExceededError(
        `The row with key ${describeKey(key)} takes more than ${limits.queryResultBytes} bytes. Select less.`,
      );
    }
    for (const cell of cells) this.#wire.bytes(cell);
    return this.#wire.take();
  }
}

/** Reads what a `Matcher` made. */
export function rowChangeOf({ type, segment, key, value }: ByteEvent): RowChange {
  const cells: Uint8Array[] = [];
  if (value === undefined) return { type: 'leave', segment, key, cells };
  for (const wire = new WireReader(value); !wire.done; ) cells.push(wire.bytes());
  return { type: type === 'created' ? 'join' : 'update', segment, key, cells };
}

/** A query with its parameters as one text, which is the same for equal requests. */
export function statementOf({ text, params }: ContinuousRequest, analysis: string): string {
  const encoded = [...params.keys()].sort().map((name) => [name, params.get(name)!.map(toBase64)]);
  const statement = JSON.stringify([text, encoded, analysis]);
  if (statement.length <= 2 * limits.queryParameterBytes) return statement;
  throw new LimitExceededError(`The parameters take more than ${limits.queryParameterBytes} bytes.`);
}

function requestIn(statement: string): ContinuousRequest & { analysis: string } {
  const [text, encoded, analysis] = JSON.parse(statement) as [string, [name: string, values: string[]][], string];
  return { text, analysis, params: new Map(encoded.map(([name, values]) => [name, values.map(fromBase64)])) };
}

const toBase64 = (bytes: Uint8Array): string => asBuffer(bytes).toString('base64');
const fromBase64 = (text: string): Uint8Array => Buffer.from(text, 'base64');

/** Makes matchers, and keeps those that were used lately for the next poll. */
export class Matchers {
  readonly #schemas: SchemaRegistry;
  readonly #recent = new LRUCache<string, Matcher>({
    max: CACHED_MATCHERS,
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, name) => name.length,
  });
  readonly #analyzers: PluginAnalyzers;
  #compiler: Promise<typeof import('./predicate.ts')> | undefined;

  constructor(schemas: SchemaRegistry, analyzers: PluginAnalyzers) {
    this.#analyzers = analyzers;
    this.#schemas = schemas;
  }

  /** Checks a new query against the newest schemas. */
  async check(request: ContinuousRequest, { query }: CacheDefinition): Promise<EntryQuery> {
    const { continuousQueryOf } = await this.#load();
    return continuousQueryOf(request, await this.#schemas.refresh(), query, this.#analyzers);
  }

  /** For a poll. All owners have to match by the same schemas, or the rows that they report would not fit together. */
  async matcherFor({ id, definition }: CacheRecord, { statement, schemasVersion }: Matching): Promise<Matcher> {
    const { continuousQueryOf } = await this.#load();
    while (this.#schemas.pending) await this.#schemas.pending;
    if (schemasVersion !== this.#schemas.version) throw new NotAppliedError('The member has other schemas.');
    const name = `${id} ${schemasVersion} ${statement}`;
    const known = this.#recent.get(name);
    if (known) return known;
    const { analysis, ...request } = requestIn(statement);
    let query: EntryQuery;
    try {
      query = continuousQueryOf(request, this.#schemas.current, definition.query, this.#analyzers);
    } catch (error) {
      if (!(error instanceof TesseraError)) throw error;
      const cause = analysis
        ? "The query does not fit a member's schemas or plug-ins."
        : 'The schemas have changed, and the query no longer fits them.';
      throw new InvalidQueryError(`${cause} ${error.message}`);
    }
    checkAnalysis(query.analysis, analysis);
    const matcher = new Matcher(query);
    this.#recent.set(name, matcher);
    return matcher;
  }

  #load(): Promise<typeof import('./predicate.ts')> {
    this.#compiler ??= import('./predicate.ts');
    return this.#compiler;
  }
}
