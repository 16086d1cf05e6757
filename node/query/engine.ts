import { LRUCache } from 'lru-cache';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { TesseraError } from '../../proto/errors.ts';
import type { QueryRequest } from '../../proto/query.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { Entity, Layout } from '../index/layout.ts';
import { bindingOf } from './plan/binding.ts';
import type { Catalog } from './plan/catalog.ts';
import { indexedFieldsOf } from './plan/indexed-fields.ts';
import type { Plan } from './plan/plan.ts';
import { planOf } from './plan/planner.ts';
import { PreparedQuery } from './prepared-query.ts';
import { type Page, pageOf } from './results/page.ts';
import { IckleParser } from './syntax/parser.ts';
import type { PluginAnalyzers } from './text/analyzer.ts';
import { Analyzers } from './text/analyzers.ts';

const CACHED_PLANS = 1000;
const CACHED_CHARACTERS = 500_000;

/** Runs Ickle over entries that the caller supplies. It knows nothing of segments or the network. */
export class QueryEngine {
  readonly #parser = new IckleParser();
  // Each of these goes with what it was made from. Caches without analyzers of their own share a catalog.
  readonly #catalogs = new WeakMap<SchemaSet, WeakMap<object, Catalog>>();
  readonly #plans = new WeakMap<Catalog, LRUCache<string, Plan>>();
  readonly #layouts = new WeakMap<Catalog, WeakMap<CacheDefinition, Layout>>();
  readonly #plugins: PluginAnalyzers | undefined;

  constructor(plugins?: PluginAnalyzers) {
    this.#plugins = plugins;
  }

  catalogOf({ query }: CacheDefinition, schemas: SchemaSet): Catalog {
    const custom = query?.analyzers;
    return kept(kept(this.#catalogs, schemas, newWeakMap<object, Catalog>), custom ?? Analyzers.builtIn, () => ({
      schemas,
      analyzers: new Analyzers(custom, this.#plugins),
    }));
  }

  /**
   * Parses, checks and binds parameters. Throws `InvalidQueryError` or `LimitExceededError`.
   * Every node of a scatter calls this with the same arguments.
   */
  prepare(request: Pick<QueryRequest, 'text' | 'params'>, catalog: Catalog, page?: Page): PreparedQuery {
    const plans = kept(this.#plans, catalog, newPlanCache);
    const plan = kept<string, Plan>(plans, request.text, () =>
      catalog.analyzers.noting(() => planOf(this.#parser.parse(request.text), catalog)),
    );
    const binding = bindingOf(plan, request.params, catalog);
    return new PreparedQuery(plan, binding, page ?? pageOf(request), catalog.schemas);
  }

  layoutOf(cache: CacheDefinition, schemas: SchemaSet): Layout {
    const catalog = this.catalogOf(cache, schemas);
    const layouts = kept(this.#layouts, catalog, newWeakMap<CacheDefinition, Layout>);
    return kept(layouts, cache, () => layoutOf(cache.indexing?.entities ?? schemas.indexedNames, catalog));
  }
}

function layoutOf(names: readonly string[], catalog: Catalog): Layout {
  const { schemas } = catalog;
  const entities: Entity[] = [];
  const faults: string[] = [];
  for (const name of names) {
    if (!schemas.message(name)) {
      faults.push(`No schema declares '${name}', so it cannot be indexed.${didYouMean(name, schemas.messageNames)}`);
      continue;
    }
    try {
      entities.push(indexedFieldsOf(name, catalog));
    } catch (error) {
      if (!(error instanceof TesseraError)) throw error;
      faults.push(`'${name}' cannot be indexed. ${error.message}`);
    }
  }
  return { entities, faults };
}

function kept<K, V>(store: { get(key: K): V | undefined; set(key: K, value: V): unknown }, key: K, make: () => V): V {
  const known = store.get(key);
  if (known !== undefined) return known;
  const made = make();
  store.set(key, made);
  return made;
}

function newWeakMap<K extends object, V>(): WeakMap<K, V> {
  return new WeakMap();
}

function newPlanCache(): LRUCache<string, Plan> {
  return new LRUCache({ max: CACHED_PLANS, maxSize: CACHED_CHARACTERS, sizeCalculation: (_, key) => key.length });
}
