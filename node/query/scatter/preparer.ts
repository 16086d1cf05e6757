import type { CacheDefinition } from '../../../proto/cache-settings.ts';
import { InvalidQueryError } from '../../../proto/errors.ts';
import type { Layouts } from '../../index/indexes.ts';
import type { Layout } from '../../index/layout.ts';
import type { SchemaRegistry } from '../../schema/registry.ts';
import type { Slicer } from '../../slicer.ts';
import type { QueryEngine } from '../engine.ts';
import type { PreparedQuery } from '../prepared-query.ts';
import type { Page } from '../results/page.ts';
import type { PluginAnalyzers } from '../text/analyzer.ts';
import type { Task } from './share.ts';

/** A request of this size may take milliseconds to prepare. Each value of a parameter counts as some bytes more. */
const LARGE_BYTES = 4096;
const VALUE_BYTES = 8;

export interface Prepared {
  readonly query: PreparedQuery;
  readonly schemasVersion: number;
}

/** Prepares queries against the cluster's schemas. It loads the engine on first use: its parser is slow to build. */
export class Preparer implements Layouts {
  readonly #schemas: SchemaRegistry;
  readonly #slicer: Slicer;
  readonly #analyzers: PluginAnalyzers | undefined;
  #engine: Promise<QueryEngine> | undefined;

  constructor(schemas: SchemaRegistry, slicer: Slicer, analyzers?: PluginAnalyzers) {
    this.#analyzers = analyzers;
    this.#slicer = slicer;
    this.#schemas = schemas;
  }

  /** A query is called invalid only once we know that the schemas it was checked against are the newest. */
  async prepare(cache: CacheDefinition, request: Task['request'], page: Page, signal?: AbortSignal): Promise<Prepared> {
    const engine = await this.#loadEngine();
    while (this.#schemas.pending) await this.#schemas.pending;
    const attempt = (): Prepared => ({
      query: engine.prepare(request, engine.catalogOf(cache, this.#schemas.current), page),
      schemasVersion: this.#schemas.version,
    });
    try {
      return await this.#inTurn(request, attempt, signal);
    } catch (error) {
      if (!(error instanceof InvalidQueryError)) throw error;
      await this.#schemas.refresh();
      return this.#inTurn(request, attempt, signal);
    }
  }

  /** Undefined if our schemas are not the coordinator's, since partial results would not fit together. */
  async prepareAt(
    schemasVersion: number,
    cache: CacheDefinition,
    task: Task,
    signal: AbortSignal,
  ): Promise<PreparedQuery | undefined> {
    const engine = await this.#loadEngine();
    while (this.#schemas.pending) await this.#schemas.pending;
    const attempt = (): PreparedQuery | undefined => {
      if (schemasVersion !== this.#schemas.version) return undefined;
      return engine.prepare(task.request, engine.catalogOf(cache, this.#schemas.current), task.page);
    };
    return this.#inTurn(task.request, attempt, signal);
  }

  async layoutOf(cache: CacheDefinition): Promise<Layout> {
    const engine = await this.#loadEngine();
    while (this.#schemas.pending) await this.#schemas.pending;
    return engine.layoutOf(cache, this.#schemas.current);
  }

  /** Preparing cannot be cut into slices, but large requests that come together need not share a turn. */
  #inTurn<T>(request: Task['request'], prepare: () => T, signal: AbortSignal | undefined): T | Promise<T> {
    return isLarge(request) ? this.#slicer.run(oneStep(prepare), signal) : prepare();
  }

  #loadEngine(): Promise<QueryEngine> {
    this.#engine ??= import('../engine.ts').then(({ QueryEngine }) => new QueryEngine(this.#analyzers));
    return this.#engine;
  }
}

function isLarge({ text, params }: Task['request']): boolean {
  let bytes = text.length;
  for (const values of params.values()) {
    for (let i = 0; i < values.length && bytes < LARGE_BYTES; i++) bytes += VALUE_BYTES + values[i]!.length;
  }
  return bytes >= LARGE_BYTES;
}

// biome-ignore lint/correctness/useYield: it is one step.
function* oneStep<T>(work: () => T): Generator<void, T> {
  return work();
}
