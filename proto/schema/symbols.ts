import { didYouMean } from '../suggest.ts';
import type { SchemaFile } from './imports.ts';
import type { TypeDeclaration } from './outline.ts';
import { integerRanges } from './scalar-types.ts';
import { type Place, schemaError } from './schema-error.ts';

/** Lower ids are kept for the types of ProtoStream and Infinispan, which readers know without a schema. */
const FIRST_FREE_TYPE_ID = 65_536;
const MAX_TYPE_ID = 2 ** 31 - 1;
const MAX_SUGGESTIONS_TRIED = 500;

/**
 * Every declared type, by full name. Names are resolved here, by Protobuf's rules, because protobufjs also searches
 * unrelated packages and files that were never imported.
 */
export class Symbols {
  readonly nameByTypeId = new Map<number, string>();
  readonly #types = new Map<string, TypeDeclaration>();

  constructor(files: readonly SchemaFile[]) {
    const packages = new Set(files.flatMap((file) => scopesOf(file.packageName)));
    for (const type of files.flatMap((file) => file.types)) {
      const rival = this.#types.get(type.name);
      if (rival !== undefined) {
        throw schemaError(type, `${type.name} is already declared in ${rival.file}, line ${rival.line}.`);
      }
      if (packages.has(type.name)) throw schemaError(type, `${type.name} is already the name of a package.`);
      this.#types.set(type.name, type);
      this.#claimTypeId(type);
    }
  }

  /** Finds the type that `reference` means within the message `scope`, from the innermost scope outwards. */
  resolve(reference: string, scope: string, file: SchemaFile, place: Place): TypeDeclaration {
    const names = reference.startsWith('.')
      ? [reference.slice(1)]
      : [...scopesOf(scope).map((outer) => `${outer}.${reference}`), reference];
    let hidden: TypeDeclaration | undefined;
    for (const name of names) {
      const type = this.#types.get(name);
      if (type !== undefined && file.visible.has(type.file)) return type;
      hidden ??= type;
    }
    if (hidden !== undefined) {
      throw schemaError(
        place,
        `${hidden.name} is declared in a file that is not imported. Add import "${hidden.file}";`,
      );
    }
    throw schemaError(place, `unknown type '${reference}'.${this.#advice(reference, file)}`);
  }

  #advice(reference: string, file: SchemaFile): string {
    if (reference.includes('google.protobuf.')) return ' A well-known type needs the import of its file.';
    const prefix = `${file.packageName}.`;
    const names = [...this.#types.values()]
      .filter((type) => file.visible.has(type.file))
      .slice(-MAX_SUGGESTIONS_TRIED)
      .map(({ name }) => (name.startsWith(prefix) ? name.slice(prefix.length) : name));
    return didYouMean(reference, [
      ...names,
      'string',
      'bool',
      'bytes',
      'double',
      'float',
      ...Object.keys(integerRanges),
    ]);
  }

  #claimTypeId(type: TypeDeclaration): void {
    // In quotes it is being talked about.
    const annotations = (type.comment ?? '').split(/(?<![`'"])@TypeId\s*\(/).slice(1);
    if (annotations.length === 0) return;
    const id = Number(/^\s*(?:value\s*=\s*)?(\d+)\s*\)/.exec(annotations[0]!)?.[1]);
    if (annotations.length > 1 || !(id <= MAX_TYPE_ID)) {
      throw schemaError(
        type,
        `${type.name} may have one @TypeId, with a whole number from ${FIRST_FREE_TYPE_ID} to ${MAX_TYPE_ID}.`,
      );
    }
    if (id < FIRST_FREE_TYPE_ID && !type.name.startsWith('org.infinispan.')) {
      throw schemaError(type, `type id ${id} of ${type.name} is reserved. Use ${FIRST_FREE_TYPE_ID} or more.`);
    }
    const holder = this.nameByTypeId.get(id);
    if (holder !== undefined) {
      throw schemaError(type, `type id ${id} already belongs to ${holder} in ${this.#types.get(holder)!.file}.`);
    }
    this.nameByTypeId.set(id, type.name);
  }
}

/** `a.b.c` gives `a.b.c`, `a.b`, `a`. */
function scopesOf(name: string): string[] {
  const scopes: string[] = [];
  for (let end = name.length; end > 0; end = name.lastIndexOf('.', end - 1)) scopes.push(name.slice(0, end));
  return scopes;
}
