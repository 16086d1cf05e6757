import { isDate, isUint8Array } from 'node:util/types';
import { InvalidArgumentError, LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';
import { asBuffer } from '../wire/reader.ts';
import { type Properties, setProperty } from './objects.ts';
import { quoted, shown } from './value-errors.ts';

/**
 * Like `JSON.parse`, but an integer beyond 2^53 that is written without fraction or exponent becomes a bigint.
 * Errors give the line and column. A leading byte-order mark is ignored.
 */
export function parseJson(text: string): unknown {
  return new Parser(text).document();
}

/**
 * Like `JSON.stringify`, but `parseJson` reads every number and every bigint beyond 2^53 back as it was. NaN and the
 * infinities are quoted, bytes are base64, and dates are ISO 8601.
 */
export function printJson(value: unknown): string {
  return print(value, 1);
}

/** A large double gets an exponent, or it would be read back as a bigint. */
export function printNumber(value: number): string {
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return Object.is(value, -0) ? '-0' : String(value);
  return Number.isFinite(value) ? value.toExponential() : `"${value}"`;
}

function print(value: unknown, depth: number): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number') return printNumber(value);
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  if (value === null || value === undefined) return 'null';
  if (typeof value !== 'object') throw new InvalidArgumentError(`JSON cannot carry ${shown(value)}.`);
  if (isUint8Array(value)) return `"${asBuffer(value).toString('base64')}"`;
  if (isDate(value)) return JSON.stringify(value);
  if (depth > limits.jsonDepth) throw tooDeep('');
  if (Array.isArray(value)) return `[${Array.from(value, (element) => print(element, depth + 1)).join(',')}]`;
  let members = '';
  for (const [name, member] of Object.entries(value)) {
    if (member !== undefined) members += `${members && ','}${JSON.stringify(name)}:${print(member, depth + 1)}`;
  }
  return `{${members}}`;
}

function tooDeep(place: string): LimitExceededError {
  return new LimitExceededError(`JSON nests deeper than the limit of ${limits.jsonDepth} levels${place}.`);
}

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SPACE = 0x20;

class Parser {
  readonly #text: string;
  #position: number;

  constructor(text: string) {
    this.#text = text;
    this.#position = text.startsWith('\ufeff') ? 1 : 0;
  }

  document(): unknown {
    const value = this.#value(1);
    if (this.#peek() !== undefined) throw this.#expected('the end of the text');
    return value;
  }

  #value(depth: number): unknown {
    const first = this.#peek();
    if (first === '"') return this.#string();
    if (first === 't') return this.#literal(true);
    if (first === 'f') return this.#literal(false);
    if (first === 'n') return this.#literal(null);
    if (first !== '{' && first !== '[') return this.#number();
    if (depth > limits.jsonDepth) throw tooDeep(` at ${this.#place()}`);
    this.#position++;
    return first === '{' ? this.#object(depth) : this.#array(depth);
  }

  #object(depth: number): Properties {
    const object: Properties = {};
    if (this.#take('}')) return object;
    do {
      if (this.#peek() !== '"') throw this.#expected('a name in double quotes');
      const name = this.#string();
      if (!this.#take(':')) throw this.#expected("':'");
      setProperty(object, name, this.#value(depth + 1));
    } while (this.#take(','));
    if (!this.#take('}')) throw this.#expected("',' or '}'");
    return object;
  }

  #array(depth: number): unknown[] {
    const array: unknown[] = [];
    if (this.#take(']')) return array;
    do array.push(this.#value(depth + 1));
    while (this.#take(','));
    if (!this.#take(']')) throw this.#expected("',' or ']'");
    return array;
  }

  #string(): string {
    const text = this.#text;
    const start = this.#position;
    let hasEscapes = false;
    let at = start + 1;
    for (let code = text.charCodeAt(at); code !== QUOTE; code = text.charCodeAt(at)) {
      if (code >= SPACE && code !== BACKSLASH) {
        at++;
        continue;
      }
      this.#position = ESCAPE.lastIndex = at;
      if (!ESCAPE.test(text)) throw this.#expected(code === BACKSLASH ? 'a valid escape' : 'a closing quote');
      at = ESCAPE.lastIndex;
      hasEscapes = true;
    }
    this.#position = at + 1;
    return hasEscapes ? JSON.parse(text.slice(start, at + 1)) : text.slice(start + 1, at);
  }

  #number(): number | bigint {
    NUMBER.lastIndex = this.#position;
    if (!NUMBER.test(this.#text)) throw this.#expected('a value');
    const literal = this.#text.slice(this.#position, NUMBER.lastIndex);
    let value: number | bigint = Number(literal);
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER && !/[.eE]/.test(literal)) {
      if (literal.replace('-', '').length > limits.integerDigits) {
        const limit = `the limit of ${limits.integerDigits} digits`;
        throw new LimitExceededError(`The JSON integer at ${this.#place()} is longer than ${limit}.`);
      }
      value = BigInt(literal);
    } else if (!Number.isFinite(value)) {
      throw new InvalidArgumentError(`Invalid JSON at ${this.#place()}: the number is too large for a double.`);
    }
    this.#position += literal.length;
    return value;
  }

  #literal(value: boolean | null): boolean | null {
    const word = String(value);
    if (!this.#text.startsWith(word, this.#position)) throw this.#expected('a value');
    this.#position += word.length;
    return value;
  }

  /** The next character after any white space. */
  #peek(): string | undefined {
    let char = this.#text[this.#position];
    while (char === ' ' || char === '\n' || char === '\r' || char === '\t') char = this.#text[++this.#position];
    return char;
  }

  #take(char: string): boolean {
    const found = this.#peek() === char;
    if (found) this.#position++;
    return found;
  }

  #expected(what: string): InvalidArgumentError {
    const char = this.#text[this.#position];
    const found = char === undefined ? 'the text ends' : `found ${quoted(char)}`;
    return new InvalidArgumentError(`Invalid JSON at ${this.#place()}: expected ${what}, but ${found}.`);
  }

  #place(): string {
    let line = 1;
    let lineStart = 0;
    for (let at = 0; at < this.#position; at++) {
      if (this.#text[at] !== '\n') continue;
      line++;
      lineStart = at + 1;
    }
    return `line ${line}, column ${this.#position - lineStart + 1}`;
  }
}
