import { InvalidArgumentError } from '../../proto/errors.ts';
import { typeNameOf } from '../entities/declarations.ts';
import type { MessageClass } from '../entities/entity-api.ts';
import type { BuiltQuery } from '../query-api.ts';
import type { QueryBuilder, QueryFields } from './builder-api.ts';
import { Condition } from './condition.ts';
import { expression, fragmentOf } from './fields.ts';
import { choice, type Fragment, ickle, listed, listParameter, parameter, path } from './fragments.ts';

/**
 * Starts a query over a message type, given by its full name or as a class with `@Message`, or over `'json'`. `Extra`
 * declares what a query sees and a value does not hold: its key, and the points that `@GeoPoint` names.
 *
 * @example
 * const query = from<Book>('library.Book').where((b) => b.year.gt(1960)).orderBy('year', 'desc').select('title');
 * const { hits } = await books.query(query); // { title: string }[]
 */
export function from<T extends object, Extra = unknown>(
  type: string | MessageClass<T>,
): QueryBuilder<T & Extra, T, [QueryFields<T, Extra>]> {
  const name = typeof type === 'function' ? typeNameOf(type) : type;
  if (typeof name !== 'string') throw new InvalidArgumentError("from() takes a type's name or a @Message class.");
  const builder = new Builder({ type: path(name.split('.')), columns: [], joins: [], groups: [], order: [] });
  // The types of fields and hits exist only in the interface.
  return builder as unknown as QueryBuilder<T & Extra, T, [QueryFields<T, Extra>]>;
}

interface Clauses {
  readonly type: Fragment;
  readonly distinct?: boolean;
  readonly columns: readonly Fragment[];
  readonly joins: readonly Fragment[];
  readonly nearest?: Fragment;
  readonly where?: Condition;
  readonly groups: readonly Fragment[];
  readonly having?: Condition;
  readonly order: readonly Fragment[];
}

const ENTRY = path(['e']);

const joinAlias = (index: number): Fragment => path([`j${index + 1}`]);

class Statement implements BuiltQuery {
  readonly text: string;
  readonly params: Readonly<Record<string, unknown>>;
  readonly #fragment: Fragment;

  constructor(fragment: Fragment) {
    const values: [string, unknown][] = [];
    this.text = fragment((value) => `:p${values.push([`p${values.length + 1}`, value])}`);
    this.params = Object.freeze(Object.fromEntries(values));
    this.#fragment = fragment;
    Object.freeze(this);
  }

  explain(): BuiltQuery {
    return new Statement(ickle`EXPLAIN ${this.#fragment}`);
  }
}

class Builder extends Statement {
  readonly #clauses: Clauses;

  constructor(clauses: Clauses) {
    super(write(clauses));
    this.#clauses = clauses;
  }

  where(pick: unknown): Builder {
    return this.#with({ where: this.#narrowed(this.#clauses.where, pick) });
  }

  join(pick: unknown): Builder {
    const { joins } = this.#clauses;
    return this.#with({ joins: [...joins, ickle`JOIN ${this.#column(pick)} ${joinAlias(joins.length)}`] });
  }

  nearest(pick: unknown, vector: unknown, k?: number): Builder {
    if (this.#clauses.nearest) throw new InvalidArgumentError('A query can call nearest() only once.');
    const search = ickle`${this.#column(pick)} <-> [${listParameter(vector, 'nearest')}]`;
    return this.#with({ nearest: k === undefined ? search : ickle`${search}~${parameter(k)}` });
  }

  select(...picks: unknown[]): Builder {
    const named = picks.flatMap((pick): [string, Fragment][] =>
      typeof pick === 'string'
        ? [[pick, this.#column(pick)]]
        : Object.entries(this.#picked(pick) ?? {}).map(([name, column]) => [name, fragmentOf(column)]),
    );
    if (named.length === 0) {
      throw new InvalidArgumentError('select() takes paths, or a callback such as (b) => ({ title: b.title }).');
    }
    return this.#with({ columns: named.map(([name, column]) => ickle`${column} AS ${path([name])}`) });
  }

  distinct(): Builder {
    return this.#with({ distinct: true });
  }

  groupBy(...picks: unknown[]): Builder {
    return this.#with({ groups: [...this.#clauses.groups, ...picks.map((pick) => this.#column(pick))] });
  }

  having(pick: unknown): Builder {
    return this.#with({ having: this.#narrowed(this.#clauses.having, pick) });
  }

  orderBy(pick: unknown, direction: unknown = 'asc'): Builder {
    const ordering = ickle`${this.#column(pick)} ${choice(direction, 'direction', ['asc', 'desc'])}`;
    return this.#with({ order: [...this.#clauses.order, ordering] });
  }

  /** Keeps the clauses that a DELETE cannot have, for the server to refuse: to drop one might remove more. */
  delete(): Statement {
    return new Statement(ickle`DELETE ${write(this.#clauses)}`);
  }

  #with(changes: Partial<Clauses>): Builder {
    return new Builder({ ...this.#clauses, ...changes });
  }

  #narrowed(before: Condition | undefined, pick: unknown): Condition {
    const condition = Condition.checked(this.#picked(pick));
    return before?.and(condition) ?? condition;
  }

  #column(pick: unknown): Fragment {
    return typeof pick === 'string' ? ickle`${ENTRY}.${path(pick.split('.'))}` : fragmentOf(this.#picked(pick));
  }

  #picked(pick: unknown): unknown {
    if (typeof pick !== 'function') {
      throw new InvalidArgumentError('Expected a callback that takes the entry, such as (b) => b.year.gt(1960).');
    }
    return pick(expression(ENTRY), ...this.#clauses.joins.map((_, index) => expression(joinAlias(index))));
  }
}

function write({ type, distinct, columns, joins, nearest, where, groups, having, order }: Clauses): Fragment {
  const parts: Fragment[] = [];
  if (distinct) parts.push(ickle`SELECT DISTINCT ${columns.length > 0 ? listed(columns) : ENTRY}`);
  else if (columns.length > 0) parts.push(ickle`SELECT ${listed(columns)}`);
  parts.push(ickle`FROM ${type} ${ENTRY}`, ...joins);
  if (nearest) parts.push(where ? ickle`WHERE ${nearest} FILTERING (${where.fragment})` : ickle`WHERE ${nearest}`);
  else if (where) parts.push(ickle`WHERE ${where.fragment}`);
  if (groups.length > 0) parts.push(ickle`GROUP BY ${listed(groups)}`);
  if (having) parts.push(ickle`HAVING ${having.fragment}`);
  if (order.length > 0) parts.push(ickle`ORDER BY ${listed(order)}`);
  return listed(parts, ' ');
}
