import { limits } from '../../../proto/limits.ts';
import { bigDecimal } from '../../../proto/values/common-types.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Aggregation, Call, Distance, Expression, Join, Operand, Path, Place } from '../syntax/tree.ts';
import { logicalTypeOf } from '../types/logical-types.ts';
import type { Entity } from './entity.ts';
import type { AggregateTerm, ComputedTerm, Element, FieldTerm, Term, ValueType } from './plan.ts';
import type { Roles } from './roles.ts';

/** A field as one path names it. */
export interface Reference {
  readonly roles: Roles;
  /** The element of a JOIN that the path begins at. */
  readonly element: Element | undefined;
}

interface Alias {
  readonly names: readonly string[];
  readonly element: Element | undefined;
}

/** Gives the expressions of one query their meaning. Equal expressions get the same term. */
export class Terms {
  readonly #entity: Entity;
  readonly #alias: string | undefined;
  readonly #joined = new Map<string, Alias>();
  readonly #known = new Map<string, Term>();
  #mentions = 0;

  constructor(entity: Entity, alias: string | undefined) {
    this.#entity = entity;
    this.#alias = alias;
  }

  get aggregates(): AggregateTerm[] {
    return [...this.#known.values()].filter((term) => term.kind === 'aggregate');
  }

  get score(): ComputedTerm {
    return this.#intern('score', { kind: 'score', name: `SCORE(${this.#alias ?? ''})`, type: { kind: 'double' } });
  }

  get version(): ComputedTerm {
    const name = `VERSION(${this.#alias ?? ''})`;
    return this.#intern('version', { kind: 'version', name, type: { kind: 'integer' } });
  }

  /** Whether the expression is the alias alone, which stands for the whole entry. */
  isEntry(expression: Expression): boolean {
    return expression.kind === 'path' && expression.names.length === 1 && expression.names[0] === this.#alias;
  }

  /** Every mention costs work for each entry or group, whether or not its term is new. */
  count({ place }: Expression): void {
    if (++this.#mentions <= limits.queryTerms) return;
    const advice = ' Use IN for a list of values, or split the query.';
    throw excessive(`The query names fields more than ${limits.queryTerms} times`, place, advice);
  }

  /** Declares the alias of a JOIN. That of a flattened field is only a short name for its path. */
  join({ path, alias }: Join): Element & { readonly nested: boolean } {
    if (alias === this.#alias || this.#joined.has(alias)) {
      throw invalid(`The alias ${quoted(alias)} is declared twice`, path.place, ' Give each JOIN its own.');
    }
    const { names, element: parent } = this.#expand(path);
    const roles = this.#entity.field(names, path.place);
    const term = this.intern(roles.stored());
    if (term.type.kind !== 'message' && term.type.kind !== 'json') {
      const advice = ' Without JOIN, a condition on a list holds if any element meets it.';
      throw invalid(`JOIN takes embedded messages, but ${quoted(term.name)} is ${ofType(term)}`, path.place, advice);
    }
    const element = { path: term, parent, nested: roles.nested };
    this.#joined.set(alias, { names, element: roles.nested ? element : parent });
    return element;
  }

  /** In WHERE. */
  reference(path: Path): Reference {
    const { names, element } = this.#expand(path);
    return { roles: this.#entity.field(names, path.place), element };
  }

  /** Anywhere else. */
  resolve(expression: Expression, role: 'stored' | 'compared'): Term {
    switch (expression.kind) {
      case 'path':
        return this.field(expression, role);
      case 'aggregation':
        return this.#aggregate(expression);
      case 'call':
        return this.#call(expression);
      case 'distance':
        return this.#distance(expression);
    }
  }

  field(path: Path, role: 'stored' | 'compared'): FieldTerm {
    const joined = this.#joined.get(path.names[0]!);
    if (joined) {
      const whole = quoted([...joined.names, ...path.names.slice(1)].join('.'));
      const advice = ` A row is a whole entry, in which ${whole} stands for all the elements.`;
      throw invalid(`The JOIN alias ${quoted(path.names[0]!)} can only be compared in WHERE`, path.place, advice);
    }
    return this.intern(this.reference(path).roles[role]());
  }

  intern(term: FieldTerm): FieldTerm {
    return this.#intern(keyOf(term), term);
  }

  #intern<T extends Term>(key: string, term: T): T {
    if (!this.#known.has(key)) this.#known.set(key, term);
    return this.#known.get(key) as T;
  }

  #expand(path: Path): Alias {
    const joined = this.#joined.get(path.names[0]!);
    const names = joined ? [...joined.names, ...path.names.slice(1)] : this.#withoutAlias(path);
    if (names.length > limits.queryDepth) {
      throw excessive(`A path has more than ${limits.queryDepth} steps`, path.place, ' Query a field nearer the top.');
    }
    return { names, element: joined?.element };
  }

  #withoutAlias({ names, place }: Path): readonly string[] {
    const [first, second] = names as [string, ...string[]];
    if (first === this.#alias && second !== undefined) return names.slice(1);
    if (this.#entity.declares(first)) return names;
    if (first === this.#alias) {
      throw invalid(`${quoted(first)} stands for the whole entry`, place, ' Name one of its fields here.');
    }
    if (second !== undefined && this.#entity.declares(second)) throw this.#unknownAlias(first, place);
    return names;
  }

  #unknownAlias(name: string, place: Place): Error {
    const advice = this.#alias
      ? ` Did you mean ${quoted(this.#alias)}?`
      : ` Declare it: FROM ${this.#entity.type.name} ${name}.`;
    return invalid(`Unknown alias ${quoted(name)}`, place, advice);
  }

  #call({ function: name, argument }: Call): ComputedTerm {
    if (argument && !this.isEntry(argument)) {
      const { names, place } = argument;
      const [first] = names as [string];
      const isUnknown = names.length === 1 && !this.#entity.declares(first) && !this.#joined.has(first);
      if (isUnknown) throw this.#unknownAlias(first, place);
      throw invalid(`${name} takes the alias of the entry`, place, ` Write ${name}(${this.#alias ?? ''}).`);
    }
    return name === 'SCORE' ? this.score : this.version;
  }

  #distance({ point: path, from, unit, place }: Distance): ComputedTerm {
    const point = this.field(path, 'stored');
    checkPoint(point, 'DISTANCE', path.place);
    if (point.repeated) {
      throw invalid(`${quoted(point.name)} has several points in an entry, so it has no one distance`, place);
    }
    const shown = (operand: Operand): string => (operand.kind === 'parameter' ? `:${operand.text}` : operand.text);
    const parts = [point.name, shown(from.latitude), shown(from.longitude), ...(unit === 'm' ? [] : [unit])];
    const name = `DISTANCE(${parts.join(', ')})`;
    return this.#intern(name, { kind: 'distance', name, type: { kind: 'double' }, point, from, unit });
  }

  #aggregate(aggregation: Aggregation): AggregateTerm {
    const { function: name, distinct, argument, place } = aggregation;
    if (distinct && name !== 'COUNT') throw invalid(`DISTINCT works in COUNT, not in ${name}`, place);
    if (!argument && (name !== 'COUNT' || distinct)) {
      throw invalid(`${name}(${distinct ? 'DISTINCT …' : '…'}) takes a field, not *`, place);
    }
    const countsEntries = !argument || (name === 'COUNT' && this.isEntry(argument));
    const field = countsEntries ? undefined : this.field(argument, 'stored');
    const shown = `${name}(${distinct ? 'DISTINCT ' : ''}${field?.name ?? argument?.names[0] ?? '*'})`;
    return this.#intern(`${shown} ${field?.signature}`, {
      kind: 'aggregate',
      name: shown,
      type: resultType(aggregation, field),
      function: name,
      distinct: distinct && field !== undefined,
      field,
    });
  }
}

/** Completes "… is ". */
export function ofType({ type }: Term): string {
  return `of type ${type.kind === 'logical' ? type.logical.name : type.kind}`;
}

export function checkPoint(term: Term, use: string, place: Place): void {
  if (term.type.kind === 'point') return;
  const advice = ' Declare one in the schema with @GeoPoint or @GeoField.';
  throw invalid(`${use} needs a point, but ${quoted(term.name)} is ${ofType(term)}`, place, advice);
}

function keyOf({ name, signature }: FieldTerm): string {
  return `${signature} as ${name}`;
}

function resultType({ function: name, distinct, place }: Aggregation, field: FieldTerm | undefined): ValueType {
  if (!field || (name === 'COUNT' && !distinct)) return { kind: 'integer' };
  const { type } = field;
  const { kind } = type;
  if (kind === 'message' || kind === 'point') {
    throw invalid(`${name} cannot compare the ${kind} ${quoted(field.name)}`, place, ' Name one of its fields.');
  }
  if (name === 'COUNT') return { kind: 'integer' };
  if (name === 'MIN' || name === 'MAX') return type;
  if (kind === 'logical' && type.logical.arithmetic) {
    return name === 'SUM' ? type : { kind, logical: logicalTypeOf(bigDecimal.name)! };
  }
  if (kind !== 'integer' && kind !== 'float' && kind !== 'double' && kind !== 'json') {
    throw invalid(`${name} needs a number, but ${quoted(field.name)} is ${ofType(field)}`, place);
  }
  return name === 'SUM' && kind !== 'float' ? type : { kind: 'double' };
}
