// What a query answers, worked out on plain objects. It shares no code with the engine.
import type { Entry } from './data.ts';
import {
  comparedRank,
  comparedValuesOf,
  distanceOf,
  ENTRY_VIEW,
  holdsJoined,
  scoringSearches,
  testOf,
  tokensIn,
  valuesOf,
} from './naive-conditions.ts';
import { similarityOf } from './naive-geometry.ts';
import { scorerOf } from './naive-text.ts';
import type { Query, Term } from './query.ts';
import { compareRanks, type Rank } from './scalars.ts';

export interface Row {
  /** Absent for a group. */
  readonly entry?: Entry;
  readonly cells: readonly (Rank | null)[];
  readonly sortValues: readonly (Rank | null)[];
}

const SCORE: Term = { kind: 'score', text: 'score(e)' };
/** Every double is a whole number of these. */
const DOUBLE_BITS = 1074n;
const DIGITS = 400n;

/** The rank of what a query shows for a term. */
export function rankOf(term: Term, value: unknown): Rank | null {
  if (value === null) return null;
  const { scalar } = (term.of ?? term).field ?? {};
  const isExactSum = term.kind === 'SUM' && scalar.family !== 'real';
  if (term.kind === 'field' && !scalar) return `${value.latitude} ${value.longitude}`;
  return isExactSum || ['field', 'MIN', 'MAX'].includes(term.kind) ? scalar.rank(value) : value + 0;
}

/** The meaning of one query. Scores take their statistics from the entries given here. */
export class Naive {
  readonly order: Query['orderBy'];
  readonly #query: Query;
  readonly #holds: (bindings) => boolean;
  readonly #scorers: ((entry: Entry) => number)[];

  constructor(query: Query, entries: readonly Entry[]) {
    const { where, nearest, orderBy, groupBy, distinct, select } = query;
    this.#query = query;
    this.#holds = where ? testOf(where, ENTRY_VIEW) : () => true;
    const searches = nearest || groupBy || distinct ? [] : scoringSearches(where);
    this.#scorers = searches.map(({ term: { field, fullPath }, search, boost }) => {
      const texts = search.kind === 'phrase' ? entries.filter(({ type }) => type === query.type) : [];
      const corpus = texts.map(({ object }) => tokensIn(object, fullPath)).filter(({ length }) => length > 0);
      const scorer = scorerOf(search, field, boost, corpus);
      return ({ object }) => scorer(tokensIn(object, fullPath)) ?? 0;
    });
    const ties = ((distinct ? select : groupBy) ?? []).map((term) => ({ term, descending: false }));
    const ranks = !groupBy && !distinct && orderBy.length === 0 && (nearest || searches.length > 0);
    this.order = ranks ? [{ term: SCORE, descending: true }] : [...orderBy, ...ties];
  }

  /** Whether its scores depend on the other entries. */
  get isScored(): boolean {
    return this.#scorers.length > 0;
  }

  matches(entry: Entry): boolean {
    const { type, joins, nearest } = this.#query;
    if (entry.type !== type || (nearest && this.#score(entry) === undefined)) return false;
    return holdsJoined(this.#holds, joins, { e: entry.object });
  }

  /** All of them, before paging. */
  rows(entries: readonly Entry[]): Row[] {
    const { nearest, groupBy, distinct, select } = this.#query;
    let matches = entries.filter((entry) => this.matches(entry));
    if (nearest) {
      const scored = matches.map((entry) => ({ entry, score: this.#score(entry) }));
      scored.sort((a, b) => b.score - a.score || compareRanks(a.entry.key.id, b.entry.key.id));
      matches = scored.slice(0, nearest.k).map(({ entry }) => entry);
    }
    let rows = groupBy || distinct ? this.#groups(matches, groupBy ?? select) : matches.map((it) => this.rowOf(it));
    if (distinct) rows = [...new Map(rows.map((row) => [signatureOf(row.cells), row])).values()];
    return rows.sort((a, b) => this.compare(a, b));
  }

  rowOf(entry: Entry): Row {
    const sortValueOf = (term: Term) => {
      if (term.kind !== 'field') return this.cellOf(term, entry);
      const [{ value }] = comparedValuesOf(entry.object, term.path);
      return value === null ? null : comparedRank(term.field, value);
    };
    return {
      entry,
      cells: this.#query.select.map((term) => this.cellOf(term, entry)),
      sortValues: this.order.map(({ term }) => sortValueOf(term)),
    };
  }

  cellOf(term: Term, entry: Entry): Rank | null {
    if (term.kind === 'entry') return Buffer.from(entry.bytes).toString('hex');
    if (term.kind === 'score') return this.#score(entry);
    if (term.kind === 'distance') return distanceOf(term, entry.object);
    return rankOf(term, valuesOf(entry.object, term.path)[0].value);
  }

  compare(left: Row, right: Row): number {
    for (const [index, { descending }] of this.order.entries()) {
      const [a, b] = [left.sortValues[index], right.sortValues[index]];
      const order = a === null || b === null ? (a === null) - (b === null) : compareRanks(a, b) * (descending ? -1 : 1);
      if (order !== 0) return order;
    }
    return left.entry ? compareRanks(left.entry.key.id, right.entry.key.id) : 0;
  }

  #score(entry: Entry): number | undefined {
    const { nearest } = this.#query;
    if (nearest) return similarityOf(nearest.term.field, nearest.vector, entry.object.vector);
    return this.isScored ? this.#scorers.reduce((sum, scorer) => sum + scorer(entry), 0) : 1;
  }

  #groups(matches: readonly Entry[], keys: readonly Term[]): Row[] {
    const { select, having } = this.#query;
    const groups = new Map<string, Entry[]>(keys.length === 0 ? [[signatureOf([]), []]] : []);
    for (const entry of matches) {
      const signature = signatureOf(keys.map((term) => this.cellOf(term, entry)));
      if (!groups.has(signature)) groups.set(signature, []);
      groups.get(signature).push(entry);
    }
    const cellOf = (term: Term, group: Entry[]) =>
      term.kind === 'field' ? this.cellOf(term, group[0]) : aggregate(term, group);
    // What is read is ranked already, and is boxed to tell it from an operand.
    const view = {
      read: (term, group) => [cellOf(term, group)].map((rank) => ({ value: rank === null ? null : { rank } })),
      rank: (term, value) => value.rank ?? rankOf(term, value),
    };
    return [...groups.values()].filter(having ? testOf(having, view) : () => true).map((group) => ({
      cells: select.map((term) => cellOf(term, group)),
      sortValues: this.order.map(({ term }) => cellOf(term, group)),
    }));
  }
}

export function signatureOf(ranks: readonly (Rank | null)[]): string {
  return JSON.stringify(ranks.map((rank) => (rank === null ? null : String(rank))));
}

function aggregate({ kind, of }: Term, group: readonly Entry[]): Rank | null {
  if (!of) return group.length;
  const found = group.flatMap(({ object }) => valuesOf(object, of.path)).filter(({ value }) => value !== null);
  const ranks = found.map(({ value }) => of.field.scalar.rank(value));
  if (kind === 'COUNT') return ranks.length;
  if (kind === 'DISTINCT') return new Set(ranks).size;
  if (ranks.length === 0) return null;
  if (kind === 'MIN' || kind === 'MAX') return ranks.sort(compareRanks).at(kind === 'MIN' ? 0 : -1);
  if (kind === 'SUM' && typeof ranks[0] === 'bigint') return ranks.reduce((sum, rank) => sum + rank);
  return exactQuotient(ranks, kind === 'AVG' ? ranks.length : 1);
}

/** Adds without rounding, and leaves the one rounding to the language's own parser. */
function exactQuotient(numbers: readonly (number | bigint)[], divisor: number): number {
  const special = numbers.filter((number) => typeof number === 'number' && !Number.isFinite(number));
  if (special.length > 0) return special.reduce((a, b) => a + b);
  let sum = 0n;
  for (let number of numbers) {
    let halvings = 0;
    for (; typeof number === 'number' && !Number.isInteger(number); halvings++) number *= 2;
    sum += BigInt(number) << (DOUBLE_BITS - BigInt(halvings));
  }
  const digits = DOUBLE_BITS + DIGITS;
  return Number(`${(sum * 5n ** DOUBLE_BITS * 10n ** DIGITS) / BigInt(divisor)}e-${digits}`) + 0;
}
