import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import type { ValueBatch } from '../storage/value-batch.ts';
import { Collector } from './collector.ts';
import { Merger } from './merger.ts';
import type { Binding, Evaluator } from './plan/bound.ts';
import type { Plan } from './plan/plan.ts';
import { NearestEntries } from './results/nearest-entries.ts';
import type { Page } from './results/page.ts';
import { type Projector, projectorOf } from './results/projector.ts';
import { GroupSink, RowSink } from './results/sinks.ts';
import { Skimmer } from './skimmer.ts';
import { Surveyor } from './surveyor.ts';
import type { TextStatistics } from './text/statistics.ts';

/** A plan with the parameters and the page of one request. */
export class PreparedQuery {
  readonly plan: Plan;
  readonly binding: Binding;
  readonly page: Page;
  readonly schemas: SchemaSet;

  constructor(plan: Plan, binding: Binding, page: Page, schemas: SchemaSet) {
    this.plan = plan;
    this.binding = binding;
    this.page = page;
    this.schemas = schemas;
  }

  /** How many entries a nearest-neighbour search finds. */
  get k(): number {
    return this.binding.nearest?.k ?? this.page.defaultK;
  }

  /** Whether its collectors need statistics, which a survey of all the entries has to gather first. */
  get isScored(): boolean {
    return this.binding.scoring.length > 0;
  }

  withPage(changes: Partial<Page>): PreparedQuery {
    return new PreparedQuery(this.plan, this.binding, { ...this.page, ...changes }, this.schemas);
  }

  surveyor(): Surveyor {
    return new Surveyor(this.plan.entryType, this.binding.scoring);
  }

  /** One for each node's share of the entries. */
  collector(statistics?: TextStatistics): Collector {
    const evaluator = this.binding.evaluator(statistics);
    if (!this.plan.nearest) return this.#collector(evaluator);
    return new Collector(this, evaluator, new NearestEntries(this.k, evaluator));
  }

  /** For a scan that shows its entries to this collector. */
  skimmer(collector: Collector, batch: ValueBatch): Skimmer | undefined {
    return Skimmer.of(this, collector, batch);
  }

  /** One on the coordinator. */
  merger(): Merger {
    return new Merger(this, () => this.#collector(this.binding.evaluator(undefined)));
  }

  /** For following single entries. The query must not group, sort, score or search for the nearest. */
  projector(): Projector {
    return projectorOf(this.plan, this.binding.evaluator(undefined), this.schemas);
  }

  #collector(evaluator: Evaluator): Collector {
    const { plan, page } = this;
    const sink = plan.grouping ? new GroupSink(plan.grouping, evaluator) : new RowSink(plan, page, evaluator);
    return new Collector(this, evaluator, sink);
  }
}
