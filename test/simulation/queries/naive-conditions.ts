// What a path reads and when a condition holds, on plain objects and in the most direct way.
import { isWithin, metresBetween } from './naive-geometry.ts';
import { analysisOf, normalize, scorerOf, type Token, tokensOf } from './naive-text.ts';
import type { Condition, End, Join, Term } from './query.ts';
import { compareRanks, DECIMAL_PLACES, type Rank } from './scalars.ts';
import type { Field } from './schema.ts';

/** An `implied` value stands in for one that is absent, and satisfies IS NULL. */
export interface Found {
  readonly value: unknown;
  readonly implied?: boolean;
}

/** The object that each alias stands for. */
export type Bindings = Record<string, object>;

const NULL: Found = { value: null };

/** Every value under a path. An absent message or an empty list gives one null. */
export function valuesOf(object: object, [field, ...rest]: readonly Field[]): Found[] {
  const found = stored(object, field);
  if (found === undefined) {
    return [
      field.label === 'implicit' ? { value: field.scalar.zero, implied: true } : { value: field.default ?? null },
    ];
  }
  const items = field.label === 'repeated' || field.label === 'map' ? found : [found];
  if (items.length === 0) return [NULL];
  return rest.length === 0 ? items.map((value) => ({ value })) : items.flatMap((item) => valuesOf(item, rest));
}

function stored(object: object, { name, holds, label }: Field) {
  if (label === 'map') return Object.entries(object[name] ?? {}).map(([key, value]) => ({ key, value }));
  if (holds !== 'pair') return object[name];
  const point = { latitude: object[`${name}Latitude`], longitude: object[`${name}Longitude`] };
  return Math.abs(point.latitude) <= 90 && Math.abs(point.longitude) <= 180 ? point : undefined;
}

/** As WHERE and ORDER BY see them. */
export function comparedValuesOf(object: object, path: readonly Field[]): Found[] {
  const substitute = path.at(-1).annotation?.indexNullAs;
  const found = valuesOf(object, path);
  if (substitute === undefined) return found;
  return found.map((it) => (it.value === null || it.implied ? { value: substitute, implied: true } : it));
}

/** The rank of a value or an operand under the field's annotation. */
export function comparedRank({ scalar, annotation }: Field, value: unknown): Rank {
  if (annotation?.normalizer) return scalar.rank(normalize(annotation.normalizer, value));
  const rank = scalar.rank(value);
  if (annotation?.decimalScale === undefined) return rank;
  const unit = 10n ** BigInt(DECIMAL_PLACES - annotation.decimalScale);
  return (rank + (rank < 0n ? -unit : unit) / 2n) / unit;
}

export function distanceOf({ point, from, metres }, object: object): number | null {
  const [{ value }] = valuesOf(object, point.path);
  return value && metresBetween(from, value) / metres;
}

export function tokensIn(object: object, path: readonly Field[]): Token[] {
  const field = path.at(-1);
  const substituted = field.annotation.indexNullAs !== undefined;
  const texts = comparedValuesOf(object, path).filter(
    ({ value, implied }) => value !== null && (substituted || !implied),
  );
  return tokensOf(
    analysisOf(field).analyzer,
    texts.map(({ value }) => value),
  );
}

/** How a condition sees a term: in an entry for WHERE, and in a group for HAVING. */
export interface View<Subject> {
  read(term: Term, subject: Subject): Found[];
  rank(term: Term, value: unknown): Rank;
}

export const ENTRY_VIEW: View<Bindings> = {
  read: (term, bindings) =>
    term.kind === 'field'
      ? comparedValuesOf(bindings[term.alias], term.path)
      : [{ value: distanceOf(term, bindings.e) }],
  rank: (term, value) => (term.kind === 'field' ? comparedRank(term.field, value) : value),
};

/** NOT goes down to the comparisons and flips them, so it is no complement where there are nulls or lists. */
export function testOf<Subject>(condition: Condition, view: View<Subject>, negated = false): (it: Subject) => boolean {
  const { kind, term } = condition;
  if (kind === 'not') return testOf(condition.parts[0], view, !negated);
  if (kind === 'and' || kind === 'or') {
    const tests = condition.parts.map((part) => testOf(part, view, negated));
    return (it) => tests[(kind === 'and') === negated ? 'some' : 'every']((test) => test(it));
  }
  if (kind === 'null') {
    return (it) => view.read(term, it).some(({ value, implied }) => (value === null || !!implied) !== negated);
  }
  if (kind === 'search') {
    const scorer = scorerOf(condition.search, term.field, 1, []);
    return (it) => (scorer(tokensIn(it[term.alias], term.path)) !== undefined) !== negated;
  }
  const some = (it: Subject, test) => view.read(term, it).some(({ value }) => value !== null && test(value));
  const order = (a: unknown, b: unknown) => compareRanks(view.rank(term, a), view.rank(term, b));
  if (kind === 'range') {
    const admits = (end: End | undefined, side: number, value: unknown) =>
      !end || side * order(value, end.value) >= (end.inclusive ? 0 : 1);
    return (it) =>
      some(it, (value) => (admits(condition.low, 1, value) && admits(condition.high, -1, value)) !== negated);
  }
  const matches = {
    in: () => (value) => condition.values.some((operand) => order(value, operand) === 0),
    like: () => likeTest(condition),
    within: () => (point) => isWithin(point, condition.shape),
  }[kind]();
  return (it) => some(it, matches) !== negated;
}

function likeTest({ term, pieces }): (text: string) => boolean {
  const normalizer = term.field.annotation?.normalizer ?? 'keyword';
  const parts = pieces.map((piece) =>
    typeof piece === 'string' ? escaped(normalize(normalizer, piece)) : piece.any ? '.*' : '.',
  );
  const pattern = new RegExp(`^${parts.join('')}$`, 'su');
  return (text) => pattern.test(normalize(normalizer, text));
}

export function escaped(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
}

/** Tries every choice of elements. */
export function holdsJoined(test: (it: Bindings) => boolean, joins: readonly Join[], bindings: Bindings): boolean {
  if (joins.length === 0) return test(bindings);
  const [{ alias, over }, ...rest] = joins;
  return valuesOf(bindings[over.alias], over.path).some(
    ({ value }) => value !== null && holdsJoined(test, rest, { ...bindings, [alias]: value }),
  );
}

/** The full-text searches that add to the score, in the order written. */
export function scoringSearches(condition: Condition | undefined, negated = false): Condition[] {
  if (condition?.kind === 'search') return negated ? [] : [condition];
  return condition?.parts?.flatMap((part) => scoringSearches(part, negated !== (condition.kind === 'not'))) ?? [];
}
