import type { InvalidSchemaError } from '../errors.ts';
import { limits } from '../limits.ts';
import { didYouMean } from '../suggest.ts';
import type { Declaration } from './outline.ts';
import { type Place, schemaError } from './schema-error.ts';

/** A word is any bare literal: a number, `true`, or a constant such as `Store.YES`. */
type Value = { readonly text: string; readonly quoted: boolean } | Annotation | readonly Value[];

/** The attributes of each annotation that has a meaning. Any other `@word` in a comment is prose. */
export type Vocabulary = ReadonlyMap<string, readonly string[]>;

/** The attribute that a value without a name belongs to, as in Java. */
const UNNAMED = 'value';

/** An `@` within a word is an address, and one just after a quote or brace is an annotation being talked about. */
const MENTION = /(?<![\w`'"{@])@([A-Za-z][\w.$]*)/g;
const TOKEN = /\s*("(?:[^"\\\n]|\\.){0,4096}"|'[^'\n]{0,4096}'|@?[\w.$+-]+|\S)/y;
/** After a blank, a bracket may as well open a remark. */
const ARGUMENTS = /\(|\s+\((?=\s*(?:\w+\s*=|["{@]|(?:true|false|\d+)\s*\)))/y;
const PACKAGE = /^org\.(?:infinispan|hibernate)(?:\.[a-z]+){0,8}\./;

/** One annotation, whose attributes are checked as they are read. */
export class Annotation {
  readonly name: string;
  /** Whether it begins a line or has brackets, and so cannot be a word of a sentence. */
  readonly deliberate: boolean;
  readonly #place: Place;
  readonly #attributes: ReadonlyMap<string, Value>;

  constructor(name: string, place: Place, attributes: ReadonlyMap<string, Value>, deliberate: boolean) {
    this.name = name;
    this.deliberate = deliberate;
    this.#place = place;
    this.#attributes = attributes;
  }

  has(attribute: string): boolean {
    return this.#attributes.has(attribute);
  }

  string(attribute: string): string | undefined {
    const value = this.#attributes.get(attribute);
    if (value === undefined) return undefined;
    if ('text' in value && value.quoted) return value.text;
    throw this.#expected(attribute, 'a string in double quotes');
  }

  boolean(attribute: string, fallback: boolean): boolean {
    const word = this.#word(attribute) ?? String(fallback);
    if (word !== 'true' && word !== 'false') throw this.#expected(attribute, 'true or false');
    return word === 'true';
  }

  integer(attribute: string, least: number, greatest: number): number | undefined {
    const word = this.#word(attribute);
    if (word === undefined) return undefined;
    if (/^[+-]?\d+$/.test(word) && Number(word) >= least && Number(word) <= greatest) return Number(word);
    throw this.#expected(attribute, `a whole number from ${least} to ${greatest}`);
  }

  /** A Java constant, with or without its class and package. */
  choice<T extends string>(attribute: string, choices: readonly T[], fallback: T): T {
    const word = this.#word(attribute) ?? fallback;
    const constant = word.slice(word.lastIndexOf('.') + 1);
    const choice = choices.find((known) => known === constant);
    if (choice !== undefined) return choice;
    throw this.#expected(attribute, `one of ${choices.join(', ')}`, didYouMean(constant, choices));
  }

  /** The annotations called `name` that an attribute holds, alone or in braces. */
  nested(attribute: string, name: string): Annotation[] {
    return [this.#attributes.get(attribute) ?? []].flat().map((value) => {
      if (value instanceof Annotation && value.name === name) return value;
      throw this.#expected(attribute, `written @${name}(…)`);
    });
  }

  /** `cause` goes on from the annotation's name. */
  error(cause: string): InvalidSchemaError {
    return schemaError(this.#place, `@${this.name} ${cause}`);
  }

  /** Whatever is not a bare word comes back as '', which no reader accepts. */
  #word(attribute: string): string | undefined {
    const value = this.#attributes.get(attribute);
    if (value === undefined) return undefined;
    return 'text' in value && !value.quoted ? value.text : '';
  }

  #expected(attribute: string, what: string, advice = ''): InvalidSchemaError {
    const value = this.#attributes.get(attribute)!;
    const found = 'text' in value ? `, not ${value.quoted ? `"${cut(value.text)}"` : cut(value.text)}` : '';
    return this.error(`needs '${attribute}' to be ${what}${found}.${advice}`);
  }
}

/** Finds the annotations of `vocabulary` in a declaration's comment, in linear time. Containers are unpacked. */
export function annotationsOf(declaration: Declaration, vocabulary: Vocabulary): Annotation[] {
  return declaration.comment?.includes('@') ? new CommentReader(declaration, vocabulary).read() : [];
}

class CommentReader {
  readonly #declaration: Declaration;
  readonly #comment: string;
  readonly #vocabulary: Vocabulary;
  #position = 0;
  #count = 0;

  constructor(declaration: Declaration, vocabulary: Vocabulary) {
    this.#declaration = declaration;
    this.#comment = declaration.comment!;
    this.#vocabulary = vocabulary;
  }

  read(): Annotation[] {
    const found: Annotation[] = [];
    for (const { 0: mention, index } of this.#comment.matchAll(MENTION)) {
      if (index < this.#position) continue;
      const name = simpleName(mention);
      const element = this.#elementOf(name);
      if (element === undefined && !this.#vocabulary.has(name)) continue;
      this.#position = index + mention.length;
      const annotation = this.#annotation(name, 1, index === 0 || this.#comment[index - 1] === '\n');
      found.push(...(element === undefined ? [annotation] : annotation.nested(UNNAMED, element)));
    }
    return found;
  }

  /** Java gathers repeated annotations in a container: `@Fields`, `@GeoPoint.GeoPoints` or `@Basic.List`. */
  #elementOf(container: string): string | undefined {
    const element = /^(\w+?)(?:s|\.List|\.\1s)$/.exec(container)?.[1];
    return element !== undefined && this.#vocabulary.has(element) ? element : undefined;
  }

  #annotation(name: string, depth: number, beginsLine: boolean): Annotation {
    if (++this.#count > limits.annotations) {
      const limit = `the limit of ${limits.annotations} annotations`;
      throw schemaError(this.#declaration, `${this.#declaration.name} has more than ${limit}.`);
    }
    const attributes = new Map<string, Value>();
    ARGUMENTS.lastIndex = this.#position;
    const bracketed = ARGUMENTS.test(this.#comment);
    const annotation = new Annotation(name, this.#declaration, attributes, beginsLine || bracketed);
    if (!bracketed) return annotation;

    this.#position = ARGUMENTS.lastIndex;
    const known = this.#vocabulary.get(name) ?? [UNNAMED];
    this.#list(annotation, ')', () => {
      const attribute = this.#attributeName();
      if (!known.includes(attribute)) throw annotation.error(unknownAttribute(attribute, known));
      if (attributes.has(attribute)) throw annotation.error(`has '${attribute}' twice.`);
      attributes.set(attribute, this.#value(annotation, depth));
    });
    return annotation;
  }

  #attributeName(): string {
    const start = this.#position;
    const name = this.#next();
    if (this.#skip('=')) return name;
    this.#position = start;
    return UNNAMED;
  }

  #value(owner: Annotation, depth: number): Value {
    if (depth > limits.annotationDepth) throw owner.error(`is nested more than ${limits.annotationDepth} deep.`);
    const token = this.#next();
    if (token === '{') {
      const values: Value[] = [];
      this.#list(owner, '}', () => values.push(this.#value(owner, depth + 1)));
      return values;
    }
    if (/^@./.test(token)) return this.#annotation(simpleName(token), depth + 1, true);
    if (/^["']./.test(token)) return { text: unescaped(token.slice(1, -1)), quoted: true };
    if (/^[\w+-]/.test(token)) return { text: token, quoted: false };
    throw owner.error(/^["']/.test(token) ? 'has a string that is not closed.' : lacks('a value', token));
  }

  #list(owner: Annotation, closer: string, readItem: () => void): void {
    while (!this.#skip(closer)) {
      readItem();
      if (this.#skip(closer)) return;
      if (!this.#skip(',')) throw owner.error(lacks(`',' or '${closer}'`, this.#next()));
    }
  }

  #skip(token: string): boolean {
    const start = this.#position;
    if (this.#next() === token) return true;
    this.#position = start;
    return false;
  }

  /** '' at the end of the comment. */
  #next(): string {
    TOKEN.lastIndex = this.#position;
    const match = TOKEN.exec(this.#comment);
    this.#position += match?.[0].length ?? 0;
    return match?.[1] ?? '';
  }
}

/** Without the `@`, a known package, and the full stop of a sentence. */
function simpleName(mention: string): string {
  return mention.slice(1, limits.schemaNameLength).replace(PACKAGE, '').replace('$', '.').replace(/\.$/, '');
}

function unknownAttribute(attribute: string, known: readonly string[]): string {
  const named = known.filter((name) => name !== UNNAMED);
  const offer = named.length === 0 ? '' : ` It has ${named.join(', ')}.`;
  if (attribute === UNNAMED) return `takes its attributes as name = value.${offer}`;
  return `has no attribute '${cut(attribute)}'.${didYouMean(attribute, named) || offer}`;
}

function unescaped(text: string): string {
  return text.replace(/\\(?:u([\da-fA-F]{4})|(.))/g, (_, code: string | undefined, other: string) => {
    if (code !== undefined) return String.fromCharCode(Number.parseInt(code, 16));
    return 'bfnrt'.includes(other) ? JSON.parse(`"\\${other}"`) : other;
  });
}

const lacks = (what: string, token: string): string =>
  `needs ${what} ${token === '' ? 'before the comment ends' : `in place of '${cut(token)}'`}.`;

const cut = (text: string): string => text.slice(0, 60);
