import type { Backend } from '../../proto/backend.ts';
import { checkSchemaName } from '../../proto/schema/imports.ts';
import { marshallersOf } from '../marshallers.ts';
import { marshallerOf } from './class-marshaller.ts';
import { reachableFrom } from './declarations.ts';
import type { MessageClass } from './entity-api.ts';
import { textOf } from './schemas.ts';

export async function registerClasses(
  backend: Backend,
  file: string,
  classes: readonly MessageClass[],
  force: boolean,
): Promise<void> {
  checkSchemaName(file);
  const marshallers = reachableFrom(classes).map(marshallerOf);
  marshallersOf(backend).check(marshallers);

  const schemas = await backend.refreshSchemas();
  const text = textOf(classes, (name) => {
    const holder = (schemas.message(name) ?? schemas.enum(name))?.filename ?? undefined;
    return holder === file ? undefined : holder;
  });
  // Every instance of a program does this as it starts, and all but the first have nothing to change.
  if (schemas.files.get(file) !== text) await backend.registerSchema(file, text, force);
  marshallersOf(backend).add(marshallers);
}
