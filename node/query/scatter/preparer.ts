import type { CacheDefinition } from '../../../proto/cache-settings.ts';
import { InvalidQueryError } from '../../../proto/errors.ts';
import type { Layouts } from '../../index/indexes.ts';
import type { Layout } from '../../index/layout.ts';
import type { SchemaRegistry } from '../../schema/registry.ts';
import type { QueryEngine } from '../engine.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import type { Page } from '../results/page.ts';
import type { Task } from './share.ts';

export interface Prepared {
  readonly query: PreparedQuery;
  readonly schemasVersion: number;
}

/** Prepares queries against the cluster's schemas. It loads the engine on first use: its parser is slow to build. */
export class Preparer implements Layouts {
  readonly #schemas: SchemaRegistry;
  #engine: Promise<QueryEngine> | undefined;

  constructor(schemas: SchemaRegistry) {
    this.#schemas = schemas;
  }

  /** A query is called invalid only once we know that the schemas it was checked against are the newest. */
  async prepare(cache: CacheDefinition, request: Task['request'], page: Page): Promise<Prepared> {
    const engine = await this.#loadEngine();
    const attempt = (): Prepared => ({
      query: engine.prepare(request, engine.catalogOf(cache, this.#schemas.current), page),
      schemasVersion: this.#schemas.version,
    });
    try {
      return attempt();
    } catch (error) {
      if (!(error instanceof InvalidQueryError)) throw error;
      await this.#schemas.refresh();
      return attempt();
    }
  }

  /** Undefined if our schemas are not the coordinator's, since partial results would not fit together. */
  async prepareAt(schemasVersion: number, cache: CacheDefinition, task: Task): Promise<PreparedQuery | undefined> {
    const engine = await this.#loadEngine();
    if (schemasVersion !== this.#schemas.version) return undefined;
    return engine.prepare(task.request, engine.catalogOf(cache, this.#schemas.current), task.page);
  }

  async layoutOf(cache: CacheDefinition): Promise<Layout> {
    return (await this.#loadEngine()).layoutOf(cache, this.#schemas.current);
  }

  #loadEngine(): Promise<QueryEngine> {
    this.#engine ??= import('../engine.ts').then(({ QueryEngine }) => new QueryEngine());
    return this.#engine;
  }
}
