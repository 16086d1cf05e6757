import { InvalidQueryError } from '../../proto/errors.ts';
import type { ByteEvent, Interest } from '../../proto/listening.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import { bindingOf } from '../query/plan/binding.ts';
import { planOf } from '../query/plan/planner.ts';
import { IckleParser } from '../query/syntax/parser.ts';
import { Analyzers } from '../query/text/analyzers.ts';

/** Slow to build, which is why this file is loaded on first use. */
const parser = new IckleParser();

/** Tests an event's value, or the previous value of an entry that has gone. */
export function predicateOf(
  query: NonNullable<Interest['query']>,
  schemas: SchemaSet,
  analyzers: Analyzers = Analyzers.builtIn,
): (event: ByteEvent) => boolean {
  const catalog = { schemas, analyzers };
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
  const evaluator = bindingOf({ ...plan, order: [] }, query.params, catalog).evaluator(undefined);
  return ({ key, value, previous, version }) => {
    const stored = (value ?? previous)!;
    const page = plan.entryType.key ? Buffer.concat([key, stored]) : asBuffer(stored);
    return evaluator.load(page, 0, page.length - stored.length, page.length, version) && evaluator.passes();
  };
}
