import { limits } from '../../../proto/limits.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Condition, Expression, Join, Place, Test } from '../syntax/tree.ts';
import { joined } from './joins.ts';
import type { Criterion, Element, Filter, Nearest, Term } from './plan.ts';
import type { Roles } from './roles.ts';
import { checkPoint, ofType, type Terms } from './terms.ts';

type Leaf = Extract<Condition, { kind: 'predicate' }>;
type TextTest = Extract<Test, { kind: 'text' }>;

/** What JOIN and WHERE select. */
export interface Selector {
  readonly where: Filter | undefined;
  readonly nearest: Nearest | undefined;
}

export function selectorOf(joins: readonly Join[], condition: Condition | undefined, terms: Terms): Selector {
  if (joins.length > limits.queryJoins) {
    const { place } = joins[limits.queryJoins]!.path;
    throw excessive(`The query has more than ${limits.queryJoins} joins`, place, ' Split the query.');
  }
  const elements = joins.map((join) => terms.join(join));
  const { nearest, filtering } = splitNearest(condition, terms);
  const where =
    filtering && filterOf(filtering, false, (leaf, negated) => whereCriterion(leaf, negated, terms, nearest));
  if (joins.length === 0) return { where, nearest };

  const { place } = joins[0]!.path;
  const flattened = elements.filter((element) => !element.nested);
  const parts = [...(where ? [where] : []), ...flattened.map((element) => presenceOf(element, place))];
  const nested = elements.filter((element) => element.nested);
  return { where: joined({ kind: 'and', parts }, nested, place), nearest };
}

/** HAVING, whose subjects `termOf` resolves. */
export function groupFilterOf(condition: Condition, termOf: (subject: Expression) => Term): Filter {
  return filterOf(condition, false, ({ subject, test }, negated) => {
    const { place } = subject;
    if (test.kind === 'text' || test.kind === 'within' || test.kind === 'nearest') {
      throw invalid('HAVING can only compare', place, ' Search text, places and vectors in WHERE.');
    }
    return {
      kind: 'predicate',
      term: comparable(termOf(subject), test, place),
      test,
      negated,
      element: undefined,
      place,
    };
  });
}

/** Every predicate of a filter, once. */
export function criteriaOf(filter: Filter | undefined): Criterion[] {
  if (!filter) return [];
  if (filter.kind === 'predicate') return [filter];
  return filter.kind === 'join' ? criteriaOf(filter.where) : [...new Set(filter.parts.flatMap(criteriaOf))];
}

function filterOf(
  condition: Condition,
  negated: boolean,
  criterionOf: (leaf: Leaf, negated: boolean) => Criterion,
): Filter {
  switch (condition.kind) {
    case 'not':
      return filterOf(condition.part, !negated, criterionOf);
    case 'and':
    case 'or': {
      const parts = condition.parts.map((part) => filterOf(part, negated, criterionOf));
      return { kind: (condition.kind === 'and') === negated ? 'or' : 'and', parts };
    }
    case 'predicate':
      return criterionOf(condition, negated);
  }
}

/** A JOIN is an inner one even where the field is flattened. */
function presenceOf({ path, parent }: Element, place: Place): Criterion {
  return { kind: 'predicate', term: path, test: { kind: 'null' }, negated: true, element: parent, place };
}

function splitNearest(
  condition: Condition | undefined,
  terms: Terms,
): { nearest: Nearest | undefined; filtering: Condition | undefined } {
  if (condition?.kind !== 'predicate' || condition.test.kind !== 'nearest') {
    return { nearest: undefined, filtering: condition };
  }
  const { subject, test } = condition;
  const { place } = subject;
  terms.count(subject);
  const field = subject.kind === 'path' ? terms.reference(subject).roles.vector() : undefined;
  if (!field) {
    const { name } = terms.resolve(subject, 'stored');
    throw invalid(
      `<-> needs a vector, which ${quoted(name)} is not`,
      place,
      ' Declare one in the schema with @Vector.',
    );
  }
  if (field.repeated) {
    throw invalid(
      `${quoted(field.name)} has several vectors in an entry`,
      place,
      ' Store each in an entry of its own.',
    );
  }
  return { nearest: { field, vector: test.vector, k: test.k, place }, filtering: test.filtering };
}

function whereCriterion({ subject, test }: Leaf, negated: boolean, terms: Terms, nearest?: Nearest): Criterion {
  const { place } = subject;
  terms.count(subject);
  if (test.kind === 'nearest') {
    if (nearest) throw invalid('A query can have only one <->', place);
    const advice = ' A query has at most one, and its other conditions follow it: v <-> [1, 2]~3 FILTERING (…).';
    throw invalid('<-> cannot stand under AND, OR or NOT', place, advice);
  }
  if (subject.kind === 'aggregation') {
    throw invalid('WHERE cannot use an aggregate', place, ' Filter groups with GROUP BY … HAVING.');
  }
  if (subject.kind !== 'path') {
    const term = terms.resolve(subject, 'compared');
    if (term.kind === 'score') throw invalid('WHERE cannot use the score', place, ' Sort by it, and set maxResults.');
    return { kind: 'predicate', term: comparable(term, test, place), test, negated, element: undefined, place };
  }
  const { roles, element } = terms.reference(subject);
  const searched = test.kind === 'text' ? textRole(roles, test) : undefined;
  if (!searched) {
    return {
      kind: 'predicate',
      term: comparable(terms.intern(roles.compared()), test, place),
      test,
      negated,
      element,
      place,
    };
  }
  const criterion: Criterion = { kind: 'predicate', term: terms.intern(searched), test, negated, element, place };
  return roles.verbatim ? { ...criterion, plain: terms.intern(roles.compared()) } : criterion;
}

/** Undefined if the search can only be a comparison. */
function textRole(roles: Roles, { search }: TextTest): ReturnType<Roles['text']> {
  const term = roles.text();
  return roles.verbatim && term?.type.kind === 'string' && search.kind === 'range' ? undefined : term;
}

function comparable(term: Term, test: Criterion['test'], place: Place): Term {
  const { kind } = term.type;
  if (test.kind === 'null') return term;
  if (test.kind === 'within') checkPoint(term, 'WITHIN', place);
  else if (kind === 'message' || kind === 'point') {
    const advice = kind === 'point' ? ' Use WITHIN or IS NULL.' : ' Compare one of its fields, or use IS NULL.';
    throw invalid(`The ${kind} ${quoted(term.name)} cannot be compared`, place, advice);
  } else if (test.kind === 'like' && kind !== 'string' && kind !== 'json') {
    throw invalid(`LIKE needs a string, but ${quoted(term.name)} is ${ofType(term)}`, place);
  } else if (test.kind === 'text') checkPlain(term, test, place);
  return term;
}

/** Where there is no text to search, `:` takes a value or a range. */
function checkPlain(term: Term, { search }: TextTest, place: Place): void {
  if (search.kind === 'range') return;
  if (term.type.kind === 'string') {
    const advice = ' Annotate it with @Text or @Keyword in the schema, or compare it with = or LIKE.';
    throw invalid(`${quoted(term.name)} is not set up for full-text search`, place, advice);
  }
  if (search.kind === 'words' && search.distance === undefined) return;
  const advice = ' Give it a value or a range.';
  throw invalid(`Full-text search needs a string, but ${quoted(term.name)} is ${ofType(term)}`, place, advice);
}
