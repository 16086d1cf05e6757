import type protobuf from 'protobufjs';
import { limits } from '../../../proto/limits.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Aggregation, Expression, Path } from '../syntax/tree.ts';
import { resolveField } from './fields.ts';
import type { AggregateTerm, FieldTerm, Term, ValueType } from './plan.ts';

/** Gives the expressions of one query their meaning. Equal expressions get the same term. */
export class Terms {
  readonly #type: protobuf.Type;
  readonly #alias: string | undefined;
  readonly #fields = new Map<string, FieldTerm>();
  readonly #aggregates = new Map<string, AggregateTerm>();
  #mentions = 0;

  constructor(type: protobuf.Type, alias: string | undefined) {
    this.#type = type;
    this.#alias = alias;
  }

  get aggregates(): AggregateTerm[] {
    return [...this.#aggregates.values()];
  }

  /** Whether the expression is the alias alone, which stands for the whole entry. */
  isEntry(expression: Expression): boolean {
    return expression.kind === 'path' && expression.names.length === 1 && expression.names[0] === this.#alias;
  }

  hasField(name: string): boolean {
    return Object.hasOwn(this.#type.fields, name);
  }

  /** Every mention costs work for each entry or group, whether or not its term is new. */
  count({ place }: Expression): void {
    if (++this.#mentions <= limits.queryTerms) return;
    const advice = ' Use IN for a list of values, or split the query.';
    throw excessive(`The query names fields more than ${limits.queryTerms} times`, place, advice);
  }

  resolve(expression: Expression): Term {
    return expression.kind === 'path' ? this.field(expression) : this.#aggregate(expression);
  }

  field(path: Path): FieldTerm {
    const field = resolveField(this.#type, this.#withoutAlias(path), path.place);
    return intern(this.#fields, field);
  }

  #withoutAlias({ names, place }: Path): readonly string[] {
    const [first, second] = names as [string, ...string[]];
    if (first === this.#alias && second !== undefined) return names.slice(1);
    if (this.hasField(first)) return names;
    if (first === this.#alias) {
      throw invalid(`${quoted(first)} stands for the whole entry`, place, ' Name one of its fields here.');
    }
    if (second !== undefined && this.hasField(second)) {
      const advice = this.#alias
        ? ` Did you mean ${quoted(this.#alias)}?`
        : ` Declare it: FROM ${this.#type.fullName.slice(1)} ${first}.`;
      throw invalid(`Unknown alias ${quoted(first)}`, place, advice);
    }
    return names;
  }

  #aggregate(aggregation: Aggregation): AggregateTerm {
    const { function: name, distinct, argument, place } = aggregation;
    if (distinct && name !== 'COUNT') throw invalid(`DISTINCT works in COUNT, not in ${name}`, place);
    if (!argument && (name !== 'COUNT' || distinct)) {
      throw invalid(`${name}(${distinct ? 'DISTINCT …' : '…'}) takes a field, not *`, place);
    }
    const field = !argument || (name === 'COUNT' && this.isEntry(argument)) ? undefined : this.field(argument);
    return intern(this.#aggregates, {
      kind: 'aggregate',
      name: `${name}(${distinct ? 'DISTINCT ' : ''}${field?.name ?? argument?.names[0] ?? '*'})`,
      type: resultType(aggregation, field),
      function: name,
      distinct: distinct && field !== undefined,
      field,
    });
  }
}

function intern<T extends Term>(known: Map<string, T>, term: T): T {
  if (!known.has(term.name)) known.set(term.name, term);
  return known.get(term.name)!;
}

function resultType({ function: name, distinct, place }: Aggregation, field: FieldTerm | undefined): ValueType {
  if (!field || (name === 'COUNT' && !distinct)) return { kind: 'integer' };
  const { kind } = field.type;
  if (kind === 'message') {
    throw invalid(`${name} cannot compare the message ${quoted(field.name)}`, place, ' Name one of its fields.');
  }
  if (name === 'COUNT') return { kind: 'integer' };
  if (name === 'MIN' || name === 'MAX') return field.type;
  if (kind !== 'integer' && kind !== 'float' && kind !== 'double') {
    throw invalid(`${name} needs a number, but ${quoted(field.name)} is of type ${kind}`, place);
  }
  return { kind: name === 'SUM' && kind === 'integer' ? 'integer' : 'double' };
}
