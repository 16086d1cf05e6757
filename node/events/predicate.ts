import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { InvalidQueryError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { ByteEvent } from '../../proto/listening.ts';
import type { QueryRequest } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import { explained, tooCostly } from '../query/entry-errors.ts';
import { bindingOf } from '../query/plan/binding.ts';
import type { Evaluator } from '../query/plan/bound.ts';
import type { Catalog } from '../query/plan/catalog.ts';
import { criteriaOf } from '../query/plan/conditions.ts';
import type { Plan } from '../query/plan/plan.ts';
import { planOf } from '../query/plan/planner.ts';
import { type Projector, projectorOf } from '../query/results/projector.ts';
import { IckleParser } from '../query/syntax/parser.ts';
import { invalid } from '../query/syntax/refusals.ts';
import type { Place, Statement } from '../query/syntax/tree.ts';
import type { PluginAnalyzers } from '../query/text/analyzer.ts';
import { Analyzers } from '../query/text/analyzers.ts';

type Query = Pick<QueryRequest, 'text' | 'params'>;
type Settings = CacheDefinition['query'];

/** Slow to build, which is why this file is loaded on first use. */
const parser = new IckleParser();

/** A query that looks at one entry at a time. It fails on the entries that an ordinary query fails on. */
export class EntryQuery {
  readonly columns: readonly string[];
  readonly analysis: string;
  /** The nanoseconds that each byte of an entry costs, at worst. */
  readonly weight: number;
  readonly #plan: Plan;
  readonly #evaluator: Evaluator;
  readonly #project: Projector;

  constructor(plan: Plan, params: Query['params'], catalog: Catalog) {
    // A text search sorts by score unless it is told otherwise, and scores need the statistics of all entries.
    const binding = bindingOf({ ...plan, order: [] }, params, catalog);
    this.columns = plan.columns;
    this.analysis = plan.analysis ?? '';
    this.weight = binding.weight;
    this.#plan = plan;
    this.#evaluator = binding.evaluator(undefined);
    this.#project = projectorOf(plan, binding.evaluator(undefined), catalog.schemas);
  }

  matches(key: Uint8Array, value: Uint8Array, version: number): boolean {
    const page = this.#plan.entryType.key ? Buffer.concat([key, value]) : asBuffer(value);
    return this.#reading(key, () => {
      if (!this.#evaluator.load(page, 0, page.length - value.length, page.length, version)) return false;
      if (value.length * this.weight <= limits.queryEntryWork) return this.#evaluator.passes();
      throw tooCostly(key);
    });
  }

  /** The row of an entry that matches. */
  cellsOf(key: Uint8Array, value: Uint8Array, version: number): Uint8Array[] {
    return this.#reading(key, () => this.#project(key, value, version)!);
  }

  #reading<T>(key: Uint8Array, read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw explained(error, key, this.#plan);
    }
  }
}

/** Tests an event's value, or the previous value of an entry that has gone. */
export function predicateOf(
  query: Query,
  schemas: SchemaSet,
  settings?: Settings,
  plugins?: PluginAnalyzers,
): (event: ByteEvent) => boolean {
  const catalog = catalogOf(schemas, settings, plugins);
  const statement = parser.parse(query.text);
  const plan = planOf(statement, catalog);
  if (plan.explain || plan.grouping || plan.columns.length > 0 || statement.orderBy.length > 0) {
    throw new InvalidQueryError(
      "A listener's query has only FROM and WHERE. To send less of a value, use a converter.",
    );
  }
  if (plan.nearest) {
    throw new InvalidQueryError("A listener's query judges each entry by itself, so it cannot ask for the nearest.");
  }
  const judge = new EntryQuery(plan, query.params, catalog);
  return ({ key, value, previous, version }) => judge.matches(key, (value ?? previous)!, version);
}

export function continuousQueryOf(
  query: Query,
  schemas: SchemaSet,
  settings: Settings,
  plugins?: PluginAnalyzers,
): EntryQuery {
  const catalog = catalogOf(schemas, settings, plugins);
  const statement = parser.parse(query.text);
  checkStatement(statement);
  const plan = catalog.analyzers.noting(() => planOf(statement, catalog));
  checkPlan(plan);
  return new EntryQuery(plan, query.params, catalog);
}

function catalogOf(schemas: SchemaSet, settings: Settings, plugins: PluginAnalyzers | undefined): Catalog {
  return { schemas, analyzers: new Analyzers(settings?.analyzers, plugins) };
}

const BY_ITSELF = ' It judges each entry by itself.';

function checkStatement({ action, explain, distinct, select, groupBy, orderBy }: Statement): void {
  const aggregate = select.find(({ expression }) => expression.kind === 'aggregation')?.expression;
  if (explain) throw refusal('EXPLAIN', undefined, ' It always scans.');
  if (action === 'delete') throw refusal('DELETE', undefined, ' It only reads.');
  if (groupBy[0]) throw refusal('GROUP BY', groupBy[0].place, BY_ITSELF);
  if (aggregate) throw refusal('an aggregate', aggregate.place, BY_ITSELF);
  if (distinct) throw refusal('DISTINCT', undefined, BY_ITSELF);
  if (orderBy[0]) throw refusal('ORDER BY', orderBy[0].expression.place, ' Sort its results where they are used.');
}

function checkPlan({ nearest, cells, where }: Plan): void {
  if (nearest) throw refusal('a nearest-neighbour search (<->)', nearest.place, BY_ITSELF);
  if (cells.some((cell) => cell !== 'entry' && cell.kind === 'score')) {
    throw refusal('score()', undefined, ' A score changes with every other entry.');
  }
  // A change tells the value that it replaced, but not that value's version.
  const versioned = criteriaOf(where).find(({ term }) => term.kind === 'version');
  if (versioned) throw refusal('version() in WHERE', versioned.place, ' It can select the version.');
}

function refusal(cause: string, place: Place | undefined, advice: string): InvalidQueryError {
  const message = `A continuous query cannot use ${cause}`;
  return place ? invalid(message, place, advice) : new InvalidQueryError(`${message}.${advice}`);
}
