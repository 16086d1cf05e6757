import { limits } from '../../../proto/limits.ts';
import type { Cursor } from './cursor.ts';
import { type Datum, Flaw, type Properties, quote, Scalar } from './rows.ts';

const PLAIN_TEXT = /[^"\\\r\n]*/y;
const WORD = /[^\s,:[\]{}"]*/y;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/;

/**
 * Parses JSON a piece at a time. Unlike a parser of whole documents, it knows the line, and keeps each number as it was
 * written: `1.0` makes a column fractional, and `1.10` in a column of text must not become `1.1`.
 */
export class JsonReader {
  readonly #cursor: Cursor;

  constructor(cursor: Cursor) {
    this.#cursor = cursor;
  }

  /** The first character of the next token, or '' at the end. */
  peek(): string {
    for (;;) {
      const next = this.#cursor.peek();
      if (next !== ' ' && next !== '\n' && next !== '\r' && next !== '\t' && next !== '\ufeff') return next;
      this.#cursor.next();
    }
  }

  /** Starts counting towards the limit on a row's length, and returns the line of the next token. */
  startRow(): number {
    this.peek();
    this.#cursor.startRow();
    return this.#cursor.line;
  }

  /** Consumes an opening bracket. Returns whether anything is inside; if not, consumes the closing one too. */
  enter(close: ']' | '}'): boolean {
    this.#cursor.next();
    return !this.#accept(close);
  }

  /** Consumes what follows an element or a property, and returns whether another comes. */
  more(close: ']' | '}'): boolean {
    if (this.#accept(close)) return false;
    if (!this.#accept(',')) throw this.unexpected(`',' or '${close}'`);
    if (this.peek() === close) throw this.#flaw(`JSON allows no comma before '${close}'. Remove it.`);
    return true;
  }

  /** Consumes a property's name and colon. */
  name(): string {
    if (this.peek() !== '"') throw this.unexpected('a property name in double quotes');
    const name = this.#string();
    if (!this.#accept(':')) throw this.unexpected("':'");
    return name;
  }

  object(depth: number): Properties {
    const properties: Properties = new Map();
    for (let more = this.enter('}'); more; more = this.more('}')) {
      const name = this.name();
      if (properties.has(name))
        throw this.#flaw(`The property ${quote(name)} appears twice in one object. Remove one.`);
      properties.set(name, this.value(depth + 1));
    }
    return properties;
  }

  value(depth: number): Datum {
    const first = this.peek();
    if (first === '"') return new Scalar('string', this.#string());
    if (first === '{' || first === '[') {
      if (depth > limits.loadDepth) throw this.#flaw(`Values nest more than ${limits.loadDepth} deep. Flatten them.`);
      return first === '{' ? this.object(depth) : this.#array(depth);
    }
    const word = this.#cursor.take(WORD);
    if (NUMBER.test(word)) return new Scalar('number', word);
    if (word === 'true' || word === 'false') return new Scalar('boolean', word);
    if (word === 'null') return null;
    if (word === '') throw this.unexpected('a value');
    throw this.#flaw(`${quote(word)} is not a JSON value. Write text in double quotes, and null for a missing value.`);
  }

  unexpected(expected: string): Flaw {
    if (this.peek() === '') return this.#flaw(`Expected ${expected}, but the file ends. Is it complete?`);
    const line = this.#cursor.line;
    let found = '';
    while (found.length < 30 && /[^\r\n]/.test(this.#cursor.peek())) found += this.#cursor.next();
    return new Flaw(line, `Expected ${expected}, but found ${quote(found)}.`);
  }

  #array(depth: number): Datum[] {
    const elements: Datum[] = [];
    for (let more = this.enter(']'); more; more = this.more(']')) {
      const element = this.value(depth + 1);
      // Protobuf has no list of lists, so an inner one becomes a message.
      elements.push(Array.isArray(element) ? new Map([['values', element]]) : element);
    }
    return elements;
  }

  #string(): string {
    const cursor = this.#cursor;
    cursor.next();
    let text = cursor.take(PLAIN_TEXT);
    if (cursor.accept('"')) return text;
    const line = cursor.line;
    while (cursor.accept('\\')) text += `\\${cursor.next()}${cursor.take(PLAIN_TEXT)}`;
    if (!cursor.accept('"'))
      throw new Flaw(line, `The string ${quote(text)} is not closed on its line. Add the quote.`);
    const unescaped = unescapeString(text);
    if (unescaped !== undefined) return unescaped;
    throw new Flaw(line, `The string ${quote(text)} has a bad escape. Write a backslash as \\\\ and a tab as \\t.`);
  }

  #accept(character: string): boolean {
    return this.peek() === character && this.#cursor.accept(character);
  }

  #flaw(message: string): Flaw {
    return new Flaw(this.#cursor.line, message);
  }
}

function unescapeString(escaped: string): string | undefined {
  try {
    const text: string = JSON.parse(`"${escaped}"`);
    // Half a surrogate pair has no UTF-8 form.
    return /\p{Cs}/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}
