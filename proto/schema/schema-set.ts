import type protobuf from 'protobufjs';
import { atOnce } from '../steps.ts';
import { followImports } from './imports.ts';
import type { TypeMapping } from './mapping.ts';
import { type Reflection, reflect } from './reflect.ts';
import { Symbols } from './symbols.ts';
import { type Mappings, mapTypes, type SchemaWarning } from './type-mappings.ts';

export { absentValue } from './defaults.ts';
export { checkSchemaName } from './imports.ts';

const UNMAPPED: TypeMapping = { indexed: false, key: undefined, fields: new Map() };

/** Immutable: all registered schemas, compiled together. */
export class SchemaSet {
  static readonly empty: SchemaSet = new SchemaSet(
    new Map(),
    [],
    { messages: new Map(), enums: new Map() },
    new Map(),
    { byType: new Map(), warnings: [] },
  );

  /** Throws `InvalidSchemaError` naming the file, the line where known, and the cause. */
  static compile(files: ReadonlyMap<string, string>): SchemaSet {
    return atOnce(SchemaSet.compiling(files));
  }

  /** The same in steps, for a node: the most that the limits allow takes seconds. */
  static *compiling(files: ReadonlyMap<string, string>): Generator<void, SchemaSet> {
    if (files.size === 0) return SchemaSet.empty;
    const outlines = yield* followImports(files);
    const symbols = new Symbols(outlines);
    const messageNames = outlines
      .flatMap(({ file, types }) => (files.has(file) ? types : []))
      .filter(({ kind }) => kind === 'message')
      .map(({ name }) => name);
    const reflection = yield* reflect(outlines, symbols);
    const mappings = yield* mapTypes(
      outlines.flatMap(({ types }) => types),
      reflection.messages,
    );
    return new SchemaSet(new Map(files), messageNames.sort(), reflection, symbols.nameByTypeId, mappings);
  }

  /** The text of each schema, by name. */
  readonly files: ReadonlyMap<string, string>;
  /** The messages that the registered files declare, sorted. Imported well-known types are not listed. */
  readonly messageNames: readonly string[];
  /** Those of them that are `@Indexed`. */
  readonly indexedNames: readonly string[];
  /** What the annotations ask for in vain. */
  readonly warnings: readonly SchemaWarning[];
  readonly #reflection: Reflection;
  readonly #mappings: ReadonlyMap<protobuf.Type, TypeMapping>;
  readonly #nameByTypeId: ReadonlyMap<number, string>;
  readonly #typeIdByName: ReadonlyMap<string, number>;

  private constructor(
    files: ReadonlyMap<string, string>,
    messageNames: readonly string[],
    reflection: Reflection,
    nameByTypeId: ReadonlyMap<number, string>,
    mappings: Mappings,
  ) {
    this.files = files;
    this.messageNames = messageNames;
    this.#reflection = reflection;
    this.#mappings = mappings.byType;
    this.warnings = mappings.warnings;
    this.indexedNames = messageNames.filter((name) => this.mappingOf(this.message(name)!).indexed);
    this.#nameByTypeId = nameByTypeId;
    this.#typeIdByName = new Map([...nameByTypeId].map(([id, name]) => [name, id]));
  }

  /** By full name without a leading dot. Fully resolved; types and fields carry their doc comments. */
  message(name: string): protobuf.Type | undefined {
    return this.#reflection.messages.get(name);
  }

  enum(name: string): protobuf.Enum | undefined {
    return this.#reflection.enums.get(name);
  }

  /** Every message and enum, with those of imported built-in files. */
  types(): (protobuf.Type | protobuf.Enum)[] {
    return [...this.#reflection.messages.values(), ...this.#reflection.enums.values()];
  }

  /** What the annotations of one of this set's messages say. It need not be `@Indexed` to have mapped fields. */
  mappingOf(type: protobuf.Type): TypeMapping {
    return this.#mappings.get(type) ?? UNMAPPED;
  }

  /** The `@TypeId(n)` in the doc comment of a message or enum. */
  typeIdOf(name: string): number | undefined {
    return this.#typeIdByName.get(name);
  }

  nameOfTypeId(id: number): string | undefined {
    return this.#nameByTypeId.get(id);
  }
}
