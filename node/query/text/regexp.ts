import { limits } from '../../../proto/limits.ts';
import { re2 } from '../../../proto/re2.ts';
import { excessive, invalid, quoted, unsupported } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import { TermRange, type TermSelector } from './term-selectors.ts';

/** What one expression may spend on remembering states. A query can hold a thousand expressions. */
const AUTOMATON_BYTES = 256 * 1024;

/** As members of a class. Lucene's `\s`, unlike RE2's, leaves out the form feed. */
const SHORTHANDS: Readonly<Record<string, string>> = {
  d: '\\d',
  D: '\\D',
  w: '\\w',
  W: '\\W',
  s: '\\t\\n\\r ',
  S: '\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f!-\\x{10ffff}',
};

/** A part of an expression in RE2's syntax. */
interface Piece {
  readonly source: string;
  /** About how many steps it has with its repeats written out. */
  readonly size: number;
  /** What every match begins with, and whether that is all of it. */
  readonly prefix: string;
  readonly literal: boolean;
}

/**
 * The terms that a regular expression in Lucene's syntax matches from end to end. Lucene's optional operators
 * `&`, `@`, `#` and `<n-m>` are off, as in Infinispan, so those are ordinary characters.
 */
export function regexpSelector(pattern: string, place: Place): TermSelector {
  const { source, size, prefix } = new Translator(pattern, place).translate();
  const { RE2JS, RE2JSException, RE2Set } = re2();
  // Only a set lets us bound the automaton's memory.
  const automaton = new RE2Set(RE2Set.ANCHOR_BOTH, RE2JS.DOTALL, AUTOMATON_BYTES);
  try {
    automaton.add(source);
    automaton.compile();
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    // The translation is well formed, so it has met one of RE2's own limits on repeats and nesting.
    throw excessive(`The regular expression ${quoted(pattern)} is too complex`, place, ' Simplify it.');
  }
  const test = (bytes: Buffer, start: number, end: number): boolean =>
    automaton.match(bytes.toString('utf8', start, end)).length > 0;
  return TermRange.withPrefix(Buffer.from(prefix), test, 100 + 20 * size);
}

class Translator {
  readonly #pattern: string;
  readonly #place: Place;
  readonly #characters: readonly string[];
  #at = 0;

  constructor(pattern: string, place: Place) {
    this.#pattern = pattern;
    this.#place = place;
    this.#checkSize(pattern.length);
    this.#characters = [...Buffer.from(pattern).toString()];
  }

  translate(): Piece {
    const whole = this.#alternatives(0);
    if (this.#peek() !== undefined) throw this.#malformed("a ')' that closes nothing");
    return whole;
  }

  #alternatives(depth: number): Piece {
    if (depth > limits.queryDepth) {
      throw excessive(`A regular expression nests more than ${limits.queryDepth} deep`, this.#place, ' Simplify it.');
    }
    let piece = this.#sequence(depth);
    while (this.#accept('|')) {
      const other = this.#sequence(depth);
      piece = varying(`${piece.source}|${other.source}`, this.#checkSize(piece.size + other.size + 1));
    }
    return piece;
  }

  #sequence(depth: number): Piece {
    let piece = literal('');
    for (let next = this.#peek(); next !== undefined && next !== '|' && next !== ')'; next = this.#peek()) {
      const tail = this.#repeated(this.#atom(depth));
      piece = {
        source: piece.source + tail.source,
        size: this.#checkSize(piece.size + tail.size),
        prefix: piece.literal ? piece.prefix + tail.prefix : piece.prefix,
        literal: piece.literal && tail.literal,
      };
    }
    return piece;
  }

  #repeated(atom: Piece): Piece {
    let piece = atom;
    for (let counts = this.#counts(); counts !== undefined; counts = this.#counts()) {
      const [min, max] = counts;
      const size = this.#checkSize((piece.size + 1) * Math.max(max ?? min, 1));
      piece = { ...varying(`(?:${piece.source}){${min},${max ?? ''}}`, size), prefix: min > 0 ? piece.prefix : '' };
    }
    return piece;
  }

  #counts(): [min: number, max: number | undefined] | undefined {
    if (this.#accept('?')) return [0, 1];
    if (this.#accept('*')) return [0, undefined];
    if (this.#accept('+')) return [1, undefined];
    if (!this.#accept('{')) return undefined;
    const min = this.#number();
    const max = this.#accept(',') ? this.#number() : min;
    if (min === undefined || !this.#accept('}') || (max ?? min) < min) {
      throw this.#malformed('a repeat that is not {n}, {n,} or {n,m} with n up to m');
    }
    return [min, max];
  }

  #number(): number | undefined {
    let digits = '';
    while (/\d/.test(this.#peek() ?? '')) digits += this.#characters[this.#at++];
    return digits === '' ? undefined : Number(digits);
  }

  #atom(depth: number): Piece {
    if (this.#accept('.')) return varying('.', 1);
    if (this.#accept('[')) return this.#characterClass();
    if (this.#accept('(')) {
      const inner = this.#alternatives(depth + 1);
      if (!this.#accept(')')) throw this.#malformed("a '(' that is not closed");
      return { ...inner, source: `(?:${inner.source})` };
    }
    if (this.#accept('"')) {
      let text = '';
      while (!this.#accept('"')) text += this.#take(`a '"' that is not closed`);
      return literal(text);
    }
    const next = this.#peek()!;
    if ('?*+{'.includes(next)) throw this.#malformed(`a '${next}' with nothing to repeat`);
    if (next === '~') {
      const advice = ' Use NOT, or write \\~ for the character itself.';
      throw unsupported("the complement '~' in a regular expression", this.#place, advice);
    }
    const shorthand = this.#shorthand();
    return shorthand === undefined ? literal(this.#character()) : varying(`[${shorthand}]`, 1);
  }

  #characterClass(): Piece {
    let members = this.#accept('^') ? '^' : '';
    do members += this.#shorthand() ?? this.#characterRange();
    while (!this.#accept(']'));
    return varying(`[${members}]`, 1);
  }

  #characterRange(): string {
    const first = this.#character();
    if (this.#peek() !== '-' || this.#peek(1) === ']') return escaped(first);
    this.#at++;
    const last = this.#character();
    if (last.codePointAt(0)! < first.codePointAt(0)!) throw this.#malformed(`the backward range ${first}-${last}`);
    return `${escaped(first)}-${escaped(last)}`;
  }

  #shorthand(): string | undefined {
    const members = this.#peek() === '\\' ? SHORTHANDS[this.#peek(1) ?? ''] : undefined;
    if (members !== undefined) this.#at += 2;
    return members;
  }

  #character(): string {
    if (!this.#accept('\\')) return this.#take("a '[' that is not closed");
    const character = this.#take("a '\\' at its end");
    if (/[A-Za-z]/.test(character)) throw this.#malformed(`'\\${character}' where it means nothing`);
    return character;
  }

  #peek(ahead = 0): string | undefined {
    return this.#characters[this.#at + ahead];
  }

  #accept(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#at++;
    return true;
  }

  #take(faultAtEnd: string): string {
    if (this.#peek() === undefined) throw this.#malformed(faultAtEnd);
    return this.#characters[this.#at++]!;
  }

  #checkSize(size: number): number {
    if (size <= limits.textPatternSize) return size;
    const cause = `The regular expression ${quoted(this.#pattern)} has more than ${limits.textPatternSize} steps`;
    throw excessive(cause, this.#place, ' Shorten it, or lower the counts of its repeats.');
  }

  #malformed(fault: string): Error {
    return invalid(`The regular expression ${quoted(this.#pattern)} has ${fault}`, this.#place);
  }
}

function literal(text: string): Piece {
  return { source: Array.from(text, escaped).join(''), size: text.length, prefix: text, literal: true };
}

function varying(source: string, size: number): Piece {
  return { source, size, prefix: '', literal: false };
}

function escaped(character: string): string {
  return `\\x{${character.codePointAt(0)!.toString(16)}}`;
}
