import { isDeepStrictEqual } from 'node:util';
import type protobuf from 'protobufjs';
import { absentValue } from './defaults.ts';
import { isScalarType } from './scalar-types.ts';
import type { SchemaSet } from './schema-set.ts';

type Declared = protobuf.Type | protobuf.Enum;
type Range = [first: number, last: number];

/**
 * Describes each change that could make `after` misread what was written under `before`, or give a key other bytes.
 * The types of a file that `after` lacks altogether are passed over.
 */
export function* incompatibilities(before: SchemaSet, after: SchemaSet): Generator<string> {
  const keyTypes = keyTypesOf(before);
  for (const old of before.types()) {
    const name = old.fullName.slice(1);
    const next = 'fields' in old ? after.message(name) : after.enum(name);
    if (next === undefined) {
      if (after.files.has(old.filename!)) yield `${'fields' in old ? 'message' : 'enum'} ${name} was removed or moved`;
      continue;
    }
    const [oldId = 'none', id = 'none'] = [before.typeIdOf(name), after.typeIdOf(name)];
    if (id !== oldId) yield `the type id of ${name} changed from ${oldId} to ${id}`;
    yield* ofMembers(name, old, next);
    yield* ofReservations(name, old, next);
    if ('fields' in old && 'fields' in next) yield* ofFields(name, old, next, keyTypes.has(old));
    if ('values' in old && 'values' in next) yield* ofAliases(name, old, next);
  }
}

/** The messages that are known to be keys or parts of one. Any other may be too, but nothing says so. */
function keyTypesOf(schemas: SchemaSet): Set<protobuf.Type> {
  const types = new Set(schemas.indexedNames.flatMap((it) => schemas.mappingOf(schemas.message(it)!).key?.type ?? []));
  for (const { fieldsArray } of types) {
    for (const { resolvedType } of fieldsArray) if (resolvedType && 'fields' in resolvedType) types.add(resolvedType);
  }
  return types;
}

/** A number reads as the first of its names. */
function* ofAliases(scope: string, old: protobuf.Enum, next: protobuf.Enum): Generator<string> {
  const shownBy = (type: protobuf.Enum): Map<number, string> =>
    new Map([...numbersOf(type)].reverse().map(([name, number]) => [number, name]));
  const [numbers, shown] = [numbersOf(next), shownBy(next)];
  for (const [number, name] of shownBy(old)) {
    if (numbers.get(name) !== number || shown.get(number) === name) continue;
    yield `${scope}.${name} would read as its alias '${shown.get(number)}', which now comes first`;
  }
}

/** What fields and enum values have in common: a name and a number, which stay together for good. */
function* ofMembers(scope: string, old: Declared, next: Declared): Generator<string> {
  const [oldNumbers, numbers] = [numbersOf(old), numbersOf(next)];
  const holders = new Map([...numbers].map(([name, number]) => [number, name]));
  for (const [name, oldNumber] of oldNumbers) {
    const number = numbers.get(name);
    if (number !== undefined) {
      if (number !== oldNumber) yield `the number of ${scope}.${name} changed from ${oldNumber} to ${number}`;
    } else if (holders.has(oldNumber)) {
      yield `${scope}.${name} was renamed, or its number ${oldNumber} was given, to '${holders.get(oldNumber)}'`;
    } else if (!next.isReservedId(oldNumber) || !next.isReservedName(name)) {
      yield `${scope}.${name} was removed without 'reserved ${oldNumber}; reserved "${name}";'`;
    }
  }
}

/** Were a reservation free to go, its number could be given a new meaning by a second change. */
function* ofReservations(scope: string, old: Declared, next: Declared): Generator<string> {
  const names = new Set(next.reserved);
  for (const name of old.reserved ?? []) {
    if (typeof name === 'string' && !names.has(name)) yield `${scope} no longer reserves the name '${name}'`;
  }
  const ranges = rangesOf(next);
  let at = 0;
  for (const [first, last] of rangesOf(old)) {
    while (at < ranges.length && ranges[at]![1] < first) at++;
    const [from, to] = ranges[at] ?? [Infinity, Infinity];
    if (from > first || to < last) yield `${scope} no longer reserves the number ${from > first ? first : to + 1}`;
  }
}

function* ofFields(scope: string, old: protobuf.Type, next: protobuf.Type, isKey: boolean): Generator<string> {
  for (const { name, id } of isKey ? old.fieldsArray : []) {
    if (next.isReservedId(id)) yield `${scope}.${name} is part of a key, and stored keys could not be given without it`;
  }
  const formerOf = ({ name }: protobuf.Field): protobuf.Field | undefined =>
    Object.hasOwn(old.fields, name) ? old.fields[name] : undefined;
  for (const field of next.fieldsArray) {
    const subject = `${scope}.${field.name}`;
    const former = formerOf(field);
    if (field.required && !former?.required) yield `${subject} is required, and stored entries may lack it`;
    if (former === undefined) continue;
    if (typeOf(former) !== typeOf(field)) {
      yield `the type of ${subject} changed from ${typeOf(former)} to ${typeOf(field)}`;
    } else if (!isDeepStrictEqual(absentValue(former), absentValue(field))) {
      yield `${subject} would read as ${absence(field)} where it is absent, and no longer as ${absence(former)}`;
    } else if (isPacked(former) !== isPacked(field)) {
      yield `${subject} is ${isPacked(field) ? 'now' : 'no longer'} packed, which gives keys other bytes`;
    }
  }
  for (const { name, fieldsArray } of next.oneofsArray) {
    const formers = fieldsArray.flatMap((field) => formerOf(field) ?? []);
    if (new Set(formers.map((former) => former.partOf ?? former)).size > 1) {
      yield `the oneof ${scope}.${name} joins fields that stored entries may have together`;
    }
  }
}

function numbersOf(type: Declared): Map<string, number> {
  return new Map('fields' in type ? type.fieldsArray.map(({ name, id }) => [name, id]) : Object.entries(type.values));
}

/** In order, and with neighbours joined. */
function rangesOf({ reserved = [] }: Declared): Range[] {
  const ranges: Range[] = [];
  for (const [first, last] of reserved.filter((it): it is Range => Array.isArray(it)).sort(([a], [b]) => a - b)) {
    const previous = ranges.at(-1);
    if (previous !== undefined && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else ranges.push([first, last]);
  }
  return ranges;
}

function typeOf(field: protobuf.Field): string {
  const type = field.type.replace(/^\./, '');
  if (field.map) return `map<${(field as unknown as protobuf.MapField).keyType}, ${type}>`;
  return field.repeated ? `repeated ${type}` : type;
}

function isPacked({ repeated, packed, type, resolvedType }: protobuf.Field): boolean {
  const numeric = isScalarType(type) ? type !== 'string' && type !== 'bytes' : 'values' in resolvedType!;
  return repeated && numeric && packed;
}

function absence(field: protobuf.Field): string {
  const value = absentValue(field) ?? null;
  return typeof value === 'string' || value instanceof Uint8Array ? `"${value.toString().slice(0, 40)}"` : `${value}`;
}
