import { LRUCache } from 'lru-cache';
import { InvalidQueryError, LimitExceededError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { QueryAnswer, QueryRequest } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { type BoundQuery, PartialMerger, ScanCollector } from './execution.ts';
import { Operands } from './plan/operands.ts';
import type { Plan } from './plan/plan.ts';
import { planOf } from './plan/planner.ts';
import { bind } from './plan/predicates.ts';
import type { Page } from './results/rows.ts';
import { IckleParser } from './syntax/parser.ts';

const DEFAULT_MAX_RESULTS = 100;
const CACHED_PLANS = 1000;
const CACHED_CHARACTERS = 500_000;

export interface PreparedQuery {
  /** One for each node's share of the entries. */
  collector(): Collector;
  /** One on the coordinator. */
  merger(): Merger;
}

export interface Collector {
  /**
   * One stored entry: its key is page[keyStart, valueStart) and its value, a WrappedMessage, page[valueStart, valueEnd).
   * The page may change once the call returns. After a throw, the collector is of no further use.
   */
  offer(page: Buffer, keyStart: number, valueStart: number, valueEnd: number): void;
  /** The partial result, encoded for the wire. Yields every few milliseconds, so that the event loop can turn. */
  finish(): Generator<void, Uint8Array>;
}

/** The answer depends neither on how the entries were shared out nor on the order of the partial results. */
export interface Merger {
  add(partial: Uint8Array): Generator<void, void>;
  finish(): Generator<void, QueryAnswer>;
}

/** Runs Ickle over entries that the caller supplies. It knows nothing of caches, segments or the network. */
export class QueryEngine {
  readonly #parser = new IckleParser();
  /** A plan holds for one set of schemas, and goes when they are replaced. */
  readonly #plans = new WeakMap<SchemaSet, LRUCache<string, Plan>>();

  /**
   * Parses, checks and binds parameters. Throws `InvalidQueryError` or `LimitExceededError`.
   * Every node of a scatter calls this with the same request.
   */
  prepare(request: QueryRequest, schemas: SchemaSet): PreparedQuery {
    const plan = this.#plan(request.text, schemas);
    const operands = new Operands(request.params, schemas);
    const query: BoundQuery = {
      plan,
      where: bind(plan.where, operands),
      having: bind(plan.grouping?.having, operands),
      page: pageOf(request),
      schemas,
    };
    return { collector: () => new ScanCollector(query), merger: () => new PartialMerger(query) };
  }

  #plan(text: string, schemas: SchemaSet): Plan {
    let plans = this.#plans.get(schemas);
    if (!plans) {
      plans = new LRUCache({ max: CACHED_PLANS, maxSize: CACHED_CHARACTERS, sizeCalculation: (_, key) => key.length });
      this.#plans.set(schemas, plans);
    }
    let plan = plans.get(text);
    if (!plan) {
      plan = planOf(this.#parser.parse(text), schemas);
      plans.set(text, plan);
    }
    return plan;
  }
}

function pageOf({ offset, maxResults = DEFAULT_MAX_RESULTS }: QueryRequest): Page {
  for (const [name, value] of Object.entries({ offset, maxResults })) {
    if (!Number.isInteger(value) || value < 0) {
      throw new InvalidQueryError(`${name} must be a whole number, 0 or more, but it is ${value}.`);
    }
  }
  if (offset + maxResults > limits.queryRows) {
    throw new LimitExceededError(
      `offset + maxResults is ${offset + maxResults}; the limit is ${limits.queryRows}. ` +
        'To go further, sort by a field and continue with WHERE from the last value you saw.',
    );
  }
  return { offset, maxResults };
}
