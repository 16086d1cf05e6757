import { InvalidSchemaError } from '../errors.ts';
import { limits } from '../limits.ts';
import { didYouMean } from '../suggest.ts';
import { type Outline, outlining } from './outline.ts';
import { schemaError } from './schema-error.ts';
import { wellKnownFiles } from './well-known.ts';

export interface SchemaFile extends Outline {
  /** The files whose types this one may use: itself, its imports, and what those import publicly. */
  readonly visible: ReadonlySet<string>;
  /** The files that an importer of this one gets to see. */
  readonly exported: ReadonlySet<string>;
}

/** Outlines every file and the well-known files that they import. An import is only ever a key of one of two maps. */
export function* followImports(sources: ReadonlyMap<string, string>): Generator<void, SchemaFile[]> {
  checkSizes(sources);
  const files = new Map<string, SchemaFile>();
  const importers: string[] = [];
  let declarations = 0;

  function* load(name: string, source: string): Generator<void, SchemaFile> {
    const loaded = files.get(name);
    if (loaded !== undefined) return loaded;

    const file = { ...(yield* outlining(name, source)), visible: new Set([name]), exported: new Set([name]) };
    declarations += file.imports.length;
    for (const type of file.types) declarations += 1 + type.members.length;
    if (declarations > limits.schemaDeclarations) {
      const limit = `the limit of ${limits.schemaDeclarations} types, fields, enum values and imports`;
      throw schemaError(file, `with it, the schemas together have more than ${limit}.`);
    }

    importers.push(name);
    for (const statement of file.imports) {
      const { target } = statement;
      if (importers.includes(target)) {
        const cycle = [...importers.slice(importers.indexOf(target)), target].join(' → ');
        throw schemaError(statement, `the imports form a cycle: ${cycle}.`);
      }
      const imported = sources.get(target) ?? wellKnownFiles.get(target);
      if (imported === undefined) {
        const advice = didYouMean(target, [...sources.keys(), ...wellKnownFiles.keys()]);
        throw schemaError(statement, `it imports '${target.slice(0, 300)}', which is not registered.${advice}`);
      }
      for (const exported of (yield* load(target, imported)).exported) {
        file.visible.add(exported);
        if (statement.isPublic) file.exported.add(exported);
      }
      yield;
    }
    importers.pop();
    files.set(name, file);
    return file;
  }

  // In name order, so that every node reports the same fault.
  for (const name of [...sources.keys()].sort()) {
    yield* load(name, sources.get(name)!);
    yield;
  }
  return [...files.values()];
}

/** Throws `InvalidSchemaError` for what could not be stored even as a faulty schema. */
export function checkSchemaFile(file: string, source: string): void {
  checkSchemaName(file);
  if (typeof source !== 'string') throw schemaError({ file }, 'a schema is given as a string of .proto text.');
  const bytes = Buffer.byteLength(source);
  if (bytes > limits.schemaBytes) {
    throw schemaError({ file }, `its ${bytes} bytes are more than the limit of ${limits.schemaBytes}.`);
  }
}

/** Throws `InvalidSchemaError` unless `name` is a relative path that ends in `.proto`. */
export function checkSchemaName(name: string): void {
  if (typeof name !== 'string' || name.length > limits.schemaNameLength) {
    throw new InvalidSchemaError(`A schema's name is a string of at most ${limits.schemaNameLength} characters.`);
  }
  if (!name.endsWith('.proto') || !name.split('/').every((part) => /^\w[\w.-]*$/.test(part))) {
    throw new InvalidSchemaError(
      `Invalid schema name ${JSON.stringify(name)}. A name is made of letters, digits, '_', '-' and '.', may have ` +
        "folders, and ends in '.proto', like 'library/books.proto'.",
    );
  }
}

function checkSizes(sources: ReadonlyMap<string, string>): void {
  if (sources.size > limits.schemas) {
    throw new InvalidSchemaError(`There are more than the limit of ${limits.schemas} schemas.`);
  }
  let total = 0;
  for (const [file, source] of sources) {
    checkSchemaFile(file, source);
    total += Buffer.byteLength(source);
    if (total > limits.allSchemasBytes) {
      throw schemaError({ file }, `with it, the schemas together pass the limit of ${limits.allSchemasBytes} bytes.`);
    }
  }
}
