import { createRequire } from 'node:module';
import type protobuf from 'protobufjs';
import { messageOf } from '../errors.ts';
import { parseDefault } from './defaults.ts';
import type { SchemaFile } from './imports.ts';
import type { MemberDeclaration, TypeDeclaration } from './outline.ts';
import { isIntegerType, isScalarType } from './scalar-types.ts';
import { schemaError } from './schema-error.ts';
import type { Symbols } from './symbols.ts';

export interface Reflection {
  readonly messages: ReadonlyMap<string, protobuf.Type>;
  readonly enums: ReadonlyMap<string, protobuf.Enum>;
}

/** Builds protobufjs's model of the files, completes it from their outlines, and resolves it. */
export function* reflect(files: readonly SchemaFile[], symbols: Symbols): Generator<void, Reflection> {
  // Loaded here, so that a client that stores only strings and JSON never pays for it.
  const library: typeof protobuf = createRequire(import.meta.url)('protobufjs');
  const root = new library.Root();
  const messages = new Map<string, protobuf.Type>();
  const enums = new Map<string, protobuf.Enum>();

  for (const file of files) {
    const namespace = packageOf(library, root, file);
    for (const declaration of file.types) {
      yield;
      const outer = messages.get(declaration.name.replace(/\.?\w+$/, ''));
      const type = parseInto(outer ?? namespace, library, declaration, file);
      type.comment = declaration.comment ?? null;
      type.filename = file.file;
      if (type instanceof library.Type) {
        checkReservations(type, declaration);
        for (const member of declaration.members) completeField(type, member, declaration.name, file, symbols);
        messages.set(declaration.name, type);
      } else if (type instanceof library.Enum) {
        checkReservations(type, declaration);
        checkEnum(type, declaration, file);
        enums.set(declaration.name, type);
      }
    }
  }
  yield;
  root.resolveAll();
  return { messages, enums };
}

/** The parser would mistake a package named `constructor` for the property that every object inherits. */
function packageOf(library: typeof protobuf, root: protobuf.Root, file: SchemaFile): protobuf.Namespace {
  let namespace: protobuf.Namespace = root;
  for (const name of file.packageName.split('.').filter(Boolean)) {
    if (namespace.get(name) === null) namespace.add(new library.Namespace(name));
    namespace = namespace.get(name) as protobuf.Namespace;
  }
  return namespace;
}

/** One type at a time, since the parser cannot be paused and may take over a second for a file. */
function parseInto(
  scope: protobuf.Namespace,
  library: typeof protobuf,
  { parserInput, line: firstLine }: TypeDeclaration,
  { file, syntax }: SchemaFile,
): protobuf.ReflectionObject {
  try {
    const type = library.parse(`syntax = "${syntax}";${parserInput}`, { keepCase: true }).root.nestedArray[0]!;
    type.parent!.remove(type);
    scope.add(type);
    return type;
  } catch (thrown) {
    const [, cause, line = 1] = /^(.*?)(?: \(line (\d+)\))?$/s.exec(messageOf(thrown))!;
    throw schemaError({ file, line: firstLine! + Number(line) - 1 }, `${cause!.slice(0, 600)}.`);
  }
}

function checkReservations({ reserved = [] }: protobuf.Type | protobuf.Enum, declaration: TypeDeclaration): void {
  for (const range of reserved) {
    if (typeof range === 'string' || range[0]! <= range[1]!) continue;
    throw schemaError(declaration, `${declaration.name} reserves ${range.join(' to ')}. Put the lower number first.`);
  }
}

function completeField(
  type: protobuf.Type,
  member: MemberDeclaration,
  scope: string,
  file: SchemaFile,
  symbols: Symbols,
): void {
  const { name, defaultLiteral } = member;
  if (!Object.hasOwn(type.fields, name)) throw schemaError(member, `a field cannot be named '${name}'.`);
  const field = type.fields[name]!;
  field.comment = member.comment ?? null;
  if (type.isReservedId(field.id) || type.isReservedName(name)) {
    throw schemaError(member, `field '${name}' uses a number or name that ${scope} has reserved.`);
  }
  if (field.map) {
    const { keyType } = field as unknown as protobuf.MapField;
    if (keyType !== 'string' && keyType !== 'bool' && !isIntegerType(keyType)) {
      throw schemaError(member, `the keys of map '${name}' must be strings, integers or booleans.`);
    }
  }

  const written = field.type;
  const target = isScalarType(written) ? undefined : symbols.resolve(written, scope, file, member);
  if (target !== undefined) field.type = `.${target.name}`;

  if (defaultLiteral === undefined) return;
  const enumNames = target?.kind === 'enum' ? target.members.map((value) => value.name) : undefined;
  const value = parseDefault(field, enumNames, defaultLiteral);
  if (value === undefined) {
    throw schemaError(
      member,
      `field '${name}' (${field.repeated ? 'repeated ' : ''}${written}) cannot have that default.`,
    );
  }
  field.setOption('default', value);
}

function checkEnum(type: protobuf.Enum, declaration: TypeDeclaration, file: SchemaFile): void {
  const [first] = declaration.members;
  if (first === undefined) throw schemaError(declaration, `enum ${declaration.name} has no values.`);
  if (file.syntax === 'proto3' && type.values[first.name] !== 0) {
    throw schemaError(first, `in proto3 the first value of enum ${declaration.name} must be 0.`);
  }
  for (const member of declaration.members) {
    const number = type.values[member.name]!;
    if (number !== (number | 0)) throw schemaError(member, `the number of '${member.name}' does not fit an int32.`);
  }
}
