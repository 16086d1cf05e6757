import type { BoundFilter, BoundText } from './bound.ts';
import type { Plan, Term } from './plan.ts';

// Nanoseconds for each byte of an entry, at worst: when the bytes are all tiny values of the field in question.
const LOADING = 4;
const WALKING = 8;
const COMPARING = 1;
/** A conversion costs most by the value, and one value is little of a large entry. */
const CONVERTING_ONE = 10;
const CONVERTING_MANY = 200;
const SUMMING = 10;

/** What `Binding.weight` is. */
export function weightOf({ cells, order, grouping, nearest }: Plan, where: BoundFilter, scoring: BoundText[]): number {
  const outputs = grouping
    ? [...grouping.keys, ...grouping.aggregates]
    : [...cells.filter((cell) => cell !== 'entry'), ...order.map(({ term }) => term)];
  const filters = sum([where, ...scoring].map(filterWeight));
  return LOADING + filters + sum(outputs.map(termWeight)) + (nearest ? WALKING : 0);
}

function filterWeight(filter: BoundFilter): number {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return sum(filter.parts.map(filterWeight));
    case 'join':
      return termWeight(filter.over) + LOADING + filterWeight(filter.where);
    case 'comparison':
      return termWeight(filter.term) + (filter.test.kind === 'like' ? filter.test.pattern.weight : 0);
    case 'text':
      return termWeight(filter.term) + filter.query.weight;
    case 'within':
      return termWeight(filter.term) + filter.shape.weight;
  }
}

function termWeight(term: Term): number {
  switch (term.kind) {
    case 'field': {
      const walking = WALKING * (term.members?.length ?? Number(term.repeated));
      const converting = term.repeated ? CONVERTING_MANY : CONVERTING_ONE;
      return COMPARING + walking + (term.convert ? converting : 0);
    }
    case 'aggregate':
      return term.field ? SUMMING + termWeight(term.field) : 0;
    case 'distance':
      return termWeight(term.point);
    default:
      return 0;
  }
}

function sum(weights: readonly number[]): number {
  return weights.reduce((total, weight) => total + weight, 0);
}
