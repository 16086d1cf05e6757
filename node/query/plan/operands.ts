import { messageOf } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { unmarshal } from '../../../proto/values/marshal.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Operand } from '../syntax/tree.ts';
import { Value } from '../value.ts';
import { bareLiteral, coerce, expectedOf } from './coercion.ts';
import type { Term, ValueType } from './plan.ts';

/** Turns the literals and parameters of one request into values of the terms they are compared with. */
export class Operands {
  readonly #params: QueryRequest['params'];
  readonly #schemas: SchemaSet;
  #listValues = 0;
  #parameterBytes = 0;

  constructor(params: QueryRequest['params'], schemas: SchemaSet) {
    this.#params = params;
    this.#schemas = schemas;
  }

  one(operand: Operand, term: Term): Value {
    return comparand(this.#single(operand), operand, term);
  }

  list(operands: readonly Operand[], term: Term): Value[] {
    return operands.flatMap((operand) => {
      const count = this.count(operand);
      this.#countListed(count, operand);
      // A list may also arrive as one value, such as a Java collection.
      const values = this.all(operand).flat();
      this.#countListed(values.length - count, operand);
      return values.map((given) => comparand(given, operand, term));
    });
  }

  /** `use` begins the sentence "… needs a string". */
  text(operand: Operand, use: string): string {
    return required(this.#single(operand), operand, { kind: 'string' }, use).toText();
  }

  number(operand: Operand, use: string): number {
    return numberIn(this.#single(operand), operand, use);
  }

  /** How many values it stands for. */
  count(operand: Operand): number {
    return operand.kind === 'literal' ? 1 : this.#given(operand).length;
  }

  /** A literal's text, or a parameter's values. */
  all(operand: Operand): unknown[] {
    if (operand.kind === 'literal') return [operand.text];
    return this.#given(operand).map((bytes) => this.#unmarshal(bytes, operand));
  }

  #countListed(values: number, { place }: Operand): void {
    this.#listValues += values;
    if (this.#listValues <= limits.queryListValues) return;
    throw excessive(`IN lists hold more than ${limits.queryListValues} values`, place, ' Split the query.');
  }

  #single(operand: Operand): unknown {
    if (this.count(operand) === 1) return this.all(operand)[0];
    throw invalid(`The parameter :${operand.text} is a list`, operand.place, ' Only IN takes a list.');
  }

  #given({ text, place }: Operand): readonly Uint8Array[] {
    const given = this.#params.get(text);
    if (given) return given;
    const advice = this.#params.has(`:${text}`) ? ' Name it without the colon.' : didYouMean(text, this.#params.keys());
    throw invalid(`The parameter :${text} has no value`, place, advice);
  }

  #unmarshal(bytes: Uint8Array, { text, place }: Operand): unknown {
    if (bytes.length === 0) throw invalid(`The parameter :${text} is null`, place, ' Test for null with IS NULL.');
    this.#parameterBytes += bytes.length;
    if (this.#parameterBytes > limits.queryParameterBytes) {
      throw excessive(`Parameters take more than ${limits.queryParameterBytes} bytes`, place, ' Split the query.');
    }
    try {
      return unmarshal(bytes, this.#schemas);
    } catch (error) {
      throw invalid(`The parameter :${text} cannot be read`, place, ` ${messageOf(error)}`);
    }
  }
}

/** One of the values that `all` gave for the operand, as a double. */
export function numberIn(given: unknown, operand: Operand, use: string): number {
  return required(given, operand, { kind: 'double' }, use).number;
}

function comparand(given: unknown, operand: Operand, term: Term): Value {
  const isBare = term.type.kind === 'json' && operand.kind === 'literal' && !operand.quoted;
  const value = required(isBare ? bareLiteral(operand.text) : given, operand, term.type, quoted(term.name));
  if (term.kind !== 'field' || !term.refine) return value;
  const refined = new Value();
  term.refine(value, refined);
  return refined;
}

function required(given: unknown, operand: Operand, type: ValueType, use: string): Value {
  const value = coerce(given, type);
  if (value) return value;
  const shown = operand.kind === 'parameter' ? `the parameter :${operand.text}` : quoted(operand.text);
  const advice = type.kind === 'enum' && typeof given === 'string' ? didYouMean(given, type.numbers.keys()) : '';
  throw invalid(`${use} needs ${expectedOf(type)}, which ${shown} is not`, operand.place, advice);
}
