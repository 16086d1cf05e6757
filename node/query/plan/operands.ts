import { messageOf } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import type { QueryRequest } from '../../../proto/query.ts';
import type { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { unmarshal } from '../../../proto/values/marshal.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Operand } from '../syntax/tree.ts';
import { Value } from '../value.ts';
import type { Term, ValueType } from './plan.ts';

const NUMERAL = /^([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)[lfd]?$/i;
const INTEGER = /^([+-]?\d{1,40})(?:\.0*)?[lfd]?$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;

const expectedOf: Record<ValueType['kind'], string> = {
  integer: 'a number',
  float: 'a number',
  double: 'a number',
  boolean: 'true or false',
  string: 'a string',
  bytes: 'bytes or base64 text',
  enum: 'a value of its enum',
  message: 'a message',
};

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
    if (operand.kind === 'literal') return coerce(operand.text, operand, term);
    const given = this.#given(operand);
    if (given.length !== 1) {
      throw invalid(`The parameter :${operand.text} is a list`, operand.place, ' Only IN takes a list.');
    }
    return coerce(this.#unmarshal(given[0]!, operand), operand, term);
  }

  list(operands: readonly Operand[], term: Term): Value[] {
    return operands.flatMap((operand) => {
      const given = operand.kind === 'parameter' ? this.#given(operand) : undefined;
      this.#listValues += given?.length ?? 1;
      if (this.#listValues > limits.queryListValues) {
        throw excessive(`IN lists hold more than ${limits.queryListValues} values`, operand.place, ' Split the query.');
      }
      return given?.map((bytes) => coerce(this.#unmarshal(bytes, operand), operand, term)) ?? this.one(operand, term);
    });
  }

  #given({ text, place }: Operand): readonly Uint8Array[] {
    const given = this.#params.get(text);
    if (given) return given;
    throw invalid(`The parameter :${text} has no value`, place, didYouMean(text, this.#params.keys()));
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

function coerce(given: unknown, operand: Operand, { name, type }: Term): Value {
  const content = contentOf(given instanceof Date ? given.getTime() : given, type);
  if (content !== undefined) return Value.of(content);
  const shown = operand.kind === 'parameter' ? `the parameter :${operand.text}` : quoted(operand.text);
  const advice = type.kind === 'enum' && typeof given === 'string' ? didYouMean(given, type.numbers.keys()) : '';
  throw invalid(`${quoted(name)} needs ${expectedOf[type.kind]}, which ${shown} is not`, operand.place, advice);
}

function contentOf(given: unknown, type: ValueType): number | bigint | Buffer | undefined {
  switch (type.kind) {
    case 'integer':
      return numberOf(given);
    case 'double':
    case 'float': {
      const exact = numberOf(given);
      if (exact === undefined) return undefined;
      // Rounded as it would be if stored, so that 0.1 finds 0.1f; but a large number is not infinity.
      const rounded = Math.fround(Number(exact));
      return type.kind === 'float' && Number.isFinite(rounded) ? rounded : Number(exact);
    }
    case 'boolean': {
      if (typeof given === 'boolean') return Number(given);
      if (typeof given === 'string' && /^(true|false)$/i.test(given)) return Number(given.toLowerCase() === 'true');
      const integer = integerOf(given);
      return integer === undefined ? undefined : Number(integer !== 0);
    }
    case 'enum':
      return (typeof given === 'string' ? type.numbers.get(given) : undefined) ?? integerOf(given);
    case 'string':
      return typeof given === 'object' ? undefined : Buffer.from(String(given));
    case 'bytes':
      if (given instanceof Uint8Array) return Buffer.from(given);
      return typeof given === 'string' && BASE64.test(given) ? Buffer.from(given, 'base64') : undefined;
    case 'message':
      return undefined;
  }
}

function numberOf(given: unknown): number | bigint | undefined {
  if (typeof given === 'number' || typeof given === 'bigint') return given;
  if (typeof given !== 'string') return undefined;
  const integer = INTEGER.exec(given);
  if (integer) return BigInt(integer[1]!);
  const numeral = NUMERAL.exec(given);
  if (numeral) return Number(numeral[1]);
  return ['NaN', 'Infinity', '-Infinity'].includes(given) ? Number(given) : undefined;
}

function integerOf(given: unknown): number | undefined {
  const number = Number(numberOf(given));
  return Number.isInteger(number) ? number : undefined;
}
