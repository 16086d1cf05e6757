import { InvalidArgumentError, messageOf } from '../../proto/errors.ts';
import { isScalarType, type ScalarType } from '../../proto/schema/scalar-types.ts';
import { scalars } from '../../proto/values/scalars.ts';
import { Misfit, shown } from '../../proto/values/value-errors.ts';
import { fieldComment, messageComment } from './annotations.ts';
import { type Declaration, declarationOf, type FieldDeclaration, keyEntityIn, membersOf } from './declarations.ts';
import type { EnumType, FieldType } from './entity-api.ts';
import { COMMON_TYPES, packageOf, shortNameOf } from './names.ts';

/** The other file that declares a type, if one does. */
export type FileOf = (typeName: string) => string | undefined;

/**
 * The text of a file with these messages and their enums. It is proto2, where any field may be absent, required or
 * have a default, and types go by name, so that the same classes give the same text in whatever order they are met.
 */
export function schemaText(messages: readonly Declaration[], fileOf: FileOf): string {
  return new SchemaWriter(packageOf(messages[0]!.name), fileOf).file(messages);
}

class SchemaWriter {
  readonly #package: string;
  readonly #fileOf: FileOf;
  readonly #imports = new Set<string>();
  /** The text of each type, by full name. */
  readonly #types = new Map<string, string>();
  /** Protobuf puts the values of an enum in the scope around it. */
  readonly #enumByValue = new Map<string, string>();

  constructor(packageName: string, fileOf: FileOf) {
    this.#package = packageName;
    this.#fileOf = fileOf;
  }

  file(messages: readonly Declaration[]): string {
    for (const message of messages) {
      if (this.#types.has(message.name)) throw new InvalidArgumentError(`Two types are both named ${message.name}.`);
      this.#add(message.name, this.#message(message));
    }
    const header = ['syntax = "proto2";', ...(this.#package === '' ? [] : [`package ${this.#package};`])];
    const imports = [...this.#imports].sort().map((file) => `import "${file}";`);
    const types = [...this.#types.keys()].sort().map((name) => this.#types.get(name)!);
    return `${[header.join('\n'), imports.join('\n'), ...types].filter(Boolean).join('\n\n')}\n`;
  }

  #add(name: string, text: string): void {
    if (packageOf(name) !== this.#package) {
      throw new InvalidArgumentError(
        `A file has one package, and ${name} is not in '${this.#package}'. Give its package a file of its own first.`,
      );
    }
    if (isScalarType(shortNameOf(name))) throw new InvalidArgumentError(`${name} is named like a scalar type.`);
    if ((this.#types.get(name) ?? text) !== text) throw new InvalidArgumentError(`Two types are both named ${name}.`);
    this.#types.set(name, text);
  }

  #message(message: Declaration): string {
    const { name, options } = message;
    const comment = within(name, () => messageComment(message));
    const key = keyEntityIn(options);
    if (key !== undefined) this.#reference(key);
    const fields = message.fields
      .toSorted((a, b) => a.number - b.number)
      .flatMap((field) => within(`${name}.${field.name}`, () => this.#field(field, message)));
    return [...commented(comment), `message ${shortNameOf(name)} {`, ...fields.map(indented), '}'].join('\n');
  }

  #field(field: FieldDeclaration, owner: Declaration): string[] {
    const { name, number, type, options } = field;
    const label = options.repeated ? 'repeated' : options.required ? 'required' : 'optional';
    const suffix = options.default === undefined ? '' : ` [default = ${defaultLiteral(type, options.default)}]`;
    return [
      ...commented(fieldComment(field, owner)),
      `${label} ${this.#reference(type)} ${name} = ${number}${suffix};`,
    ];
  }

  /** The name by which a field refers to a type. It sees to it that the type is imported or declared. */
  #reference(type: FieldType): string {
    if (typeof type === 'string') {
      if (isScalarType(type)) return type;
      this.#imports.add(COMMON_TYPES[type].file);
      return COMMON_TYPES[type].name;
    }
    const name = typeof type === 'function' ? declarationOf(type).name : type.enum;
    const file = this.#fileOf(name);
    if (file !== undefined) this.#imports.add(file);
    else if (typeof type === 'object') this.#add(name, this.#enum(type));
    return packageOf(name) === this.#package ? shortNameOf(name) : name;
  }

  #enum(type: EnumType): string {
    const members = membersOf(type);
    for (const [value] of members) {
      const rival = this.#enumByValue.get(value) ?? type.enum;
      if (rival !== type.enum) {
        throw new InvalidArgumentError(
          `${rival} and ${type.enum} both have a value ${value}, which Protobuf forbids within a package. Rename one.`,
        );
      }
      this.#enumByValue.set(value, type.enum);
    }
    const lines = members.map(([value, number]) => indented(`${value} = ${number};`));
    return [`enum ${shortNameOf(type.enum)} {`, ...lines, '}'].join('\n');
  }
}

function defaultLiteral(type: FieldType, given: unknown): string {
  if (typeof type === 'object') {
    const member = membersOf(type).find(([name, number]) => given === name || given === number);
    if (member !== undefined) return member[0];
    throw new InvalidArgumentError(`The default must be a value of ${type.enum}, not ${shown(given)}.`);
  }
  try {
    const value = scalars[type as ScalarType].accept(given, 'value');
    if (typeof value === 'string' || typeof value === 'object') return quotedBytes(Buffer.from(value));
    // A float is written as it was given, not as the digits of its rounding.
    return String(type === 'float' ? given : value)
      .replace('Infinity', 'inf')
      .replace('NaN', 'nan');
  } catch (thrown) {
    throw Misfit.report('default', thrown);
  }
}

function quotedBytes(bytes: Buffer): string {
  const octal = (char: string): string => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^ -~]|["\\]/g, octal)}"`;
}

function commented(lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : ['/**', ...lines.map((line) => ` * ${line}`.trimEnd()), ' */'];
}

const indented = (line: string): string => `  ${line}`;

function within<T>(place: string, write: () => T): T {
  try {
    return write();
  } catch (cause) {
    throw new InvalidArgumentError(`In ${place}: ${messageOf(cause)}`, { cause });
  }
}
