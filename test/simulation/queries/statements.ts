import type { SeededRandom } from '../world/random.ts';
import { Conditions, isPoint, isSearchable, isSingle } from './conditions.ts';
import { drawVector, type Entry } from './data.ts';
import type { Condition, FieldTerm, Join, Query, Term } from './query.ts';
import { type Field, type Message, PACKAGE, type Schema, SERIAL } from './schema.ts';

/**
 * `any` query but a DELETE; or a `traceable` one, whose rows say which versions they were made of or only count, so that
 * its answer can be judged even if the entries change under it.
 */
export type Purpose = 'any' | 'traceable' | 'delete';

/** The index measures up to 2,000 candidates one by one, and may count the dead among them. */
const FEW_VECTORS = 1200;

const ENTRY: Term = { kind: 'entry', text: 'e' };
const SCORE: Term = { kind: 'score', text: 'score(e)' };
const COUNT: Term = { kind: 'COUNT', text: 'COUNT(*)' };

export function drawQuery(schema: Schema, entries: readonly Entry[], purpose: Purpose, random: SeededRandom): Query {
  const type = schema.entities[Number(random.chance(0.15))];
  const own = entries.filter((entry) => entry.type === type);
  return new Statement(type, own, purpose, random).draw();
}

/** The terms for all that lies under a message. `holder` is the term of the message itself. */
function termsUnder(fields: readonly Field[], holder: Omit<FieldTerm, 'kind' | 'field'>): FieldTerm[] {
  return fields.flatMap((field) => {
    const term: FieldTerm = {
      ...{ kind: 'field', field, alias: holder.alias, text: `${holder.text}.${field.name}` },
      ...{ path: [...holder.path, field], fullPath: [...holder.fullPath, field] },
    };
    return [term, ...termsUnder(field.message?.fields ?? [], term)];
  });
}

/** Draws one query. */
class Statement {
  readonly #type: Message;
  readonly #size: number;
  readonly #purpose: Purpose;
  readonly #random: SeededRandom;
  readonly #conditions: Conditions;
  readonly #terms: FieldTerm[];

  constructor(type: Message, entries: readonly Entry[], purpose: Purpose, random: SeededRandom) {
    this.#type = type;
    this.#size = entries.length;
    this.#purpose = purpose;
    this.#random = random;
    this.#conditions = new Conditions(entries, random);
    const fields = type.key ? [...type.fields, type.key] : type.fields;
    this.#terms = termsUnder(fields, { alias: 'e', text: 'e', path: [], fullPath: [] });
  }

  draw(): Query {
    const random = this.#random;
    const deletes = this.#purpose === 'delete';
    const nearest = !deletes && random.chance(0.12) ? this.#nearest() : undefined;
    const { joins, joined } = !deletes && random.chance(0.15) ? this.#joins() : { joins: [], joined: [] };
    const where = random.chance(deletes ? 0 : nearest ? 0.5 : 0.12) ? undefined : this.#where(joined);
    const approximate = nearest !== undefined && this.#size > FEW_VECTORS;
    // A missed neighbour can be told from a mistake only in a plain list of them.
    const plain = approximate || (nearest && this.#purpose === 'traceable');
    const output = deletes ? { select: [], orderBy: [] } : this.#output(plain);
    const paging = deletes || plain ? { offset: 0 } : this.#paging(output.groupBy !== undefined);
    const query = { type: this.#type, params: this.#conditions.params, deletes, joins, where, nearest, approximate };
    return { ...query, ...output, ...paging, text: textOf({ ...query, ...output }) };
  }

  #nearest() {
    const random = this.#random;
    const term = this.#terms.find(({ field }) => field.holds === 'vector');
    const vector = drawVector(term.field, term.field.dimension, random);
    // Zeros have no direction.
    vector[0] ||= 1;
    const k = random.pick([1, 3, 10, 40]);
    const elements = random.chance(0.5) ? this.#conditions.parameter(vector) : vector.join(', ');
    return { term, vector, k, text: `${term.text} <-> [${elements}]~${this.#conditions.operand(k)}` };
  }

  #joins(): { joins: Join[]; joined: FieldTerm[] } {
    // Joins reorder the conditions, and only a sum of two scores is the same in any order.
    this.#conditions.searches = 2;
    const joins: Join[] = [];
    const joined: FieldTerm[] = [];
    for (const alias of ['a', 'b', 'c'].slice(0, this.#random.pick([1, 1, 2, 3]))) {
      // A list is joined from the entry or from an element, and not through another list.
      const lists = [...this.#terms, ...joined].filter(({ field, text }) => {
        const isList = field.message && (field.label === 'repeated' || field.label === 'map');
        return isList && /^\w(\.main)?\.\w+$/.test(text);
      });
      const over = this.#random.pick(lists);
      const isFlattened = over.field.annotation?.structure === 'FLATTENED';
      joins.push({ alias, over });
      joined.push(
        ...termsUnder(over.field.message.fields, { ...over, text: alias, ...(!isFlattened && { alias, path: [] }) }),
      );
    }
    return { joins, joined };
  }

  #where(joined: readonly FieldTerm[]): Condition {
    const [random, conditions] = [this.#random, this.#conditions];
    const testable = (term: FieldTerm) => term.field.holds !== 'vector' && term.field !== this.#type.key;
    const leaf = () =>
      conditions.predicate(joined.length > 0 && random.chance(0.7) ? random.pick(joined) : this.#term(testable));
    const focus = joined.length > 0 ? 'none' : random.pick(['none', 'none', 'none', 'text', 'text', 'place']);
    if (focus === 'none') return conditions.tree(random.pick([0, 0, 1, 1, 2, joined.length > 0 ? 2 : 3]), leaf);
    const text = focus === 'text' && this.#term((term) => term.field.holds === 'prose' && isSearchable(term));
    const main = text ? conditions.search(text) : conditions.spatial(this.#term(isPoint));
    if (random.chance(0.5)) return main;
    return conditions.junction(random.pick(['and', 'and', 'or']), [main, conditions.tree(random.int(0, 1), leaf)]);
  }

  #output(plain: boolean): Partial<Query> {
    const random = this.#random;
    const traceable = this.#purpose === 'traceable';
    if (!plain && random.chance(0.2)) return traceable ? this.#counts() : this.#groups();
    if (!plain && !traceable && random.chance(0.06)) {
      const select = this.#some(random.int(1, 2), () => this.#column());
      return { select, distinct: true, orderBy: this.#ordering(select.filter(() => random.chance(0.4))) };
    }
    const distance = () => this.#conditions.distance(this.#term((term) => isPoint(term) && isSingle(term)));
    const sortable = () => (random.chance(0.15) ? random.pick([() => SCORE, distance])() : this.#column());
    const orderBy = this.#ordering(this.#some(plain ? 0 : random.pick([0, 0, 1, 1, 2, 2, 3]), sortable));
    if (random.chance(0.3)) return { select: [], orderBy };
    const shown = this.#some(random.int(1, 4), () => random.pick([sortable, sortable, () => SCORE, () => ENTRY])());
    const serial = this.#terms.find(({ field }) => field === SERIAL);
    return { select: traceable || plain ? [...new Set([serial, ...shown])] : shown, orderBy };
  }

  #counts(): Partial<Query> {
    const groupBy = this.#some(this.#random.int(0, 1), () => this.#column());
    return { select: [...groupBy, COUNT], groupBy, orderBy: [] };
  }

  #groups(): Partial<Query> {
    const [random, conditions] = [this.#random, this.#conditions];
    const groupBy = this.#some(random.pick([0, 1, 1, 2]), () => this.#column());
    const aggregates = this.#some(random.int(1, 3), () => this.#aggregate());
    const select = [...groupBy.filter(() => random.chance(0.85)), ...aggregates];
    const distinct = random.chance(0.1);
    const known = distinct ? select : [...groupBy, ...aggregates, this.#aggregate()];
    const comparison = () => {
      const term = random.pick(known);
      const counts = term.kind === 'COUNT' || term.kind === 'DISTINCT';
      return conditions.comparison(term, () => {
        const value = counts ? random.int(0, 6) : conditions.valueOf(term.of ?? term);
        return term.kind === 'AVG' ? Number(value) : value;
      });
    };
    const having = groupBy.length > 0 && random.chance(0.4) ? conditions.tree(random.int(0, 1), comparison) : undefined;
    const orderBy = this.#ordering(this.#some(random.int(0, 2), () => random.pick(known)));
    return { select, distinct, groupBy, having, orderBy };
  }

  #aggregate(): Term {
    const kind = this.#random.pick(['COUNT', 'COUNT', 'DISTINCT', 'SUM', 'AVG', 'MIN', 'MAX'] as const);
    if (kind === 'COUNT' && this.#random.chance(0.6)) return COUNT;
    const families = { SUM: ['integer', 'real', 'decimal'], AVG: ['integer', 'real'] }[kind];
    const of = this.#term(({ field }) => this.#isScalar(field) && (families?.includes(field.scalar.family) ?? true));
    return { kind, of, text: kind === 'DISTINCT' ? `COUNT(DISTINCT ${of.text})` : `${kind}(${of.text})` };
  }

  #paging(groups: boolean): Partial<Query> {
    const random = this.#random;
    const traceable = this.#purpose === 'traceable';
    if (traceable && groups) return { offset: 0, maxResults: 100_000 };
    if (random.chance(0.12)) return { offset: 0, pageSize: Math.ceil((1 + this.#size) / random.pick([2, 5, 12])) };
    return {
      offset: traceable ? 0 : random.pick([0, 0, 0, 0, groups ? 0 : 1, random.int(0, groups ? 3 : this.#size >> 2)]),
      maxResults: random.pick([undefined, undefined, 0, 1, 1, 5, 5, 20, 20, 100_000]),
      hitCountAccuracy: random.pick([undefined, undefined, 0, 10, 200]),
    };
  }

  #column(): FieldTerm {
    return this.#term((term) => this.#isScalar(term.field) && isSingle(term));
  }

  #isScalar({ holds }: Field): boolean {
    return holds === 'scalar' || holds === 'prose';
  }

  /** The entry's own fields are preferred, since they are fewer than those under them. */
  #term(suits: (term: FieldTerm) => boolean): FieldTerm {
    const suitable = this.#terms.filter(suits);
    const own = suitable.filter(({ path }) => path.length === 1);
    return this.#random.pick(own.length > 0 && this.#random.chance(0.5) ? own : suitable);
  }

  /** Up to so many different ones. */
  #some<T extends Term>(count: number, draw: () => T): T[] {
    return [...new Map(Array.from({ length: count }, draw).map((term) => [term.text, term])).values()];
  }

  #ordering(terms: readonly Term[]): Query['orderBy'] {
    return terms.map((term) => ({ term, descending: this.#random.chance(0.5) }));
  }
}

function textOf({ type, deletes, select, distinct, joins, where, nearest, groupBy, having, orderBy }): string {
  const list = (words: string, items: string[] = []) => (items.length > 0 ? `${words} ${items.join(', ')}` : '');
  const condition = nearest ? `${nearest.text}${where ? ` FILTERING (${where.text})` : ''}` : where?.text;
  const columns = select.map(({ text }, index) => `${text} AS c${index}`);
  const groups = groupBy?.map(({ text }) => text);
  const order = orderBy.map(({ term, descending }) => `${term.text}${descending ? ' DESC' : ''}`);
  return [
    deletes ? 'DELETE' : list(distinct ? 'SELECT DISTINCT' : 'SELECT', columns),
    `FROM ${PACKAGE}.${type.name} e`,
    ...joins.map(({ alias, over }) => `JOIN ${over.text} ${alias}`),
    condition && `WHERE ${condition}`,
    list('GROUP BY', groups),
    having && `HAVING ${having.text}`,
    list('ORDER BY', order),
  ]
    .filter(Boolean)
    .join(' ');
}
