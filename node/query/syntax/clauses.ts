import { type IToken, tokenMatcher } from 'chevrotain';
import { unboostable } from './diagnosis.ts';
import { invalid } from './refusals.ts';
import * as t from './tokens.ts';
import type { Condition, Place } from './tree.ts';

/** A condition among others, and how it has to occur, as in Lucene's boolean query. */
export interface Clause {
  readonly occurs: 'should' | 'must' | 'mustNot';
  readonly condition: Condition;
}

const ALWAYS: Condition = { kind: 'and', parts: [] };

export function not(part: Condition): Condition {
  return { kind: 'not', part };
}

export function clauseOf(mark: IToken | undefined, condition: Condition): Clause {
  if (!mark) return { occurs: 'should', condition };
  if (tokenMatcher(mark, t.Plus)) return { occurs: 'must', condition };
  // A filter is a must that adds nothing to the score.
  if (tokenMatcher(mark, t.Hash)) return { occurs: 'must', condition: scaled(condition, 0, t.placeOf(mark)) };
  return { occurs: 'mustNot', condition };
}

/** Clauses with AND between them. What is required stays so when it is joined to something else. */
export function allOf(clauses: readonly Clause[]): Clause {
  if (clauses.length === 1) return clauses[0]!;
  const occurs = clauses.some((clause) => clause.occurs === 'must') ? 'must' : 'should';
  return { occurs, condition: joined('and', clauses.map(demandOf)) };
}

/** Clauses with OR, or nothing, between them. Beside a must, the shoulds only add to the score. */
export function anyOf(clauses: readonly Clause[]): Condition {
  const demands = clauses.filter(({ occurs }) => occurs !== 'should').map(demandOf);
  const shoulds = clauses.filter(({ occurs }) => occurs === 'should').map(demandOf);
  if (shoulds.length === 0) return joined('and', demands);
  const optional = clauses.some(({ occurs }) => occurs === 'must');
  return joined('and', [...demands, joined('or', optional ? [...shoulds, ALWAYS] : shoulds)]);
}

export function boosted(condition: Condition, factor: number, caret: IToken): Condition {
  if (!searchesText(condition)) throw unboostable(caret);
  return scaled(condition, factor, t.placeOf(caret));
}

function searchesText(condition: Condition): boolean {
  if (condition.kind === 'predicate') return condition.test.kind === 'text';
  return condition.kind === 'not' ? searchesText(condition.part) : condition.parts.some(searchesText);
}

function scaled(condition: Condition, factor: number, place: Place): Condition {
  if (condition.kind === 'not') return not(scaled(condition.part, factor, place));
  if (condition.kind !== 'predicate') {
    return { kind: condition.kind, parts: condition.parts.map((part) => scaled(part, factor, place)) };
  }
  if (condition.test.kind !== 'text') return condition;
  const boost = condition.test.boost * factor;
  if (!Number.isFinite(Math.fround(boost))) throw invalid('The boost is too large for a score', place);
  return { ...condition, test: { ...condition.test, boost } };
}

function demandOf({ occurs, condition }: Clause): Condition {
  return occurs === 'mustNot' ? not(condition) : condition;
}

function joined(kind: 'and' | 'or', parts: readonly Condition[]): Condition {
  return parts.length === 1 ? parts[0]! : { kind, parts };
}
