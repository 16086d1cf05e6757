import { checkSchemaName } from '../../proto/schema/imports.ts';
import { namedIn } from '../connect-options.ts';
import { type Declaration, declarationOf, reachableFrom } from './declarations.ts';
import type { MessageClass } from './entity-api.ts';
import { type FileOf, schemaText } from './schema-text.ts';

/**
 * The `.proto` text of these `@Message` classes and all that they refer to, as `Schemas#registerClasses` registers it.
 * `imports` gives the classes of other files, such as `{ 'people.proto': [Author] }`, whose types are imported instead.
 */
export function schemaOf(
  classes: readonly MessageClass[],
  imports: Readonly<Record<string, readonly MessageClass[]>> = {},
): string {
  const files = new Map<string, string>();
  for (const [file, theirs] of namedIn(imports, "Imports are given by file, such as { 'people.proto': [Author] }.")) {
    checkSchemaName(file);
    // What several files refer to was declared by the first of them.
    for (const name of reachableFrom(theirs).flatMap(typeNamesIn)) if (!files.has(name)) files.set(name, file);
    for (const listed of theirs) files.set(declarationOf(listed).name, file);
  }
  return textOf(classes, (name) => files.get(name));
}

/** The classes that are asked for go in the file in any case; those they refer to, unless another file has them. */
export function textOf(classes: readonly MessageClass[], fileOf: FileOf): string {
  const isLocal = ({ name }: Declaration): boolean => fileOf(name) === undefined;
  const messages = reachableFrom(classes, isLocal);
  const own = new Set(messages.map(({ name }) => name));
  return schemaText(messages, (name) => (own.has(name) ? undefined : fileOf(name)));
}

function typeNamesIn({ name, fields }: Declaration): string[] {
  return [name, ...fields.flatMap(({ type }) => (typeof type === 'object' ? [type.enum] : []))];
}
