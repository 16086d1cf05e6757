import { InvalidQueryError } from '../../../proto/errors.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import type { SchemaRegistry } from '../../schema/registry.ts';
import type { PreparedQuery, QueryEngine } from '../engine.ts';

/** Prepares queries against the cluster's schemas. It loads the engine on first use: its parser is slow to build. */
export class Preparer {
  readonly #schemas: SchemaRegistry;
  #engine: Promise<QueryEngine> | undefined;

  constructor(schemas: SchemaRegistry) {
    this.#schemas = schemas;
  }

  /** A query is called invalid only once we know that the schemas it was checked against are the newest. */
  async prepare(request: QueryRequest): Promise<{ query: PreparedQuery; schemasVersion: number }> {
    const engine = await this.#loadEngine();
    const attempt = (): { query: PreparedQuery; schemasVersion: number } => ({
      query: engine.prepare(request, this.#schemas.current),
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
  async prepareAt(schemasVersion: number, request: QueryRequest): Promise<PreparedQuery | undefined> {
    const engine = await this.#loadEngine();
    return schemasVersion === this.#schemas.version ? engine.prepare(request, this.#schemas.current) : undefined;
  }

  #loadEngine(): Promise<QueryEngine> {
    this.#engine ??= import('../engine.ts').then(({ QueryEngine }) => new QueryEngine());
    return this.#engine;
  }
}
