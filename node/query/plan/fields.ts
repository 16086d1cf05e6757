import protobuf from 'protobufjs';
import type { FieldMapping } from '../../../proto/schema/mapping.ts';
import { absentValue, type SchemaSet } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import { invalid, quoted } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import { logicalTypeOf } from '../types/logical-types.ts';
import { Value } from '../value.ts';
import { Encoding, type EntryType, type MessageType, type Step, type ValueType } from './plan.ts';

const LISTED_FIELDS = 20;

/** A field as a query sees it: a map is a repeated message of `key` and `value`, as it is on the wire. */
interface Member {
  /** Absent for the key, and for a point whose coordinates lie in the message itself. */
  readonly step: Step | undefined;
  readonly type: ValueType;
  readonly scope: Scope | undefined;
  readonly mapping?: FieldMapping | undefined;
  readonly isKey?: true;
}

interface Scope {
  readonly name: string;
  names(): string[];
  member(name: string): Member | undefined;
}

/** Where a path of names leads. */
export interface Location {
  readonly name: string;
  readonly root: 'value' | 'key';
  readonly steps: readonly Step[];
  readonly type: ValueType;
  /** What the annotations say of the last name. */
  readonly mapping: FieldMapping | undefined;
}

/** The fields of a message type and of its key, by the names that queries use. */
export class Fields {
  readonly entryType: EntryType;
  readonly #schemas: SchemaSet;
  readonly #scope: Scope;

  constructor(type: protobuf.Type, schemas: SchemaSet) {
    this.#schemas = schemas;
    const { key } = schemas.mappingOf(type);
    const own = this.#messageScope(type);
    this.entryType = { ...this.#identify(type), ...(key && { key: this.#identify(key.type) }) };
    this.#scope = !key
      ? own
      : {
          name: own.name,
          names: () => [...own.names(), key.propertyName],
          member: (name) =>
            name === key.propertyName
              ? { step: undefined, type: messageTypeOf(key.type), scope: this.#messageScope(key.type), isKey: true }
              : own.member(name),
        };
  }

  has(name: string): boolean {
    return this.#scope.member(name) !== undefined;
  }

  locate(names: readonly string[], place: Place): Location {
    const members: Member[] = [];
    let scope: Scope | undefined = this.#scope;
    for (const name of names) {
      if (!scope) {
        const parent = quoted(names.slice(0, members.length).join('.'));
        throw invalid(`${parent} is not a message, so it has no field ${quoted(name)}`, place);
      }
      const member: Member | undefined = scope.member(name);
      if (!member) {
        const known = scope.names();
        throw invalid(
          `Unknown field ${quoted(name)} in ${scope.name}`,
          place,
          didYouMean(name, known) || listOf(known),
        );
      }
      members.push(member);
      scope = member.scope;
    }
    const { type, mapping } = members.at(-1)!;
    const steps = members.flatMap(({ step }) => step ?? []);
    return { name: names.join('.'), root: members[0]!.isKey ? 'key' : 'value', steps, type, mapping };
  }

  #identify(type: protobuf.Type): MessageType {
    const name = type.fullName.slice(1);
    return { name, id: this.#schemas.typeIdOf(name) };
  }

  #messageScope(type: protobuf.Type): Scope {
    const { fields } = this.#schemas.mappingOf(type);
    return {
      name: type.fullName.slice(1),
      names: () => [...new Set([...type.fieldsArray.map((field) => field.name), ...fields.keys()])],
      member: (name) => {
        const mapping = fields.get(name);
        if (mapping && !mapping.field) return { step: undefined, type: { kind: 'point' }, scope: undefined, mapping };
        const field = mapping?.field ?? (Object.hasOwn(type.fields, name) ? type.fields[name] : undefined);
        return field && { ...this.#member(field), mapping };
      },
    };
  }

  #member(field: protobuf.Field): Member {
    const step = stepTo(field);
    if (field instanceof protobuf.MapField) return { step, type: { kind: 'message' }, scope: this.#mapScope(field) };
    return { step, type: typeOf(field.type, field.resolvedType), scope: this.#scopeOf(field.resolvedType) };
  }

  #mapScope(field: protobuf.MapField): Scope {
    const memberOf = (number: number, typeName: string, resolved: Resolved): Member => {
      const encoding = encodingOf(typeName, resolved);
      const scope = this.#scopeOf(resolved);
      const absent = scope ? new Value() : Value.of(encoding === Encoding.delimited ? Buffer.alloc(0) : 0);
      return { step: stepOf(number, encoding, false, absent), type: typeOf(typeName, resolved), scope };
    };
    return {
      name: `the map ${field.fullName.slice(1)}`,
      names: () => ['key', 'value'],
      member(name: string): Member | undefined {
        if (name === 'key') return memberOf(1, field.keyType, null);
        return name === 'value' ? memberOf(2, field.type, field.resolvedType) : undefined;
      },
    };
  }

  #scopeOf(resolved: Resolved): Scope | undefined {
    return resolved instanceof protobuf.Type ? this.#messageScope(resolved) : undefined;
  }
}

export function stepTo(field: protobuf.Field): Step {
  if (field instanceof protobuf.MapField) return stepOf(field.id, Encoding.delimited, true, new Value());
  return stepOf(field.id, encodingOf(field.type, field.resolvedType), field.repeated, absentOf(field));
}

function listOf(names: readonly string[]): string {
  if (names.length === 0) return '';
  return ` Its fields are ${names.slice(0, LISTED_FIELDS).join(', ')}${names.length > LISTED_FIELDS ? ', …' : '.'}`;
}

type Resolved = protobuf.Type | protobuf.Enum | null;

function typeOf(typeName: string, resolved: Resolved): ValueType {
  if (resolved instanceof protobuf.Type) return messageTypeOf(resolved);
  if (resolved) {
    const numbers = new Map(Object.entries(resolved.values));
    // Of several names for one number, the first is shown.
    const names = new Map([...numbers].reverse().map(([name, number]) => [number, name]));
    return { kind: 'enum', numbers, names };
  }
  if (typeName === 'string' || typeName === 'bytes' || typeName === 'float' || typeName === 'double') {
    return { kind: typeName };
  }
  return { kind: typeName === 'bool' ? 'boolean' : 'integer' };
}

function messageTypeOf(type: protobuf.Type): ValueType {
  const logical = logicalTypeOf(type.fullName.slice(1));
  return logical ? { kind: 'logical', logical } : { kind: 'message' };
}

function encodingOf(typeName: string, resolved: Resolved): Encoding {
  if (resolved instanceof protobuf.Enum) return Encoding.int32;
  if (resolved || typeName === 'string' || typeName === 'bytes') return Encoding.delimited;
  return Encoding[typeName as keyof typeof Encoding];
}

function stepOf(number: number, encoding: Encoding, repeated: boolean, absent: Value): Step {
  return { number, encoding, tag: tagOf(number, wireTypeOf(encoding)), repeated, absent };
}

function wireTypeOf(encoding: Encoding): number {
  if (encoding <= Encoding.bool) return WireType.varint;
  if (encoding <= Encoding.float) return WireType.fixed32;
  return encoding <= Encoding.double ? WireType.fixed64 : WireType.delimited;
}

function absentOf(field: protobuf.Field): Value {
  const content = absentValue(field);
  if (content === undefined) return new Value();
  const value = Value.of(contentOf(content, field.type));
  value.implied = field.getOption('default') === undefined;
  return value;
}

function contentOf(
  content: string | number | bigint | boolean | Uint8Array,
  typeName: string,
): number | bigint | Buffer {
  if (typeof content === 'string' || content instanceof Uint8Array) return Buffer.from(content);
  if (typeof content === 'bigint') return content;
  return typeName === 'float' ? Math.fround(Number(content)) : Number(content);
}
