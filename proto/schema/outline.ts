import type { InvalidSchemaError } from '../errors.ts';
import { limits } from '../limits.ts';
import { atOnce } from '../steps.ts';
import { type Place, schemaError } from './schema-error.ts';
import { isString, type Token, tokenize } from './tokens.ts';

/** What protobufjs's parser does not keep, or keeps wrongly: lines, public imports, comments and exact defaults. */
export interface Outline {
  readonly file: string;
  readonly syntax: string;
  readonly packageName: string;
  readonly imports: readonly Import[];
  readonly types: readonly TypeDeclaration[];
}

export interface Import extends Place {
  readonly target: string;
  readonly isPublic: boolean;
}

export interface Declaration extends Place {
  readonly name: string;
  readonly comment: string | undefined;
}

/** Its name is the full name. */
export interface TypeDeclaration extends Declaration {
  readonly kind: 'message' | 'enum';
  readonly members: MemberDeclaration[];
  /** Its own statements, with their original line breaks. Nested types, comments and inert options are left out. */
  parserInput: string;
}

/** A field, or a value of an enum. */
export interface MemberDeclaration extends Declaration {
  readonly defaultLiteral: readonly Token[] | undefined;
}

/**
 * Walks a file's statements in linear time and enforces the limits, ahead of a parser that takes quadratic time over
 * fields, options and reservations, and silently drops whatever is named `__proto__`.
 */
export function outline(file: string, source: string): Outline {
  return atOnce(outlining(file, source));
}

/** The same in steps. */
export function* outlining(file: string, source: string): Generator<void, Outline> {
  const tokens = yield* tokenize(file, source);
  if (tokens.every(({ text }) => text === ';')) {
    throw schemaError({ file }, 'it is empty, or holds only comments. To drop its types, remove the schema.');
  }
  return yield* new Outliner(file, tokens).read();
}

interface Body {
  readonly type: TypeDeclaration;
  readonly depth: number;
  readonly nameByNumber: Map<number, string>;
  readonly names: Set<string>;
  reservations: number;
}

const LABELS = ['optional', 'required', 'repeated'];
const CLOSERS = new Map(Object.entries({ '{': '}', '[': ']', '(': ')' }));
/** `map<string, T> name` is seven. The parser takes quadratic time over a type written as `a . b . c`. */
const MAX_HEAD_TOKENS = 16;
const MAX_FIELD_NUMBER = 2 ** 29 - 1;
const STEP_STATEMENTS = 256;

class Outliner {
  readonly #file: string;
  readonly #tokens: readonly Token[];
  readonly #imports: Import[] = [];
  readonly #types: TypeDeclaration[] = [];
  #position = 0;
  #syntax = 'proto2';
  #packageName = '';
  /** The innermost type that is open, and the line that its `parserInput` has come to. */
  #kept = { parserInput: '', line: 1 };

  constructor(file: string, tokens: readonly Token[]) {
    this.#file = file;
    this.#tokens = tokens;
  }

  *read(): Generator<void, Outline> {
    for (let statements = 1; this.#position < this.#tokens.length; statements++) {
      this.#fileStatement();
      if (statements % STEP_STATEMENTS === 0) yield;
    }
    return {
      file: this.#file,
      syntax: this.#syntax,
      packageName: this.#packageName,
      imports: this.#imports,
      types: this.#types,
    };
  }

  #fileStatement(): void {
    const first = this.#peek();
    if (first.text === 'message' || first.text === 'enum') this.#type(this.#packageName, 1);
    else if (first.text === 'syntax') this.#syntaxStatement();
    else if (first.text === 'package') this.#packageStatement();
    else if (first.text === 'import') this.#importStatement();
    else if (first.text === 'extend') this.#extend();
    else if (first.text === 'service') this.#skipBlock();
    else if (first.text === 'option' || first.text === ';') this.#through(';');
    else if (first.text === 'edition') throw this.#error(first, 'editions are not supported. Use proto2 or proto3.');
    else throw this.#error(first, `expected a message, enum, import, package or option, but found ${shown(first)}.`);
  }

  #syntaxStatement(): void {
    const statement = this.#through(';');
    const syntax = /^syntax=["'](proto[23])["'];$/.exec(textOf(statement))?.[1];
    if (syntax === undefined) throw this.#error(statement[0]!, 'expected syntax = "proto2"; or syntax = "proto3";');
    if (this.#types.length > 0) throw this.#error(statement[0]!, 'the syntax must be stated before any type.');
    this.#syntax = syntax;
  }

  #packageStatement(): void {
    const statement = this.#through(';');
    const keyword = statement[0]!;
    if (statement.length !== 3) throw this.#error(keyword, "expected 'package', a name and ';'.");
    if (this.#packageName !== '' || this.#types.length > 0) {
      throw this.#error(keyword, 'the package must be stated once, before any type.');
    }
    this.#packageName = statement[1]!.text;
    const parts = this.#packageName.split('.');
    if (parts.length > limits.schemaDepth)
      throw this.#overLimit(keyword, limits.schemaDepth, 'parts in a package name');
    for (const text of parts) this.#name({ ...keyword, text });
  }

  #importStatement(): void {
    const statement = this.#through(';');
    const keyword = statement[0]!;
    const match = /^import(public|weak)?(["'])([^"']*)\2;$/.exec(textOf(statement));
    if (match === null) throw this.#error(keyword, "expected 'import', a quoted schema name and ';'.");
    this.#imports.push({ file: this.#file, line: keyword.line, target: match[3]!, isPublic: match[1] === 'public' });
  }

  /** Declaring a custom option is harmless, since no option of that kind changes the encoding. */
  #extend(): void {
    const keyword = this.#next();
    if (!/^\.?google\.protobuf\.\w+Options$/.test(this.#peek().text)) {
      throw this.#error(keyword, "extensions ('extend') are not supported. Declare the field in the message itself.");
    }
    this.#skipBlock();
  }

  #type(scope: string, depth: number): void {
    const outer = this.#kept;
    this.#kept = { parserInput: '', line: this.#peek().line };
    const [keyword, name] = this.#opening();
    if (depth > limits.schemaDepth) throw this.#overLimit(keyword, limits.schemaDepth, 'levels of nested types');
    const type: TypeDeclaration = {
      file: this.#file,
      line: keyword.line,
      kind: keyword.text === 'enum' ? 'enum' : 'message',
      name: scope === '' ? name : `${scope}.${name}`,
      comment: keyword.leading,
      members: [],
      parserInput: '',
    };
    this.#types.push(type);
    const body: Body = { type, depth, nameByNumber: new Map(), names: new Set(), reservations: 0 };
    while (this.#peek().text !== '}') this.#bodyStatement(body);
    this.#keep([this.#next()]);
    type.parserInput = this.#kept.parserInput;
    this.#kept = outer;
  }

  #bodyStatement(body: Body): void {
    const { text } = this.#peek();
    if (text === ';') this.#next();
    else if (text === 'option') this.#option();
    else if (text === 'reserved') this.#reserved(body);
    else if (body.type.kind === 'enum') this.#member(body);
    else if (text === 'message' || text === 'enum') this.#type(body.type.name, body.depth + 1);
    else if (text === 'oneof') this.#oneof(body);
    else if (text === 'extend') this.#extend();
    else if (text === 'extensions') this.#through(';');
    else this.#labelledField(body);
  }

  #option(): void {
    const statement = this.#through(';');
    if (textOf(statement) === 'optionallow_alias=true;') this.#keep(statement);
  }

  #reserved(body: Body): void {
    const statement = this.#through(';');
    body.reservations += statement.filter(({ text }) => text === ',' || text === ';').length;
    if (body.reservations > limits.messageFields) {
      throw this.#overLimit(statement[0]!, limits.messageFields, `reservations in ${body.type.name}`);
    }
    this.#keepFlat(statement);
  }

  #oneof(body: Body): void {
    const [keyword, name] = this.#opening();
    const fields = body.type.members.length;
    for (let first = this.#peek(); first.text !== '}'; first = this.#peek()) {
      if (LABELS.includes(first.text) || first.text === 'map') {
        throw this.#error(first, `a field of a oneof cannot be '${first.text}'.`);
      }
      if (first.text === 'option' || first.text === ';') this.#through(';');
      else this.#member(body);
    }
    if (body.type.members.length === fields) throw this.#error(keyword, `oneof '${name}' has no fields.`);
    this.#keep([this.#next()]);
  }

  #labelledField(body: Body): void {
    const first = this.#peek();
    if (this.#syntax === 'proto3' && first.text === 'required') {
      throw this.#error(first, "proto3 has no 'required' fields. Leave the word out.");
    }
    if (this.#syntax === 'proto2' && first.text !== 'map' && !LABELS.includes(first.text)) {
      const advice = 'Add one, or begin the file with syntax = "proto3";';
      throw this.#error(first, `expected 'optional', 'required' or 'repeated' before ${shown(first)}. ${advice}`);
    }
    this.#member(body);
  }

  #member(body: Body): void {
    const first = this.#peek();
    const head: Token[] = [];
    while (!['=', ';', '{', '}'].includes(this.#peek().text)) head.push(this.#next());
    if (head.length > MAX_HEAD_TOKENS) throw this.#error(first, 'expected a type, a name and a number.');
    const equals = this.#expect('=');
    const name = this.#name(head.at(-1) ?? equals);
    const number = this.#next();
    if (body.names.has(name)) throw this.#error(first, `'${name}' is declared twice in ${body.type.name}.`);
    body.names.add(name);
    if (body.type.kind === 'message') {
      if (head.at(-2)?.text === 'group') throw this.#error(first, 'groups are not supported. Use a nested message.');
      this.#checkField(body, name, number);
    } else if (head.length > 1) {
      throw this.#error(first, `expected '=' after ${shown(first)}.`);
    }

    const options = this.#inlineOptions();
    const end = this.#expect(';');
    const packed = textOf(options.get('packed') ?? []);
    if (!['', 'true', 'false'].includes(packed)) throw this.#error(first, "'packed' is either true or false.");
    this.#keepFlat([...head, equals, number, { ...end, text: packed === '' ? ';' : `[packed = ${packed}];` }]);
    body.type.members.push({
      file: this.#file,
      line: first.line,
      name,
      comment: [first.leading, end.trailing].filter(Boolean).join('\n') || undefined,
      defaultLiteral: options.get('default'),
    });
  }

  #checkField({ type, nameByNumber }: Body, name: string, token: Token): void {
    if (name === '_type') throw this.#error(token, "a field cannot be named '_type': that names a value's type.");
    if (type.members.length === limits.messageFields) {
      throw this.#overLimit(token, limits.messageFields, `fields in ${type.name}`);
    }
    const number = Number(token.text.replace(/^0(?=\d)/, '0o'));
    if (!Number.isInteger(number) || number < 1 || number > MAX_FIELD_NUMBER || (number >= 19000 && number <= 19999)) {
      const advice = `Field numbers run from 1 to ${MAX_FIELD_NUMBER}, without 19000 to 19999.`;
      throw this.#error(token, `field '${name}' cannot have the number ${shown(token)}. ${advice}`);
    }
    const holder = nameByNumber.get(number);
    if (holder !== undefined) throw this.#error(token, `fields '${holder}' and '${name}' both have number ${number}.`);
    nameByNumber.set(number, name);
  }

  /** Reads `[name = value, …]`, if it is there. */
  #inlineOptions(): Map<string, Token[]> {
    const options = new Map<string, Token[]>();
    if (this.#peek().text !== '[') return options;
    for (let separator = this.#next(); separator.text !== ']'; ) {
      const name = textOf(this.#through('=').slice(0, -1));
      const value = this.#through(',', ']');
      separator = value.pop()!;
      if (name === '' || value.length === 0) throw this.#error(separator, 'an option is written name = value.');
      options.set(name, value);
    }
    return options;
  }

  /** Reads `keyword Name {`. */
  #opening(): [keyword: Token, name: string] {
    const keyword = this.#next();
    const nameToken = this.#next();
    const name = this.#name(nameToken);
    this.#keep([keyword, nameToken, this.#expect('{')]);
    return [keyword, name];
  }

  #skipBlock(): void {
    this.#through('{');
    this.#through('}');
  }

  /** Reads up to and including the first of `ends` that stands outside all brackets. */
  #through(...ends: string[]): Token[] {
    const start = this.#position;
    const awaited: string[] = [];
    for (let token = this.#next(); awaited.length > 0 || !ends.includes(token.text); token = this.#next()) {
      // Without this, an option that lacks its semicolon would swallow the declaration after it.
      const runsOn = awaited.length === 0 && ends[0] !== '}' && this.#startsNextStatement(start);
      const closer = CLOSERS.get(token.text);
      if (closer !== undefined) awaited.push(closer);
      else if (token.text === awaited.at(-1)) awaited.pop();
      else if (runsOn || '}])'.includes(token.text)) {
        throw this.#error(token, `expected '${awaited.at(-1) ?? ends.at(-1)}' but found ${shown(token)}.`);
      }
    }
    return this.#tokens.slice(start, this.#position);
  }

  /** Whether the token just read is a word that follows a complete `= value`. */
  #startsNextStatement(start: number): boolean {
    if (this.#position - start < 3) return false;
    const [before, value, token] = this.#tokens.slice(this.#position - 3, this.#position) as [Token, Token, Token];
    const complete = value.text === '}' || isString(value) || (before.text === '=' && value.text !== '-');
    return complete && /^\w/.test(token.text);
  }

  #name(token: Token): string {
    if (!/^[A-Za-z_]\w*$/.test(token.text)) throw this.#error(token, `expected a name but found ${shown(token)}.`);
    if (token.text === '__proto__') throw this.#error(token, "the name '__proto__' is not allowed.");
    return token.text;
  }

  #expect(text: string): Token {
    const token = this.#next();
    if (token.text !== text) throw this.#error(token, `expected '${text}' but found ${shown(token)}.`);
    return token;
  }

  #peek(): Token {
    const token = this.#tokens[this.#position];
    if (token === undefined) throw this.#error(this.#tokens.at(-1)!, 'the file ends in the middle of a declaration.');
    return token;
  }

  #next(): Token {
    const token = this.#peek();
    this.#position++;
    return token;
  }

  /** Keeps a statement that has no use for brackets, through which options could still reach the parser. */
  #keepFlat(statement: readonly Token[]): void {
    const bracket = statement.find(({ text }) => CLOSERS.has(text));
    if (bracket !== undefined) throw this.#error(bracket, `unexpected ${shown(bracket)}.`);
    this.#keep(statement);
  }

  #keep(tokens: readonly Token[]): void {
    for (const { text, line } of tokens) {
      this.#kept.parserInput += `${'\n'.repeat(line - this.#kept.line)} ${text}`;
      this.#kept.line = line;
    }
  }

  #overLimit(token: Token, limit: number, what: string): InvalidSchemaError {
    return this.#error(token, `there are more than the limit of ${limit} ${what}.`);
  }

  #error({ line }: Token, cause: string): InvalidSchemaError {
    return schemaError({ file: this.#file, line }, cause);
  }
}

function textOf(tokens: readonly Token[]): string {
  return tokens.map(({ text }) => text).join('');
}

function shown({ text }: Token): string {
  return `'${text.slice(0, 40)}'`;
}
