import type { Properties } from '../../proto/values/objects.ts';
import type { TypeMarshaller } from '../../proto/values/type-marshaller.ts';
import { type Declaration, type FieldDeclaration, isTypeScriptEnum, membersOf } from './declarations.ts';

type Conversion = (stored: unknown) => unknown;

/** Properties without `@Field` are not stored, and keep what `new` gives them. */
export function marshallerOf({ class: Class, name: type, fields }: Declaration): TypeMarshaller {
  const readers = fields.map((field) => [field.name, readerOf(field)] as const);
  return {
    type,
    class: Class,
    write(instance) {
      const written: Properties = {};
      for (const { name, options } of fields) {
        const value = ownOrDefined(instance as Properties, name);
        // An absent list is read as an empty one, so there is no need to note it in the bytes.
        if (!options.repeated || (value as unknown[] | undefined)?.length !== 0) written[name] = value;
      }
      return written;
    },
    read(stored) {
      const instance = new Class() as Properties;
      for (const [name, read] of readers) {
        const value = read(ownOrDefined(stored, name));
        if (value !== undefined) instance[name] = value;
      }
      return instance;
    },
  };
}

/** A field may be named `valueOf`, which every object inherits. */
function ownOrDefined(object: Properties, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(object, name) ? undefined : object[name];
}

/** From a field as it is decoded, or undefined, to what the property's type promises. */
function readerOf(field: FieldDeclaration): Conversion {
  const { repeated, as, default: fallback } = field.options;
  if (as === 'Float32Array') return (stored = []) => Float32Array.from(stored as number[]);
  const convert = conversionOf(field);
  if (repeated) return (stored = []) => (stored as unknown[]).map(convert);
  return (stored) => (stored === undefined ? copyOf(fallback) : convert(stored));
}

function conversionOf({ name, type, options: { as } }: FieldDeclaration): Conversion {
  const unfit = (stored: unknown, what: string): never => {
    throw new RangeError(`'${name}' is ${stored}, which is not ${what}.`);
  };
  if (as === 'Int8Array') return (stored) => new Int8Array(stored as Buffer);
  if (as === 'number') return (stored) => (typeof stored === 'number' ? stored : unfit(stored, 'exact as a number'));
  if (as === 'Date') {
    return (stored) => {
      const date = new Date(Number(stored));
      return Number.isNaN(date.getTime()) ? unfit(stored, 'within the range of a Date') : date;
    };
  }
  if (typeof type === 'string' && type.endsWith('64')) return (stored) => BigInt(stored as number | bigint);
  if (typeof type !== 'object') return (stored) => stored;
  const byNumber = isTypeScriptEnum(type);
  const members = new Map<unknown, unknown>(membersOf(type).map(([key, number]) => [key, byNumber ? number : key]));
  return (stored) => members.get(stored) ?? unfit(stored, `a value of ${type.enum} that the class knows`);
}

/** Instances must not share a default that can be changed. */
function copyOf(fallback: unknown): unknown {
  if (fallback instanceof Uint8Array) return Buffer.from(fallback);
  return typeof fallback === 'object' ? structuredClone(fallback) : fallback;
}
