import { InvalidArgumentError, messageOf } from '../errors.ts';
import type { SchemaSet } from '../schema/schema-set.ts';
import { type Layout, layoutOf } from './layout.ts';
import { type Properties, setProperty } from './objects.ts';
import type { TypeMarshaller } from './type-marshaller.ts';
import { MarshallerError, Misfit, shown } from './value-errors.ts';

type AnyMarshaller = TypeMarshaller<object, unknown>;

/** The marshallers of one grid. No two have the same type or the same class. */
export class Marshallers {
  readonly #byType = new Map<string, AnyMarshaller>();
  readonly #byPrototype = new Map<object, AnyMarshaller>();

  /** Throws unless each could be added. One for the same type and class replaces the earlier. */
  check(marshallers: readonly AnyMarshaller[]): void {
    for (const { type, class: own } of marshallers) {
      const rival = this.#byType.get(type) ?? this.#byPrototype.get(own.prototype);
      if (rival === undefined || (rival.type === type && rival.class === own)) continue;
      const holder = rival.type === type ? `${type} already has a marshaller, for another class` : undefined;
      throw new InvalidArgumentError(
        `${holder ?? `The class for ${type} is already stored as ${rival.type}`}. A class and a type go one to one.`,
      );
    }
  }

  add(marshallers: readonly AnyMarshaller[]): void {
    this.check(marshallers);
    for (const marshaller of marshallers) {
      this.#byType.set(marshaller.type, marshaller);
      this.#byPrototype.set(marshaller.class.prototype, marshaller);
    }
  }

  /** The type that `value` is stored as, if it is an instance of a class that has one. */
  typeOf(value: unknown): string | undefined {
    if (typeof value !== 'object' || value === null) return undefined;
    for (let level = Object.getPrototypeOf(value); level !== null; level = Object.getPrototypeOf(level)) {
      const marshaller = this.#byPrototype.get(level);
      if (marshaller !== undefined) return marshaller.type;
    }
    return undefined;
  }

  /** What to encode where a `type` is due. Whatever is not an instance stays as it is. Throws `Misfit`. */
  fieldsOf(type: string, input: unknown): unknown {
    const own = this.typeOf(input);
    if (own === undefined) return input;
    if (own !== type) throw new Misfit(`expected a ${type}, but got ${shown(input)}, which is stored as ${own}.`);
    try {
      return this.#byType.get(type)!.write(input as object);
    } catch (cause) {
      throw failure(type, 'write', cause);
    }
  }

  /** Turns a decoded message, and those within it, into instances. */
  revive(layout: Layout, object: Properties): unknown {
    for (const { name, shape, message, common } of layout.fields) {
      if (message === undefined || !Object.hasOwn(object, name)) continue;
      const one = (value: unknown): unknown =>
        common ? this.instanceOf(common.name, value) : this.revive(layoutOf(message), value as Properties);
      const held = object[name];
      if (shape === 'single') object[name] = one(held);
      else if (shape === 'list') object[name] = (held as unknown[]).map(one);
      else
        for (const [key, value] of Object.entries(held as Properties)) setProperty(held as Properties, key, one(value));
    }
    if (!this.#byType.has(layout.name)) return object;
    const { _type, ...fields } = object;
    return this.instanceOf(layout.name, fields);
  }

  /** `fields` itself, if the type has no marshaller. */
  instanceOf(type: string, fields: unknown): unknown {
    const marshaller = this.#byType.get(type);
    if (marshaller === undefined) return fields;
    try {
      const instance: unknown = marshaller.read(fields);
      if (typeof instance === 'object' && instance !== null && !(instance instanceof Promise)) return instance;
      if (instance instanceof Promise) instance.catch(() => {});
      throw new TypeError(`it returned ${shown(instance)}, and must return the instance.`);
    } catch (cause) {
      throw failure(type, 'read', cause);
    }
  }
}

function failure(type: string, verb: string, cause: unknown): MarshallerError {
  return new MarshallerError(`The marshaller of ${type} could not ${verb} a value: ${messageOf(cause)}`, {
    cause,
  });
}

const MARSHALLERS = Symbol('marshallers');

/**
 * The same schemas, with which `marshal` and `unmarshal` take and give instances. Marshallers travel this way because
 * schemas already go wherever a value is converted. It is a view, since an embedded node uses the original.
 */
export function withMarshallers(schemas: SchemaSet, marshallers: Marshallers): SchemaSet {
  return new Proxy(schemas, {
    get(target, name) {
      const member: unknown = name === MARSHALLERS ? marshallers : Reflect.get(target, name);
      return typeof member === 'function' ? member.bind(target) : member;
    },
  });
}

export function marshallersIn(schemas: SchemaSet): Marshallers | undefined {
  return (schemas as { [MARSHALLERS]?: Marshallers })[MARSHALLERS];
}
