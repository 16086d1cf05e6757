import { InvalidArgumentError } from '../../proto/errors.ts';
import { shown } from '../../proto/values/value-errors.ts';
import type { ClassReference, EnumType, FieldOptions, FieldType, MessageClass, MessageOptions } from './entity-api.ts';

export interface FieldDeclaration {
  readonly name: string;
  readonly number: number;
  readonly type: FieldType;
  readonly options: FieldOptions;
}

/** What the decorators say of a class. */
export interface Declaration {
  readonly class: MessageClass;
  readonly name: string;
  readonly options: MessageOptions;
  /** With those that it inherits. */
  readonly fields: readonly FieldDeclaration[];
}

const declarations = new WeakMap<object, Declaration>();

export function declare(own: Declaration): void {
  let base = Object.getPrototypeOf(own.class);
  while (base !== null && !declarations.has(base)) base = Object.getPrototypeOf(base);
  const redeclared = new Set(own.fields.map(({ name }) => name));
  const inherited = declarations.get(base)?.fields.filter(({ name }) => !redeclared.has(name)) ?? [];
  const fields = [...inherited, ...own.fields];
  for (const field of fields) {
    const rival = fields.find(({ name, number }) => name === field.name || number === field.number)!;
    if (rival === field) continue;
    throw new InvalidArgumentError(
      rival.name === field.name
        ? `'${field.name}' of ${own.name} has more than one @Field.`
        : `'${rival.name}' and '${field.name}' of ${own.name} both have the number ${field.number}.`,
    );
  }
  declarations.set(own.class, { ...own, fields });
}

export function declarationOf(reference: ClassReference): Declaration {
  // An arrow function has no prototype.
  const isLazy = typeof reference === 'function' && reference.prototype === undefined;
  const target: unknown = isLazy ? (reference as () => MessageClass)() : reference;
  const declaration = declarations.get(target as object);
  if (declaration !== undefined) return declaration;
  const given = typeof target === 'function' && target.name ? `the class ${target.name}` : shown(target);
  throw new InvalidArgumentError(`Expected a class with @Message('package.Name'), but got ${given}.`);
}

/** The full name of the message that a `@Message` class is stored as. */
export function typeNameOf(decorated: abstract new (...args: never[]) => unknown): string {
  return declarationOf(decorated as MessageClass).name;
}

/** The classes, and all that their fields and keys lead to by way of those that `follows` accepts, each once. */
export function reachableFrom(
  classes: readonly MessageClass[],
  follows: (next: Declaration) => boolean = () => true,
): Declaration[] {
  if (!Array.isArray(classes) || classes.length === 0) {
    throw new InvalidArgumentError('Give a list of one or more classes with @Message, such as [Book].');
  }
  const found = new Set(classes.map((decorated) => declarationOf(decorated)));
  for (const { fields, options } of found) {
    for (const type of [keyEntityIn(options), ...fields.map((field) => field.type)]) {
      const next = typeof type === 'function' ? declarationOf(type) : undefined;
      if (next !== undefined && follows(next)) found.add(next);
    }
  }
  return [...found];
}

export function keyEntityIn({ indexed }: MessageOptions): ClassReference | undefined {
  return typeof indexed === 'object' ? indexed?.keyEntity : undefined;
}

/** The number of each name, without the reverse entries that a TypeScript enum has. */
export function membersOf({ values }: EnumType): [name: string, number: number][] {
  return Object.entries(values).filter(([name, value]) => !isReverse(values, name, value)) as [string, number][];
}

export function isTypeScriptEnum({ values }: EnumType): boolean {
  return Object.entries(values).some(([name, value]) => isReverse(values, name, value));
}

function isReverse(values: EnumType['values'], name: string, value: number | string): boolean {
  return typeof value === 'string' && typeof values[value] === 'number' && String(values[value]) === name;
}
