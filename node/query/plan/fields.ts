import protobuf from 'protobufjs';
import { limits } from '../../../proto/limits.ts';
import { absentValue } from '../../../proto/schema/schema-set.ts';
import { didYouMean } from '../../../proto/suggest.ts';
import { tagOf, WireType } from '../../../proto/wire/reader.ts';
import { excessive, invalid, quoted } from '../syntax/refusals.ts';
import type { Place } from '../syntax/tree.ts';
import { Value } from '../value.ts';
import { Encoding, type FieldTerm, type Step, type ValueType } from './plan.ts';

const LISTED_FIELDS = 20;

/** A field as a query sees it: a map is a repeated message of `key` and `value`, as it is on the wire. */
interface Member {
  readonly step: Step;
  readonly type: ValueType;
  readonly scope: Scope | undefined;
}

interface Scope {
  readonly name: string;
  readonly members: readonly string[];
  member(name: string): Member;
}

/** Follows a path of field names down from a message type. */
export function resolveField(root: protobuf.Type, names: readonly string[], place: Place): FieldTerm {
  if (names.length > limits.queryDepth) {
    throw excessive(`A path has more than ${limits.queryDepth} steps`, place, ' Query a field nearer the top.');
  }
  const members: Member[] = [];
  let scope: Scope | undefined = messageScope(root);
  for (const name of names) {
    if (!scope) {
      const parent = quoted(names.slice(0, members.length).join('.'));
      throw invalid(`${parent} is not a message, so it has no field ${quoted(name)}`, place);
    }
    if (!scope.members.includes(name)) {
      const advice = didYouMean(name, scope.members) || listOf(scope.members);
      throw invalid(`Unknown field ${quoted(name)} in ${scope.name}`, place, advice);
    }
    const member: Member = scope.member(name);
    members.push(member);
    scope = member.scope;
  }
  const steps = members.map(({ step }) => step);
  const repeated = steps.some((step) => step.repeated);
  return { kind: 'field', name: names.join('.'), type: members.at(-1)!.type, steps, repeated };
}

function listOf(names: readonly string[]): string {
  if (names.length === 0) return '';
  return ` Its fields are ${names.slice(0, LISTED_FIELDS).join(', ')}${names.length > LISTED_FIELDS ? ', …' : '.'}`;
}

function messageScope(type: protobuf.Type): Scope {
  return {
    name: type.fullName.slice(1),
    members: type.fieldsArray.map((field) => field.name),
    member(name: string): Member {
      const field = type.fields[name]!;
      if (field instanceof protobuf.MapField) {
        const step = stepOf(field.id, Encoding.delimited, true, new Value());
        return { step, type: { kind: 'message' }, scope: mapScope(field) };
      }
      const { encoding, ...member } = describe(field.type, field.resolvedType);
      return { ...member, step: stepOf(field.id, encoding, field.repeated, absentOf(field, member.type)) };
    },
  };
}

function mapScope(field: protobuf.MapField): Scope {
  return {
    name: `the map ${field.fullName.slice(1)}`,
    members: ['key', 'value'],
    member(name: string): Member {
      const isKey = name === 'key';
      const { encoding, ...member } = isKey ? describe(field.keyType, null) : describe(field.type, field.resolvedType);
      const zero = Value.of(encoding === Encoding.delimited ? Buffer.alloc(0) : 0);
      return { ...member, step: stepOf(isKey ? 1 : 2, encoding, false, member.scope ? new Value() : zero) };
    },
  };
}

function describe(
  typeName: string,
  resolved: protobuf.Type | protobuf.Enum | null,
): { encoding: Encoding; type: ValueType; scope: Scope | undefined } {
  if (resolved instanceof protobuf.Type) {
    return { encoding: Encoding.delimited, type: { kind: 'message' }, scope: messageScope(resolved) };
  }
  if (resolved) {
    const numbers = new Map(Object.entries(resolved.values));
    // Of several names for one number, the first is shown.
    const names = new Map([...numbers].reverse().map(([name, number]) => [number, name]));
    return { encoding: Encoding.int32, type: { kind: 'enum', numbers, names }, scope: undefined };
  }
  if (typeName === 'string' || typeName === 'bytes') {
    return { encoding: Encoding.delimited, type: { kind: typeName }, scope: undefined };
  }
  const kind = typeName === 'float' || typeName === 'double' ? typeName : typeName === 'bool' ? 'boolean' : 'integer';
  return { encoding: Encoding[typeName as keyof typeof Encoding], type: { kind }, scope: undefined };
}

function stepOf(number: number, encoding: Encoding, repeated: boolean, absent: Value): Step {
  return { number, encoding, tag: tagOf(number, wireTypeOf(encoding)), repeated, absent };
}

function wireTypeOf(encoding: Encoding): number {
  if (encoding <= Encoding.bool) return WireType.varint;
  if (encoding <= Encoding.float) return WireType.fixed32;
  return encoding <= Encoding.double ? WireType.fixed64 : WireType.delimited;
}

function absentOf(field: protobuf.Field, type: ValueType): Value {
  const content = absentValue(field);
  if (content === undefined) return new Value();
  const value = Value.of(contentOf(content, type));
  value.implied = field.getOption('default') === undefined;
  return value;
}

function contentOf(
  content: string | number | bigint | boolean | Uint8Array,
  type: ValueType,
): number | bigint | Buffer {
  if (typeof content === 'string' || content instanceof Uint8Array) return Buffer.from(content);
  if (typeof content === 'bigint') return content;
  return type.kind === 'float' ? Math.fround(Number(content)) : Number(content);
}
