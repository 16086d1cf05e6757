import type { EntryType, FieldTerm } from '../query/plan/plan.ts';
import { Value } from '../query/value.ts';
import { type Column, type Spans, termOf } from './column.ts';

export interface Entity {
  readonly entryType: EntryType;
  readonly fields: readonly FieldTerm[];
}

/** What the schemas and a cache's settings say that its index should hold. */
export interface Layout {
  readonly entities: readonly Entity[];
  /** Why each of the other entities that it should hold cannot be indexed. */
  readonly faults: readonly string[];
}

const typeTerms = new WeakMap<EntryType, readonly Uint8Array[]>();

/** Where a type lies in a run's column of types. An entry may give its name even if it has an id. */
export function spansOfType({ dictionary }: Column, type: EntryType): Spans {
  let terms = typeTerms.get(type);
  if (!terms) {
    terms = [...(type.id === undefined ? [] : [type.id]), Buffer.from(type.name)].map((it) => termOf(Value.of(it)));
    typeTerms.set(type, terms);
  }
  const spans: number[] = [];
  for (const term of terms) {
    const ordinal = dictionary.find(term);
    if (ordinal >= 0) spans.push(ordinal, ordinal + 1);
  }
  return new Int32Array(spans);
}
