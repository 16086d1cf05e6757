import type protobuf from 'protobufjs';
import { integerRanges, isIntegerType, narrowInteger } from './scalar-types.ts';
import { isString, type Token } from './tokens.ts';

/**
 * How a field reads when it is absent from the bytes: its explicit `[default = …]`, the zero of a proto3 scalar
 * without presence, or undefined (null). Enums are numbers; 64-bit integers are numbers when safe, otherwise bigints.
 */
export function absentValue(field: protobuf.Field): string | number | bigint | boolean | Uint8Array | undefined {
  const { resolvedType, type } = field;
  if (field.repeated || field.map || (resolvedType !== null && !('values' in resolvedType))) return undefined;

  const explicit: string | number | boolean | Uint8Array | undefined = field.getOption('default');
  if (explicit !== undefined) {
    if (resolvedType !== null) return resolvedType.values[String(explicit)];
    return isIntegerType(type) ? narrowInteger(BigInt(String(explicit))) : explicit;
  }

  if (field.hasPresence) return undefined;
  if (type === 'string') return '';
  if (type === 'bytes') return Buffer.alloc(0);
  return type === 'bool' ? false : 0;
}

/**
 * Reads the literal of `[default = …]` into a form that protobufjs holds exactly; left to itself, it rounds 64-bit
 * integers and takes bytes for base64. Returns undefined when the literal is not a value of the field's type.
 */
export function parseDefault(
  field: protobuf.Field,
  enumNames: readonly string[] | undefined,
  literal: readonly Token[],
): string | number | boolean | Uint8Array | undefined {
  const { type } = field;
  const text = literal.map((token) => token.text).join('');
  if (field.repeated || field.map) return undefined;
  if (enumNames !== undefined) return enumNames.includes(text) ? text : undefined;
  if (type === 'bool') return text === 'true' || text === 'false' ? text === 'true' : undefined;
  if (type === 'double' || type === 'float') return parseReal(text);
  if (isIntegerType(type)) {
    const value = parseInteger(text);
    const [least, greatest] = integerRanges[type];
    if (value === undefined || value < least || value > greatest) return undefined;
    return type.endsWith('64') ? String(value) : Number(value);
  }
  if ((type !== 'string' && type !== 'bytes') || !literal.every(isString)) return undefined;
  const bytes = Buffer.concat(literal.map((token) => unescapeBytes(token.text.slice(1, -1))));
  return type === 'string' ? bytes.toString() : bytes;
}

function parseInteger(text: string): bigint | undefined {
  const match = /^([+-]?)(0x[\da-f]{1,32}|0[0-7]{0,32}|[1-9]\d{0,32})$/i.exec(text);
  if (match === null) return undefined;
  const magnitude = BigInt(match[2]!.replace(/^0(?=\d)/, '0o'));
  return match[1] === '-' ? -magnitude : magnitude;
}

function parseReal(text: string): number | undefined {
  if (/^[+-]?nan$/i.test(text)) return Number.NaN;
  const value = Number(text.replace(/^([+-]?)inf$/i, '$1Infinity'));
  return Number.isNaN(value) ? undefined : value;
}

const ESCAPE = /\\(?:([0-7]{1,3})|[xX]([\da-fA-F]{1,2})|u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|(.))/g;
const CONTROLS: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** An octal or hexadecimal escape stands for a byte, so the work is done on UTF-8, one character a byte. */
function unescapeBytes(text: string): Buffer {
  const utf8 = (characters: string): string => Buffer.from(characters).toString('latin1');
  const bytes = utf8(text).replace(ESCAPE, (_, octal, hex, short, long, other) => {
    if (other !== undefined) return CONTROLS[other] ?? other;
    if (octal !== undefined) return String.fromCharCode(Number.parseInt(octal, 8));
    if (hex !== undefined) return String.fromCharCode(Number.parseInt(hex, 16));
    return utf8(String.fromCodePoint(Number.parseInt(short ?? long, 16)));
  });
  return Buffer.from(bytes, 'latin1');
}
