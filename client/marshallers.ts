import type { Backend } from '../proto/backend.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { Marshallers, withMarshallers } from '../proto/values/marshallers.ts';
import type { TypeMarshaller } from '../proto/values/type-marshaller.ts';

interface Installed {
  readonly marshallers: Marshallers;
  /** The schemas last asked for, and their view. */
  last: readonly [plain: SchemaSet, view: SchemaSet] | undefined;
}

/** Only for the grids that have any. */
const installed = new WeakMap<Backend, Installed>();

/** The schemas to convert this grid's keys, values and parameters with: they carry its marshallers. */
export function schemasOf(backend: Backend, schemas = backend.schemas): SchemaSet {
  const own = installed.get(backend);
  if (own === undefined) return schemas;
  if (own.last?.[0] !== schemas) own.last = [schemas, withMarshallers(schemas, own.marshallers)];
  return own.last[1];
}

export function marshallersOf(backend: Backend): Marshallers {
  if (!installed.has(backend)) installed.set(backend, { marshallers: new Marshallers(), last: undefined });
  return installed.get(backend)!.marshallers;
}

/** An instance as the plain message that it is stored as. Whatever else stays as it is. */
export function asMessage(backend: Backend, value: object): object {
  const marshallers = installed.get(backend)?.marshallers;
  const type = marshallers?.typeOf(value);
  return type === undefined ? value : { _type: type, ...(marshallers!.fieldsOf(type, value) as object) };
}

export function useMarshaller<T extends object, Fields>(backend: Backend, marshaller: TypeMarshaller<T, Fields>): void {
  const { type, class: own, write, read } = marshaller ?? {};
  const isClass = typeof own === 'function' && typeof (own as typeof marshaller.class).prototype === 'object';
  if (
    typeof type !== 'string' ||
    type === '' ||
    !isClass ||
    typeof write !== 'function' ||
    typeof read !== 'function'
  ) {
    throw new InvalidArgumentError(
      "A marshaller is { type: 'pkg.Name', class: Name, write(instance) { … }, read(fields) { … } }.",
    );
  }
  const { prototype } = marshaller.class;
  if (BUILT_IN.includes(prototype) || prototype instanceof Uint8Array) {
    throw new InvalidArgumentError(`The class for ${type} is one that every cache already stores. Choose another.`);
  }
  marshallersOf(backend).add([marshaller]);
}

const BUILT_IN: readonly object[] = [Object.prototype, Array.prototype, Date.prototype, Uint8Array.prototype];
