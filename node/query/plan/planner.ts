import type protobuf from 'protobufjs';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { invalid, quoted } from '../syntax/refusals.ts';
import type { Condition, Expression, Path, Place, Selection, Statement } from '../syntax/tree.ts';
import type { FieldTerm, Filter, Plan, SortTerm, Term } from './plan.ts';
import { Terms } from './terms.ts';

const LISTED_TYPES = 20;

interface Column {
  readonly name: string;
  readonly cell: Term | 'entry';
  readonly place: Place;
}

/** Checks a statement against the schemas. */
export function planOf(statement: Statement, schemas: SchemaSet): Plan {
  const name = statement.from.names.join('.');
  const type = schemas.message(name);
  if (!type) throw invalid(`Unknown type ${quoted(name)}`, statement.from.place, typeAdvice(name, schemas));
  return { entryType: { name, id: schemas.typeIdOf(name) }, ...new Planner(statement, type).plan() };
}

function typeAdvice(name: string, schemas: SchemaSet): string {
  const known = [...schemas.messageNames];
  const simpleName = (fullName: string): string => fullName.slice(fullName.lastIndexOf('.') + 1).toLowerCase();
  const namesake = known.find((candidate) => simpleName(candidate) === simpleName(name));
  if (namesake) return ` Did you mean '${namesake}'?`;
  const shown = [...known.slice(0, LISTED_TYPES), ...(known.length > LISTED_TYPES ? ['…'] : [])].join(', ');
  const types = known.length === 0 ? 'none is registered' : `the registered ones are ${shown}`;
  const near = didYouMean(name, known);
  const otherwise = near ? '' : ' JSON values without a schema cannot be queried yet.';
  return `${near} FROM takes a message type, not a cache, and ${types}.${otherwise}`;
}

class Planner {
  readonly #statement: Statement;
  readonly #terms: Terms;
  /** The columns that were named with AS. */
  readonly #renamed = new Map<string, Term>();

  constructor(statement: Statement, type: protobuf.Type) {
    this.#statement = statement;
    this.#terms = new Terms(type, statement.alias);
  }

  plan(): Omit<Plan, 'entryType'> {
    const { select, where, groupBy, having, orderBy } = this.#statement;
    const columns = select.map((selection) => this.#column(selection));
    checkNames(columns);
    const cells = columns.map(({ cell }) => cell);
    const filter = where && this.#filter(where, false, (subject) => this.#entryTerm(subject));
    const groupKeys = groupBy.map((path) => this.#groupKey(path));
    const order = orderBy.map(({ expression, descending }): SortTerm => {
      const term = this.#resultTerm(expression);
      checkSingle(term, 'sorted by', expression.place);
      return { term, descending };
    });
    const entriesAlone = select.length === 0 || (select.length === 1 && cells[0] === 'entry' && !select[0]!.alias);
    const names = entriesAlone ? [] : columns.map(({ name }) => name);
    // Entries differ by their keys, so DISTINCT has nothing to drop from rows that hold them.
    const distinct = this.#statement.distinct && !entriesAlone && !cells.includes('entry');
    const aggregating = groupBy.length > 0 || this.#terms.aggregates.length > 0;
    if (!aggregating && !distinct) {
      return { where: filter, grouping: undefined, columns: names, cells: entriesAlone ? ['entry'] : cells, order };
    }

    if (select.length === 0) {
      const { place } = groupBy[0] ?? orderBy[0]!.expression;
      throw invalid('Grouping needs a SELECT list', place, ' Select the grouped fields and the aggregates you want.');
    }
    const keys = [...new Set(aggregating ? groupKeys : (cells as FieldTerm[]))];
    const selected = columns.map(({ cell, place }) => grouped(cell, keys, place));
    for (const [index, { term }] of order.entries()) {
      const { place } = orderBy[index]!.expression;
      if (distinct && !selected.includes(term)) {
        throw invalid(`With DISTINCT, ${quoted(term.name)} must be selected to be sorted by`, place);
      }
      grouped(term, keys, place);
    }
    const groupFilter =
      having && this.#filter(having, false, (subject) => grouped(this.#resultTerm(subject), keys, subject.place));
    const tieBreakers = (distinct ? selected : keys).map((term) => ({ term, descending: false }));
    return {
      where: filter,
      grouping: { keys, aggregates: this.#terms.aggregates, having: groupFilter, distinct: distinct && aggregating },
      columns: names,
      cells,
      order: [...order, ...tieBreakers],
    };
  }

  #column({ expression, alias }: Selection): Column {
    const { place } = expression;
    this.#terms.count(expression);
    if (this.#terms.isEntry(expression)) return { name: alias ?? this.#statement.alias!, cell: 'entry', place };
    const term = this.#terms.resolve(expression);
    checkSingle(term, 'selected', place);
    if (alias !== undefined) this.#renamed.set(alias, term);
    return { name: alias ?? term.name, cell: term, place };
  }

  #groupKey(path: Path): FieldTerm {
    this.#terms.count(path);
    const term =
      (this.#terms.hasField(path.names[0]!) ? undefined : this.#byColumnName(path)) ?? this.#terms.field(path);
    if (term.kind !== 'field') throw invalid('GROUP BY takes fields, not aggregates', path.place);
    checkSingle(term, 'grouped by', path.place);
    return term;
  }

  /** In WHERE. */
  #entryTerm(expression: Expression): Term {
    this.#terms.count(expression);
    if (expression.kind === 'path') return this.#terms.field(expression);
    throw invalid('WHERE cannot use an aggregate', expression.place, ' Filter groups with GROUP BY … HAVING.');
  }

  /** In HAVING and ORDER BY, where a column's name hides a field's. */
  #resultTerm(expression: Expression): Term {
    this.#terms.count(expression);
    return this.#byColumnName(expression) ?? this.#terms.resolve(expression);
  }

  #byColumnName(expression: Expression): Term | undefined {
    const isName = expression.kind === 'path' && expression.names.length === 1;
    return isName ? this.#renamed.get(expression.names[0]!) : undefined;
  }

  #filter(condition: Condition, negated: boolean, termOf: (subject: Expression) => Term): Filter {
    switch (condition.kind) {
      case 'not':
        return this.#filter(condition.part, !negated, termOf);
      case 'and':
      case 'or': {
        const parts = condition.parts.map((part) => this.#filter(part, negated, termOf));
        return { kind: (condition.kind === 'and') === negated ? 'or' : 'and', parts };
      }
      case 'predicate': {
        const { subject, test } = condition;
        const term = termOf(subject);
        if (term.type.kind === 'message' && test.kind !== 'null') {
          const advice = ' Compare one of its fields, or use IS NULL.';
          throw invalid(`The message ${quoted(term.name)} cannot be compared`, subject.place, advice);
        }
        if (test.kind === 'like' && term.type.kind !== 'string') {
          throw invalid(`LIKE needs a string, but ${quoted(term.name)} is of type ${term.type.kind}`, subject.place);
        }
        return { kind: 'predicate', term, test, negated };
      }
    }
  }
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
  if (cell.kind === 'aggregate' || keys.includes(cell)) return cell;
  const advice = ' Add it to GROUP BY, or put it in an aggregate.';
  throw invalid(`${quoted(cell.name)} is neither grouped nor aggregated`, place, advice);
}
