import assert from 'node:assert';
import type { QueryRequest } from '../../../proto/query.ts';
import { EntryEvaluator } from '../scan/evaluator.ts';
import type { RangeEnd, Test, TextSearch } from '../syntax/tree.ts';
import { type ResolvedSearch, textQueryOf } from '../text/text-query.ts';
import { Kind } from '../value.ts';
import type { Binding, BoundFilter, BoundText, Origin } from './bound.ts';
import type { Catalog } from './catalog.ts';
import { boundComparison, plainSearch } from './comparisons.ts';
import { criteriaOf } from './conditions.ts';
import { boundNearest, originOf, shapeOf } from './geometry.ts';
import { Operands } from './operands.ts';
import type { Criterion, FieldTerm, Filter, Plan, Term } from './plan.ts';
import { comparisonOn, junction, type Source } from './predicates.ts';
import { weightOf } from './weight.ts';

const TRUE: BoundFilter = { kind: 'and', parts: [] };
const WILDCARD = /[*?\\]/;

type TextTest = Extract<Test, { kind: 'text' }>;

/** Gives a plan the parameters of one request. Throws `InvalidQueryError` or `LimitExceededError`. */
export function bindingOf(plan: Plan, params: QueryRequest['params'], catalog: Catalog): Binding {
  const operands = new Operands(params, catalog.schemas);
  const binder = new Binder(operands);
  const where = binder.filter(plan.where);
  const having = binder.filter(plan.grouping?.having);
  const nearest = plan.nearest && boundNearest(plan.nearest, operands);
  const criteria = criteriaOf(plan.where);
  const outputs = [...plan.cells.filter((cell) => cell !== 'entry'), ...plan.order.map(({ term }) => term)];

  const origins = new Map<Term, Origin>();
  for (const term of [...outputs, ...criteria.map((criterion) => criterion.term)]) {
    if (term.kind === 'distance') origins.set(term, originOf(term.from, operands));
  }
  const scored = !nearest && outputs.some((term) => term.kind === 'score');
  const scoring = (scored ? criteria : [])
    .map((criterion) => binder.filter(criterion))
    .filter((filter): filter is BoundText => filter.kind === 'text' && !filter.negated);

  const binding: Binding = {
    where,
    having: (source) => groupTest(having, source),
    nearest,
    scoring,
    origins,
    weight: weightOf(plan, where, scoring),
    evaluator: (statistics) => new EntryEvaluator(plan.entryType, binding, statistics),
  };
  return binding;
}

class Binder {
  readonly #operands: Operands;
  /** Joins may repeat a predicate, which is still bound, limited and scored once. */
  readonly #bound = new Map<Criterion, BoundFilter>();

  constructor(operands: Operands) {
    this.#operands = operands;
  }

  filter(filter: Filter | undefined): BoundFilter {
    switch (filter?.kind) {
      case undefined:
        return TRUE;
      case 'and':
      case 'or':
        return flattened(
          filter.kind,
          filter.parts.map((part) => this.filter(part)),
        );
      case 'join': {
        const where = this.filter(filter.where);
        return { kind: 'join', over: filter.element.path, where, loosely: loosened(where) };
      }
      case 'predicate':
        if (!this.#bound.has(filter)) this.#bound.set(filter, this.#criterion(filter));
        return this.#bound.get(filter)!;
    }
  }

  #criterion(criterion: Criterion): BoundFilter {
    const { term, test, negated } = criterion;
    if (test.kind === 'text') return this.#search(criterion, test);
    if (test.kind !== 'within') return boundComparison(term, test, negated, this.#operands);
    assert(term.kind === 'field');
    return { kind: 'within', term, shape: shapeOf(test.area, this.#operands), negated };
  }

  #search({ term, plain, negated, place }: Criterion, test: TextTest): BoundFilter {
    const { search, boost } = test;
    if (term.kind === 'field' && term.text && !(plain && this.#isPlain(plain, test))) {
      return { kind: 'text', term, query: textQueryOf(this.#resolved(search), term.text, boost, place), negated };
    }
    assert(search.kind !== 'regexp');
    return plainSearch(plain ?? term, search, negated, this.#operands);
  }

  /** Whether `:` asks for a keyword as it is stored, or for something in JSON that is no string. */
  #isPlain(term: FieldTerm, { search, boost }: TextTest): boolean {
    if (search.kind === 'regexp') return false;
    if (search.kind === 'range') {
      const ends = [search.low, search.high].filter((end) => end !== undefined);
      return ends.length === 0 || ends.some(({ operand }) => this.#operands.one(operand, term).kind !== Kind.bytes);
    }
    if (search.distance !== undefined) return false;
    const value = this.#operands.one(search.operand, term);
    if (term.type.kind === 'json') return value.kind !== Kind.bytes;
    return boost === 1 && !WILDCARD.test(value.toText());
  }

  #resolved(search: TextSearch): ResolvedSearch {
    const use = 'Full-text search';
    const endOf = (end: RangeEnd | undefined) =>
      end && { text: this.#operands.text(end.operand, use), inclusive: end.inclusive };
    switch (search.kind) {
      case 'words':
        return { kind: 'words', text: this.#operands.text(search.operand, use), distance: search.distance };
      case 'regexp':
        return search;
      case 'range':
        return { kind: 'range', low: endOf(search.low), high: endOf(search.high) };
    }
  }
}

function flattened(kind: 'and' | 'or', filters: readonly BoundFilter[]): BoundFilter {
  const parts = filters.flatMap((filter) => (filter.kind === kind ? filter.parts : filter));
  return parts.length === 1 ? parts[0]! : { kind, parts };
}

/** What one element has, the entry has. What one element lacks, another may not. */
function loosened(filter: BoundFilter): BoundFilter {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return flattened(filter.kind, filter.parts.map(loosened));
    case 'join':
      return filter.loosely;
    default:
      return filter.negated ? TRUE : filter;
  }
}

function groupTest(filter: BoundFilter, source: Source): () => boolean {
  if (filter.kind === 'comparison') return comparisonOn(source, filter);
  assert(filter.kind === 'and' || filter.kind === 'or');
  return junction(
    filter.kind,
    filter.parts.map((part) => groupTest(part, source)),
  );
}
