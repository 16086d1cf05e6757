import { fits64Bits, Value } from '../value.ts';
import type { ValueType } from './plan.ts';

const NUMERAL = /^([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)[lfd]?$/i;
const INTEGER = /^([+-]?\d{1,40})(?:\.0*)?[lfd]?$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;

const EXPECTED: Record<Exclude<ValueType['kind'], 'logical'>, string> = {
  integer: 'a number',
  float: 'a number',
  double: 'a number',
  boolean: 'true or false',
  string: 'a string',
  bytes: 'bytes or base64 text',
  enum: 'a value of its enum',
  message: 'a message',
  point: 'a point',
  json: 'a string, a number, true or false',
};

/** Completes "… needs ". */
export function expectedOf(type: ValueType): string {
  return type.kind === 'logical' ? type.logical.expected : EXPECTED[type.kind];
}

/** A literal's text or an unmarshalled parameter as a value of the type, if it is one. */
export function coerce(given: unknown, type: ValueType): Value | undefined {
  if (type.kind === 'logical') return type.logical.parse(given);
  const plain = given instanceof Date ? given.getTime() : given;
  if (type.kind === 'json') return jsonValueOf(plain);
  const content = contentOf(plain, type);
  return content === undefined ? undefined : Value.of(content);
}

/** What a literal without quotes is where no schema says. */
export function bareLiteral(text: string): unknown {
  return booleanOf(text) ?? (NUMERAL.test(text) ? numberOf(text) : text);
}

function jsonValueOf(given: unknown): Value | undefined {
  if (typeof given === 'string') return Value.of(Buffer.from(given));
  if (typeof given === 'number') return Value.of(given);
  if (typeof given === 'bigint') return Value.of(fits64Bits(given) ? given : Number(given));
  if (typeof given !== 'boolean') return undefined;
  const value = new Value();
  value.setBoolean(given);
  return value;
}

function booleanOf(given: unknown): boolean | undefined {
  if (typeof given === 'boolean') return given;
  return typeof given === 'string' && /^(true|false)$/i.test(given) ? given.toLowerCase() === 'true' : undefined;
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
      const truth = booleanOf(given) ?? integerOf(given);
      return truth === undefined ? undefined : Number(Boolean(truth));
    }
    case 'enum':
      return (typeof given === 'string' ? type.numbers.get(given) : undefined) ?? integerOf(given);
    case 'string':
      return typeof given === 'object' ? undefined : Buffer.from(String(given));
    case 'bytes':
      if (given instanceof Uint8Array) return Buffer.from(given);
      return typeof given === 'string' && BASE64.test(given) ? Buffer.from(given, 'base64') : undefined;
    default:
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
