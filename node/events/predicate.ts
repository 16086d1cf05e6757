import { InvalidQueryError } from '../../proto/errors.ts';
import type { ByteEvent, Interest } from '../../proto/listening.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import { asBuffer } from '../../proto/wire/reader.ts';
import { Operands } from '../query/plan/operands.ts';
import { planOf } from '../query/plan/planner.ts';
import { bind } from '../query/plan/predicates.ts';
import { EntryReader } from '../query/scan/entry-reader.ts';
import { IckleParser } from '../query/syntax/parser.ts';

/** Slow to build, which is why this file is loaded on first use. */
const parser = new IckleParser();

/** Tests an event's value, or the previous value of an entry that has gone. */
export function predicateOf(query: NonNullable<Interest['query']>, schemas: SchemaSet): (event: ByteEvent) => boolean {
  const plan = planOf(parser.parse(query.text), schemas);
  if (plan.grouping || plan.columns.length > 0 || plan.order.length > 0) {
    throw new InvalidQueryError(
      "A listener's query has only FROM and WHERE. To send less of a value, use a converter.",
    );
  }
  const reader = new EntryReader(plan.entryType);
  const matches = bind(plan.where, new Operands(query.params, schemas))(reader);
  return ({ value, previous }) => {
    const bytes = asBuffer((value ?? previous)!);
    return reader.load(bytes, 0, bytes.length) && matches();
  };
}
