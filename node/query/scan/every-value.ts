import type { Term } from '../plan/plan.ts';
import type { Source } from '../plan/predicates.ts';
import type { Value } from '../value.ts';

/** Returns a function that hands over each of the term's current values. An empty list is one null. */
export function everyValue(source: Source, term: Term, take: (value: Value) => void): () => unknown {
  return source.some(term, (value) => {
    take(value);
    return false;
  });
}
