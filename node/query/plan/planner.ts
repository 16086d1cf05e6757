import { invalid, quoted } from '../syntax/refusals.ts';
import type { Expression, Path, Place, Selection, Statement } from '../syntax/tree.ts';
import type { Catalog } from './catalog.ts';
import { criteriaOf, groupFilterOf, type Selector, selectorOf } from './conditions.ts';
import { type Entity, entityOf } from './entity.ts';
import type { FieldTerm, Plan, SortTerm, Term } from './plan.ts';
import { Terms } from './terms.ts';

interface Column {
  readonly name: string;
  readonly cell: Term | 'entry';
  readonly place: Place;
}

/** What is made of the entries that are selected. */
type Output = Pick<Plan, 'grouping' | 'columns' | 'cells' | 'order'>;

/** Checks a statement against the schemas. */
export function planOf(statement: Statement, catalog: Catalog): Plan {
  return new Planner(statement, entityOf(statement.from, catalog)).plan();
}

class Planner {
  readonly #statement: Statement;
  readonly #entity: Entity;
  readonly #terms: Terms;
  /** What the columns that were named with AS select. */
  readonly #renamed = new Map<string, Expression>();

  constructor(statement: Statement, entity: Entity) {
    this.#statement = statement;
    this.#entity = entity;
    this.#terms = new Terms(entity, statement.alias);
  }

  plan(): Plan {
    const { action, explain, joins, where } = this.#statement;
    const selector = selectorOf(joins, where, this.#terms);
    const output = action === 'delete' ? this.#deletion(selector) : this.#selection(selector);
    return { action, explain, entryType: this.#entity.type, ...selector, ...output };
  }

  #deletion({ nearest }: Selector): Output {
    if (nearest) throw invalid('DELETE cannot use <->', nearest.place, ' Select the entries, then remove their keys.');
    const { version } = this.#terms;
    return { grouping: undefined, columns: [version.name], cells: [version], order: [] };
  }

  #selection(selector: Selector): Output {
    const { select, groupBy, orderBy } = this.#statement;
    const columns = select.map((selection) => this.#column(selection));
    checkNames(columns);
    const cells = columns.map(({ cell }) => cell);
    const entriesAlone = select.length === 0 || (select.length === 1 && cells[0] === 'entry' && !select[0]!.alias);
    // Entries differ by their keys, so DISTINCT has nothing to drop from rows that hold them.
    const distinct = this.#statement.distinct && !entriesAlone && !cells.includes('entry');
    const aggregating =
      groupBy.length > 0 || [...select, ...orderBy].some(({ expression }) => expression.kind === 'aggregation');
    if (aggregating || distinct) return this.#groups(columns, aggregating, distinct);

    const order = this.#order('compared');
    if (order.length === 0 && ranks(selector)) order.push({ term: this.#terms.score, descending: true });
    if (entriesAlone) return { grouping: undefined, columns: [], cells: ['entry'], order };
    return { grouping: undefined, columns: columns.map(({ name }) => name), cells: cells.map(verbatim), order };
  }

  #groups(columns: readonly Column[], aggregating: boolean, distinct: boolean): Output {
    const { groupBy, having, orderBy } = this.#statement;
    const groupKeys = groupBy.map((path) => this.#groupKey(path));
    const order = this.#order('stored');
    if (columns.length === 0) {
      const { place } = groupBy[0] ?? orderBy[0]!.expression;
      throw invalid('Grouping needs a SELECT list', place, ' Select the grouped fields and the aggregates you want.');
    }
    const fields = columns.flatMap(({ cell }) => (cell !== 'entry' && cell.kind === 'field' ? [cell] : []));
    const keys = [...new Set(aggregating ? groupKeys : fields)];
    const selected = columns.map(({ cell, place }) => grouped(cell, keys, place));
    for (const [index, { term }] of order.entries()) {
      const { place } = orderBy[index]!.expression;
      if (distinct && !selected.includes(term)) {
        throw invalid(`With DISTINCT, ${quoted(term.name)} must be selected to be sorted by`, place);
      }
      grouped(term, keys, place);
    }
    const groupFilter =
      having && groupFilterOf(having, (subject) => grouped(this.#resultTerm(subject, 'stored'), keys, subject.place));
    const tieBreakers = (distinct ? selected : keys).map((term) => ({ term, descending: false }));
    return {
      grouping: { keys, aggregates: this.#terms.aggregates, having: groupFilter, distinct: distinct && aggregating },
      columns: columns.map(({ name }) => name),
      cells: selected,
      order: [...order, ...tieBreakers],
    };
  }

  #column({ expression, alias }: Selection): Column {
    const { place } = expression;
    this.#terms.count(expression);
    if (this.#terms.isEntry(expression)) return { name: alias ?? this.#statement.alias!, cell: 'entry', place };
    const term = this.#terms.resolve(expression, 'stored');
    checkSingle(term, 'selected', place);
    if (alias !== undefined) this.#renamed.set(alias, expression);
    return { name: alias ?? term.name, cell: term, place };
  }

  #order(role: 'stored' | 'compared'): SortTerm[] {
    return this.#statement.orderBy.map(({ expression, descending }) => {
      const term = this.#resultTerm(expression, role);
      checkSingle(term, 'sorted by', expression.place);
      return { term, descending };
    });
  }

  #groupKey(path: Path): FieldTerm {
    this.#terms.count(path);
    const term = this.#terms.resolve(this.#entity.declares(path.names[0]!) ? path : this.#byColumnName(path), 'stored');
    if (term.kind !== 'field') {
      throw invalid(`GROUP BY takes fields, not ${term.kind === 'aggregate' ? 'aggregates' : term.name}`, path.place);
    }
    checkSingle(term, 'grouped by', path.place);
    return term;
  }

  /** In HAVING and ORDER BY, where a column's name hides a field's. */
  #resultTerm(expression: Expression, role: 'stored' | 'compared'): Term {
    this.#terms.count(expression);
    return this.#terms.resolve(this.#byColumnName(expression), role);
  }

  #byColumnName(expression: Expression): Expression {
    const isName = expression.kind === 'path' && expression.names.length === 1;
    return (isName ? this.#renamed.get(expression.names[0]!) : undefined) ?? expression;
  }
}

/** Whether some entries may match better than others. */
function ranks({ where, nearest }: Selector): boolean {
  if (nearest) return true;
  return criteriaOf(where).some(({ term, negated }) => term.kind === 'field' && term.text !== undefined && !negated);
}

function checkSingle(term: Term, use: string, place: Place): void {
  if (term.kind !== 'field') return;
  if (term.repeated) {
    const advice = ' It can be used in WHERE and in aggregates.';
    throw invalid(`${quoted(term.name)} has several values in an entry, so it cannot be ${use}`, place, advice);
  }
  if (term.type.kind === 'message') {
    throw invalid(`The message ${quoted(term.name)} cannot be ${use}`, place, ' Name one of its fields.');
  }
  if (term.type.kind === 'point' && use !== 'selected') {
    throw invalid(`The point ${quoted(term.name)} cannot be ${use}`, place, ' Use its coordinates, or DISTANCE.');
  }
}

/** A column that is neither grouped nor aggregated shows 9.90 as it is stored, and not as the 9.9 that it equals. */
function verbatim(cell: Column['cell']): Column['cell'] {
  if (cell === 'entry' || cell.kind !== 'field' || cell.type.kind !== 'logical') return cell;
  const logical = cell.type.logical.verbatim;
  if (logical === undefined) return cell;
  return {
    ...cell,
    type: { kind: 'logical', logical },
    convert: logical.read,
    signature: `${cell.signature} | verbatim`,
  };
}

/** Clients turn a row into an object, in which one name cannot hold two values. */
function checkNames(columns: readonly Column[]): void {
  const cells = new Map<string, Column['cell']>();
  for (const { name, cell, place } of columns) {
    if ((cells.get(name) ?? cell) !== cell) {
      throw invalid(`Two columns are named ${quoted(name)}`, place, ' Rename one with AS.');
    }
    cells.set(name, cell);
  }
}

function grouped(cell: Term | 'entry', keys: readonly FieldTerm[], place: Place): Term {
  if (cell === 'entry') throw invalid('A query that groups cannot select whole entries', place);
  if (cell.kind === 'aggregate') return cell;
  if (cell.kind !== 'field')
    throw invalid(`${cell.name} belongs to one entry, so groups and DISTINCT have none`, place);
  if (keys.includes(cell)) return cell;
  const advice = ' Add it to GROUP BY, or put it in an aggregate.';
  throw invalid(`${quoted(cell.name)} is neither grouped nor aggregated`, place, advice);
}
